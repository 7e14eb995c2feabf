"""All of a node's neighbours: packets and the time in, packets and a deadline out. No I/O."""

import random
import secrets
import struct
from collections.abc import Callable, Container
from math import inf
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.host import Host, is_link_local, version_of
from controller.agent.links import pacing, wire
from controller.agent.links.hello import LAST_HELLO, Hellos
from controller.agent.links.liveness import MARK, Liveness
from controller.agent.links.neighbour import Neighbour
from controller.agent.links.notices import Notices, is_later, link_hash
from controller.agent.links.wire import Flags, Identity, Probe

IDLE_PERIOD, PING_PERIOD = 0.5, 10.0
"""Between probes on a link that is down, and between pings on one that is well."""
OTHERS_PERIOD = 10.0
FORGET_STRANGER, FORGET_NEIGHBOUR = 3.0, 60.0
MAX_STRANGERS, MAX_NEIGHBOURS = 32, 128
ODDITY_LIFE, MAX_ODDITIES = 10.0, 16
_PING = struct.Struct("!8sd")
_HELLO = Probe(bytes(8), 0)
_URGENT, _WHO, _LEAVING = Flags.URGENT.value, Flags.WHO.value, Flags.LEAVING.value
_TRIAL = Flags.TRIAL.value


class Datagram(NamedTuple):
    interface: str
    address: str
    payload: bytes
    is_ping: bool = False
    confirms: bool = False
    """Whether to tell the kernel that this address has just been reached.

    Otherwise it checks for itself with three packets, and on a lossy link it often gives up, and
    sends nothing there for a second or more.
    """


