"""From the optimum of R3LP to tables and detours on the real network."""

import time
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array, hstack

from controller.errors import InputError, OutOfTimeError, SolverError
from controller.network.graph import Floats, Graph, LinkSet, Matrix
from controller.network.model import Variant
from controller.planning.highs import InfeasibleError, Optimum, Program, minimise
from controller.planning.r3.program import R3Program
from controller.routing.base import BaseRouting, route_of
from controller.routing.cuts import Cuts
from controller.routing.cycles import Outflow, clean_outflows
from controller.routing.detours import Mixture, detour_matrix, shortest_detours
from controller.routing.draft import completed, draft
from controller.routing.guarantee import Budget, exposure_of
from controller.routing.solution import Solution
from controller.routing.state import Routing

TOLERANCE = 1e-9
"""A share of a flow that is smaller than this is the solver's rounding."""


def plan_r3(
    graph: Graph,
    down: LinkSet,
    failures: int,
    deadline: float,
    prior: Routing | None = None,
    variant: Variant = "restricted",
) -> Solution:
    if not graph.live(down).any():
        return replace(draft(graph, down, failures), method="r3", finished=True)
    lp = R3Program(graph, down, failures, variant)
    program = lp.program()
    try:
        optimum = minimise(program, deadline - time.monotonic(), solver="ipx")
    except InfeasibleError:
        raise InputError(_why_infeasible(lp, program, variant)) from None
    except OutOfTimeError:
        note = "Time ran out for the paper's LP; these tables are not from it."
        return replace(draft(graph, down, failures, prior), notes=(note,))
    r, p = lp.split(_least_airtime(lp, program, optimum, deadline))

    cuts = Cuts(graph, down)
    base = BaseRouting(graph, completed(graph, down, _shares(lp, r)))
    paths = shortest_detours(cuts, _detours(lp, p))
    detours, load = detour_matrix(paths, graph.arc_count), lp.maximum_load(r, p)
    # The paper's guarantee ends at 1, and even below it knows nothing of transit traffic on radios.
    exposure = exposure_of(Budget(cuts, failures), base.load, detours) if load <= 1 + 1e-7 else None
    mu = max(optimum.objective, 0.0)
    return Solution(
        base,
        detours,
        down,
        cuts.unprotected,
        failures,
        bound=max(exposure.bound, load) if exposure else None,
        mu=mu,
        method="r3",
        lower_bound=mu,
        finished=True,
        paths=paths,
        maximum_load=load,
    )


def _least_airtime(lp: R3Program, program: Program, optimum: Optimum, deadline: float) -> Floats:
    """Among the LP's many optima, one whose paths do not wander."""
    capacity, r, p = lp.virtual.graph.capacity, lp.r, lp.p
    cost = np.zeros(len(program.cost))
    airtime = lp.rates[r.commodity] / capacity[r.arc]
    cost[: len(r.arc)] = airtime / (airtime.mean() if airtime.any() else 1) + 1e-6
    cost[len(r.arc) :][: len(p.arc)] = 1e-3
    upper = program.upper.copy()
    upper[-1] = optimum.objective * (1 + 1e-9)
    with suppress(SolverError):
        seconds = deadline - time.monotonic()
        optimum = minimise(replace(program, cost=cost, upper=upper), seconds, solver="ipx")
    return optimum.values


def _why_infeasible(lp: R3Program, program: Program, variant: Variant) -> str:
    """Let the wireless rows stretch, and see which must."""
    rows, count = program.matrix.shape[0], len(lp.groups)
    stretch = csc_array(-eye_array(rows, count, k=count - rows))
    elastic = replace(
        program,
        cost=np.append(0 * program.cost, np.ones(count)),
        matrix=csc_array(hstack([program.matrix, stretch])),
        lower=np.append(program.lower, np.zeros(count)),
        upper=np.append(program.upper, np.full(count, inf)),
    )
    try:
        excess = minimise(elastic).values[len(program.cost) :]
    except InfeasibleError:
        return (
            f"the variant {variant} asks for a flow between nodes that have no path, and the "
            "network has none to give; use the variant restricted"
        )
    pairs = zip(lp.groups, excess.tolist(), strict=True)
    radios = [
        f"{group.name} would need {1 + over:.4g} times its capacity"
        for group, over in pairs
        if over > 1e-9
    ]
    return f"the paper's wireless constraint cannot be met: radio {', radio '.join(radios)}"


def _outflows(lp: R3Program, flow: Floats, target: int) -> dict[int, Outflow]:
    """A flow by virtual arc as one on real arcs, with no cycle and no dead end."""
    real = flow[lp.virtual.sigma]
    by_arc = zip(lp.virtual.arcs.tolist(), real.tolist(), strict=True)
    return clean_outflows(by_arc, lp.graph, target, TOLERANCE * real.max(initial=0))


def _shares(lp: R3Program, r: Matrix) -> Matrix:
    graph = lp.graph
    targets = np.array([commodity.target for commodity in lp.commodities])
    shares = np.zeros((graph.node_count, graph.arc_count))
    for target in np.unique(targets).tolist():
        flow = np.asarray((lp.rates * (targets == target)) @ r)
        for outflow in _outflows(lp, flow, target).values():
            for arc, share in route_of(outflow):
                shares[target, arc] = share
    return csr_array(shares)


def _detours(lp: R3Program, p: Matrix) -> dict[int, Mixture]:
    """ξ_l = p_l / (1 - p_l(l)), as paths. An arc with p_l(l) = 1 is left out."""
    graph, flows, detours = lp.graph, p.toarray(), {}
    for arc, own in zip(lp.virtual.arcs.tolist(), lp.virtual.sigma.tolist(), strict=True):
        if flows[own, own] > 1 - 1e-7:
            continue
        flows[own, own] = 0
        outflows = _outflows(lp, flows[own], graph.heads[arc])
        if mixture := _paths(graph, outflows, graph.tails[arc], graph.heads[arc]):
            detours[arc] = mixture
    return detours


def _paths(graph: Graph, outflows: dict[int, Outflow], start: int, goal: int) -> Mixture:
    amounts: Mixture = {}
    while outflows.get(start):
        path, node = [], start
        while outflow := outflows.get(node):
            path.append(max(outflow, key=outflow.__getitem__))
            node = graph.heads[path[-1]]
        amount = min(outflows[graph.tails[arc]][arc] for arc in path)
        if node == goal:
            amounts[tuple(path)] = amount
        for arc in path:
            outflow = outflows[graph.tails[arc]]
            outflow[arc] -= amount
            if outflow[arc] <= TOLERANCE * amount:
                del outflow[arc]
    return {path: amount / sum(amounts.values()) for path, amount in amounts.items()}
