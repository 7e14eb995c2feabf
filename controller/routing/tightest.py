"""Where a solution is closest to full."""

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Graph, Ints, LinkSet, ResourceKind
from controller.routing.base import Forwarding
from controller.routing.cuts import Cuts
from controller.routing.guarantee import NOTHING, Case, best_guarantee, stated
from controller.routing.patch import PatchedTables
from controller.routing.screen import Screen
from controller.routing.solution import Corner, Solution
from controller.routing.state import Routing

MOST = 0.5


@dataclass(frozen=True)
class Strain:
    name: str
    kind: ResourceKind
    calm: float
    """Utilisation with no failure."""
    worst: float
    when: list[str]
    """The links down in the worst case."""

    @property
    def title(self) -> str:
        """The name, with the kind in front unless the name starts with it."""
        return self.name if self.kind == "channel" else f"{self.kind} {self.name}"


def worst_cases(solution: Solution, graph: Graph) -> Iterator[list[Case]]:
    """Each resource's worst case so far, step by step. The last is final."""
    cuts = Cuts(graph, solution.absent)
    if solution.method != "contingency":
        yield best_guarantee(cuts, solution.failures, solution.base.load, solution.detours).peaks
        return
    calm = solution.utilisation_with({})
    worst, cases = calm.copy(), [Case(value, i, NOTHING) for i, value in enumerate(calm.tolist())]

    def note(failed: LinkSet, resources: Ints, values: Floats) -> None:
        higher = values > worst[resources] * (1 + 1e-9)
        for resource, value in zip(
            resources[higher].tolist(), values[higher].tolist(), strict=True
        ):
            worst[resource], cases[resource] = value, Case(value, resource, failed)

    yield cases
    stored, everywhere = {entry.failed for entry in solution.contingencies}, np.arange(len(calm))
    for batch in Screen(cuts, solution.base.load, solution.detours).batches(solution.failures):
        # The linear figure will do where it is low. There are too many larger sets to be exact.
        low = min(calm.max(), 1) if batch.size == 1 else solution.bound or 0.0
        for row, failure in enumerate(batch.failures.tolist()):
            failed, gains = batch.parent | cuts.survivable[failure], batch.gains
            if batch.peaks[row] <= low * (1 + 1e-9) and failed not in stored:
                span = slice(gains.indptr[row], gains.indptr[row + 1])
                resources = gains.indices[span].astype(np.intp)
                note(failed, resources, batch.common[resources] + gains.data[span])
            elif not cuts.splits(failed):
                note(failed, everywhere, solution.utilisation_with(solution.loaded_patches(failed)))
                yield cases
        yield cases


def death_peaks(solution: Solution) -> Iterator[float]:
    """The peak after each node's death that cuts nobody else off."""
    cuts = Cuts(solution.graph, solution.absent)
    for node, links in enumerate(cuts.deaths):
        if not cuts.cuts_others_off(node):
            yield solution.peak_with(solution.loaded_patches(links))


def strains(solution: Solution, graph: Graph) -> list[Strain]:
    """Every resource under the guarantee. `graph` is the solution's, or one with other sharing."""
    known = solution.worst_cases if graph is solution.graph else ()
    cases = known or deque(worst_cases(solution, graph), maxlen=1)[0]
    calm = graph.utilisation(solution.base.load).tolist()
    return [
        Strain(name, kind, round(calm[i], 9), round(float(value), 9), graph.names(failed))
        for (name, kind, _, _), (value, i, failed) in zip(graph.resources, cases, strict=True)
    ]


def strains_within(solution: Solution, seconds: float) -> list[Strain] | None:
    """None if they are not known yet, and take longer than this to work out."""
    deadline, known = time.monotonic() + seconds, solution.worst_cases
    for cases in [] if known else worst_cases(solution, solution.graph):
        if time.monotonic() > deadline:
            return None
        known = cases
    return strains(replace(solution, worst_cases=known), solution.graph)


def corner_of(solution: Solution, cases: list[Case]) -> Corner | None:
    """The demand that crosses the tightest place, and the tightest place that others mainly fill.

    One thin link makes its neighbours look tight as well, so those count as the same corner.
    """
    graph, ranked = solution.graph, sorted(cases, key=lambda case: -round(case.value, 9))
    if not solution.bound or not ranked[0].value:
        return None
    place = graph.resources[ranked[0].subject]
    tables = Forwarding(graph, Routing(solution).fail(ranked[0].failed).shares())
    behind = graph.demand * tables.crossing(np.isin(np.arange(graph.arc_count), place.arcs))
    share = float(behind.sum() / (graph.demand.sum() - solution.base.undeliverable))

    @cache
    def filled_by_it(failed: LinkSet) -> Floats:
        patched = PatchedTables(solution.base, solution.loaded_patches(failed))
        flows = patched.flows(np.arange(graph.node_count), csr_array(behind))
        return graph.utilisation(np.asarray(flows.sum(axis=0)))

    @cache
    def filled(failed: LinkSet) -> Floats:
        return solution.utilisation_with(solution.loaded_patches(failed))

    others = (
        value
        for value, resource, failed in (ranked[1:] if share < MOST else [])
        if filled_by_it(failed)[resource] < MOST * filled(failed)[resource]
    )
    return Corner(place.name, min(share, 1.0), stated(next(others, 0.0)) or None)


def tightest(found: list[Strain], count: int) -> list[Strain]:
    loaded = (strain for strain in found if strain.worst > 1e-7)
    return sorted(loaded, key=lambda strain: (-strain.worst, -strain.calm))[:count]
