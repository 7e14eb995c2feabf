"""Sends the packets of each neighbour's `checks`, and takes their answers."""

from collections.abc import Callable, Iterator
from math import inf

from controller.agent.config import version_of
from controller.agent.core.actions import Actions, Echo
from controller.agent.core.host import Host
from controller.agent.core.linkstate.database import Database
from controller.agent.core.neighbours import pacing
from controller.agent.core.neighbours.checks import SIZE, Check, Rests
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.pings import Pings
from controller.agent.core.neighbours.probes import Probes
from controller.agent.core.prefixes import PrefixSet


class Checker:
    def __init__(
        self,
        host: Host,
        database: Database,
        probes: Probes,
        pings: Pings,
        ask: Callable[[Neighbour, float], None],
        actions: Actions,
        now: float,
    ) -> None:
        """`ask` sends a probe that asks for an answer."""
        self._host, self._database, self._probes, self._pings = host, database, probes, pings
        self._ask, self._actions = ask, actions
        self._bucket = pacing.Bucket(pacing.CHECKS_PER_SECOND, pacing.CHECK_BURST, now)
        self._own, self._own_for = dict[int, str](), tuple[object, ...]()

    def _schedule(self, neighbour: Neighbour, now: float) -> Iterator[tuple[float, int, Check]]:
        if not neighbour.liveness.alive or neighbour.is_ignored:
            return
        periods = self._probes.periods_of(neighbour)
        passed = periods.busy_check if neighbour.is_needed else periods.idle_check
        # A mute agent's routes have been set aside, so there may be no way back for an echo.
        can_hear = neighbour.has_link_state(now) and not neighbour.liveness.is_mute
        for kind, check in neighbour.checks.items():
            if kind == SIZE:
                yield check.due(Rests(passed, periods.idle_check / 6)), kind, check
            elif can_hear:
                yield check.due(Rests(passed, periods.idle)), kind, check

    def plan(self, neighbour: Neighbour, now: float) -> None:
        due = min((due for due, *_ in self._schedule(neighbour, now)), default=inf)
        neighbour.check_at = max(due, self._bucket.ready_at)

    def serve(self, neighbour: Neighbour, now: float) -> None:
        liveness, wants_control = neighbour.liveness, False
        for due, kind, check in list(self._schedule(neighbour, now)):
            if now < due or not self._bucket.take(now):
                continue
            if kind == SIZE:
                # A queue that is full has room for small frames only, and that is no fault.
                control_at = neighbour.prompt_pong_at if check.passes else neighbour.pong_at
                if check.wants_try(control_at, now):
                    self._pings.ping_in_full(neighbour)
            elif not (own := self._own_addresses().get(kind)):
                check.end(True, now)
            elif check.wants_try(liveness.answered_at, now):
                neighbour.echoed[kind], payload = own, neighbour.token + bytes([kind])
                self._actions.append(Echo(neighbour.interface, neighbour.address, own, payload))
            wants_control |= check.tries > 1
        if wants_control and (liveness.answers_pings or not neighbour.checks[SIZE].passes):
            self._pings.ping(neighbour, now)
        elif wants_control and neighbour.has_link_state(now):
            self._ask(neighbour, now)
        self.plan(neighbour, now)

    def _own_addresses(self) -> dict[int, str]:
        """For each IP version, this has an address that the mesh routes to this node alone."""
        topology, host = self._database.topology, self._host
        if (occasion := (topology, host.revision)) != self._own_for:
            said = dict(topology.connected)
            own = set(said.pop(topology.origin).prefixes)
            own -= {prefix for each in said.values() for prefix in each.prefixes}
            prefixes = PrefixSet(prefix for prefix in own if not prefix.endswith("/0"))
            names = [*host.interfaces, *host.mesh, "lo"]
            held = (host.interfaces[name].announced for name in names if name in host.interfaces)
            # The last is taken, so `lo` is preferred, and then the mesh's interfaces.
            self._own = {version_of(a): a for each in held for a in each if prefixes.around(a)}
            self._own_for = occasion
        return self._own