class Neighbours:
    def __init__(self, config: AgentConfig, key: bytes | None, host: Host, now: float) -> None:
        self._config, self._key, self._host = config, key, host
        self._timeout = config.probe_interval * config.probe_count
        self._interfaces = set(config.mesh_interfaces)
        self.run = secrets.token_bytes(4)
        self.notices = Notices(config.node, now)
        self.by_address: dict[tuple[str, str], Neighbour] = {}
        self.revision = 0
        """Rises when a neighbour comes, goes or changes."""
        self.oddities: dict[tuple[str, str], tuple[str, float]] = {}
        """By interface and address, what was wrong with the packets from there, and when."""
        self.reached_by: Callable[[str], Container[str]] = lambda node: ()
        """The nodes that a node floods to itself, so that we need not."""
        self._outgoing: list[Datagram] = []
        self._extras = pacing.Bucket(pacing.EXTRAS_PER_SECOND, pacing.EXTRA_BURST, now)
        self._strangers = pacing.Bucket(pacing.STRANGERS_PER_SECOND, pacing.STRANGER_BURST, now)
        self._hellos = Hellos(config, host, now)
        self._period = pacing.probe_period(self._timeout, 0)
        self._crowd, self._round_at = 0, now
        self._due: dict[Neighbour, float] = {}
        self.deadline = now
        for link in config.probed:
            place = link.interface, str(link.addresses[0])
            liveness = Liveness(self._timeout, now, pings_suffice=True)
            self.by_address[place] = Neighbour(*place, liveness, now, link, version=1)
            self._reschedule(self.by_address[place])

    def host_changed(self, now: float) -> None:
        for neighbour in self.by_address.values():
            if neighbour.is_up and not self._host.has_carrier(neighbour.interface):
                neighbour.liveness.fail(now)
                self._changed(neighbour, now)
        self._hellos.host_changed(now)
        self.deadline = min(self.deadline, self._hellos.due)

    def receive(self, interface: str, address: str, packet: bytes, now: float) -> None:
        place = interface, address
        if interface not in self._interfaces:
            return
        try:
            probe = wire.decode(packet, self._key)
        except wire.WrongKeyError:
            self._odd(place, "key", now)
            return
        except wire.MalformedError:
            return
        if neighbour := self.by_address.get(place) or self._stranger(place, probe, now):
            self._hear(neighbour, probe, now)

    def _odd(self, place: tuple[str, str], kind: str, now: float) -> None:
        if place not in self.oddities and len(self.oddities) >= MAX_ODDITIES:
            self.oddities = {k: v for k, v in self.oddities.items() if now - v[1] < ODDITY_LIFE}
        if place in self.oddities or len(self.oddities) < MAX_ODDITIES:
            self.oddities[place] = kind, now

    def _stranger(self, place: tuple[str, str], probe: Probe, now: float) -> Neighbour | None:
        if not self._config.discovers:
            self._odd(place, "unconfigured", now)
        elif probe.version == 1 and not probe.session.startswith(MARK):
            self._odd(place, "released", now)
        elif version_of(place[1]) == 4 or is_link_local(place[1]):
            strangers = [key for key, each in self.by_address.items() if each.is_stranger]
            if len(strangers) >= MAX_STRANGERS:
                self._forget(strangers[0])
            if len(self.by_address) < MAX_NEIGHBOURS and not self._host.has_address(place[1]):
                liveness = Liveness(self._timeout, now, pings_suffice=False)
                self.by_address[place] = Neighbour(*place, liveness, now, probe_at=now)
                self._reschedule(self.by_address[place])
        return self.by_address.get(place)

    def _forget(self, place: tuple[str, str]) -> None:
        self._due.pop(self.by_address.pop(place), None)

    def _hear(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        liveness = neighbour.liveness
        if probe.session == _HELLO.session or liveness.is_repeat(probe):
            return
        before = liveness.alive, liveness.has_agent(now), neighbour.identity, neighbour.has_left
        if liveness.hear(probe, now):
            neighbour.last_heard = now
            self._believe(neighbour, probe, now)
            if probe.flags & _URGENT or (probe.flags & _WHO and not before[0]):
                neighbour.probe_at = now if self._may_send(neighbour, now) else neighbour.probe_at
        elif not liveness.knows(probe) and self._strangers.take(now):
            self._send_probe(neighbour, now, answering=probe)
        after = liveness.alive, liveness.has_agent(now), neighbour.identity, neighbour.has_left
        if after != before:
            neighbour.probe_at = min(neighbour.probe_at, now + self._period / 8)
            self._changed(neighbour, now)
        self._reschedule(neighbour)

    def _reschedule(self, neighbour: Neighbour) -> None:
        """Most probes only put off their neighbour's deadline, and the old one needs no waking."""
        self._due[neighbour] = self._deadline_of(neighbour)
        self.deadline = 0 if self._outgoing else min(self._hellos.due, *self._due.values())

    def _believe(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        is_new = probe.version == 2 or probe.session.startswith(MARK)
        neighbour.version = 2 if is_new or not neighbour.link else 1
        neighbour.identity = probe.identity or neighbour.identity
        neighbour.owes_identity |= bool(probe.flags & _WHO)
        neighbour.is_on_trial, neighbour.crowd = bool(probe.flags & _TRIAL), probe.crowd
        neighbour.has_left = bool(probe.flags & _LEAVING)
        if neighbour.has_left:
            neighbour.liveness.agent_left()
        if probe.version == 1 or neighbour.is_stranger:
            return
        held, outbox = self.notices.by_origin, neighbour.outbox
        outbox.acknowledge(probe.echo[1], now)
        for notice in probe.notices:
            if self.notices.receive(notice):
                self._flood(notice.origin, now, neighbour)
            if notice.origin in held and is_later(held[notice.origin], notice):
                outbox.add(notice.origin, now)
            else:
                outbox.discard(notice.origin)
        outbox.compare(probe.digest == self.notices.digest, held, now)

    def _flood(self, origin: bytes, now: float, sender: Neighbour | None = None) -> None:
        served = self.reached_by(sender.identity.node) if sender and sender.identity else ()
        for each in self.by_address.values():
            takes_notices = each.identity and each.is_up and each.liveness.has_agent(now)
            if takes_notices and each.identity and each.identity.node not in served:
                each.outbox.add(origin, now)
                self._due[each] = now

    def receive_pong(self, interface: str, address: str, payload: bytes, now: float) -> None:
        neighbour = self.by_address.get((interface, address))
        for each in () if neighbour else self.by_address.values():
            if payload.startswith(each.token):
                each.other_answered_at = now
        if neighbour and len(payload) == _PING.size and payload.startswith(neighbour.token):
            was_alive, round_trip = neighbour.liveness.alive, now - _PING.unpack(payload)[1]
            if 0 <= round_trip < max(2.0, self._timeout):
                neighbour.liveness.hear_pong(round_trip, now)
            if neighbour.liveness.alive != was_alive:
                self._changed(neighbour, now)
            self._reschedule(neighbour)

    def _changed(self, neighbour: Neighbour, now: float) -> None:
        neighbour.up_since = min(neighbour.up_since, now) if neighbour.is_up else inf
        self.revision += not neighbour.is_stranger
        self._crowd = sum(each.is_up and not each.is_stranger for each in self.by_address.values())
        self._period = pacing.probe_period(self._timeout, self._crowd)

    def poll(self, now: float) -> list[Datagram]:
        if notice := self.notices.originate(now):
            self._flood(notice.origin, now)
        if now >= self._hellos.due:
            self._say_hello(now)
        for neighbour in self.by_address.values():
            if now >= self._due.get(neighbour, now):
                self._serve(neighbour, now)
                self._due[neighbour] = self._deadline_of(neighbour)
        self.deadline = min(self._hellos.due, self.notices.deadline, *self._due.values())
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def _bucket(self, neighbour: Neighbour) -> pacing.Bucket:
        return self._strangers if neighbour.is_stranger else self._extras

    def _may_send(self, neighbour: Neighbour, now: float) -> bool:
        return self._bucket(neighbour).take(now)

    def _deadline_of(self, neighbour: Neighbour) -> float:
        notices = neighbour.outbox.due if neighbour.liveness.alive else inf
        extras = max(min(neighbour.liveness.deadline, notices), self._bucket(neighbour).ready_at)
        return min(neighbour.probe_at, extras)

    def _serve(self, neighbour: Neighbour, now: float) -> None:
        liveness = neighbour.liveness
        if now >= liveness.deadline:
            if not liveness.wants_try(now):
                # In case the link is dead one way only, the other end is told at once.
                neighbour.probe_at = now
                self._changed(neighbour, now)
            elif self._may_send(neighbour, now):
                # Version 1 has no way to ask for an answer.
                asks_agent = neighbour.version > 1 and liveness.has_agent(now)
                if liveness.tried(now) % 2 and asks_agent:
                    self._send_probe(neighbour, now, _URGENT)
                else:
                    self._send_ping(neighbour, now)
        if now >= neighbour.outbox.due and neighbour.is_up and self._may_send(neighbour, now):
            self._send_probe(neighbour, now, _URGENT, with_notices=True)
        if now >= neighbour.probe_at:
            if neighbour.is_stranger and not self._may_send(neighbour, now):
                neighbour.probe_at = now + IDLE_PERIOD
                return
            self._send_probe(neighbour, now)
            if now >= neighbour.ping_at and not neighbour.is_stranger:
                self._send_ping(neighbour, now)
            if now >= neighbour.others_at and neighbour.is_up:
                self._ping_other_addresses(neighbour, now)

    def _period_of(self, neighbour: Neighbour) -> float:
        if neighbour.version == 1:
            return 0.95 * self._config.probe_interval
        period = pacing.probe_period(self._timeout, max(self._crowd, neighbour.crowd))
        return period if neighbour.is_up and not neighbour.has_left else max(period, IDLE_PERIOD)

    def _next_probe_at(self, period: float, now: float) -> float:
        """Those at this node's own pace go out in rounds: waking costs more than a probe does."""
        # A little early, at random, so that neighbours do not fall into step.
        due = now + period * random.uniform(0.94, 1)
        if period != self._period:
            return due
        if not now < self._round_at <= now + period:
            self._round_at = due
        return self._round_at

    def _send_probe(
        self,
        neighbour: Neighbour,
        now: float,
        flags: int = 0,
        answering: Probe | None = None,
        with_notices: bool = False,
    ) -> None:
        probe, period = neighbour.liveness.next_probe(now, answering), self._period_of(neighbour)
        # The answer to what may be a replay must not take the place of a probe that counts.
        if not (answering and neighbour.is_up):
            neighbour.probe_at = self._next_probe_at(period, now)
        identity, notices = None, tuple[wire.Notice, ...]()
        if with_notices:
            held = self.notices.by_origin
            notices = neighbour.outbox.take(held, probe.serial, now)
        elif neighbour.owes_identity or answering or probe.serial % 64 == 1:
            identity, neighbour.owes_identity = self._identity(neighbour), False
        probe = probe._replace(
            flags=probe.flags
            | flags
            | _TRIAL * self._config.trial
            | _WHO * (neighbour.identity is None),
            period=period,
            crowd=self._crowd,
            digest=self.notices.digest,
            identity=identity,
            notices=notices,
            version=answering.version if answering and neighbour.link else neighbour.version,
        )
        packet = wire.encode(probe, self._key)
        is_recent = now - neighbour.liveness.answered_at < self._timeout
        place = neighbour.interface, neighbour.address
        self._outgoing.append(Datagram(*place, packet, confirms=is_recent))

    def _identity(self, neighbour: Neighbour) -> Identity:
        interface = self._host.interfaces.get(neighbour.interface)
        ipv4, mac = (interface.ipv4, interface.mac) if interface else (None, "")
        link = link_hash(neighbour.link.id) if neighbour.link else 0
        return Identity(self._config.node, neighbour.interface, self.run, ipv4, mac, link)

    def _send_ping(self, neighbour: Neighbour, now: float) -> None:
        is_well = neighbour.is_up and neighbour.liveness.answers_pings
        wait = PING_PERIOD if is_well else IDLE_PERIOD if neighbour.link else LAST_HELLO
        neighbour.ping_at, payload = now + wait, _PING.pack(neighbour.token, now)
        self._outgoing.append(Datagram(neighbour.interface, neighbour.address, payload, True))

    def _ping_other_addresses(self, neighbour: Neighbour, now: float) -> None:
        """Routes may use a next hop that no probe goes to, and the kernel would doubt that too."""
        neighbour.others_at, payload = now + OTHERS_PERIOD, _PING.pack(neighbour.token, now)
        confirms = now - neighbour.other_answered_at < 6 * OTHERS_PERIOD
        for address in neighbour.addresses[1:]:
            self._outgoing.append(Datagram(neighbour.interface, address, payload, True, confirms))

    def _say_hello(self, now: float) -> None:
        """It is also the time to forget those that have long been silent."""
        memory, known = max(FORGET_NEIGHBOUR, 10 * self._timeout), set[tuple[str, str]]()
        for place, each in list(self.by_address.items()):
            if now - each.last_heard > (FORGET_STRANGER if each.is_stranger else memory):
                self._forget(place)
                self.revision += not each.is_stranger
            else:
                known.update((each.interface, address) for address in each.addresses)
        packet = wire.encode(_HELLO, self._key)
        self._outgoing += [Datagram(*place, packet) for place in self._hellos.take(known, now)]

    def farewell(self, now: float) -> list[Datagram]:
        """So that the neighbours do not take the silence that follows for a failure."""
        for neighbour in self.by_address.values():
            if neighbour.version > 1 and neighbour.is_up:
                self._send_probe(neighbour, now, _LEAVING)
        outgoing, self._outgoing = self._outgoing, []
        return outgoing
