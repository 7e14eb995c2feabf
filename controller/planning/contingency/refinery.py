"""The work that follows a first plan, in steps after any of which the bounds are true."""

import time
from collections.abc import Iterator
from functools import cached_property, partial
from math import inf

import numpy as np

from controller.errors import OutOfTimeError
from controller.network.graph import Floats, Graph, Ints, LinkSet
from controller.network.model import DemandModel
from controller.planning.contingency.rebalance import Rebalancer
from controller.planning.contingency.search import Target, Wish, overload
from controller.planning.contingency.worklist import Worklist
from controller.planning.preferences import LIGHT, ROOM
from controller.routing.contingency import Contingency
from controller.routing.cuts import Cuts
from controller.routing.guarantee import stated
from controller.routing.patch import Patch, cut_off_pairs
from controller.routing.paths import ShortestPaths
from controller.routing.screen import Screen
from controller.routing.solution import Refinement, Solution

OUT_OF_TIME = "Time ran out; the bound holds, but may not be the least."


class Refinery:
    def __init__(self, solution: Solution, deadline: float) -> None:
        """Takes up the solution's stored entries. Ends once every set has an upper bound."""
        self.solution, self.graph, self.deadline = solution, solution.graph, deadline
        self.cuts = Cuts(self.graph, solution.absent)
        self.stored = {entry.failed: entry for entry in solution.contingencies}
        screen, batches = Screen(self.cuts, solution.base.load, solution.detours), []
        for batch in screen.batches(solution.failures):
            # The single failures take no time, and a plan is never without a bound for them.
            if batch.size > 1 and time.monotonic() > deadline:
                raise OutOfTimeError("the time limit came before all sets were screened")
            batches.append(batch[:4])
        self._overloading: dict[LinkSet, tuple[float, float]] = {}
        """For sets with a peak above 1: the overload that the calm network lacks, and a floor."""
        self._has_room = solution.utilisation_with({}) <= 1
        calm = self._floor({}), solution.peak_with({})
        excused = _excused(self.graph, calm[1])
        self.singles = Worklist(self._ranked(batches[:1]), calm, True, excused)
        self.multiples = Worklist(self._ranked(batches[1:]), calm, False, excused)
        self._cutting_deaths: list[LinkSet] = []
        self.deaths = Worklist(self._harmless_deaths(), None, True, excused)
        for worklist in (self.singles, self.multiples):
            while worklist.bound == inf:
                if worklist is self.multiples and time.monotonic() > deadline:
                    raise OutOfTimeError("the time limit came before all sets had a bound")
                self._step(worklist)

    def _ranked(
        self, batches: list[tuple[LinkSet, int, Ints, Floats]]
    ) -> Iterator[tuple[float, LinkSet]]:
        peaks = np.concatenate([np.zeros(0), *(peaks for *_, peaks in batches)])
        starts = np.cumsum([0, *(len(peaks) for *_, peaks in batches)])
        for position in np.argsort(-peaks, kind="stable"):
            which = int(np.searchsorted(starts, position, side="right")) - 1
            (parent, _, failures, _), peak = batches[which], float(peaks[position])
            failed = parent | self.cuts.survivable[failures[position - starts[which]]]
            if peak < inf or not self.cuts.splits(failed):
                # A stored peak is never above ξ's, so the order holds for such a set too.
                yield peak, failed

    def _harmless_deaths(self) -> Iterator[tuple[float, LinkSet]]:
        """Detours end at the dead node, so ξ is not linear here and there is no quick bound."""
        for node, links in enumerate(self.cuts.deaths):
            if self.cuts.cuts_others_off(node):
                self._cutting_deaths.append(links)
            else:
                yield inf, links

    def steps(self) -> Iterator[None]:
        """The kinds take turns, so that all their bounds fall together."""
        while busy := [w for w in (self.singles, self.multiples, self.deaths) if not w.done]:
            for worklist in busy:
                self._step(worklist)
                yield
        # These sets cut somebody off, so they count towards no bound, but they do happen.
        splitting = [failed for failed in self.cuts.failures if self.cuts.splits(failed)]
        for worklist, sets in ((self.singles, splitting), (self.deaths, self._cutting_deaths)):
            for failed in sets:
                self._improve(failed, self._peak(failed), partial(_untiring, worklist))
                yield

    def _step(self, worklist: Worklist) -> None:
        failed, peak = worklist.pop()
        if peak is None:
            worklist.put_back(failed, self._peak(failed))
        else:
            worklist.accept(*self._improve(failed, peak, worklist.target, worklist.each_counts))

    def _peak(self, failed: LinkSet) -> float:
        if entry := self.stored.get(failed):
            return entry.peak
        patches = self.solution.rerouter.loaded_patches(failed)
        utilisation = self.solution.utilisation_with(patches)
        if (peak := stated(utilisation.max())) > 1:
            self._overloading[failed] = overload(utilisation, self._has_room), self._floor(patches)
        return peak

    def _improve(
        self, failed: LinkSet, peak: float, wish: Wish, relieve: bool = True
    ) -> tuple[float, float]:
        """Stores entries unless ξ's answer is good enough. Returns the peak and its floor.

        With `relieve`, it is not good enough if it overloads what the calm network does not. That
        is what keeps a hopeless corner, which sets the peak, from excusing overload elsewhere.
        """
        solution, entry = self.solution, self.stored.get(failed)
        spilt, floor = self._overloading.pop(failed, (0.0, 0.0))
        if entry:
            peak, spilt, floor = entry.peak, 0.0, entry.floor
        if not failed or (peak <= wish(floor, bool(entry)).enough and not (relieve and spilt)):
            return peak, floor
        patches, relieved = solution.rerouter.loaded_patches(failed), self._has_room & relieve
        routes, _, proven = self._rebalancer.rebalanced(
            failed,
            patches,
            lambda known, tired: wish(max(known, floor), tired),
            relieved,
            self.deadline,
        )
        floor = max(floor, proven)
        moved = Contingency(failed, routes, inf, floor).patches(patches)
        utilisation = solution.utilisation_with(patches | moved)
        reached, eased = stated(utilisation.max()), overload(utilisation, relieved) < 0.9 * spilt
        if reached < peak * (1 - 1e-7) or (eased and reached <= peak * (1 + 1e-7)):
            peak, self.stored[failed] = reached, Contingency(failed, routes, reached, floor)
        return peak, floor

    @cached_property
    def _rebalancer(self) -> Rebalancer:
        return Rebalancer(self.solution)

    @cached_property
    def _calm_payments(self) -> Floats:
        """By [destination, source], what the demand pays at the prices that proved the base."""
        graph, hints = self.graph, self.solution.hints
        prices = np.zeros(len(graph.resources))
        for row, price in hints.proof.items() if hints else ():
            prices[row.subject] += price * (not row.reserves)
        cost = np.asarray(prices @ graph.usage) / (prices.sum() or 1)
        paths = ShortestPaths(graph, cost, graph.live(self.solution.absent))
        distance, _ = paths.towards(np.arange(graph.node_count))
        return np.where(np.isfinite(distance), distance, 0) * graph.demand

    def _floor(self, patches: dict[int, Patch]) -> float:
        """A failure makes no path cheaper, so the demand that is left pays no less than before.

        Where the calm network has one hopeless corner, this clears nearly every set.
        """
        payments = self._calm_payments
        lost = sum(payments[np.ix_(*pairs)].sum() for pairs in cut_off_pairs(patches))
        return max(0.0, float(payments.sum() - lost) * (1 - 1e-9))

    def refinement(self, done: bool, more: bool) -> Refinement:
        """`more` if the steps will go on."""
        solution, links = self.solution, (self.singles, self.multiples)
        bound = min(max(stated(worklist.bound) for worklist in links), solution.bound or inf)
        floor = max(solution.lower_bound or 0.0, *(worklist.floor for worklist in links))
        any_death = len(self._cutting_deaths) < self.graph.node_count
        node_bound = min(self.deaths.bound, solution.node_bound or inf) if any_death else inf
        return Refinement(
            tuple(self.stored.values()),
            bound,
            None if node_bound == inf else node_bound,
            bound,
            None if solution.lower_bound is None else min(floor, bound),
            done and not solution.notes,
            more,
            solution.notes if done or more else solution.notes or (OUT_OF_TIME,),
        )


def _excused(graph: Graph, calm: float) -> float:
    """The base accepts a light peak, a hopeless one, or one that avoids loss. So do entries."""
    demand, excused = graph.network.demand, min(calm, ROOM) * bool(graph.loss.any())
    if isinstance(demand, DemandModel) and demand.measured is not None:
        return max(excused, LIGHT, calm * bool(demand.hopeless))
    return excused


def _untiring(worklist: Worklist, floor: float, _: bool) -> Target:
    return worklist.own_target(floor)
