"""Turns the kernel's counters into this node's rates by destination, and finds what is in use."""

from collections import Counter
from collections.abc import Iterable, Mapping

from controller.agent.core.actions import Actions, Count
from controller.agent.core.events import Counted
from controller.agent.core.problems import Problems
from controller.protocol.reports import TrafficRates

PERIOD = 10.0
LOOK = 1.0
"""The counters are read this often."""
_STATEFUL = (
    "the firewall drops connections that it sees in one direction only ({}), so routes go round "
    "this node: accept ct state invalid between the mesh's interfaces; on OpenWrt, turn "
    "drop_invalid off, and set masq_allow_invalid if the mesh's zone is masqueraded"
)
_CROSSING = (
    "the firewall does not forward from {}, so routes go round this node: let it forward between "
    "the mesh's interfaces, or set transit = false"
)


class Tally:
    """One period's bytes. A destination that is new has been counted for only a part of it."""

    def __init__(self, destinations: Iterable[str], now: float) -> None:
        self.began, self._bytes = now, Counter[str]()
        self._since = dict.fromkeys(destinations, now)

    def add(self, counted: Mapping[str, int], destinations: Iterable[str], now: float) -> None:
        """`destinations` are those that are counted from now on."""
        self._bytes.update(counted)
        self._since = dict.fromkeys(destinations, now) | self._since

    def rates(self, now: float) -> dict[str, float]:
        """The rates are in Mbit/s."""
        return {
            node: float(f"{8e-6 * count / max(now - self._since[node], LOOK):.3g}")
            for node, count in (+self._bytes).items()
        }


class Meter:
    def __init__(self, node: str, problems: Problems, actions: Actions, now: float) -> None:
        self._node, self._problems, self._actions = node, problems, actions
        self._tally, self.due = Tally((), now), now
        self._before = self._owners = dict[str, str]()
        self._ends_period = self._is_waiting = False
        self._active_at: dict[str, float] = {}
        self.active: set[str] | None = set()
        """Traffic has lately left for these destinations. With None, that cannot be told."""

    def tick(self, owners: dict[str, str], mesh: list[str], now: float) -> None:
        """`owners` has the destination that each prefix's traffic counts for."""
        self.due = now + LOOK
        if self._is_waiting:
            return
        self._ends_period = now >= self._tally.began + PERIOD - LOOK / 2
        # It is slow to change the counters, and on a moving mesh a prefix often comes back.
        self._before, self._owners = (
            self._owners,
            owners if self._ends_period else self._owners | owners,
        )
        is_retry = self.active is None and not self._ends_period
        if (self._owners or self._before) and not is_retry:
            self._actions.append(Count(self._owners, list(mesh)))
            self._is_waiting = True
        else:
            self._add({}, now)

    def counted(self, count: Counted, now: float) -> TrafficRates | None:
        """Returns the report, if this count has ended a period."""
        found = []
        if count.error:
            found.append(("not_counting", f"demand is not measured: {count.error}"))
        elif count.is_offloading:
            text = "flows that a flowtable offloads are not counted as demand"
            found.append(("flow_offload", f"{text}: turn flow offloading off, or give the demand"))
        if count.firewall_error and not count.error:
            found.append(("firewall", f"the firewall is not checked: {count.firewall_error}"))
        if count.switch_error:
            text = f"the routes will stay if this agent freezes or dies: {count.switch_error}"
            found.append(("no_dead_mans_switch", text))
        self._problems.note("meter", found)
        drops = [("stateful_firewall", _STATEFUL.format(at)) for at in [count.invalid_drop] if at]
        drops += [("not_forwarding", _CROSSING.format(at)) for at in [count.crossing_drop] if at]
        self._problems.note("stateful firewall", drops, bars_transit=True)
        recent = {node: at for node, at in self._active_at.items() if now < at + PERIOD}
        self._active_at, self._is_waiting = recent | dict.fromkeys(count.active, now), False
        self.active = None if count.error or count.is_offloading else set(self._active_at)
        tally = self._tally
        self._add(count.octets, now)
        if count.error or not (self._ends_period and self._before):
            return None
        rates = {node: rate for node, rate in tally.rates(now).items() if node != self._node}
        return TrafficRates(time=round(count.wall, 1), rates=rates)

    def _add(self, octets: Mapping[str, int], now: float) -> None:
        self._tally.add(octets, self._owners.values(), now)
        if self._ends_period or not self._before:
            self._tally = Tally(self._owners.values(), now)
