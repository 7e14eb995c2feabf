"""From a network, and perhaps the routing in force, to a base routing, its detours and a bound."""

from dataclasses import replace

from controller.errors import OutOfTimeError
from controller.network.graph import Graph, LinkSet
from controller.planning.contingency.refinery import Refinery
from controller.planning.measured import plan_base
from controller.planning.preferences import ROOM
from controller.planning.reserved.planner import best_detours
from controller.routing.cuts import Cuts
from controller.routing.detours import detour_matrix
from controller.routing.screen import count_batches
from controller.routing.solution import Solution
from controller.routing.state import Routing

MAX_BATCHES = 10_001
"""Enough for two failures on any network that wr3 plans for, or three on 140 links."""


def first_plan(
    graph: Graph, down: LinkSet, failures: int, deadline: float, prior: Routing | None
) -> tuple[Solution, Refinery | None]:
    """A plan that answers every failure by ξ, and any work that will improve it."""
    if count_batches(Cuts(graph, down), failures) > MAX_BATCHES:
        solution = plan_base(graph, down, failures, deadline, prior)
        note = f"There are too many sets of {failures} failures to go through, so reserved is used."
        return replace(solution, notes=(note, *solution.notes)), None
    calm = replace(plan_base(graph, down, 0, deadline, prior), method="contingency")
    if not failures:
        return calm, None
    # Longer detours are not worth crossing a lossy link for while there is room.
    paths = best_detours(calm, max(calm.mu, ROOM * graph.loss.any()), deadline)
    detours = detour_matrix(paths, graph.arc_count)
    solution = replace(calm, paths=paths, detours=detours, failures=failures, bound=None)
    try:
        refinery = Refinery(solution, deadline)
    except OutOfTimeError:
        note = f"Time ran out for {failures} failures at once; the bound covers 1."
        refinery = Refinery(replace(solution, failures=1, notes=(note,)), deadline)
    return refinery.solution.refined(refinery.refinement(done=False, more=True)), refinery
