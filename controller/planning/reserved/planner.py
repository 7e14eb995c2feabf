"""From a network, and perhaps the routing in force, to a solution."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Graph, LinkSet, Matrix
from controller.planning.highs import OutOfTimeError
from controller.planning.reserved.columns import FlowColumns, Protection
from controller.planning.reserved.pricing import Pricer
from controller.planning.reserved.search import Candidate, Progress, Search
from controller.routing.base import BaseRouting, Forwarding, acyclic_shares, scaled
from controller.routing.cuts import Cuts
from controller.routing.detours import Mixture, detour_matrix
from controller.routing.draft import carried_detours, carried_shares, stays_settled
from controller.routing.guarantee import Budget, Exposure, best_guarantee
from controller.routing.solution import Solution
from controller.routing.state import Routing

WORTHWHILE = 0.01
"""The gain below which tables that are in force are left alone."""


def plan_reserved(
    graph: Graph,
    down: LinkSet,
    failures: int,
    deadline: float,
    prior: Routing | None = None,
    progress: Progress | None = None,
) -> Solution:
    cuts = Cuts(graph, down)
    incumbent = _incumbent_shares(graph, down, prior)
    shares = carried_shares(graph, down, None) if incumbent is None else incumbent
    start = _Start(cuts, shares, carried_detours(cuts, prior), deadline)
    for size in range(failures, -1, -1):
        solution, exposure = start.solve(size, incumbent is not None, progress)
        if solution.failures == size or not solution.finished:
            break
    if incumbent is not None and solution.finished:
        solution = start.same_tables(solution, exposure) or solution
    if solution.failures < failures:
        why = "No detours can share the load of" if solution.finished else "Time ran out for"
        note = f"{why} {failures} failures at once; the bound covers {solution.failures}."
        solution = replace(solution, notes=(note,))
    return solution


def _incumbent_shares(graph: Graph, down: LinkSet, prior: Routing | None) -> Matrix | None:
    """The tables in force, if they deserve to be favoured."""
    if not stays_settled(graph, down, prior):
        return None
    shares = carried_shares(graph, down, prior)
    if graph.backup.any():
        # A detour may have moved traffic onto a backup link that a base routing must not use.
        everyone = np.ones((graph.node_count,) * 2)
        used, least = (
            (Forwarding(graph, tables).flows(everyone) @ graph.backup).sum()
            for tables in (shares, carried_shares(graph, down, None))
        )
        if used > least + 1e-9:
            return None
    return shares


class _Start:
    """Where a search begins: complete tables, and a detour for every arc that can have one."""

    def __init__(
        self, cuts: Cuts, shares: Matrix, detours: dict[int, Mixture], deadline: float
    ) -> None:
        self.cuts, self.graph, self.deadline = cuts, cuts.graph, deadline
        self.base, self.detours = BaseRouting(cuts.graph, shares), detours

    def _search(
        self, size: int, detours: dict[int, Mixture], discount: float, progress: Progress | None
    ) -> Search:
        graph, pricer = self.graph, Pricer(Budget(self.cuts, size))
        flows = Forwarding(graph, self.base.shares[pricer.destinations]).flows(pricer.demand)
        columns = FlowColumns(flows, (1 - discount) * graph.airtime(flows))
        return Search(pricer, columns, Protection(graph, detours), self.deadline, progress)

    def solve(
        self, size: int, favour: bool, progress: Progress | None
    ) -> tuple[Solution, Exposure]:
        if not self.base.airtime:
            solution, exposure = self._solution(self.base, self.detours, size)
            return replace(solution, lower_bound=0.0, finished=True, settled=True), exposure
        search = self._search(size, self.detours, WORTHWHILE * favour, progress)
        finished, pressure = False, None
        with suppress(OutOfTimeError):
            search.least_peak()
            pressure = search.pressure()
            if search.best:
                search.refine()
            finished = True
        found = search.best or search.latest
        base = self._base_of(found, search.pricer)
        solution, exposure = self._solution(base, self._shortened(found), size)
        lower_bound = min(search.lower_bound, solution.mu) if solution.failures == size else None
        solution = replace(solution, lower_bound=lower_bound, pressure=pressure)
        return replace(solution, finished=finished, settled=True), exposure

    def same_tables(self, rival: Solution, exposed: Exposure) -> Solution | None:
        """The starting tables with new detours, if the rival gains too little over them."""
        margin = 1 / (1 - WORTHWHILE)
        enough = rival.mu * margin
        if not self.base.airtime or self.base.airtime > rival.base.airtime * margin:
            return None
        if self.graph.utilisation(self.base.load).max() > enough:
            return None
        if rival.base is self.base:
            return None
        search = self._search(rival.failures, dict(rival.paths), 0, None)
        try:
            search.least_peak_on_fixed_flows(rival.mu)
            if not search.best or search.best.exposure.bound > enough:
                return None
            if search.best.exposure.overload:
                search.refine(move_flows=False)
        except OutOfTimeError:
            return None
        kept, exposure = self._solution(self.base, search.best.detours, rival.failures)
        if kept.failures < rival.failures or exposure.overload > exposed.overload * margin + 1e-7:
            return None
        return replace(kept, lower_bound=rival.lower_bound, finished=True, settled=True)

    def _base_of(self, found: Candidate, pricer: Pricer) -> BaseRouting:
        graph = self.graph
        destinations = pricer.destinations[found.commodity]
        moved = np.zeros(graph.node_count, dtype=bool)
        moved[destinations[(found.weight > 0) & ~found.original]] = True
        if not moved.any():
            return self.base
        mixing = csr_array(
            (found.weight * moved[destinations], (destinations, np.arange(len(destinations)))),
            shape=(graph.node_count, len(destinations)),
        )
        shares = acyclic_shares(graph, mixing @ found.flows)
        shares = csr_array(shares + scaled(1.0 * ~moved, self.base.shares))
        shares.eliminate_zeros()
        shares.sort_indices()
        return BaseRouting(graph, shares)

    def _shortened(self, found: Candidate) -> dict[int, Mixture]:
        """Give back their first, short detours to the links that turned out not to need longer."""
        exposure, graph = found.exposure, self.graph
        if not exposure.budget.single_links:
            return found.detours
        first = scaled(exposure.load, detour_matrix(self.detours, graph.arc_count))
        limits = np.maximum(exposure.worst, min(exposure.worst.max(), 1 - 1e-6))
        cases = Exposure(exposure.budget, exposure.load, first).above(limits)
        needy = set(graph.arcs_of({link for case in cases for link in case.failed}))
        return {arc: found.detours[arc] if arc in needy else m for arc, m in self.detours.items()}

    def _solution(
        self, base: BaseRouting, paths: dict[int, Mixture], size: int
    ) -> tuple[Solution, Exposure]:
        cuts, detours = self.cuts, detour_matrix(paths, self.graph.arc_count)
        exposure = best_guarantee(cuts, size, base.load, detours)
        guarantee = exposure.budget.size, exposure.bound, exposure.bound
        return Solution(
            base, detours, cuts.down, cuts.unprotected, *guarantee, paths=paths
        ), exposure
