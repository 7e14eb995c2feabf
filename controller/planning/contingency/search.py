"""Column generation for one set of failures: first the peak, and then overload that is new.

The prices of the LP also prove how low a peak can be. Any routing pays at least what the cheapest
paths cost at those prices, and pays at most its peak times their sum.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from controller.errors import SolverError
from controller.network.graph import Bools, Floats, Ints, Matrix
from controller.planning.contingency.commodities import Cheapest, Commodities
from controller.planning.contingency.master import Master
from controller.planning.preferences import PEAK_WEIGHT
from controller.routing.paths import ShortestPaths

MOVE_COST = 0.005
"""Of moving one commodity, where the whole airtime costs 1. It keeps the stored entries few."""
MAX_WEIGHT = 1e9
NEAR = 0.05
"""A row this close to being broken is added along with those that are."""
ROWS_PER_ROUND, MOVES_PER_ROUND = 40, 60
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
        self.floor = 0.0
        self._keep()

    def _keep(self) -> None:
        self.utilisation, self.shares = self.master.utilisation, self.master.shares
        self.peak = float(self.utilisation.max())

    def lower_peak(self, wish: Wish, sparing: bool = False) -> None:
        """If `sparing`, the peak never comes to outweigh `cost`."""
        master, weight, target = self.master, PEAK_WEIGHT, wish(0.0, False)
        with suppress(SolverError):
            for rounds in range(MAX_ROUNDS):
                if self.peak <= target.enough or time.monotonic() > self._deadline:
                    return
                level = master.peak if rounds else target.aim
                broken = master.watch(min(level, master.peak) * (1 - NEAR), ROWS_PER_ROUND)
                if rounds and not (broken and master.peak <= target.enough):
                    gain = self._offer_moves() / weight * master.unit
                    if gain < 2 * (master.peak - target.enough):
                        self._prove()
                    target = wish(self.floor, rounds >= PATIENCE)
                    if not broken and gain < 0.2 * (master.peak - target.aim):
                        if not sparing and weight < MAX_WEIGHT:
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
        master.aim(ceiling, 1e4 * PEAK_WEIGHT * master.unit)
        with suppress(SolverError):
            for rounds in range(PATIENCE):
                least = overload(self.utilisation, resources)
                if not least or time.monotonic() > self._deadline:
                    return
                broken = master.watch(ceiling * (1 - NEAR), ROWS_PER_ROUND)
                broken += master.charge(resources & (master.utilisation > 1 - NEAR), ROWS_PER_ROUND)
                if rounds and self._offer_moves() < 0.05 * PEAK_WEIGHT * least and not broken:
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

    def _offer_moves(self) -> float:
        """Returns about how much the new moves can take off the objective."""
        master, prices = self.master, self._arc_prices()
        crossing = self._crossing(prices)
        known = master.cheapest_known(prices) + self._start_cost - MOVE_COST
        # The prices swing from round to round. Their running mean gives moves that last.
        guides = [prices]
        if self._smoothed is not None:
            guides.insert(0, SMOOTHING * self._smoothed + (1 - SMOOTHING) * prices)
        self._smoothed = guides[0]
        for guide in guides:
            paths = ShortestPaths(self.graph, guide + self._cost, self._live)
            cheapest = Cheapest(self.commodities, crossing, paths)
            hopes = (master.cheapest_known(guide) + self._start_cost)[crossing] - cheapest.costs
            which = np.argsort(-hopes, kind="stable")[:MOVES_PER_ROUND]
            flows, chosen = cheapest.flows(which), crossing[which]
            savings = known[chosen] - np.asarray(flows @ (prices + self._cost))
            if (better := savings > 1e-7 + 1e-9 * np.abs(known[chosen])).any():
                flows, chosen = flows[better], chosen[better]
                costs = np.asarray(flows @ self._cost) - self._start_cost[chosen] + MOVE_COST
                master.offer(chosen, flows, costs)
                untried = np.maximum(np.delete(hopes, which) - MOVE_COST, 0).sum()
                return float(savings[better].sum() + untried)
        return 0.0

    def _prove(self) -> None:
        if total := self.master.prices.sum():
            prices = self._arc_prices() / total
            paths = ShortestPaths(self.graph, prices, self._live)
            paid = Cheapest(self.commodities, self._crossing(prices), paths).costs.sum()
            self.floor = max(self.floor, float(paid))
