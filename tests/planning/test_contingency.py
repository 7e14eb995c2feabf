"""The default method's promises, against the tests' own LP and checker."""

import itertools
import json
import pickle
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.meshes import generated
from controller import Plan, solve
from controller.network.graph import Graph
from controller.planning import followup
from controller.planning.contingency import planner
from controller.planning.methods import begin_solution, find_solution
from controller.routing.saved import SavedSolution, revive, saved_solution
from controller.routing.state import Routing
from tests.support.checker import Checker
from tests.support.hindsight import Hindsight
from tests.support.marks import long
from tests.support.networks import demands, diamond, documents, links, meshes, network, reference

WITHIN = 1.03


def peak_after(checker, plan, down):
    after = plan.fail(*down)
    peak = checker.check(after.tables(), down, after.bound)
    assert after.peak == pytest.approx(peak, rel=1e-5, abs=1e-7)
    return peak


def check_against_hindsight(document, failures):
    checker, plan = Checker(document), solve(network(document), failures)
    best, worst = Hindsight(checker), [peak_after(checker, plan, ())]
    assert (plan.optimal, plan.failures) == (True, failures)
    assert plan.peak <= WITHIN * best.peak() + 1e-7

    singles = [(down, checker.splits(down)) for _, down in checker.failure_sets(1)]
    deaths = [(checker.links_of(node), checker.cuts_others_off(node)) for node in checker.nodes]
    for sets in (singles, deaths):
        least = [best.peak(down) for down, _ in sets]
        counted = [h for h, (_, splits) in zip(least, sets, strict=True) if not splits]
        room = min(1, max([*counted, best.peak() * (sets is singles)]))
        peaks = [peak_after(checker, plan, down) for down, _ in sets]
        for (down, _), peak, h in zip(sets, peaks, least, strict=True):
            assert peak <= WITHIN * max(h, room) + 1e-7, down
        whole = [peak for peak, (_, splits) in zip(peaks, sets, strict=True) if not splits]
        if sets is singles:
            worst += whole
        else:
            assert plan.node_bound == pytest.approx(max(whole, default=None), rel=1e-5, abs=1e-7)

    several = [down for names, down in checker.failure_sets(failures) if len(names) > 1]
    if several := [down for down in several if not checker.splits(down)]:
        worst.append(max(peak_after(checker, plan, down) for down in several))
        assert worst[-1] <= WITHIN * max(map(best.peak, several)) + 1e-7
    assert plan.bound == pytest.approx(max(worst), rel=1e-5, abs=1e-7)
    rival = solve(network(document), failures, "reserved")
    assert rival.failures < failures or plan.bound <= rival.bound * 1.008 + 1e-7
    return plan


@given(documents(), st.integers(1, 2))
def test_odd_networks_are_within_three_percent_of_hindsight(document, failures):
    for entry in document["links"]:
        entry["backup"] = False
    check_against_hindsight(document, failures)


@given(meshes())
def test_meshes_are_within_three_percent_of_hindsight(document):
    check_against_hindsight(document, 1)


@pytest.mark.parametrize(
    ("name", "failures"),
    [("geant", 1), long("mesh-12", 3), long("mesh-20", 2), long("bremen-core", 1)],
)
def test_reference_networks_are_within_three_percent_of_hindsight(name, failures):
    plan = check_against_hindsight(reference(name), failures)
    expected = reference("expected")[name]["failures"][str(failures)]["hindsight"]
    assert plan.bound == pytest.approx(expected, rel=0.006)


