"""From ξ's tables for one set of failures to better ones, moving as little as will do."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from controller.network.graph import Bools, Floats, LinkSet
from controller.planning.contingency.commodities import Commodities
from controller.planning.contingency.search import Search, Wish
from controller.planning.preferences import loss_price
from controller.routing.base import Route, route_of
from controller.routing.cuts import Cuts
from controller.routing.cycles import clean_outflows
from controller.routing.patch import Patch, PatchedTables
from controller.routing.paths import airtime_cost
from controller.routing.solution import Solution

BACKUP_HOPS = 10
"""A backup link that a failure has made necessary should still be the last to be taken."""
LOSSY_HOPS = 400
"""Losing everything would count as this many hops, so a loss of 5% counts as 20."""


class Rebalanced(NamedTuple):
    routes: dict[int, dict[int, Route]]
    """By moved destination and node, the entries that differ from the base."""
    peak: float
    """By the LP's account."""
    floor: float


class Rebalancer:
    def __init__(self, solution: Solution) -> None:
        self.solution, self.graph = solution, solution.graph
        self.commodities, self._cuts = Commodities(solution.base), Cuts(self.graph, solution.absent)
        self._airtime = airtime_cost(self.graph) / (solution.base.airtime or 1)

    def rebalanced(
        self,
        failed: LinkSet,
        patches: Mapping[int, Patch],
        wish: Wish,
        relieved: Bools,
        deadline: float,
    ) -> Rebalanced:
        """`patches` are ξ's for the loaded destinations. `relieved` resources should not pass 1."""
        graph, cuts = self.graph, self._cuts
        live = graph.live(failed | cuts.down | cuts.idle_backups(failed))
        start = self.commodities.flows_in(PatchedTables(self.solution.base, patches))
        peak = float(graph.utilisation(np.asarray(start.sum(axis=0))).max())
        tolls = LOSSY_HOPS * float(np.median(self._airtime)) * graph.loss
        tolls = np.where(graph.loss < 1, tolls, loss_price(graph, peak))
        cost = self._airtime * np.where(graph.backup, BACKUP_HOPS, 1) + tolls
        search = Search(self.commodities, start, live, cost, deadline)
        search.lower_peak(wish)
        search.lower_overload(relieved)
        flows = search.master.mixture(search.shares, self.commodities.destinations)
        # A destination whose traffic met no failure can still have idle entries on a dead link.
        unloaded = sorted(flows.keys() - patches.keys())
        by_xi = {**patches, **self.solution.rerouter.patches_for(failed, unloaded)}
        routes = {d: self._routes(d, flow, by_xi[d]) for d, flow in flows.items()}
        return Rebalanced(routes, search.peak, search.floor)

    def _routes(self, destination: int, flow: Floats, patch: Patch) -> dict[int, Route]:
        """Nodes that carry nothing keep their entries.

        No loop comes of that: such a node leads to the destination or to a node with flow, and the
        nodes with flow lead only to each other.
        """
        arcs, rows = np.flatnonzero(flow), self.solution.rows
        by_arc = zip(arcs.tolist(), flow[arcs].tolist(), strict=True)
        outflows = clean_outflows(by_arc, self.graph, destination, 1e-13 * flow.max(initial=0))
        routes = patch.routes | {node: route_of(out) for node, out in outflows.items() if out}
        return {n: route for n, route in routes.items() if not _same(route, rows[n][destination])}


def _same(one: Route, other: Route) -> bool:
    return one == other or (
        len(one) == len(other)
        and all(a == b and abs(x - y) < 1e-9 for (a, x), (b, y) in zip(one, other, strict=True))
    )
