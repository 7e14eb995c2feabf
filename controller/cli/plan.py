"""`wr3 plan`."""

import argparse
from dataclasses import asdict

import numpy as np

from controller.cli import inputs
from controller.cli.output import counted, figure, print_facts, print_json, print_table, say, some
from controller.routing.base import without_trickle
from controller.routing.plan import Plan
from controller.routing.solution import Corner, Solution
from controller.routing.state import Routing
from controller.routing.tightest import Strain, strains, tightest
from controller.study.captions import Captions

SHOWN = 8


def add_arguments(parser: argparse.ArgumentParser) -> None:
    inputs.add_network(parser)
    inputs.add_method(parser)
    inputs.add_solver(parser)


def run(options: argparse.Namespace) -> None:
    graph = inputs.graph_from(options)
    solution = inputs.solved(graph, options.failures, options.method, options, report=True)
    top = tightest(strains(solution, graph), SHOWN)
    if options.json:
        print_json(_document(solution, top))
        return
    for line in (*inputs.describe(graph), *solution.notes):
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
        verdict = "demand can grow by this factor" if bound <= 1 else "overloaded; this share fits"
        lines.append(("Headroom", f"{figure(1 / bound)} ({verdict})"))
    if corner := solution.corner:
        lines.append(("Set by", _corner(corner, captions)))
    lines.append(("Peak", f"{figure(Routing(solution).peak)} with nothing down"))
    if solution.node_bound is not None:
        dying = "after the death of any one node that cuts nobody else off"
        lines.append(("Node bound", f"{figure(solution.node_bound)} {dying}"))
    if solution.method == "r3":
        aside = f"{figure(solution.maximum_load)} with p_l(l) = 1 set aside"
        lines.append(("Paper's μ", f"{figure(solution.mu)}; the maximum load is {aside}"))
    elif solution.lower_bound and graph.loss.any():
        floor = figure(solution.lower_bound)
        lines.append(("Proven", f"no bound is below {floor}, even with no regard to loss"))
    elif solution.gap is not None:
        stopped = "" if solution.finished else "; stopped by the time limit"
        closeness = f"within {solution.gap:.2%} of the optimum"
        if solution.gap > 0.5:
            floor = f"no bound is below {figure(solution.lower_bound)}"
            closeness = floor if solution.lower_bound else "nothing yet about the optimum"
        lines.append(("Proven", f"{closeness}{stopped}"))
    if graph.loss.any():
        lines.append(("Loss", _loss(solution, captions)))
    names = captions.links(graph.names(solution.unprotected))
    bare = f"{counted(len(names), 'link')} with no way round: {some(names, 5)}"
    lines.append(("Unprotected", bare if names else "none"))
    if lost := solution.base.undeliverable:
        lines.append(("No path", f"{lost:.4g} Mbit/s of demand is between unconnected nodes"))
    return lines


def _corner(corner: Corner, captions: Captions) -> str:
    text = f"{captions.place(corner.place)}, which {corner.share:.1%} of the demand crosses"
    if elsewhere := corner.bound_elsewhere:
        text += (
            f"; elsewhere the bound is {figure(elsewhere)}, the headroom {figure(1 / elsewhere)}"
        )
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
