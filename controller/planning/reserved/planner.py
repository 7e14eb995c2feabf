"""From a network, and perhaps the routing in force, to a solution."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from controller.errors import OutOfTimeError, SolverError
from controller.network.graph import Graph, LinkSet, Matrix
from controller.planning.preferences import NO_ROOM
from controller.planning.reserved.columns import FlowColumns, Protection
from controller.planning.reserved.hints import Hints, carried_proof, still_valid
from controller.planning.reserved.pricing import Pricer
from controller.planning.reserved.search import TIGHT_GAP, Candidate, Progress, Search
from controller.routing.base import BaseRouting, Forwarding, acyclic_shares, scaled
from controller.routing.cuts import Cuts
from controller.routing.detours import Mixture, detour_matrix
from controller.routing.draft import carried_detours, carried_shares, stays_settled
from controller.routing.guarantee import Budget, Exposure, best_guarantee
from controller.routing.solution import Solution
from controller.routing.state import Routing

WORTHWHILE = 0.01
"""The gain below which tables that are in force are left alone."""
GRACE = 1.0
"""However short the time limit is, the first tables get these seconds to be given a bound."""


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
    hints = prior.solution.hints if prior else None
    hints = hints if hints and hints.fit(graph) else None
    start = _Start(cuts, BaseRouting(graph, shares), carried_detours(cuts, prior), hints, deadline)
    if incumbent is not None and (kept := start.still_good(failures)):
        return kept
    solution = _largest_budget(start, failures, incumbent is not None, progress)
    if incumbent is not None and solution.finished:
        solution = start.same_tables(solution) or solution
    if solution.failures < failures:
        why = "No detours can share the load of" if solution.finished else "Time ran out for"
        note = f"{why} {failures} failures at once; the bound covers {solution.failures}."
        solution = replace(solution, notes=(note,))
    elif not solution.finished:
        solution = replace(
            solution, notes=("Time ran out; the bound holds, but may not be the least.",)
        )
    return solution


def best_detours(solution: Solution, enough: float, deadline: float) -> dict[int, Mixture]:
    """For this base routing as it is, the detours with the least bound under one failure."""
    if time.monotonic() > deadline or not solution.base.airtime:
        return dict(solution.paths)
    cuts = Cuts(solution.graph, solution.absent)
    return _Start(cuts, solution.base, dict(solution.paths), None, deadline).best_detours(enough)


def _largest_budget(
    start: "_Start", failures: int, favour: bool, progress: Progress | None
) -> Solution:
    """Each failure more is far more work, so past two the budget is raised one at a time."""
    for size in range(min(failures, 2), -1, -1):
        best = start.solve(size, favour, progress)
        if best.failures == size or not best.finished:
            break
    if best.failures < 2 or failures == 2:
        return best
    for size in (*range(3, min(failures, len(start.cuts.survivable))), failures):
        larger = start.solve(size, favour, progress)
        if larger.failures < size:
            return replace(best, finished=best.finished and larger.finished)
        best = larger
    return best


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
        self,
        cuts: Cuts,
        base: BaseRouting,
        detours: dict[int, Mixture],
        hints: Hints | None,
        deadline: float,
    ) -> None:
        self.cuts, self.graph, self.hints, self.deadline = cuts, cuts.graph, hints, deadline
        self.base, self.detours = base, detours
        self._last_moment = max(deadline, time.monotonic() + GRACE)

    def _search(
        self, size: int, detours: dict[int, Mixture], discount: float, progress: Progress | None
    ) -> Search:
        graph, pricer = self.graph, Pricer(Budget(self.cuts, size, self._last_moment))
        flows = Forwarding(graph, self.base.shares[pricer.destinations]).flows(pricer.demand)
        columns = FlowColumns(flows, (1 - discount) * graph.airtime(flows))
        return Search(pricer, columns, Protection(graph, detours), self.deadline, progress)

    def solve(self, size: int, favour: bool, progress: Progress | None) -> Solution:
        if not self.base.airtime:
            solution, _ = self._solution(self.base, self.detours, size)
            return replace(solution, lower_bound=0.0, finished=True, settled=True)
        if size < 2 and time.monotonic() > self.deadline:
            return replace(self._solution(self.base, self.detours, size)[0], lower_bound=0.0)
        try:
            search = self._search(size, self.detours, WORTHWHILE * favour, progress)
            if (hints := self.hints) and hints.costly:
                search.recall(carried_proof(hints, search.budget))
                rows = (still_valid(row, search.budget) for row in hints.rows)
                search.resume([row for row in rows if row], hints.guide)
        except OutOfTimeError:
            return self._solution(self.base, self.detours, 1)[0]
        finished, pressure = False, None
        # Should HiGHS fail in some round, the plans from the rounds before are still good.
        with suppress(SolverError):
            search.least_peak()
            pressure = search.pressure()
            if search.best:
                search.refine()
                if not size:
                    search.level_the_rest()
            finished = True
        found = search.best or search.latest
        base = self._base_of(found, search.pricer)
        solution, exposure = self._solution(base, self._shortened(found), size)
        reached = (
            solution.failures if finished else -1,
            solution.mu,
            exposure.overload,
            base.lost,
            base.airtime,
            base.undeliverable,
        )
        rows_left, guide = search.lessons()
        return replace(
            solution,
            lower_bound=min(search.floor, solution.mu) if solution.failures == size else None,
            finished=finished,
            settled=True,
            pressure=pressure,
            hints=Hints(
                self.graph.network,
                self.cuts.down,
                *reached,
                search.costly,
                rows_left,
                search.proof,
                guide,
            ),
        )

    def best_detours(self, enough: float) -> dict[int, Mixture]:
        search = self._search(1, self.detours, 0, None)
        with suppress(SolverError):
            search.least_peak_on_fixed_flows(enough)
        return self._shortened(search.best) if search.best else self.detours

    def still_good(self, size: int) -> Solution | None:
        """The starting tables, without a full search, if they are as good as the last one's were.

        Losing links, while all traffic still has a path, seldom makes a better routing possible. It
        can lower the bound, by leaving a link with no way round, which is what the proof is for.
        """
        hints = self.hints
        if (
            not hints
            or not hints.costly
            or not hints.only_lost_links(self.graph, self.cuts.down, size)
        ):
            return None
        if self.base.undeliverable > hints.undeliverable:
            return None
        return self._with_new_detours(hints, self.detours, None)

    def same_tables(self, rival: Solution) -> Solution | None:
        """The starting tables, if the rival gains too little over them."""
        if rival.base is self.base or not rival.hints:
            return None
        if not rival.failures:
            # A place with no room sets both peaks, and would hide what is gained elsewhere.
            old, new = (self.graph.utilisation(base.load) for base in (self.base, rival.base))
            rest = new < NO_ROOM
            if old[rest].max(initial=0) * (1 - WORTHWHILE) > new[rest].max(initial=0):
                return None
        return self._with_new_detours(rival.hints, dict(rival.paths), rival.lower_bound)

    def _with_new_detours(
        self, mark: Hints, detours: dict[int, Mixture], lower_bound: float | None
    ) -> Solution | None:
        margin = 1 / (1 - WORTHWHILE)
        enough = mark.bound * margin
        if (
            not 0 < self.base.airtime <= mark.airtime * margin
            or self.base.lost > mark.lost * margin
        ):
            return None
        if self.graph.utilisation(self.base.load).max() > enough:
            return None
        try:
            search = self._search(mark.failures, detours, 0, None)
            if lower_bound is None:
                search.recall(carried_proof(mark, search.budget))
                lower_bound = search.lower_bound
                enough = min(enough, lower_bound * margin)
            search.least_peak_on_fixed_flows(min(mark.bound * (1 + TIGHT_GAP), enough))
            if not search.best or search.best.exposure.bound > enough:
                return None
            if search.best.exposure.overload > mark.overload * margin:
                search.refine(move_flows=False)
        except SolverError:
            return None
        kept, exposure = self._solution(self.base, search.best.detours, mark.failures)
        if kept.failures < mark.failures or exposure.overload > mark.overload * margin + 1e-7:
            return None
        return replace(kept, lower_bound=lower_bound, finished=True, settled=True, hints=mark)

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
