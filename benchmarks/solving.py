"""ξ and the solver of `reserved`, each against the LP that it stands in for."""

import random
from functools import partial
from statistics import mean, median

from benchmarks.meshes import named
from benchmarks.report import check, duration, header, row, timed
from controller import Plan, solve
from controller.formats.native import read_native
from controller.network.graph import Graph
from controller.planning.highs import minimise
from controller.planning.methods import find_solution
from controller.planning.r3.program import R3Program
from controller.routing.state import Routing
from tests.support.checker import Checker
from tests.support.hindsight import Hindsight

FAILURES = 25


def _reroute(plan: Plan, link: str) -> object:
    return plan.fail(link).changed_tables(plan)


def xi() -> None:
    name, document = named("mesh-100")
    network = read_native(document)
    plan, graph = solve(network, 1, "reserved"), Graph(network)
    check(document, plan)
    links = random.Random(0).sample(sorted({*graph.link_ids} - {*plan.unprotected}), FAILURES)
    lp = Hindsight(Checker(document))
    lp.peak()
    prepared = Routing(find_solution(graph, 1, "reserved")).warmed_up()
    while prepared.solution.rerouter.prepare():
        pass
    basis, mine, ready, theirs = lp.lp.getBasis(), [], [], []
    for link in links:
        mine.append(timed(partial(_reroute, plan, link))[0])
        ready.append(timed(partial(_reroute, Plan(prepared), link))[0])
        lp.lp.setBasis(basis)
        before = lp.lp.getRunTime()
        lp.peak([link])
        theirs.append(lp.lp.getRunTime() - before)
    what = f"`fail()` and the changed tables, {name}, against the warm no-failure LP"
    _against(what, median(mine), median(theirs))
    _against("…the same, prepared while idle, as in the daemon", median(ready), median(theirs))


def paper() -> None:
    name, document = named("mesh-30")
    network = read_native(document)
    seconds, plan = timed(partial(solve, network, 1, "reserved"))
    check(document, plan)
    program = R3Program(Graph(network), frozenset(), 1, "restricted", per_pair=True).program()
    what = f"Solve, {name}, against the paper's per-pair LP"
    _against(what, seconds, timed(partial(minimise, program))[0])


def warm() -> None:
    name, document = named("mesh-100")
    graph = Graph(read_native(document))
    routing = Routing(find_solution(graph, 1, "reserved"))
    mine, theirs, quiet = [], [], 0
    for link in random.Random(0).sample(graph.link_ids, FAILURES):
        down = graph.named([link])
        prior = routing.fail(down)
        seconds, solution = timed(
            partial(find_solution, graph, 1, "reserved", down=down, prior=prior)
        )
        cold_seconds, cold = timed(partial(find_solution, graph, 1, "reserved", down=down))
        mine.append(seconds)
        theirs.append(cold_seconds)
        after = Routing(solution)
        check(document, Plan(after), 2)
        assert solution.finished and solution.mu <= cold.mu * 1.02
        quiet += after.rows == prior.rows
    _against(
        f"Re-solve after one failure, {name}, against a cold solve", median(mine), median(theirs)
    )
    _against("…the same, by the mean", mean(mine), mean(theirs))
    row(f"…of those {FAILURES} re-solves, how many changed no table", quiet, "", "")


def _against(what: str, mine: float, theirs: float) -> None:
    row(what, duration(mine), duration(theirs), f"{theirs / mine:,.1f} × faster")


def ratios() -> None:
    header("What", "wr3", "Baseline", "Ratio")
    xi()
    paper()
    warm()


def large() -> None:
    header("Network", "F", "Solve", "Bound", "Proven gap")
    for label, failures in (("mesh-100", 1), ("berlin", 1), ("mesh-300", 1), ("deltacom", 2)):
        name, document = named(label)
        seconds, plan = timed(partial(solve, read_native(document), failures, "reserved"))
        check(document, plan)
        row(name, failures, duration(seconds), f"{plan.bound:.4f}", f"{plan.gap:.2%}")
