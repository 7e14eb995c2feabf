"""`wr3 verify`."""

import argparse
from collections.abc import Callable, Iterable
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
from controller.network.graph import Graph, LinkSet
from controller.network.model import Method
from controller.routing.cuts import Cuts, count_failures
from controller.routing.daemons import transmissions
from controller.routing.plan import Plan
from controller.routing.solution import Solution
from controller.routing.state import Routing
from controller.study.baselines import GAP, Hindsight, ShortestPathRouting
from controller.study.captions import Captions
from controller.study.replay import Outcome, Replayer, Summary, summarise, worst_of
from controller.study.sets import Situation, failure_sets, situations, some_nodes

Outcomes = dict[LinkSet, Outcome]
Kinds = dict[Situation, list[LinkSet]]
RIVALS: tuple[Method, ...] = "reserved", "r3"
RIVAL_SECONDS = 120.0
TITLES: dict[Situation, str] = {
    "calm": "Nothing down",
    "one_link": "One link",
    "one_node": "One node",
    "several": "Several",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Exits with 1 if the bound is broken, or a table loops or drops traffic."
    inputs.add_network(parser)
    inputs.add_method(parser)
    parser.add_argument(
        "--compare",
        action="store_true",
        help="add the other methods, shortest paths, and the best re-route with hindsight",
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
    cuts, plan = Cuts(graph, frozenset()), Plan(Routing(solution))
    sets = failure_sets(cuts, options.failures, options.max_sets, options.seed)
    nodes = some_nodes(graph, options.max_sets, options.seed)
    every = [*sets.sets, *(cuts.deaths[node] for node in nodes)]
    replayed = _replay(solution.method, every, Replayer(solution).outcome)
    outcomes, kinds = [replayed[down] for down in sets.sets], situations(cuts, sets.sets, nodes)
    summary, death = summarise(cuts, outcomes), worst_of(replayed[d] for d in kinds["one_node"])
    faults = [outcome for outcome in replayed.values() if outcome.fault]
    # The planner may have met a smaller budget than was asked for, and has then said so.
    covered = (o for o in outcomes if count_failures(graph, o.down) <= solution.failures)
    holds = not faults and summarise(cuts, covered).worst.is_within(solution.bound)
    result = inputs.provenance(graph, solution) | {
        "holds": holds and (death is None or death.is_within(plan.node_bound)),
        "failures": solution.failures,
        "sets": len(sets.sets),
        "total_sets": sets.total,
        "exhaustive": sets.exhaustive,
        "seed": None if sets.exhaustive else options.seed,
        **_row(solution.method, solution.bound, replayed, kinds, graph),
        "deaths": len(nodes),
        "node_bound": plan.node_bound,
        "worst_node": death and graph.node_ids[cuts.deaths.index(death.down)],
        "splitting_sets": summary.splitting,
        "most_cut_off": max(0.0, summary.most_cut_off.cut_off - solution.base.undeliverable),
        "most_cut_off_down": graph.names(summary.most_cut_off.down),
        "faults": [{"fault": o.fault, "down": graph.names(o.down)} for o in faults],
    }
    if options.compare:
        result["compare"] = _compare(solution, replayed, kinds, options)
    if options.json:
        print_json(result)
    else:
        for line in (
            *inputs.describe(graph),
            *inputs.demand_caveat(graph.network),
            *solution.notes,
        ):
            say(line)
        _print(result, summary, graph)
    return 0 if result["holds"] else 1


def _replay(name: str, sets: Iterable[LinkSet], outcome: Callable[[LinkSet], Outcome]) -> Outcomes:
    outcomes, distinct = {}, dict.fromkeys(sets)
    with counter(f"Replaying {name}", len(distinct)) as tick:
        for down in distinct:
            outcomes[down] = outcome(down)
            tick()
    return outcomes


def _row(
    method: str, bound: float | None, outcomes: Outcomes, kinds: Kinds, graph: Graph
) -> dict[str, Any]:
    by_kind = {kind: [outcomes[down] for down in sets] for kind, sets in kinds.items()}
    of_links = [*by_kind["calm"], *by_kind["one_link"], *by_kind["several"]]
    worst = worst_of(of_links) or of_links[0]
    return {
        "method": method,
        "bound": bound,
        "worst": worst.peak,
        "worst_down": graph.names(worst.down),
        "congested_share": sum(not outcome.is_within(1) for outcome in of_links) / len(of_links),
        **{kind: max((o.peak for o in found), default=None) for kind, found in by_kind.items()},
        "lost": {kind: _most_lost(found) for kind, found in by_kind.items()},
    }


def _most_lost(outcomes: list[Outcome]) -> float | None:
    return max((outcome.lost for outcome in outcomes if outcome.lost is not None), default=None)


def _compare(
    solution: Solution, own: Outcomes, kinds: Kinds, options: argparse.Namespace
) -> list[dict[str, Any]]:
    graph, every = solution.graph, [down for sets in kinds.values() for down in sets]
    rows, known = [_row(solution.method, solution.bound, own, kinds, graph)], [own]
    for other in RIVALS:
        if other == solution.method:
            continue
        try:
            rival = inputs.solved(graph, options.failures, other, options, RIVAL_SECONDS)
            if not rival.finished:
                raise InputError("not solved within the time limit")
            known.append(_replay(other, every, Replayer(rival).peak))
            rows.append(_row(other, rival.bound, known[-1], kinds, graph))
        except InputError as error:
            rows.append({"method": other, "skipped": str(error)})
    # Costs by capacity are blind to loss, and a routing daemon's are not.
    by_loss = {"etx_paths": transmissions(graph)} if graph.loss.any() else {}
    for name, cost in (*by_loss.items(), ("shortest_paths", None)):
        known.append(_replay("shortest paths", every, ShortestPathRouting(graph, cost).outcome))
        rows.append(_row(name, None, known[-1], kinds, graph))
    hindsight, best = Hindsight(solution), Outcomes()
    with counter("Re-routing with hindsight", len(every)) as tick:
        for kind, sets in kinds.items():
            least = [min((found[down] for found in known), key=lambda o: o.peak) for down in sets]
            # Losing links cannot help, but losing a node's demand can.
            floor = best[frozenset()].peak / (1 + GAP) if best and kind != "one_node" else 0.0
            best = {o.down: o for o in hindsight.outcomes(least, floor, tick)} | best
    return [*rows, _row("hindsight", None, best, kinds, graph)]


def _print(result: dict[str, Any], summary: Summary, graph: Graph) -> None:
    captions = Captions(graph)

    def links(keys: list[str]) -> str:
        return some(captions.links(keys))

    replayed = f"all {counted(result['sets'], 'failure set')}"
    if not result["exhaustive"]:
        replayed = f"a sample of {result['sets']:,} of {result['total_sets']:,} failure sets"
        replayed += f", seed {result['seed']}"
    cut_off = "none: no set splits the network"
    if summary.splitting:
        lost, down = result["most_cut_off"], links(result["most_cut_off_down"])
        cut_off = f"the network is split by {counted(summary.splitting, 'set')}"
        if lost:
            share = lost / graph.demand.sum()
            cut_off += f"; at worst {lost:.4g} Mbit/s ({share:.1%}) is lost, with {down} down"
    worst = f"{figure(result['worst'])} on {captions.place(summary.worst.where)}"
    faults = [f"{fault['fault']} with {links(fault['down'])} down" for fault in result["faults"]]
    verdict = "no bound was stated" if result["bound"] is None else "the bound holds"
    deaths = counted(result["deaths"], "dead node")
    death = f"{figure(result['one_node'])} without {captions.node(result['worst_node'])}"
    say()
    print_facts(
        [
            ("Replayed", f"{replayed}, the empty one included, and {deaths}"),
            ("Bound", f"{figure(result['bound'])} (method {result['method']})"),
            ("Worst", f"{worst}; down: {links(result['worst_down'])}"),
            ("Node bound", figure(result["node_bound"])),
            ("Worst node", death if result["worst_node"] else "every death cuts others off"),
            ("Congested", f"{result['congested_share']:.1%} of the sets that split nothing"),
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
        _print_comparison(rows, graph)


def _print_comparison(rows: list[dict[str, Any]], graph: Graph) -> None:
    has_loss, demand = bool(graph.loss.any()), graph.demand.sum() or 1.0

    def cell(row: dict[str, Any], kind: Situation) -> str:
        lost = row["lost"][kind]
        share = f" ({min(lost / demand, 1):.1%})" if has_loss and lost is not None else ""
        return figure(row[kind]) + share

    title = "Worst peak (traffic lost)" if has_loss else "Worst peak"
    print_table(
        (title, ">Bound", *(f">{title}" for title in TITLES.values()), ">Congested"),
        (
            (
                row["method"].replace("_", " ").replace("etx", "ETX"),
                row["bound"],
                *(cell(row, kind) for kind in TITLES),
                f"{row['congested_share']:.1%}",
            )
            for row in rows
            if "skipped" not in row
        ),
    )
    if has_loss:
        say(_loss_avoided(rows))
    for row in rows:
        if "skipped" in row:
            say(f"{row['method']} is left out: {row['skipped']}.")


def _loss_avoided(rows: list[dict[str, Any]]) -> str:
    lost = {row["method"]: row["lost"]["calm"] for row in rows if "skipped" not in row}
    return (
        f"With nothing down, lossy links drop {lost[rows[0]['method']]:.3g} Mbit/s under this "
        f"plan, {lost['shortest_paths']:.3g} under shortest paths, and {lost['etx_paths']:.3g} "
        "under ETX, the cost of Babel and OLSR. While there is room, wr3 accepts a higher peak to "
        "avoid loss. Hindsight takes no account of loss."
    )
