"""`wr3 plan`."""

import argparse
import time
from dataclasses import asdict, replace

import numpy as np

from controller.cli import inputs
from controller.cli.output import counted, figure, print_facts, print_json, print_table, say, some
from controller.control.policy import Policy
from controller.routing.base import without_trickle
from controller.routing.plan import Plan
from controller.routing.solution import Corner, Solution
from controller.routing.state import Routing
from controller.routing.tightest import Strain, strains_within, tightest
from controller.study.captions import Captions

SHOWN = 8
TIME_LIMIT: float = Policy.model_fields["time_limit"].default
REPORT_SECONDS = 1.0
"""Past the time limit, the tightest places get this much longer."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network(parser)
    inputs.add_method(parser)
    inputs.add_solver(parser)


def run(options: argparse.Namespace) -> None:
    graph = inputs.graph_from(options)
    limit = TIME_LIMIT if options.time_limit is None else options.time_limit
    start = time.monotonic()
    solution = inputs.solved(graph, options.failures, options.method, options, limit, report=True)
    left = limit - (time.monotonic() - start)
    found = strains_within(solution, max(left, REPORT_SECONDS))
    if left <= 0 and not (solution.finished and found):
        solution = replace(solution, notes=(*solution.notes, _stopped(limit, found is None)))
    top = tightest(found or [], SHOWN)
    if options.json:
        print_json(_document(solution, top))
        return
    for line in (*inputs.describe(graph), *inputs.demand_caveat(graph.network), *solution.notes):
        say(line)
    say()
    captions = Captions(graph)
    print_facts(_headlines(solution, captions))
    say()
    if top:
        print_table(
            ("Tightest", ">No failure", ">At worst", "When down"),
            ((captions.title(s), s.calm, s.worst, some(captions.links(s.when))) for s in top),
        )


def _stopped(limit: float, before_report: bool) -> str:
    early = ", before the tightest places were found" if before_report else ""
    return f"Stopped at the time limit of {limit:g} s{early}. --time-limit SECONDS allows longer."


def _document(solution: Solution, top: list[Strain]) -> dict[str, object]:
    plan, graph = Plan(Routing(solution)), solution.graph
    return {
        "bound": plan.bound,
        "peak": plan.peak,
        "node_bound": solution.node_bound,
        "corner": solution.corner and solution.corner._asdict(),
        "failures": plan.failures,
        "mu": plan.mu,
        "maximum_load": solution.maximum_load,
        "method": solution.method,
        "optimal": plan.optimal,
        "gap": plan.gap,
        "airtime": solution.base.airtime,
        "lost": solution.base.lost,
        "sharing": graph.network.sharing,
        **inputs.provenance(graph, solution),
        "unprotected": plan.unprotected,
        "tightest": [asdict(strain) for strain in top],
        "tables": plan.tables(),
    }


def _headlines(solution: Solution, captions: Captions) -> list[tuple[str, str]]:
    bound, graph = solution.bound, solution.graph
    scope = f"under up to {counted(solution.failures, 'failure')}"
    if bound is None:
        lines = [("Bound", f"none: nothing is guaranteed {scope}")]
    else:
        scope = scope if solution.failures else "with no failure"
        lines = [("Bound", f"{figure(bound)} peak utilisation {scope}")]
    if bound and solution.method != "r3":
        lines.append(_verdict(solution, bound))
    if corner := solution.corner:
        lines.append(("Set by", _corner(corner, captions, _is_guess(solution))))
    lines.append(("Peak", f"{figure(Routing(solution).peak)} with nothing down"))
    if solution.node_bound is not None:
        dying = "after the death of any one node that cuts nobody else off"
        lines.append(("Node bound", f"{figure(solution.node_bound)} {dying}"))
    if solution.method == "r3":
        aside = f"{figure(solution.maximum_load)} with p_l(l) = 1 set aside"
        lines.append(("Paper's μ", f"{figure(solution.mu)}; the maximum load is {aside}"))
    elif solution.gap is not None:
        stopped = "" if solution.finished else "; stopped by the time limit"
        closeness = f"within {solution.gap:.2%} of the optimum"
        if solution.gap > 0.5:
            floor = f"no bound is below {figure(solution.lower_bound)}"
            closeness = floor if solution.gap < 1 else "nothing yet about the optimum"
        if graph.loss.any() and solution.gap < 1:
            closeness += ", if loss is avoided while there is room"
        lines.append(("Proven", f"{closeness}{stopped}"))
    if graph.loss.any():
        lines.append(("Loss", _loss(solution, captions)))
    names = captions.links(graph.names(solution.unprotected))
    bare = f"{counted(len(names), 'link')} with no way round: {some(names, 5)}"
    lines.append(("Unprotected", bare if names else "none"))
    if lost := solution.base.undeliverable:
        lines.append(("No path", f"{lost:.4g} Mbit/s of demand is between unconnected nodes"))
    return lines


def _is_guess(solution: Solution) -> bool:
    return solution.graph.network.demand_source == "modelled"


def _verdict(solution: Solution, bound: float) -> tuple[str, str]:
    share, floor = figure(1 / bound), solution.lower_bound or 0
    if bound > 1 >= floor and not solution.finished:
        return "Verdict", "Not known yet: a plan that fits the demand may exist"
    if _is_guess(solution):
        return "Model", f"{share} times the modelled demand fits; real demand may differ"
    verdict = "demand can grow by this factor" if bound <= 1 else "overloaded; this share fits"
    return "Headroom", f"{share} ({verdict})"


def _corner(corner: Corner, captions: Captions, is_guess: bool) -> str:
    text = f"{captions.place(corner.place)}, which {corner.share:.1%} of the demand crosses"
    if elsewhere := corner.bound_elsewhere:
        text += f"; elsewhere the bound is {figure(elsewhere)}"
        text += "" if is_guess else f", the headroom {figure(1 / elsewhere)}"
    return text


def _loss(solution: Solution, captions: Captions) -> str:
    graph, base = solution.graph, solution.base
    lossy = {graph.links[arc] for arc in np.flatnonzero(graph.loss)}
    used = {graph.links[a] for a in np.flatnonzero(graph.loss * without_trickle(graph, base.load))}
    avoided, taken = (some(captions.links(graph.names(links)), 5) for links in (lossy - used, used))
    text = f"{counted(len(lossy), 'lossy link')}; avoided: {avoided}"
    if used:
        share = min(base.lost / graph.demand.sum(), 1)
        text += f"; about {share:.1%} of the traffic is lost on {taken}"
    return text
