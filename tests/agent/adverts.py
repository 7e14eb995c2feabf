"""Ways to make an agent say what it otherwise would not, and to see what the others have heard."""

from controller.agent.core import events
from controller.agent.core.actions import Datagram
from controller.agent.core.linkstate.database import Database
from controller.agent.core.neighbours import wire


def database_of(node):
    return node.agent._database


def say(node, **fields):
    """From now on the node's own statement has these fields, whatever the node sees."""
    database = database_of(node)
    database.say = lambda said, now: Database.say(database, said._replace(**fields), now)
    node.tell(events.KernelChanged())


def heard_of(speaker, listener):
    return database_of(listener).statements.get(database_of(speaker).origin)


def smuggle(node, adverts):
    """The node's next probes carry these advertisements too, under its key."""
    waiting = list(adverts)[::-1]

    def send(datagram):
        probe = not datagram.is_ping and wire.decode(datagram.payload, node.key)
        if probe and probe.session != wire.HELLO:
            room, extra = wire.MAX_PACKET - len(datagram.payload), []
            while waiting and (room := room - waiting[-1].size) >= 0:
                extra.append(waiting.pop())
            probe = probe._replace(adverts=(*probe.adverts, *extra))
            datagram = datagram._replace(payload=wire.encode(probe, node.key))
        node.send(datagram)

    node._adapters[Datagram] = send
    node.mesh.wait_until(lambda: not waiting)


def adverts_on(tape):
    """Each is given with its sender and the address that it went to."""
    probes = ((s, d, wire.decode(d.payload, s.key)) for s, d in tape if not d.is_ping)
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
