"""How good the best routing over some arcs is, and how good it could be with one link more.

Put any prices on the resources. Every routing pays at least what the cheapest paths cost, and at
most its peak times the sum of the prices. That gives a floor under the peak, which column
generation raises until it meets a routing. The same prices give a floor for any other links.

The *excess* over a level is the sum, over the resources, of the utilisation above it. With no price
above 1, a routing pays at most its excess plus the level times the sum of the prices.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from controller.errors import SolverError
from controller.network.graph import Bools, Floats, Graph, Ints, Matrix
from controller.planning.contingency.master import Master
from controller.planning.preferences import PEAK_WEIGHT
from controller.routing.base import scaled
from controller.routing.paths import ShortestPaths

GAP = 1e-3
COMMODITIES = 600
"""The pairs of nodes are moved in at most this many groups."""
MAX_ROUNDS, ROWS_PER_ROUND, MOVES_PER_ROUND = 60, 60, 150
NEAR = 0.9
"""A resource gets a row once it is this close to the peak or the level."""
AIRTIME_COST = 1e-4 * PEAK_WEIGHT
"""It keeps paths short where the prices are 0, and is too small to move a floor."""
SMOOTHING = 0.6
BATCH = 2**20


class Pairs:
    """The demand as a list. A pair is found by a search from whichever end has more partners."""

    def __init__(self, graph: Graph) -> None:
        targets, sources = np.nonzero(graph.demand)
        outward = np.bincount(sources)[sources] > np.bincount(targets)[targets]
        order = np.lexsort((np.where(outward, sources, targets), outward))
        self.sources, self.targets, self.outward = sources[order], targets[order], outward[order]
        self.rates: Floats = graph.demand[self.targets, self.sources]
        self.groups = min(len(order), COMMODITIES)
        self.group: Ints = np.arange(len(order)) * self.groups // max(len(order), 1)
        self.leaves = np.where(self.outward, self.targets, self.sources)
        self.roots: list[Ints] = []
        """Those of the searches inward, and then outward."""
        self.search = np.zeros(len(order), dtype=np.intp)
        """By pair, its row among all those searches."""
        for own, ends in ((~self.outward, self.targets), (self.outward, self.sources)):
            roots, rows = np.unique(ends[own], return_inverse=True)
            self.search[own] = rows + sum(map(len, self.roots))
            self.roots.append(roots)

    def by_group(self, values: Floats | Bools) -> Floats:
        return np.bincount(self.group, values, self.groups).astype(float)


class _Cheapest:
    """Every pair on its cheapest path. A pair that has none pays nothing."""

    def __init__(self, graph: Graph, pairs: Pairs, cost: Floats, live: Bools) -> None:
        self._graph, self._pairs, paths = graph, pairs, ShortestPaths(graph, cost, live)
        distance, onward = paths.towards(pairs.roots[0])
        self._arcs = paths.first_arcs(onward)
        if len(pairs.roots[1]):
            away, last = paths.outwards(pairs.roots[1])
            distance, self._arcs = np.vstack([distance, away]), np.vstack([self._arcs, last])
        lengths = distance[pairs.search, pairs.leaves]
        self.served: Bools = np.isfinite(lengths)
        self.lengths = np.where(self.served, lengths, 0)
        self.paid = pairs.by_group(pairs.rates * self.lengths)

    def flows(self, groups: Ints) -> Matrix:
        """By [position in `groups`, arc]."""
        graph, pairs = self._graph, self._pairs
        row = np.full(pairs.groups, -1)
        row[groups] = np.arange(len(groups))
        going = np.flatnonzero(row[pairs.group] >= 0)
        nodes, hops = pairs.leaves[going], [(going[:0], going[:0])]
        while len(going):
            arcs = self._arcs[pairs.search[going], nodes]
            going, arcs = going[arcs >= 0], arcs[arcs >= 0]
            hops.append((going, arcs))
            nodes = np.where(pairs.outward[going], graph.tail[arcs], graph.head[arcs])
        going, arcs = map(np.concatenate, zip(*hops, strict=True))
        where = row[pairs.group[going]], arcs
        return csr_array((pairs.rates[going], where), shape=(len(groups), graph.arc_count))


class Relaxed(NamedTuple):
    floor: float
    """No routing has a lower peak, or if a level was given, a lower excess."""
    reached: float
    prices: Floats
    """By resource. They prove the floor."""
    flows: Matrix
    """By [group, arc]."""
    served: Bools
    """By pair, whether it has a path."""


class Relaxation:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.pairs = graph, Pairs(graph)

    def solve(
        self,
        live: Bools,
        level: float | None,
        start: Relaxed | None,
        is_beaten: Callable[[float], bool] = lambda _: False,
    ) -> Relaxed:
        """Lowers the peak, or the excess over `level`. It stops at a floor that `is_beaten`."""
        graph, (flows, served) = self.graph, self._first_flows(live, start)
        prices, floor = np.zeros(len(graph.resources)), 0.0
        if not flows.nnz:
            return Relaxed(0.0, 0.0, prices, flows, served)
        # The master charges for utilisation above 1, so traffic is counted in levels.
        unit = level or 1.0
        master = Master(graph, flows * (1 / unit))
        master.aim(0, PEAK_WEIGHT)
        cost = AIRTIME_COST / graph.capacity / graph.airtime(master.start).sum()
        first_cost = np.asarray(master.start @ cost)

        def reached() -> float:
            used = master.utilisation
            return float(np.maximum(used - 1, 0).sum() * level if level else used.max())

        def price(guide: Floats) -> bool:
            """Raises the floor, and offers the moves that save anything at the master's prices."""
            nonlocal floor, prices
            by_arc, own = np.asarray(guide @ graph.usage), np.asarray(master.prices @ graph.usage)
            cheapest = _Cheapest(graph, self.pairs, by_arc + cost, live)
            # While the master knows of no peak its prices vanish, and airtime would pass for one.
            total = max(guide.sum(), 0 if level else PEAK_WEIGHT / master.unit)
            proven = float(_floor(cheapest.paid.sum(), total, level))
            if proven > floor:
                floor, prices = proven, guide
            known = master.cheapest_known(by_arc) + first_cost
            hopes = known - cheapest.paid / unit
            groups = np.argsort(-hopes, kind="stable")[: min(MOVES_PER_ROUND, (hopes > 0).sum())]
            moves = cheapest.flows(groups) * (1 / unit)
            costs = moves @ cost - first_cost[groups]
            saves = master.cheapest_known(own)[groups] - moves @ own - costs > 1e-7
            if saves.any():
                master.offer(groups[saves], moves[saves], costs[saves])
            return bool(saves.any())

        # Should HiGHS fail in some round, the floor from the rounds before still holds.
        with suppress(SolverError):
            for rounds in range(MAX_ROUNDS):
                if reached() <= floor + GAP * max(floor, level or 0) or is_beaten(floor):
                    break
                if level:
                    broken = master.charge(master.utilisation > NEAR, ROWS_PER_ROUND)
                else:
                    broken = master.watch(NEAR * master.peak, ROWS_PER_ROUND)
                if rounds:
                    # The prices swing from round to round. Those that proved most steady them.
                    steady = SMOOTHING * prices + (1 - SMOOTHING) * master.prices
                    if not ((floor and price(steady)) or price(master.prices) or broken):
                        break
                master.solve()
        return Relaxed(floor, reached(), prices, csr_array(_mixture(master) * unit), served)

    def _first_flows(self, live: Bools, start: Relaxed | None) -> tuple[Matrix, Bools]:
        """Those of `start` where they still serve, and otherwise shortest paths."""
        shortest = _Cheapest(self.graph, self.pairs, 1 / self.graph.capacity, live)
        flows = shortest.flows(np.arange(self.pairs.groups))
        if start is not None:
            stale = start.flows @ ~live + self.pairs.by_group(start.served != shortest.served) > 0
            fresh = stale.astype(np.float64)
            flows = csr_array(scaled(fresh, flows) + scaled(1 - fresh, start.flows))
        return flows, shortest.served

    def floors(
        self, live: Bools, level: float | None, prices: Floats, links: Ints, tried: Ints
    ) -> Floats:
        """The floor that these prices prove if each of `links` is live as well, in turn.

        A link is a row of its two arcs. `tried` are the arcs of one that was live when the prices
        were set, if any. Each link is given that one's prices, whichever way round proves more.
        """
        graph, pairs, cost = self.graph, self.pairs, np.asarray(prices @ self.graph.usage)
        own = cost[tried] if len(tried) else np.zeros(2)
        lengths = _Cheapest(graph, pairs, cost, live).lengths
        paying = np.flatnonzero(lengths > 1e-9 * lengths.max(initial=0))
        if not len(paying):
            return np.zeros(len(links))
        paths, lengths = ShortestPaths(graph, cost, live), lengths[paying]
        sources, from_row = np.unique(pairs.sources[paying], return_inverse=True)
        targets, to_row = np.unique(pairs.targets[paying], return_inverse=True)
        ends, at = np.unique(graph.tail[links], return_inverse=True)
        # Searches start from the fewer nodes: the links' ends, or those of the demand.
        if len(ends) < len(sources):
            to_end, from_end = paths.towards(ends)[0][:, sources], paths.outwards(ends)[0]
            from_end = from_end[:, targets]
        else:
            to_end = paths.outwards(sources)[0][:, ends].T
            from_end = paths.towards(targets)[0][:, ends].T
        closed = ~np.array(graph.transit)[ends, None]
        to_end = np.where(ends[:, None] == sources, 0, np.where(closed, np.inf, to_end))
        from_end = np.where(ends[:, None] == targets, 0, np.where(closed, np.inf, from_end))
        at, size, paid = at.reshape(links.shape), max(BATCH // len(paying), 1), []
        for first in range(0, len(links), size):
            one, other = at[first : first + size].T
            there = to_end[one][:, from_row] + from_end[other][:, to_row]
            back = to_end[other][:, from_row] + from_end[one][:, to_row]
            ways = {(own[0], own[1]), (own[1], own[0])}
            least = (np.minimum(np.minimum(there + a, back + b), lengths) for a, b in ways)
            paid.append(np.max([each @ pairs.rates[paying] for each in least], axis=0))
        return _floor(np.concatenate(paid), prices.sum(), level)


def _floor(paid: Floats, total: float, level: float | None) -> Floats:
    """`total` is the sum of the prices. The master charges `PEAK_WEIGHT` for a unit of excess."""
    if level:
        return np.asarray((paid - level * total) / PEAK_WEIGHT)
    return np.asarray(paid / total if total else 0 * paid)


def _mixture(master: Master) -> Matrix:
    groups, moves = master.start.shape[0], len(master.shares)
    where = master.commodity[:moves], np.arange(moves)
    made = csr_array((master.shares, where), shape=(groups, moves))
    staying = np.maximum(1 - made.sum(axis=1), 0)
    return csr_array(scaled(staying, master.start) + made @ master.flows[:moves])
