"""From the master's prices to better columns, and to a proof of how good a plan can be."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Ints, LinkSet, Matrix
from controller.planning.cheapest import Cheapest
from controller.planning.reserved.columns import RowMatrices
from controller.routing.base import offered, scaled
from controller.routing.guarantee import Budget
from controller.routing.paths import (
    Path,
    ShortestPaths,
    airtime_cost,
    backups_last,
    loss_first,
    shortest_detour,
    tree_flows,
)

PIECES = 64
"""No commodity holds much more than this part of all demand, unless it is a single pair."""


class Offer(NamedTuple):
    arc: int
    path: Path
    saving: float
    """Per Mbit/s."""


class Pricer:
    """A commodity is the demand for one destination, or some sources' part of it.

    One tree a round is slow progress where one destination, such as a gateway, draws most traffic.
    """

    def __init__(self, budget: Budget) -> None:
        self.budget, self.graph = budget, budget.graph
        self.live = self.graph.live(budget.cuts.down)
        self.airtime = airtime_cost(self.graph)
        demand = self.graph.demand
        self.targets: Ints = np.flatnonzero(demand.any(axis=1))
        piece = (demand.cumsum(axis=1) - demand)[self.targets] * (PIECES / 2) // (demand.sum() or 1)
        keys = np.unique(piece.astype(np.intp) + PIECES * np.arange(len(self.targets))[:, None])
        self._target_of = keys // PIECES
        self.destinations: Ints = self.targets[self._target_of]
        """By commodity."""
        own = piece[self._target_of] == (keys % PIECES)[:, None]
        self.demand: Floats = offered(self.graph)[self.destinations] * own
        """By [commodity, source]."""
        sent = csr_array(demand[self.destinations] * own)
        self.loaded: Ints = np.flatnonzero(np.diff(sent.indptr))
        """The commodities that are more than a trickle."""
        self._sent = sent[self.loaded]

    def cheapest(self, cost: Floats) -> tuple[Cheapest, Matrix]:
        """Also the flows by [position in `loaded`, arc]. They have no trickle, to be quick."""
        paths = ShortestPaths(self.graph, backups_last(self.graph, cost), self.live)
        cheapest = Cheapest(paths, self.destinations[self.loaded], self._sent)
        return cheapest, cheapest.flows(np.arange(len(self.loaded)))

    def columns(self, cheapest: Cheapest, which: Ints) -> Matrix:
        """Those of its flows again, with the trickle that gives every node a route."""
        return tree_flows(self.graph, cheapest.trees(which), self.demand[self.loaded[which]])

    def offers(
        self, rows: RowMatrices, prices: Floats, cost: Floats, toll: float = 0.0
    ) -> list[Offer]:
        """Each arc's cheapest detour, where that is cheaper than what its rows pay for one.

        A detour also pays `toll` for all that it loses beyond the least that it must.
        """
        surcharges = csr_array(rows.dead.T @ scaled(prices, rows.coefficients))
        starts, arcs = surcharges.indptr.tolist(), surcharges.indices.tolist()
        amounts = surcharges.data.tolist()
        costs = np.where(self.graph.loss < 1, cost + toll * self.graph.loss, np.inf).tolist()
        offers = []
        for arc, reward in enumerate(self._rewards(rows, prices).tolist()):
            if reward > 0:
                span = slice(starts[arc], starts[arc + 1])
                surcharge = dict(zip(arcs[span], amounts[span], strict=True))
                unavoidable = toll and toll * self._least_loss(arc)
                down, limit = self._barred(arc), reward * (1 - 1e-8) + unavoidable
                price, path = shortest_detour(self.graph, arc, costs, down, surcharge, limit)
                if path:
                    offers.append(Offer(arc, path, reward + unavoidable - price))
        return offers

    def _least_loss(self, arc: int) -> float:
        graph = self.graph
        _, path = shortest_detour(graph, arc, self._clean_first, self._barred(arc))
        return float(graph.loss[list(path or ())].sum())

    @cached_property
    def _clean_first(self) -> list[float]:
        """Some length keeps each search local."""
        loss = self.graph.loss
        return list(np.where(loss < 1, loss + 1e-12, np.inf).tolist())

    def _barred(self, arc: int) -> LinkSet:
        """One detour serves every set that its link is in, and a larger set may need a backup."""
        cuts = self.budget.cuts
        if self.budget.size > 1 or not cuts.backups:
            return cuts.down
        return cuts.down | cuts.spared_by(self.graph.links[arc])

    def _rewards(self, rows: RowMatrices, prices: Floats) -> Floats:
        reserves, subjects = rows.reserves, rows.subjects
        return np.bincount(subjects[reserves], prices[reserves], self.graph.arc_count).astype(float)

    def lower_bound(
        self, rows: RowMatrices, prices: Floats, known_peak: float, sparing: bool = False
    ) -> float:
        """A peak that no plan can beat: the Lagrangian bound at these prices.

        If `sparing`, it is only for the plans whose routes and detours lose as little as any can.

        The prices of an arc's detour rows may add up to no more than its cheapest detour costs.
        Where they do, they are lowered, which can make other detours cheaper in turn. What is left
        after a few turns is charged at the most that a plan as good as `known_peak` could reserve.
        """
        graph, prices = self.graph, prices.copy()
        reserves, subjects = rows.reserves, rows.subjects
        total = prices[~reserves].sum()
        if total <= 0:
            return 0.0
        # Some length keeps each search local; it is too little to show in the bound.
        tie_break = self.airtime * (1e-12 * total)
        toll, charge = loss_first(graph, np.asarray(prices @ rows.coefficients)) * sparing, 0.0
        for turns_left in [1] if self.budget.single_links else [3, 2, 1, 0]:
            surplus = np.zeros(graph.arc_count)
            for offer in self.offers(rows, prices, tie_break, toll):
                surplus[offer.arc] = offer.saving
            if turns_left:
                kept = 1 - surplus / np.maximum(self._rewards(rows, prices), 1e-300)
                # With a toll, rounding can make a saving larger than its reward.
                prices[reserves] *= np.maximum(kept, 0)[subjects[reserves]]
            elif surplus.any():
                charge = known_peak * float(surplus @ self._widest_reservation())
        cost = np.asarray(prices @ rows.coefficients)
        load: Floats = self.cheapest(cost + tie_break + toll * graph.loss)[1].sum(axis=0)
        return float((load @ cost - charge) / total)

    def _widest_reservation(self) -> Floats:
        """By arc, the capacity that a detour must leave its tail by, or enter its head by."""
        graph, capacity = self.graph, self.graph.capacity * self.live
        leaving = np.bincount(graph.tail, capacity, graph.node_count)[graph.tail]
        entering = np.bincount(graph.head, capacity, graph.node_count)[graph.head]
        return np.asarray(np.minimum(leaving, entering) - capacity)
