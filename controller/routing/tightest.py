"""Where a solution is closest to full."""

from dataclasses import dataclass

from controller.routing.cuts import Cuts
from controller.routing.guarantee import best_guarantee
from controller.routing.solution import Solution


@dataclass(frozen=True)
class Strain:
    name: str
    kind: str
    """"radio" or "link"."""
    calm: float
    """Utilisation with no failure."""
    worst: float
    when: list[str]
    """The links down in the worst case."""


def strains(solution: Solution) -> list[Strain]:
    """Every resource under the guarantee, the tightest first."""
    graph, cuts = solution.graph, Cuts(solution.graph, solution.absent)
    exposure = best_guarantee(cuts, solution.failures, solution.base.load, solution.detours)
    found = [
        Strain(
            resource.name,
            "radio" if resource.radio else "link",
            round(float(calm), 9),
            round(float(case.value), 9),
            graph.names(case.failed),
        )
        for resource, calm, case in zip(graph.resources, exposure.calm, exposure.peaks, strict=True)
    ]
    return sorted(found, key=lambda strain: (-strain.worst, -strain.calm))


def undeliverable(solution: Solution) -> float:
    """The Mbit/s of demand that has no path even before anything fails."""
    starts = solution.base.starts
    return float(solution.graph.demand.ravel()[starts[1:] == starts[:-1]].sum())
