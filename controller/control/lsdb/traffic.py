"""Measured demand is each pair's recent peak, and is planned for once it has moved far enough."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf

from controller.control.policy import Policy
from controller.network.model import Demand, DemandModel, Network

MEMORY = 600.0
"""A peak is remembered for between one and two times this."""
LEAST_CHANGE, LEAST_FOR_A_PAIR = 0.05, 0.5
"""A change below these Mbit/s, in all pairs together or in one, is too small to matter."""
_Rates = dict[str, dict[str, float]]
"""Rates are keyed by source, and then by destination."""


class Traffic:
    def __init__(self) -> None:
        self.planned: tuple[Demand, ...] | None = None
        self.due = inf
        self._planned: _Rates = {}
        self._recent: _Rates = {}
        self._earlier: _Rates = {}
        self._turn_at, self._total = inf, 0.0
        self._changes: dict[str, tuple[float, float]] = {}
        """Each source has here how far its peaks are above and below what is planned."""

    def restore(self, planned: tuple[Demand, ...] | None) -> None:
        for demand in planned or ():
            self._earlier.setdefault(demand.source, {})[demand.target] = demand.rate
        if planned is not None:
            self.adopt()

    def applied_to(self, network: Network) -> Network:
        """Demand that somebody has given stays as it is."""
        if self.planned is None or not isinstance(network.demand, DemandModel):
            return network
        names = {node.id for node in network.nodes}
        measured = tuple(d for d in self.planned if d.source in names and d.target in names)
        return replace(network, demand=replace(network.demand, measured=measured))

    def report(self, node: str, rates: Mapping[str, float], now: float, policy: Policy) -> None:
        sources = [node]
        if now >= self._turn_at:
            sources += self._planned
            self._earlier, self._recent, self._turn_at = self._recent, {}, inf
        self._turn_at = min(self._turn_at, now + MEMORY)
        recent = self._recent.setdefault(node, {})
        recent |= {target: rate for target, rate in rates.items() if rate > recent.get(target, 0)}
        # One small node's traffic is lost in the total, though it may well fill that node's link.
        has_jumped = max(self._compare(source) for source in sources) > LEAST_FOR_A_PAIR
        rise, fall = map(sum, zip(*self._changes.values(), strict=True))
        has_risen = rise > max(policy.drift * self._total, LEAST_CHANGE)
        has_halved = fall > max(self._total / 2, LEAST_CHANGE)
        if self.planned is None or has_jumped or has_risen or has_halved:
            self.due = min(self.due, now + policy.settle)

    def _peaks(self, source: str) -> dict[str, float]:
        earlier, recent = self._earlier.get(source, {}), self._recent.get(source, {})
        return {k: max(earlier.get(k, 0), recent.get(k, 0)) for k in sorted({*earlier, *recent})}

    def _compare(self, source: str) -> float:
        """The result is the most by which one of the source's pairs has more than doubled."""
        peaks, planned = self._peaks(source), self._planned.get(source, {})
        pairs = [(peaks.get(k, 0), planned.get(k, 0)) for k in sorted({*peaks, *planned})]
        rise = sum(max(peak - old, 0) for peak, old in pairs)
        self._changes[source] = rise, sum(max(old - peak, 0) for peak, old in pairs)
        return max((peak - 2 * old for peak, old in pairs), default=0)

    def adopt(self) -> None:
        self._planned = {
            node: self._peaks(node) for node in sorted({*self._earlier, *self._recent})
        }
        rows = self._planned.items()
        self.planned = tuple(Demand(s, t, rate) for s, row in rows for t, rate in row.items())
        self._total = sum(demand.rate for demand in self.planned)
        self.due, self._changes = inf, {}
