"""Hands each packet and each deadline to the part that it concerns."""

from math import inf

from controller.agent.config import AgentConfig, of_version, version_of
from controller.agent.core import older
from controller.agent.core.actions import Actions, Datagram
from controller.agent.core.dice import Dice
from controller.agent.core.events import Heard, Pong
from controller.agent.core.host import Host
from controller.agent.core.neighbours import pacing, wire
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.flooding import Flooding
from controller.agent.core.neighbours.hello import EVERYONE, Hellos
from controller.agent.core.neighbours.neighbour import Neighbour, Place
from controller.agent.core.neighbours.notices import Notices
from controller.agent.core.neighbours.pings import Pings
from controller.agent.core.neighbours.probes import IDLE_PERIOD, Probes
from controller.agent.core.neighbours.wire import LEAVING, TRIAL, URGENT, WHO, Probe
from controller.agent.core.prefixes import is_link_local

_HELLO = Probe(bytes(8), 0)


class Neighbours:
    def __init__(
        self,
        config: AgentConfig,
        key: bytes | None,
        host: Host,
        dice: Dice,
        actions: Actions,
        now: float,
    ) -> None:
        self._key, self._host, self._actions, self._timeout = key, host, actions, config.timeout
        self._interfaces, self._own = set(config.mesh_interfaces), of_version(config.addresses, 6)
        self.discovery = Discovery(config, host, dice, now)
        self.notices = Notices(config.node, now)
        self.flooding = Flooding(self.notices, self.discovery, self._reschedule)
        self._probes = Probes(config, host, self.discovery, self.notices, dice.jitter)
        self._pings = Pings(self._send, config.timeout)
        self._hellos = Hellos(config, host, dice.jitter, now)
        self._extras = pacing.Bucket(pacing.EXTRAS_PER_SECOND, pacing.EXTRA_BURST, now)
        self._strangers = pacing.Bucket(pacing.STRANGERS_PER_SECOND, pacing.STRANGER_BURST, now)
        self._due = dict.fromkeys(self.discovery.by_address.values(), now)

    @property
    def deadline(self) -> float:
        return min(self._hellos.due, self.notices.deadline, *self._due.values())

    def host_changed(self, now: float) -> None:
        for neighbour in self.discovery.by_address.values():
            if neighbour.is_up and not self._host.has_carrier(neighbour.interface):
                neighbour.liveness.fail(now)
                self.discovery.changed(neighbour, now)
        self._hellos.host_changed(now)

    def receive(self, heard: Heard, now: float) -> None:
        place, discovery = (heard.interface, heard.address), self.discovery
        if heard.ttl != wire.ON_LINK or heard.interface not in self._interfaces:
            return
        try:
            packet = heard.payload
            probe = older.decode_probe(packet, self._key) or wire.decode(packet, self._key)
        except wire.WrongKeyError:
            discovery.note_oddity(place, "key", now)
            return
        except wire.MalformedError:
            return
        if not (neighbour := discovery.by_address.get(place)):
            neighbour = discovery.admit(place, probe, now)
            self._drop_forgotten()
        if neighbour:
            if probe.session != _HELLO.session and not neighbour.liveness.is_repeat(probe):
                self._hear(neighbour, probe, now)
            self._reschedule(neighbour)

    def _hear(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        liveness, was_up = neighbour.liveness, neighbour.liveness.alive
        before = was_up, liveness.has_agent(now), neighbour.identity, neighbour.has_left
        if liveness.hear(probe, now):
            self._believe(neighbour, probe, now)
            wants_answer = probe.flags & URGENT or (probe.flags & WHO and not was_up)
            if wants_answer and self._bucket(neighbour).take(now):
                neighbour.probe_at = now
        elif not liveness.knows(probe) and self._strangers.take(now):
            self._probe(neighbour, now, answering=probe)
        if before != (
            liveness.alive,
            liveness.has_agent(now),
            neighbour.identity,
            neighbour.has_left,
        ):
            neighbour.probe_at = min(neighbour.probe_at, now + self._probes.own_period / 8)
            self.discovery.changed(neighbour, now)

    def _believe(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        neighbour.last_heard, neighbour.crowd = now, probe.crowd
        if neighbour.link:
            neighbour.version = older.best_version(probe)
        neighbour.identity = probe.identity or neighbour.identity
        neighbour.owes_identity |= bool(probe.flags & WHO)
        neighbour.is_on_trial = bool(probe.flags & TRIAL)
        neighbour.has_left = bool(probe.flags & LEAVING)
        if neighbour.has_left:
            neighbour.liveness.agent_left(now)
        if probe.version > 1 and not neighbour.is_stranger:
            self.flooding.hear(neighbour, probe, now)

    def receive_pong(self, pong: Pong, now: float) -> None:
        known = self.discovery.by_address.get((pong.interface, pong.address))
        was_alive = known and known.liveness.alive
        if neighbour := self._pings.hear(pong, self.discovery.by_address, now):
            if neighbour.liveness.alive != was_alive:
                self.discovery.changed(neighbour, now)
            self._reschedule(neighbour)

    def poll(self, now: float) -> None:
        self.flooding.originate(now)
        if now >= self._hellos.due:
            self.discovery.forget_silent(now)
            self._drop_forgotten()
            for place in self._hellos.take(self.discovery.places(), now):
                self._send(place, wire.encode(_HELLO, self._key), False, False)
        for neighbour, due in self._due.items():
            if now >= due:
                self._serve(neighbour, now)
                self._reschedule(neighbour)

    def farewell(self, now: float) -> None:
        """This tells the neighbours not to take the silence that follows for a failure."""
        for neighbour in self.discovery.by_address.values():
            if neighbour.version > 1 and neighbour.is_up:
                self._probe(neighbour, now, LEAVING)

    def _drop_forgotten(self) -> None:
        self._due = {k: self._due.get(k, inf) for k in self.discovery.by_address.values()}

    def _bucket(self, neighbour: Neighbour) -> pacing.Bucket:
        return self._strangers if neighbour.is_stranger else self._extras

    def _reschedule(self, neighbour: Neighbour) -> None:
        liveness = neighbour.liveness
        extras = min(liveness.deadline, neighbour.outbox.due if liveness.alive else inf)
        if extras < neighbour.probe_at:
            extras = max(extras, self._bucket(neighbour).ready_at)
        self._due[neighbour] = min(neighbour.probe_at, extras)

    def _serve(self, neighbour: Neighbour, now: float) -> None:
        liveness, bucket = neighbour.liveness, self._bucket(neighbour)
        if now >= liveness.deadline:
            if not liveness.wants_try(now):
                # In case the link is dead one way only, the other end is told at once.
                neighbour.probe_at = now
                self.discovery.changed(neighbour, now)
            elif bucket.take(now):
                asks_agent = neighbour.version > 1 and liveness.has_agent(now)
                if liveness.tried(now) % 2 and asks_agent:
                    self._probe(neighbour, now, URGENT)
                else:
                    self._pings.ping(neighbour, now)
        if now >= neighbour.outbox.due and neighbour.is_up and bucket.take(now):
            self._probe(neighbour, now, URGENT, with_notices=True)
        if now < neighbour.probe_at:
            return
        if neighbour.is_stranger and not bucket.take(now):
            neighbour.probe_at = now + IDLE_PERIOD
        else:
            self._probe(neighbour, now)
            self._pings.send_due(neighbour, now)

    def _probe(
        self,
        neighbour: Neighbour,
        now: float,
        flags: int = 0,
        answering: Probe | None = None,
        with_notices: bool = False,
    ) -> None:
        probe = self._probes.next(neighbour, now, flags, answering, with_notices)
        packet = (wire.encode if probe.version > 1 else older.encode_probe)(probe, self._key)
        is_recent = now - neighbour.liveness.answered_at < self._timeout
        self._send((neighbour.interface, neighbour.address), packet, False, is_recent)

    def _send(self, place: Place, payload: bytes, is_ping: bool, confirms: bool) -> None:
        source = self._source_for(*place) if self._own else None
        self._actions.append(Datagram(*place, payload, is_ping, confirms, source))

    def _source_for(self, name: str, target: str) -> str | None:
        """A neighbour that knows us by a global address must not get the link-local one."""
        interface = self._host.interfaces.get(name)
        is_global = version_of(target) == 6 and target != EVERYONE[6] and not is_link_local(target)
        if is_global and interface and not of_version(interface.announced, 6):
            return self._own
        return None
