"""Where demand is measured, routes are chosen for other traffic than the bound is stated for.

The routes are for what flows: the peaks of inelastic traffic, sated pairs at their rates, and
greedy pairs at their fair rates in the room that is left. Any other route is a shortest path. The
bound is for the peaks, with hopeless demand and the model's floor, and without elastic traffic.
"""

from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from controller.errors import SolverError
from controller.network.graph import Floats, Graph, LinkSet
from controller.network.model import Demand, DemandModel
from controller.planning.preferences import LIGHT, ROOM
from controller.planning.reserved.planner import plan_reserved
from controller.planning.reserved.search import Progress
from controller.planning.throughput import fair_rates, root_of
from controller.routing.base import BaseRouting
from controller.routing.cuts import Cuts
from controller.routing.draft import carried_shares, completed, in_use
from controller.routing.guarantee import best_guarantee
from controller.routing.loads import loads_of
from controller.routing.solution import Solution
from controller.routing.state import Routing

FILL = 0.97
"""Greedy pairs are planned up to this utilisation, so that the solver's gap overloads nothing."""
MAX_FLOW_COLUMNS = 20_000
"""Greedy pairs that would make the LP larger than this count at their measured rates."""


def plan_base(
    graph: Graph,
    down: LinkSet,
    failures: int,
    deadline: float,
    prior: Routing | None = None,
    progress: Progress | None = None,
) -> Solution:
    demand = graph.network.demand
    if not isinstance(demand, DemandModel) or demand.measured is None:
        return plan_reserved(graph, down, failures, deadline, prior, progress)
    greedy, others = _within_effort(graph, demand.greedy)
    fixed = _worth_steering(graph, down, [*demand.measured, *demand.sated, *others])
    flowing = _under(graph, fixed)
    if greedy:
        # Another load than the planned one could leave no routing in which all of this fits.
        load = plan_reserved(flowing, down, 0, deadline, prior).base.load if fixed else 0
        room = np.maximum(FILL - graph.utilisation(load + flowing.pinned), 0)
        flowing = _under(graph, [*fixed, *_at_fair_rates(graph, down, room, greedy, deadline)])
    solution = plan_reserved(flowing, down, failures, deadline, prior, progress)
    base = BaseRouting(graph, completed(graph, down, in_use(flowing, solution.base.shares)))
    exposure = best_guarantee(Cuts(graph, down), solution.failures, base.load, solution.detours)
    size, bound = exposure.budget.size, exposure.bound
    # What was proven for elastic traffic says nothing of a bound that leaves it out.
    proven = None if demand.greedy or demand.sated or not fixed else solution.lower_bound
    figures = {"failures": size, "bound": bound, "mu": bound, "lower_bound": proven}
    return replace(solution, base=base, pressure=None, **figures)  # type: ignore[arg-type]


def _under(graph: Graph, demands: Iterable[Demand]) -> Graph:
    return Graph(replace(graph.network, demand=tuple(demands)))


def _within_effort(graph: Graph, greedy: tuple[Demand, ...]) -> tuple[list[Demand], list[Demand]]:
    """The first list has the pairs of the busiest flows, and the second has the rest."""
    totals = Counter[tuple[str, bool]]()
    for each in greedy:
        totals[root_of(each.pair)] += each.rate  # type: ignore[assignment]
    roots = dict(totals.most_common(MAX_FLOW_COLUMNS // graph.arc_count))
    within = [each for each in greedy if root_of(each.pair) in roots]
    return within, [each for each in greedy if root_of(each.pair) not in roots]


def _worth_steering(graph: Graph, down: LinkSet, demands: list[Demand]) -> list[Demand]:
    """Lookups and pings would otherwise be spread over detours, or keep a download's."""
    if not demands:
        return []
    load = loads_of(_under(graph, demands), carried_shares(graph, down, None))
    if graph.utilisation(load).max() < LIGHT:
        return []
    rates = np.array([each.rate for each in demands])
    order = np.argsort(rates, kind="stable")
    slight = set(order[np.cumsum(rates[order]) < LIGHT * graph.capacity.min()].tolist())
    return [each for i, each in enumerate(demands) if i not in slight]


def _at_fair_rates(
    graph: Graph, down: LinkSet, room: Floats, greedy: list[Demand], deadline: float
) -> list[Demand]:
    """Should the LP fail, the measured rates are spread out, which is still a gain."""
    pairs = [each.pair for each in greedy]
    with suppress(SolverError):
        # Above `ROOM` the planner would turn to lossy links, on which TCP does badly.
        rates = fair_rates(graph, down, room, pairs, deadline) * (ROOM if graph.loss.any() else 1)
        least = 1e-4 * rates.max()
        return [k.at(rate) for k, rate in zip(pairs, rates.tolist(), strict=True) if rate > least]
    return greedy
