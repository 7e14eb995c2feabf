"""ξ and the solver, each against the LP that it stands in for."""

import random
from functools import partial
from statistics import mean, median

import highspy
import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, eye_array, kron

from benchmarks.meshes import named
from benchmarks.report import check, duration, header, row, timed
from controller import Plan, solve
from controller.formats.native import read_native
from controller.network.graph import Graph
from controller.planning.highs import Program, load, minimise
from controller.planning.methods import find_solution
from controller.planning.r3.constraints import Topology
from controller.planning.r3.program import R3Program
from controller.routing.state import Routing

FAILURES = 25


def _no_failure_lp(graph: Graph) -> highspy.Highs:
    """The least peak utilisation, with one flow per destination. The last column is the peak."""
    topology, count = Topology(graph), graph.node_count
    balance = kron(eye_array(count), topology.leaving - topology.entering)
    usage = kron(csr_array(np.ones((1, count))), graph.usage)
    matrix = csc_array(block_array([[balance, None], [usage, -np.ones((usage.shape[0], 1))]]))  # type: ignore[call-overload]
    supply = (graph.demand - np.diag(graph.demand.sum(axis=1))).ravel()
    cost, none = np.append(np.zeros(matrix.shape[1] - 1), 1), np.zeros(usage.shape[0])
    sides = np.append(supply, none - np.inf), np.append(supply, none)
    return load(Program(cost, matrix, *sides, 0 * cost, cost + np.inf), solver="ipx")


def _reroute(plan: Plan, link: str) -> object:
    return plan.fail(link).changed_tables(plan)


def xi() -> None:
    name, document = named("mesh-100")
    network = read_native(document)
    plan, graph = solve(network), Graph(network)
    check(document, plan)
    links = random.Random(0).sample(sorted({*graph.link_ids} - {*plan.unprotected}), FAILURES)
    lp = _no_failure_lp(graph)
    lp.run()
    lp.setOptionValue("solver", "simplex")
    prepared = Routing(find_solution(graph, 1)).warmed_up()
    while prepared.solution.rerouter.prepare():
        pass
    basis, mine, ready, theirs = lp.getBasis(), [], [], []
    for link in links:
        mine.append(timed(partial(_reroute, plan, link))[0])
        ready.append(timed(partial(_reroute, Plan(prepared), link))[0])
        arcs = graph.arcs_of(graph.named([link]))
        dead = (
            (np.arange(graph.node_count)[:, None] * graph.arc_count + arcs).ravel().astype(np.int32)
        )
        zeros = np.zeros(len(dead))
        lp.changeColsBounds(len(dead), dead, zeros, zeros)
        theirs.append(timed(lp.run)[0])
        assert lp.getModelStatus() == highspy.HighsModelStatus.kOptimal
        lp.changeColsBounds(len(dead), dead, zeros, zeros + np.inf)
        lp.setBasis(basis)
    what = f"`fail()` and the changed tables, {name}, against the warm no-failure LP"
    _against(what, median(mine), median(theirs))
    _against("…the same, prepared while idle, as in the daemon", median(ready), median(theirs))


def paper() -> None:
    name, document = named("mesh-30")
    network = read_native(document)
    seconds, plan = timed(partial(solve, network))
    check(document, plan)
    program = R3Program(Graph(network), frozenset(), 1, "restricted", per_pair=True).program()
    what = f"Solve, {name}, against the paper's per-pair LP"
    _against(what, seconds, timed(partial(minimise, program))[0])


def warm() -> None:
    name, document = named("mesh-100")
    graph = Graph(read_native(document))
    routing = Routing(find_solution(graph, 1))
    mine, theirs, quiet = [], [], 0
    for link in random.Random(0).sample(graph.link_ids, FAILURES):
        down = graph.named([link])
        prior = routing.fail(down)
        seconds, solution = timed(partial(find_solution, graph, 1, down=down, prior=prior))
        cold_seconds, cold = timed(partial(find_solution, graph, 1, down=down))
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
        seconds, plan = timed(partial(solve, read_native(document), failures))
        check(document, plan)
        row(name, failures, duration(seconds), f"{plan.bound:.4f}", f"{plan.gap:.2%}")