@pytest.mark.long
@settings(max_examples=settings().max_examples // 2)
@given(meshes(), st.integers(1, 2), st.data())
def test_tables_depend_on_the_set_alone_and_a_bridge_takes_no_bound_away(document, failures, data):
    checker, plan = Checker(document), solve(network(document), failures)
    graph, stored = plan._routing.graph, plan._routing.solution.contingencies
    for entry in stored[:: 1 + len(stored) // 3]:
        down = data.draw(st.permutations([*graph.names(entry.failed), *plan.unprotected[:1]]))
        stepwise = plan
        for count, name in enumerate(down, 1):
            stepwise = stepwise.fail(name)
            checker.check(stepwise.tables(), down[:count], stepwise.bound)
        at_once = plan.fail(*down)
        assert (stepwise.bound, stepwise.peak) == (at_once.bound, pytest.approx(at_once.peak))
        for node, table in at_once.tables().items():
            assert stepwise.tables()[node] == {d: pytest.approx(r) for d, r in table.items()}
        # Past the non-transit node `internet`, a bridge's traffic may have to go elsewhere.
        if len(entry.failed) == 1 and "nodes" not in document:
            assert at_once.bound == plan.bound
        further = stepwise.fail(data.draw(st.sampled_from(graph.link_ids)))
        checker.check(further.tables(), further.down, further.bound)


def test_stored_entries_give_way_where_a_bridges_traffic_has_another_path():
    document = generated(14, gateways=2) | {"demands": []}
    del document["demand_model"]
    document["links"] += links("n5-far far-internet")
    nodes = [f"n{i}" for i in range(14)]
    document["demands"] = demands(*((node, "internet", 1) for node in [*nodes, "far"]))
    checker, plan = Checker(document), solve(network(document))
    graph, stored = plan._routing.graph, plan._routing.solution.contingencies
    assert stored and "n5-far" in plan.unprotected
    for entry in stored:
        after = plan.fail(*graph.names(entry.failed), "n5-far")
        checker.check(after.tables(), after.down, after.bound)


def test_every_step_has_true_bounds_and_they_only_fall():
    document = generated(25)
    checker = Checker(document)
    solution, rest = begin_solution(Graph(network(document)), 1, "contingency")
    bounds = [solution.bound]
    assert (solution.contingencies, solution.refining, solution.finished) == ((), True, False)
    checker.check_plan(Plan(Routing(solution)))
    while solution.refining:
        before, solution = solution, solution.refined(rest.advance(0))
        bounds.append(solution.bound)
        if len(before.contingencies) < len(solution.contingencies) < 4:
            checker.check_plan(Plan(Routing(solution)))
    assert bounds == sorted(bounds, reverse=True)
    assert (bounds[0] > 1.05 * bounds[-1], solution.finished) == (True, True)


def test_out_of_time_it_ends_with_a_true_plan_and_says_so(monkeypatch):
    document = generated(25)
    clock = itertools.count(time.monotonic(), 100).__next__
    monkeypatch.setattr(followup, "time", SimpleNamespace(monotonic=clock, process_time=float))
    solution = find_solution(Graph(network(document)), 1, "contingency", 1000)
    assert (solution.finished, solution.refining, solution.node_bound) == (False, False, None)
    assert "Time ran out" in solution.notes[0]
    Checker(document).check_plan(Plan(Routing(solution)))


def test_a_plan_that_is_saved_half_refined_is_finished_later():
    document = generated(25)
    graph = Graph(network(document))
    solution, rest = begin_solution(graph, 1, "contingency")
    while len(solution.contingencies) < 2:
        solution = solution.refined(rest.advance(0))
    text = saved_solution(solution).model_dump_json()
    again = revive(SavedSolution.model_validate_json(text), graph.network)
    for entry in solution.contingencies:
        assert Routing(again).fail(entry.failed).rows == Routing(solution).fail(entry.failed).rows
    again = pickle.loads(pickle.dumps(again))
    final = again.refined(followup.FollowUp(again, 60, report=True).advance())
    assert final.finished is True
    assert final.bound == pytest.approx(solve(graph.network).bound, rel=0.01)
    Checker(document).check_plan(Plan(Routing(final)))


def test_it_meets_a_budget_that_no_detours_can():
    document = {"links": links("a-b a-c a-d b-c b-d c-d")}
    plan = solve(network(document), 50)
    assert (plan.failures, plan.optimal) == (50, True)
    Checker(document).check_plan(plan, most=6)


def test_with_too_many_sets_it_falls_back_on_reserved_and_says_so(monkeypatch):
    monkeypatch.setattr(planner, "MAX_BATCHES", 3)
    solution = find_solution(Graph(network(diamond("b-c"))), 2, "contingency")
    assert (solution.method, solution.failures) == ("reserved", 2)
    assert "too many sets" in solution.notes[0]


@pytest.mark.parametrize("method", ["contingency", "reserved", "r3"])
@pytest.mark.parametrize("failures", [0, 1])
def test_every_method_states_its_peak_and_its_node_bound(wr3, saved, method, failures):
    document = diamond("b-c g-leaf", rate=6)
    checker, plan = Checker(document), solve(network(document), failures, method)
    peaks = [peak_after(checker, plan, checker.links_of(node)) for node in ("a", "b", "c", "leaf")]
    assert (plan.node_bound, plan.fail("a-b").node_bound) == (pytest.approx(max(peaks)), None)
    flags = "--method", method, "--failures", failures, "--json"
    result = json.loads(wr3("plan", saved(document), *flags)[1])
    assert (result["peak"], result["node_bound"]) == (plan.peak, plan.node_bound)


def test_plan_says_how_much_is_behind_a_hopeless_corner_and_how_the_rest_fares(wr3, saved):
    document = diamond()
    document["links"] += links("x-y y-g x-z z-g", 0.5)
    document["demands"] += demands(("x", "g", 1))
    corner = json.loads(wr3("plan", saved(document), "--json")[1])["corner"]
    assert (corner["share"], corner["bound_elsewhere"]) == pytest.approx((0.2, 0.4))
    out = wr3("plan", saved(document))[1]
    assert "20.0% of the demand crosses; elsewhere the bound is 0.400, the headroom 2.500" in out


def test_it_solves_in_a_program_that_has_used_highs_with_several_threads(saved):
    program = (
        "import highspy, sys; from controller import load_network, solve\n"
        "own = highspy.Highs(); own.silent(); own.setOptionValue('threads', 3)\n"
        "own.addVariable(obj=1); own.run()\n"
        "print(solve(load_network(sys.argv[1]), 0).optimal)"
    )
    done = subprocess.run([sys.executable, "-c", program, saved(diamond())], capture_output=True)
    assert done.stdout == b"True\n"
