"""Hands each packet and each deadline to the part that it concerns."""

from collections.abc import Container
from math import inf
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.actions import Actions, Datagram
from controller.agent.core.dice import Dice
from controller.agent.core.events import Echoed, Heard, Pong
from controller.agent.core.host import Host
from controller.agent.core.linkstate.database import Database
from controller.agent.core.linkstate.flooding import Flooding
from controller.agent.core.neighbours import pacing, wire
from controller.agent.core.neighbours.checker import Checker
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.hello import Hellos
from controller.agent.core.neighbours.keys import Ends, Keys, RefusedError, Sealed
from controller.agent.core.neighbours.neighbour import Neighbour, Place
from controller.agent.core.neighbours.pings import Pings
from controller.agent.core.neighbours.probes import DOWN_PERIOD, Probes
from controller.agent.core.neighbours.sources import source_for
from controller.agent.core.neighbours.wire import (
    BUSY,
    DEAF,
    LEAVING,
    LINK_STATE,
    URGENT,
    WHO,
    Probe,
)

SOON = 0.01


class _State(NamedTuple):
    """The rest of the agent must look again when any of this changes."""

    alive: bool | None
    works: bool | None
    findings: object
    rest: object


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
        self._config, self._host, self._actions = config, host, actions
        self._keys, self._timeout = Keys(key), config.timeout
        self.discovery = Discovery(config, host, dice, now)
        self.database = Database(config.node, self.discovery.run, now)
        self._flooding = Flooding(self.database, self.discovery, self._reschedule)
        self._probes = Probes(config, host, self.discovery, self.database, dice.jitter)
        self._pings = Pings(self._ping, config.timeout)
        parts = self.database, self._probes, self._pings
        self._checker = Checker(host, *parts, self._ask, actions, now)
        self._hellos = Hellos(config, host, dice.jitter, now)
        self._extras = pacing.Bucket(pacing.EXTRAS_PER_SECOND, pacing.EXTRA_BURST, now)
        self._strangers = pacing.Bucket(pacing.STRANGERS_PER_SECOND, pacing.STRANGER_BURST, now)
        self._due = dict.fromkeys(self.discovery.by_address.values(), now)

    @property
    def deadline(self) -> float:
        return min(self._hellos.due, self.database.deadline, *self._due.values())

    def host_changed(self, now: float) -> None:
        for neighbour in self.discovery.by_address.values():
            if neighbour.liveness.alive and not self._host.has_carrier(neighbour.interface):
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
                self._ask(neighbour, now)
            elif neighbour.is_needed and self._probes.is_backup(neighbour):
                neighbour.probe_at = now
            self._checker.plan(neighbour, now)
            self._reschedule(neighbour)

    def receive(self, heard: Heard, now: float) -> None:
        place, discovery = (heard.interface, heard.address), self.discovery
        if heard.ttl != wire.ON_LINK or heard.interface not in self._host.mesh:
            return
        try:
            sealed = Sealed.of(heard.payload)
            ends = Ends(heard.address, heard.port, heard.target, self._config.probe_port)
            key = self._keys.check(sealed, ends)
            probe = older.decode_probe(sealed.body) or wire.decode(sealed.body)
        except RefusedError as error:
            discovery.note_oddity(place, str(error), now)
            return
        except wire.MalformedError:
            return
        if not (neighbour := discovery.by_address.get(place)):
            neighbour = discovery.admit(place, probe, now)
            self._drop_forgotten()
        if neighbour:
            before = self._state_of(neighbour, now)
            if not neighbour.liveness.alive or not neighbour.liveness.has_agent(now):
                neighbour.key = key
            if probe.session == wire.HELLO:
                self._hear_hello(neighbour, probe, now)
            elif not neighbour.liveness.is_repeat(probe):
                self._hear(neighbour, probe, key, now)
            self._note_change(neighbour, before, now)

    def _state_of(self, neighbour: Neighbour, now: float) -> _State:
        liveness, flags = neighbour.liveness, neighbour.flags & (LEAVING | LINK_STATE)
        standing = liveness.has_agent(now), neighbour.identity, flags, liveness.muted_at
        said = neighbour.marks, neighbour.lost_echoes, liveness.worsened_at
        checks = neighbour.checks
        findings = checks[4].passes, checks[6].passes
        return _State(liveness.alive, neighbour.works, findings, (standing, said))

    def _note_change(self, neighbour: Neighbour, before: _State, now: float) -> None:
        if before != (state := self._state_of(neighbour, now)):
            self.discovery.changed(neighbour, now)
            if state.alive and not before.alive:
                neighbour.probe_at = min(neighbour.probe_at, now + SOON)
            if not before.works and neighbour.has_link_state(now):
                self._flooding.greet(neighbour, now)
            if before.findings != state.findings and not neighbour.is_untested:
                self._ask(neighbour, now)
            self._checker.plan(neighbour, now)
        self._reschedule(neighbour)

    def _hear_hello(self, neighbour: Neighbour, hello: Probe, now: float) -> None:
        identity, (run, busy) = neighbour.identity, hello.echo
        is_shunned = neighbour.is_ignored or neighbour.drops_large_frames
        if not identity or run[:4] != identity.run:
            # The agent there may have restarted.
            if identity and any(run) and self._strangers.take(now):
                neighbour.probe_at = now
        elif neighbour.liveness.hear_hello(hello, now):
            neighbour.last_heard, neighbour.load = now, pacing.Load(hello.crowd, min(busy, 255))
            if neighbour.has_link_state(now):
                self._flooding.compare(neighbour, hello.digest, now)
            elif not is_shunned and self._extras.take(now):
                self._ask(neighbour, now)

    def _hear(self, neighbour: Neighbour, probe: Probe, key: int | None, now: float) -> None:
        liveness, was_up = neighbour.liveness, neighbour.liveness.alive
        if not liveness.hear(probe, now):
            # Our probe that it echoes may be too old, and it needs a newer one.
            is_stuck = probe.flags & URGENT or not liveness.knows(probe)
            if is_stuck and self._strangers.take(now):
                self._probe(neighbour, now, answering=probe, key=key)
            return
        was_busy, neighbour.key = neighbour.is_busy, key
        self._believe(neighbour, probe, now)
        if neighbour.is_busy and not was_busy:
            self._probes.share_out()
        is_returning = not neighbour.is_heard and not probe.flags & (DEAF | LEAVING)
        wants_answer = probe.flags & URGENT or (probe.flags & WHO and not was_up)
        is_due = wants_answer or is_returning or (neighbour.is_busy and not was_busy)
        if is_due and self._bucket(neighbour).take(now):
            neighbour.probe_at = min(neighbour.probe_at, now if wants_answer else now + SOON)

    def _believe(self, neighbour: Neighbour, probe: Probe, now: float) -> None:
        neighbour.last_heard, neighbour.flags = now, probe.flags
        neighbour.marks, neighbour.lost_echoes = probe.marks, probe.lost_echoes
        busy = neighbour.load.busy if probe.hellos else probe.crowd * neighbour.is_busy
        neighbour.load = pacing.Load(probe.crowd, busy)
        if neighbour.link:
            neighbour.version = older.best_version(probe)
        neighbour.identity = probe.identity or neighbour.identity
        neighbour.owes_identity |= bool(probe.flags & WHO)
        if neighbour.has_left:
            neighbour.liveness.agent_left(now)
        identity = neighbour.identity
        neighbour.is_unwanted = identity is not None and identity.node in self._config.ignore
        if neighbour.is_unwanted:
            # Our probes then call the link down, which an older agent understands too.
            neighbour.liveness.fail(now)
        elif probe.flags & LINK_STATE and identity and not neighbour.is_ignored:
            self._flooding.hear(neighbour, probe, now)

    def receive_pong(self, pong: Pong, now: float) -> None:
        known = self.discovery.by_address.get((pong.interface, pong.address))
        before = known and self._state_of(known, now)
        if (neighbour := self._pings.hear(pong, self.discovery.by_address, now)) and before:
            if neighbour.link and not neighbour.is_heard:
                neighbour.probe_at = min(neighbour.probe_at, now + DOWN_PERIOD)
            self._checker.plan(neighbour, now)
            self._note_change(neighbour, before, now)

    def receive_echo(self, echoed: Echoed, now: float) -> None:
        token, kind = echoed.payload[:-1], echoed.payload[-1:]
        for neighbour in self.discovery.by_address.values():
            if neighbour.token == token and kind[0] in neighbour.echoed:
                before = self._state_of(neighbour, now)
                neighbour.checks[kind[0]].answered(now)
                self._checker.plan(neighbour, now)
                self._note_change(neighbour, before, now)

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
        hello, backups, key = self._probes.hello(period), self._probes.backups, self._keys.guess()
        for name, address, is_hint in self._hellos.take(
            period, backups, self.discovery.places, now
        ):
            self._send((name, address), self._probes.hint() if is_hint else hello, plain=[key])
        # Slow probes go out with the hello before them, since waking costs more than they do.
        for each in self._due:
            is_slow = each.period > 2 * period and not each.is_busy
            if is_slow and each.probe_at < self._hellos.due:
                each.probe_at = self._due[each] = now

    def farewell(self, now: float) -> None:
        """This tells the neighbours not to take the silence that follows for a failure."""
        for neighbour in self.discovery.by_address.values():
            if neighbour.version > 1 and neighbour.liveness.alive:
                self._probe(neighbour, now, LEAVING)

    def _drop_forgotten(self) -> None:
        self._due = {k: self._due.get(k, inf) for k in self.discovery.by_address.values()}

    def _bucket(self, neighbour: Neighbour) -> pacing.Bucket:
        return self._strangers if neighbour.is_stranger else self._extras

    def _reschedule(self, neighbour: Neighbour) -> None:
        liveness = neighbour.liveness
        extras = min(liveness.deadline, neighbour.outbox.due if neighbour.works else inf)
        if extras < neighbour.probe_at:
            extras = max(extras, self._bucket(neighbour).ready_at)
        self._due[neighbour] = min(neighbour.probe_at, neighbour.check_at, extras)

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
        if now >= neighbour.check_at:
            self._checker.serve(neighbour, now)
        if now < neighbour.probe_at:
            return
        if neighbour.is_stranger and not bucket.take(now):
            neighbour.probe_at = now + DOWN_PERIOD
        else:
            self._probe(neighbour, now)
            self._pings.send_due(neighbour, now)

    def _ask(self, neighbour: Neighbour, now: float) -> None:
        self._probe(neighbour, now, URGENT)

    def _probe(
        self,
        neighbour: Neighbour,
        now: float,
        flags: int = 0,
        answering: Probe | None = None,
        with_adverts: bool = False,
        key: int | None = None,
    ) -> None:
        """`key` is that of the probe that is being answered."""
        liveness = neighbour.liveness
        probe = self._probes.next(neighbour, now, flags, answering, with_adverts)
        if flags & URGENT:
            liveness.asked(now)
        key = key if answering else neighbour.key
        is_current = probe.adverts or (neighbour.has_link_state(now) and not answering)
        plain = [] if is_current else [self._keys.guess() if key is None else key]
        is_recent = now - liveness.answered_at < self._timeout + neighbour.period
        place, confirms = (neighbour.interface, neighbour.address), is_recent and liveness.alive
        # Advertisements leave room for one tag.
        self._send(place, probe, plain, key if probe.adverts else None, bool(confirms))

    def _send(
        self,
        place: Place,
        probe: Probe,
        plain: list[int],
        only: int | None = None,
        confirms: bool = False,
    ) -> None:
        source, port = source_for(self._config, self._host, *place), self._config.probe_port
        body = wire.encode(probe) if probe.version > 1 else older.encode_probe(probe)
        packet = self._keys.seal(body, Ends(source or "", port, place[1], port), only, plain)
        self._actions.append(Datagram(*place, packet, False, confirms, source))

    def _ping(self, ping: Datagram) -> None:
        source = source_for(self._config, self._host, ping.interface, ping.address)
        self._actions.append(ping._replace(source=source))
