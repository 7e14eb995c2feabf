"""Hands each packet and each deadline to the part that it concerns."""

from collections.abc import Container
from math import inf

from controller.agent.config import AgentConfig, of_version, version_of
from controller.agent.core import older
from controller.agent.core.actions import Actions, Datagram
from controller.agent.core.dice import Dice
from controller.agent.core.events import Heard, Pong
from controller.agent.core.host import Host
from controller.agent.core.linkstate.database import Database
from controller.agent.core.linkstate.flooding import Flooding
from controller.agent.core.neighbours import pacing, wire
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.hello import EVERYONE, Hellos
from controller.agent.core.neighbours.neighbour import Neighbour, Place
from controller.agent.core.neighbours.pings import Pings
from controller.agent.core.neighbours.probes import DOWN_PERIOD, Probes
from controller.agent.core.neighbours.wire import (
    BUSY,
    DEAF,
    LEAVING,
    LINK_STATE,
    URGENT,
    WHO,
    Probe,
)
from controller.agent.core.prefixes import is_link_local

_HINT = Probe(wire.HELLO, 0)
SOON = 0.01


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
        self._own = of_version(config.addresses, 6)
        self.discovery = Discovery(config, host, dice, now)
        self.database = Database(config.node, self.discovery.run, now)
        self._flooding = Flooding(self.database, self.discovery, self._reschedule)
        self._probes = Probes(config, host, self.discovery, self.database, dice.jitter)
        self._pings = Pings(self._send, config.timeout)
        self._hellos = Hellos(config, host, dice.jitter, now)
        self._extras = pacing.Bucket(pacing.EXTRAS_PER_SECOND, pacing.EXTRA_BURST, now)
        self._strangers = pacing.Bucket(pacing.STRANGERS_PER_SECOND, pacing.STRANGER_BURST, now)
        self._due = dict.fromkeys(self.discovery.by_address.values(), now)

    @property
    def deadline(self) -> float:
        return min(self._hellos.due, self.database.deadline, *self._due.values())

    def host_changed(self, now: float) -> None:
        for neighbour in self.discovery.by_address.values():
            if neighbour.is_up and not self._host.has_carrier(neighbour.interface):
                neighbour.liveness.fail(now)
                self.discovery.changed(neighbour, now)
        self._hellos.host_changed(now)
        self._probes.share_out()

    def use(self, places: Container[Place], now: float) -> None:
        """Traffic is sent to the neighbours at these places, so their links are watched closely."""
        changed = [
            k for place, k in self.discovery.by_address.items() if k.is_needed != (place in places)
        ]
        for neighbour in changed:
            neighbour.is_needed ^= True
        if changed:
            self._probes.share_out()
        for neighbour in changed:
            if neighbour.is_needed and not neighbour.flags & BUSY and neighbour.has_link_state(now):
                self._probe(neighbour, now, URGENT)
                self._reschedule(neighbour)

    def receive(self, heard: Heard, now: float) -> None:
        place, discovery = (heard.interface, heard.address), self.discovery
        if heard.ttl != wire.ON_LINK or heard.interface not in self._host.mesh:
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
            before = self._state_of(neighbour, now)
            if probe.session == wire.HELLO:
                self._hear_hello(neighbour, probe, now)
            elif not neighbour.liveness.is_repeat(probe):
                self._hear(neighbour, probe, now)
            self._note_change(neighbour, before, now)

    def _state_of(self, neighbour: Neighbour, now: float) -> tuple[object, ...]:
        """The rest of the agent must look again when any of this changes."""
        liveness, flags = neighbour.liveness, neighbour.flags & (LEAVING | LINK_STATE)
        standing = liveness.alive, liveness.has_agent(now), neighbour.identity, flags
        return standing, liveness.muted_at, liveness.worsened_at

    def _note_change(self, neighbour: Neighbour, before: tuple[object, ...], now: float) -> None:
        if before != (state := self._state_of(neighbour, now)):
            self.discovery.changed(neighbour, now)
            if before[0] != state[0] and neighbour.is_up:
                neighbour.probe_at = min(neighbour.probe_at, now + SOON)
                if neighbour.has_link_state(now):
                    self._flooding.greet(neighbour, now)
        self._reschedule(neighbour)

    def _hear_hello(self, neighbour: Neighbour, hello: Probe, now: float) -> None:
        identity, (run, busy) = neighbour.identity, hello.echo
        if not identity or run[:4] != identity.run:
            # The agent there may have restarted.
            if identity and hello.serial and self._strangers.take(now):
                neighbour.probe_at = now
        elif neighbour.liveness.hear_hello(hello, now):
            neighbour.last_heard, neighbour.load = now, pacing.Load(hello.crowd, min(busy, 255))
            if neighbour.has_link_state(now):
                self._flooding.compare(neighbour, hello.digest, now)
            elif self._extras.take(now):
                self._probe(neighbour, now, URGENT)

    def _hear(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        liveness, was_up = neighbour.liveness, neighbour.liveness.alive
        if not liveness.hear(probe, now):
            # Our probe that it echoes may be too old, and it needs a newer one.
            is_stuck = probe.flags & URGENT or not liveness.knows(probe)
            if is_stuck and self._strangers.take(now):
                self._probe(neighbour, now, answering=probe)
            return
        was_busy = neighbour.is_busy
        self._believe(neighbour, probe, now)
        if neighbour.is_busy and not was_busy:
            self._probes.share_out()
        is_returning = not neighbour.is_up and not probe.flags & (DEAF | LEAVING)
        wants_answer = probe.flags & URGENT or (probe.flags & WHO and not was_up)
        is_due = wants_answer or is_returning or (neighbour.is_busy and not was_busy)
        if is_due and self._bucket(neighbour).take(now):
            neighbour.probe_at = min(neighbour.probe_at, now if wants_answer else now + SOON)

    def _believe(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        neighbour.last_heard, neighbour.flags = now, probe.flags
        busy = neighbour.load.busy if probe.hellos else probe.crowd * neighbour.is_busy
        neighbour.load = pacing.Load(probe.crowd, busy)
        if neighbour.link:
            neighbour.version = older.best_version(probe)
        neighbour.identity = probe.identity or neighbour.identity
        neighbour.owes_identity |= bool(probe.flags & WHO)
        if neighbour.has_left:
            neighbour.liveness.agent_left(now)
        if probe.flags & LINK_STATE and neighbour.identity:
            self._flooding.hear(neighbour, probe, now)

    def receive_pong(self, pong: Pong, now: float) -> None:
        known = self.discovery.by_address.get((pong.interface, pong.address))
        was_alive = known and known.liveness.alive
        if neighbour := self._pings.hear(pong, self.discovery.by_address, now):
            if neighbour.liveness.alive != was_alive:
                self.discovery.changed(neighbour, now)
            self._reschedule(neighbour)

    def poll(self, now: float) -> None:
        self._flooding.originate(now)
        if now >= self._hellos.due:
            self._say_hello(now)
        for neighbour, due in self._due.items():
            if now >= due:
                before = self._state_of(neighbour, now)
                self._serve(neighbour, now)
                self._note_change(neighbour, before, now)

    def _say_hello(self, now: float) -> None:
        self.discovery.forget_silent(now)
        self._drop_forgotten()
        self._probes.share_out()
        period = self._probes.hello_period
        packet = wire.encode(self._probes.hello(period), self._key)
        for place in self._hellos.take(period, now):
            self._send(place, packet, False, False)
        for place in self._hellos.hints(self.discovery.places, now):
            self._send(place, wire.encode(_HINT, self._key), False, False)
        # Slow probes go out with the hello before them, since waking costs more than they do.
        for each in self._due:
            is_slow = each.period > 2 * period and not each.is_busy
            if is_slow and each.probe_at < self._hellos.due:
                each.probe_at = self._due[each] = now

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
            elif bucket.take(now):
                asks_agent = neighbour.version > 1 and liveness.has_agent(now)
                if liveness.tried(now) % 2 and asks_agent:
                    self._probe(neighbour, now, URGENT)
                else:
                    self._pings.ping(neighbour, now)
        if now >= neighbour.outbox.due and neighbour.is_up and bucket.take(now):
            self._probe(neighbour, now, URGENT, with_adverts=True)
        if now < neighbour.probe_at:
            return
        if neighbour.is_stranger and not bucket.take(now):
            neighbour.probe_at = now + DOWN_PERIOD
        else:
            self._probe(neighbour, now)
            self._pings.send_due(neighbour, now)

    def _probe(
        self,
        neighbour: Neighbour,
        now: float,
        flags: int = 0,
        answering: Probe | None = None,
        with_adverts: bool = False,
    ) -> None:
        probe = self._probes.next(neighbour, now, flags, answering, with_adverts)
        packet = (wire.encode if probe.version > 1 else older.encode_probe)(probe, self._key)
        if flags & URGENT:
            neighbour.liveness.asked(now)
        is_recent = now - neighbour.liveness.answered_at < self._timeout + neighbour.period
        confirms = is_recent and neighbour.is_up
        self._send((neighbour.interface, neighbour.address), packet, False, confirms)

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
