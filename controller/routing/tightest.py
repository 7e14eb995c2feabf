"""Where a solution is closest to full."""

from dataclasses import dataclass

from controller.network.graph import Graph, ResourceKind
from controller.routing.cuts import Cuts
from controller.routing.guarantee import best_guarantee
from controller.routing.solution import Solution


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


def strains(solution: Solution, graph: Graph) -> list[Strain]:
    """Every resource under the guarantee. `graph` is the solution's, or one with other sharing."""
    cuts = Cuts(graph, solution.absent)
    exposure = best_guarantee(cuts, solution.failures, solution.base.load, solution.detours)
    return [
        Strain(
            resource.name,
            resource.kind,
            round(float(calm), 9),
            round(float(case.value), 9),
            graph.names(case.failed),
        )
        for resource, calm, case in zip(graph.resources, exposure.calm, exposure.peaks, strict=True)
    ]


def tightest(found: list[Strain], count: int) -> list[Strain]:
    loaded = (strain for strain in found if strain.worst > 1e-7)
    return sorted(loaded, key=lambda strain: (-strain.worst, -strain.calm))[:count]
