"""`wr3 verify`."""

import argparse
from collections.abc import Callable
from typing import Any

from controller.cli import inputs
from controller.cli.output import (
    counted,
    counter,
    figure,
    print_facts,
    print_json,
    print_table,
    say,
    some,
)
from controller.errors import InputError
from controller.network.graph import Graph, LinkSet, Matrix
from controller.network.model import Method
from controller.routing.cuts import Cuts, count_failures
from controller.routing.solution import Solution
from controller.routing.state import Routing
from controller.study.baselines import shortest_path_shares, with_hindsight
from controller.study.replay import Outcome, Summary, replay, summarise
from controller.study.sets import FailureSets, failure_sets

RIVAL_SECONDS = 120.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 if the bound is broken, or a table loops or drops traffic."
    inputs.add_network(parser)
    inputs.add_method(parser)
    parser.add_argument(
        "--compare",
        action="store_true",
        help="add the other method, shortest paths, and the best re-route with hindsight",
    )
    parser.add_argument(
        "--max-sets",
        type=inputs.positive,
        default=5000,
        metavar="N",
        help="above this many failure sets, replay a sample of this size (default: 5000)",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the sample (default: 0)")
    inputs.add_solver(parser)


def run(options: argparse.Namespace) -> int:
    graph = inputs.graph_from(options)
    solution = inputs.solved(graph, options.failures, options.method, options)
    cuts = Cuts(graph, frozenset())
    sets = failure_sets(cuts, options.failures, options.max_sets, options.seed)
    outcomes = _replay_plan(solution, sets)
    summary = summarise(cuts, outcomes)
    # The planner may have met a smaller budget than was asked for, and has then said so.
    covered = (o for o in outcomes if count_failures(graph, o.down) <= solution.failures)
    holds = not summary.faults and summarise(cuts, covered).holds(solution.bound)
    result = inputs.provenance(graph, solution) | {
        "holds": holds,
        "failures": solution.failures,
        "sets": len(sets.sets),
        "total_sets": sets.total,
        "exhaustive": sets.exhaustive,
        "seed": None if sets.exhaustive else options.seed,
        **_row(solution.method, solution.bound, summary, graph),
        "splitting_sets": summary.splitting,
        "most_cut_off": max(0.0, summary.most_cut_off.cut_off - solution.base.undeliverable),
        "most_cut_off_down": graph.names(summary.most_cut_off.down),
        "faults": [{"fault": o.fault, "down": graph.names(o.down)} for o in summary.faults],
    }
    if options.compare:
        result["compare"] = _compare(solution, outcomes, cuts, sets, options)
    if options.json:
        print_json(result)
    else:
        for line in (*inputs.describe(graph), *solution.notes):
            say(line)
        _print(result, summary, graph)
    return 0 if holds else 1


def _replay(
    name: str, graph: Graph, sets: FailureSets, tables: Callable[[LinkSet], Matrix]
) -> list[Outcome]:
    outcomes = []
    with counter(f"Replaying {name}", len(sets.sets)) as tick:
        for down in sets.sets:
            outcomes.append(replay(graph, tables(down), down))
            tick()
    return outcomes


def _replay_plan(solution: Solution, sets: FailureSets) -> list[Outcome]:
    routing = Routing(solution)
    return _replay(solution.method, solution.graph, sets, lambda down: routing.fail(down).shares())


def _row(method: str, bound: float | None, summary: Summary, graph: Graph) -> dict[str, Any]:
    return {
        "method": method,
        "bound": bound,
        "worst": summary.worst.peak,
        "worst_down": graph.names(summary.worst.down),
        "congested_share": summary.congested,
    }


def _compare(
    solution: Solution,
    outcomes: list[Outcome],
    cuts: Cuts,
    sets: FailureSets,
    options: argparse.Namespace,
) -> list[dict[str, Any]]:
    graph = solution.graph
    rows = [_row(solution.method, solution.bound, summarise(cuts, outcomes), graph)]
    other: Method = "r3" if solution.method == "reserved" else "reserved"
    try:
        rival = inputs.solved(graph, options.failures, other, options, RIVAL_SECONDS)
        if not rival.finished:
            raise InputError("not solved within the time limit")
        rows.append(_row(other, rival.bound, summarise(cuts, _replay_plan(rival, sets)), graph))
    except InputError as error:
        rows.append({"method": other, "skipped": str(error)})
    shortest = _replay(
        "shortest paths", graph, sets, lambda down: shortest_path_shares(graph, down)
    )
    rows.append(_row("shortest_paths", None, summarise(cuts, shortest), graph))
    pairs = (pair for pair in zip(outcomes, shortest, strict=True) if not cuts.splits(pair[0].down))
    known = [min(pair, key=lambda outcome: outcome.peak) for pair in pairs]
    with counter("Re-routing with hindsight", len(known)) as tick:
        best = summarise(cuts, with_hindsight(graph, known, tick))
    return [*rows, _row("hindsight", None, best, graph)]


def _print(result: dict[str, Any], summary: Summary, graph: Graph) -> None:
    replayed = f"all {counted(result['sets'], 'failure set')}"
    if not result["exhaustive"]:
        replayed = f"a sample of {result['sets']:,} of {result['total_sets']:,} failure sets"
        replayed += f", seed {result['seed']}"
    cut_off = "none: no set splits the network"
    if summary.splitting:
        lost, down = result["most_cut_off"], some(result["most_cut_off_down"])
        cut_off = f"the network is split by {counted(summary.splitting, 'set')}"
        if lost:
            share = lost / graph.demand.sum()
            cut_off += f"; at worst {lost:.4g} Mbit/s ({share:.1%}) is lost, with {down} down"
    worst = f"{figure(result['worst'])} on {summary.worst.where}"
    faults = [f"{fault['fault']} with {some(fault['down'])} down" for fault in result["faults"]]
    verdict = "no bound was stated" if result["bound"] is None else "the bound holds"
    say()
    print_facts(
        [
            ("Replayed", f"{replayed}, the empty one included"),
            ("Bound", f"{figure(result['bound'])} (method {result['method']})"),
            (
                "Worst",
                f"{worst}; down: {some(result['worst_down'])}",
            ),
            ("Congested", f"{summary.congested:.1%} of the sets that split nothing"),
            ("Cut off", cut_off),
            (
                "Tables",
                "; ".join(faults[:3]) or "no loop, no dead link, nothing deliverable dropped",
            ),
            ("Result", verdict if result["holds"] else "BROKEN"),
        ]
    )
    if rows := result.get("compare"):
        say()
        print_table(
            ("Method", ">Bound", ">Worst", ">Congested"),
            (
                (
                    row["method"].replace("_", " "),
                    row["bound"],
                    row["worst"],
                    f"{row['congested_share']:.1%}",
                )
                for row in rows
                if "skipped" not in row
            ),
        )
        for row in rows:
            if "skipped" in row:
                say(f"{row['method']} is left out: {row['skipped']}.")
