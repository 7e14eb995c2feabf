"""Ways to make an agent say what it otherwise would not, and to see what the others have heard."""

from controller.agent.core import events
from controller.agent.core.actions import Datagram
from controller.agent.core.linkstate.database import Database
from controller.agent.core.neighbours import wire
from controller.agent.core.neighbours.keys import Ends, Keys, Sealed


def database_of(node):
    return node.agent._database


def say(node, **fields):
    """From now on the node's own statement has these fields, whatever the node sees."""
    database = database_of(node)
    database.say = lambda said, now: Database.say(database, said._replace(**fields), now)
    node.tell(events.KernelChanged())


def heard_of(speaker, listener):
    return database_of(listener).statements.get(database_of(speaker).origin)


def probe_in(datagram):
    return wire.decode(Sealed.of(datagram.payload).body)


def smuggle(node, adverts):
    """The node's next probes carry these advertisements too, under its key."""
    waiting = list(adverts)[::-1]

    def send(datagram):
        probe = not datagram.is_ping and probe_in(datagram)
        if probe and probe.session != wire.HELLO:
            room, extra = wire.MAX_PACKET - len(datagram.payload), []
            while waiting and (room := room - waiting[-1].size) >= 0:
                extra.append(waiting.pop())
            probe = probe._replace(adverts=(*probe.adverts, *extra))
            ends = Ends(node.address, 7333, datagram.address, 7333)
            packet = Keys(node.key).seal(wire.encode(probe), ends, None, [])
            datagram = datagram._replace(payload=packet)
        node.send(datagram)

    node._adapters[Datagram] = send
    node.mesh.wait_until(lambda: not waiting)


def adverts_on(tape):
    """Each is given with its sender and the address that it went to."""
    probes = ((s, d, probe_in(d)) for s, d in tape if not d.is_ping)
    return [(s.name, d.address, advert) for s, d, probe in probes for advert in probe.adverts]


def mutations(packets, rng, count):
    for _ in range(count):
        packet = bytearray(rng.choice(packets))
        for _ in range(rng.choice([1, 1, 2, 8])):
            at = rng.randrange(len(packet) + 1)
            packet[at : at + rng.choice([0, 1, 1, 1, 4, 999])] = rng.randbytes(
                rng.choice([0, 1, 1, 4])
            )
        yield bytes(packet)
