"""Column generation for one set of failures: first the peak, and then overload that is new.

The prices of the LP also prove how low a peak can be. Any routing pays at least what the cheapest
paths cost at those prices, and pays at most its peak times their sum.

Where links are lossy, the search is *sparing* while there is room: it offers only the paths that
lose least, and its proof is about those.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from controller.errors import SolverError
from controller.network.graph import Bools, Floats, Ints, Matrix
from controller.planning.cheapest import Cheapest
from controller.planning.contingency.commodities import Commodities
from controller.planning.contingency.master import Master
from controller.planning.preferences import FULL, PEAK_WEIGHT, ROOM
from controller.routing.paths import ShortestPaths, loss_first, tree_flows

MOVE_COST = 0.005
"""Of moving one commodity, where the whole airtime costs 1. It keeps the stored entries few."""
MAX_WEIGHT = 1e9
NEAR = 0.05
"""A row this close to being broken is added along with those that are."""
ROWS_PER_ROUND, MOVES_PER_ROUND, FEWEST_MOVES = 40, 60, 8
DEVIATION, SMALL_ROUNDS = 0.1, 8
"""In the first rounds, a hop off the present routes costs this share of the highest price."""
SMOOTHING = 0.5
PATIENCE, MAX_ROUNDS = 15, 500
"""After `PATIENCE` rounds, a search settles for less."""


class Target(NamedTuple):
    aim: float
    """A lower peak than this is worth nothing."""
    enough: float


Wish = Callable[[float, bool], Target]
"""Is told the lowest peak that is possible, as far as proven, and whether the search is long."""


def overload(utilisation: Floats, resources: Bools) -> float:
    return float(np.maximum(utilisation[resources] - 1, 0).sum())


class Search:
    """Should HiGHS fail in some round, the best mixture from the rounds before is still good."""

    def __init__(
        self, commodities: Commodities, start: Matrix, live: Bools, cost: Floats, deadline: float
    ) -> None:
        """`cost` is by arc, for all that matters besides utilisation."""
        self.graph, self.commodities, self._deadline = commodities.graph, commodities, deadline
        self.master = Master(self.graph, start)
        self._live, self._cost, self._start_cost = live, cost, np.asarray(start @ cost)
        self._smoothed: Floats | None = None
        self._sparing = bool(self.graph.loss.any())
        self.floor = 0.0
        self._keep()

    def _keep(self) -> None:
        self.utilisation, self.shares = self.master.utilisation, self.master.shares
        self.peak = float(self.utilisation.max())

    def lower_peak(self, wish: Wish) -> None:
        master, weight, target = self.master, PEAK_WEIGHT, wish(0.0, False)
        with suppress(SolverError):
            for rounds in range(MAX_ROUNDS):
                if self.peak <= target.enough or time.monotonic() > self._deadline:
                    return
                self._sparing &= target.aim < ROOM * FULL
                level = master.peak if rounds else target.aim
                broken = master.watch(min(level, master.peak) * (1 - NEAR), ROWS_PER_ROUND)
                if rounds and not (broken and master.peak <= target.enough):
                    worth = weight / master.unit
                    wanted = worth * (master.peak - target.aim)
                    gain = self._offer_moves(wanted, rounds <= SMALL_ROUNDS) / worth
                    if gain < 2 * (master.peak - target.enough):
                        self._prove()
                    target = wish(self.floor, rounds >= PATIENCE)
                    if not broken and gain < 0.2 * (master.peak - target.aim):
                        if weight < MAX_WEIGHT:
                            weight, self._smoothed = 5 * weight, None
                        elif gain < 1e-4 * master.peak:
                            return
                master.aim(target.aim, weight)
                master.solve()
                if master.utilisation.max() < self.peak:
                    self._keep()

    def lower_overload(self, resources: Bools) -> None:
        """Hold the peak, and bring these resources down to 1 as far as a few rounds can."""
        master, ceiling, self._smoothed = self.master, self.peak, None
        self._sparing = False
        master.aim(ceiling, 1e4 * PEAK_WEIGHT * master.unit)
        with suppress(SolverError):
            for rounds in range(PATIENCE):
                least = overload(self.utilisation, resources)
                if not least or time.monotonic() > self._deadline:
                    return
                broken = master.watch(ceiling * (1 - NEAR), ROWS_PER_ROUND)
                broken += master.charge(resources & (master.utilisation > 1 - NEAR), ROWS_PER_ROUND)
                wanted, small = PEAK_WEIGHT * least, rounds <= SMALL_ROUNDS
                if rounds and self._offer_moves(wanted, small) < 0.05 * wanted and not broken:
                    return
                master.solve()
                held = master.utilisation.max() <= ceiling * (1 + 1e-7)
                if held and overload(master.utilisation, resources) < least:
                    self._keep()

    def _arc_prices(self) -> Floats:
        return np.asarray(self.master.prices @ self.graph.usage)

    def _crossing(self, prices: Floats) -> Ints:
        """The commodities that pay anything at the start, those that pay most first."""
        paid = np.asarray(self.master.start @ prices)
        return np.argsort(-paid, kind="stable")[: np.count_nonzero(paid)]

    def _offer_moves(self, wanted: float, small: bool) -> float:
        """Returns about how much new moves can take off the objective.

        With `small`, it tries first for moves that change few entries, and only as many of them as
        a gain of `wanted` is likely to take.
        """
        master, prices = self.master, self._arc_prices()
        crossing = self._crossing(prices)
        # The prices swing from round to round. Their running mean gives moves that last.
        guides = [prices]
        if self._smoothed is not None:
            guides.insert(0, SMOOTHING * self._smoothed + (1 - SMOOTHING) * prices)
        self._smoothed = guides[0]
        for guide in guides:
            cheapest, paid = self._cheapest(crossing, guide + self._cost)
            hopes = (master.cheapest_known(guide) + self._start_cost)[crossing] - paid
            hopes = np.maximum(hopes - MOVE_COST, 0)
            which = np.argsort(-hopes, kind="stable")[
                : min(MOVES_PER_ROUND, np.count_nonzero(hopes))
            ]
            if small and guide is guides[0] and len(which):
                count = FEWEST_MOVES + np.searchsorted(np.cumsum(hopes[which]), 3 * wanted)
                # One pair's path changes few entries whichever way it goes, and a tree may not.
                first = which[:count]
                is_pair = np.diff(self.commodities.demand.indptr)[crossing[first]] == 1
                pairs, trees = first[is_pair], crossing[first[~is_pair]]
                parts = [cheapest.flows(pairs)] if len(pairs) else []
                parts += [self._nearby_flows(trees, guide)] if len(trees) else []
                flows = csr_array(vstack(parts, format="csr"))
                if self._offer(np.append(crossing[pairs], trees), flows, prices):
                    return float(hopes.sum())
            if saving := self._offer(crossing[which], cheapest.flows(which), prices):
                return saving + float(np.delete(hopes, which).sum())
        return 0.0

    def _nearby_flows(self, chosen: Ints, prices: Floats) -> Matrix:
        """Cheap flows that leave the present routes in few places, so that few tables change."""
        graph, targets = self.graph, self.commodities.destinations[chosen]
        strange = self.master.start[chosen].toarray() <= 0
        cost = prices + self._cost + DEVIATION * prices.max() * strange
        cost += loss_first(graph, cost) * self._sparing * graph.loss
        trees = ShortestPaths(graph, cost, self._live).own_trees(targets)
        flows = tree_flows(graph, trees, self.commodities.demand[chosen].toarray())
        flows.eliminate_zeros()
        return flows

    def _offer(self, chosen: Ints, flows: Matrix, prices: Floats) -> float:
        """Gives the master those of the flows that save anything, and returns how much."""
        costs = np.asarray(flows @ self._cost) - self._start_cost[chosen] + MOVE_COST
        known = self.master.cheapest_known(prices)[chosen]
        savings = known - np.asarray(flows @ prices) - costs
        if (better := savings > 1e-7 + 1e-9 * np.abs(known)).any():
            self.master.offer(chosen[better], flows[better], costs[better])
        return float(savings[better].sum())

    def _cheapest(self, chosen: Ints, cost: Floats) -> tuple[Cheapest, Floats]:
        """The cheapest flows that the search may use, and at most what each of them costs."""
        price, commodities = loss_first(self.graph, cost) * self._sparing, self.commodities
        paths = ShortestPaths(self.graph, cost + price * self.graph.loss, self._live)
        cheapest = Cheapest(paths, commodities.destinations[chosen], commodities.demand[chosen])
        return cheapest, cheapest.costs - (price and price * self._least_loss[chosen])

    @cached_property
    def _least_loss(self) -> Floats:
        paths = ShortestPaths(self.graph, self.graph.loss, self._live)
        return Cheapest(paths, self.commodities.destinations, self.commodities.demand).costs

    def _prove(self) -> None:
        if total := self.master.prices.sum():
            prices = self._arc_prices() / total
            paid = float(self._cheapest(self._crossing(prices), prices)[1].sum())
            self.floor = max(self.floor, min(paid, ROOM) if self._sparing else paid)
