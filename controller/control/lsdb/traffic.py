"""Measured demand is each pair's recent peak, and is planned for once it has moved far enough.

Elastic traffic is no part of it: see `elastic`.

A report is held to what the node's links can carry. Far beyond that it is *hopeless*: either a
figure is wrong, or there is a flood that no routing could serve. Such demand may be real, so it
counts in the bound. But it moves no route, and it is not remembered as a peak.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from math import inf
from typing import NamedTuple

from controller.control.lsdb.topology import Topology
from controller.control.policy import Policy
from controller.network.model import Demand, DemandModel, Network, Pair

MEMORY = 600.0
"""A peak is remembered for between one and two times this."""
LEAST_CHANGE, LEAST_FOR_A_PAIR = 0.05, 0.5
"""A change below these Mbit/s, in all pairs together or in one, is too small to matter."""
HOPELESS = 2.0
"""Capacities are estimates, so demand is hopeless only at this many times what links can carry."""
_Rates = dict[str, dict[Pair, float]]
"""Rates are keyed by the node that reports them, which is where they enter the mesh."""


class _Flood(NamedTuple):
    rates: dict[Pair, float]
    """These are held to what the node's links can carry."""
    heard: float


class Traffic:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._floods: dict[str, _Flood] = {}
        """The last report of each of these nodes was hopeless."""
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
            self._earlier.setdefault(demand.pair.ends[0], {})[demand.pair] = demand.rate
        if planned is not None:
            self.adopt()

    def applied_to(self, network: Network, policy: Policy) -> Network:
        """Demand that somebody has given stays as it is."""
        if self.planned is None or not isinstance(network.demand, DemandModel):
            return network
        names = {node.id for node in network.nodes}
        most = cache(partial(self._topology.most_carried, sharing=policy.sharing))
        measured, hopeless = [], {}
        for demand in self.planned:
            (source, target), rate = demand.pair.ends, demand.rate
            if source not in names or target not in names:
                continue
            # Links may have slowed since the peak, and no report is held to the far end's links.
            if rate > HOPELESS * min(most(source), most(target, inward=True)):
                hopeless[demand.pair] = min(rate, most(source))
            else:
                measured.append(demand)
        for _, flood in sorted(self._floods.items()):
            for pair, rate in flood.rates.items():
                if names.issuperset(pair.ends):
                    hopeless[pair] = max(rate, hopeless.get(pair, 0))
        aside = tuple(pair.at(rate) for pair, rate in hopeless.items())
        return replace(
            network, demand=replace(network.demand, measured=tuple(measured), hopeless=aside)
        )

    def doubts(self) -> Iterator[str]:
        for node in sorted(self._floods):
            yield f"{node!r} reports far more traffic than its links can carry"

    def age(self, now: float, policy: Policy) -> None:
        """A node that has fallen silent sends no report that would end its flood."""
        for node in [n for n, flood in self._floods.items() if now >= flood.heard + policy.expiry]:
            del self._floods[node]
            self.due = min(self.due, now)

    def _credible(
        self, node: str, rates: Mapping[Pair, float], now: float, policy: Policy
    ) -> Mapping[Pair, float]:
        """The result is what may be remembered of a report."""
        total, most = sum(rates.values()), self._topology.most_carried(node, policy.sharing)
        if total > most:
            rates = {pair: rate / total * most for pair, rate in sorted(rates.items())}
        before = self._floods.pop(node).rates if node in self._floods else {}
        after = dict(rates) if total > HOPELESS * most > 0 else {}
        moved = sum(abs(after.get(k, 0) - before.get(k, 0)) for k in sorted({*before, *after}))
        if bool(before) != bool(after) or moved > policy.drift * most:
            self.due = min(self.due, now + policy.settle)
        else:
            after = before
        if not after:
            return rates
        self._floods[node] = _Flood(after, now)
        return {}

    def report(self, node: str, rates: Mapping[Pair, float], now: float, policy: Policy) -> None:
        rates, sources = self._credible(node, rates, now, policy), [node]
        if now >= self._turn_at:
            sources += self._planned
            self._earlier, self._recent, self._turn_at = self._recent, {}, inf
        self._turn_at = min(self._turn_at, now + MEMORY)
        recent = self._recent.setdefault(node, {})
        recent |= {pair: rate for pair, rate in rates.items() if rate > recent.get(pair, 0)}
        # One small node's traffic is lost in the total, though it may well fill that node's link.
        has_jumped = max(self._compare(source) for source in sources) > LEAST_FOR_A_PAIR
        rise, fall = map(sum, zip(*self._changes.values(), strict=True))
        has_risen = rise > max(policy.drift * self._total, LEAST_CHANGE)
        has_halved = fall > max(self._total / 2, LEAST_CHANGE)
        if self.planned is None or has_jumped or has_risen or has_halved:
            self.due = min(self.due, now + policy.settle)

    def _peaks(self, source: str) -> dict[Pair, float]:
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
        rows = self._planned.values()
        self.planned = tuple(pair.at(rate) for row in rows for pair, rate in row.items())
        self._total = sum(demand.rate for demand in self.planned)
        self.due, self._changes = inf, {}
