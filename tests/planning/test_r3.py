import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from controller import InputError, solve
from controller.network.graph import Graph
from controller.planning.highs import Program, minimise
from controller.planning.r3.constraints import Commodity, Topology
from controller.planning.r3.program import R3Program
from controller.planning.r3.virtual import virtualise
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, documents, link, network
from tests.support.rig import Rig

NOTHING = frozenset()


def one_way(pairs, capacity=10, **more):
    return [link(*pair, capacity, directed=True, **more) for pair in pairs.split()]


def flows_on_the_three_node_figure(variant):
    """{(a, b, link): r}, numbered from 1 as in the paper, for the most flow that is allowed."""
    graph = Graph(network({"nodes": [{"id": n} for n in "123"], "links": one_way("12 13 32")}))
    pairs = [(a, b) for a in range(3) for b in range(3) if a != b]
    r = Topology(graph).constraints([Commodity(b, {a: 1.0}) for a, b in pairs], variant, True)
    ones = np.ones(len(r.arc))
    values = minimise(Program(-ones, r.matrix.tocsc(), r.totals, r.totals, 0 * ones, ones)).values
    columns = zip(r.commodity, r.arc, values, strict=True)
    return {(pairs[c][0] + 1, pairs[c][1] + 1, arc + 1): v for c, arc, v in columns if v}


def test_a_routing_has_the_papers_spurious_flows_and_a_restricted_semirouting_has_none():
    real = {(1, 2, 2): 1, (1, 2, 3): 1, (1, 3, 2): 1, (3, 2, 3): 1}
    assert flows_on_the_three_node_figure("restricted") == real
    assert flows_on_the_three_node_figure("routing") == real | {(2, 3, 2): 1, (3, 1, 3): 1}
    assert flows_on_the_three_node_figure("semirouting").keys() > real.keys()


SECOND_EXAMPLE = {
    "nodes": [{"id": n} for n in "12345678"],
    "links": [
        link("1", target, directed=True, source_radio=radio)
        for target, radio in zip("2234556678", "rvrvrbvbbc", strict=True)
    ],
    "demands": demands(*(("1", str(target), target / 10) for target in range(2, 9))),
}


def test_sigma_is_that_of_the_papers_second_example():
    virtual = virtualise(Graph(network(SECOND_EXAMPLE)), NOTHING)
    assert list(virtual.sigma + 1) == [5, 6, 1, 2, 7, 8, 9, 10, 3, 4]
    assert (virtual.graph.node_count, virtual.graph.arc_count) == (14, 16)


def test_the_wireless_rows_are_those_of_the_papers_second_example():
    lp = R3Program(Graph(network(SECOND_EXAMPLE)), NOTHING, 0, "restricted")
    rows = lp.program().matrix.toarray()[-len(lp.groups) :]
    terms = [
        {(lp.commodities[lp.r.commodity[i]].target + 1, lp.r.arc[i] + 1) for i in row.nonzero()[0]}
        for row in rows
    ]
    assert terms == [{(2, 5), (3, 1), (5, 7)}, {(2, 6), (4, 2), (6, 9)}, {(5, 8), (6, 10), (7, 3)}]


def test_nothing_virtual_shows_and_the_maximum_load_sets_the_diagonal_aside():
    document = {"links": [link("a", "b", id="x"), link("a", "b", id="y")]}
    document["demands"] = demands(("a", "b", 4))
    plan = solve(network(document), 1, "r3")
    assert plan.tables()["a"] == {"b": pytest.approx({"x": 0.5, "y": 0.5})}
    assert plan.tables().keys() == {"a", "b"}
    assert plan.mu == pytest.approx(1.2)
    assert plan._routing.solution.maximum_load == pytest.approx(0.2)
    assert plan.bound == pytest.approx(Checker(document).check_plan(plan)) == pytest.approx(0.4)


def test_a_two_way_link_is_one_failure_that_reserves_both_directions():
    # Dead, each direction of a triangle's side has its own link and one other path to share.
    two_way = {"links": [link(*pair) for pair in ("ab", "bc", "ca")], "demands": []}
    assert solve(network(two_way), 1, "r3").mu == pytest.approx(0.5)
    assert solve(network(two_way), 2, "r3").mu == pytest.approx(1)
    risky = two_way | {"risks": [{"id": "both", "links": ["a-b", "b-c"]}]}
    assert solve(network(risky), 1, "r3").mu > 0.66


def test_past_one_there_is_no_bound_and_the_tables_are_still_clean():
    plan = solve(network(diamond(rate=30)), 1, "r3")
    assert (plan.mu > 1, plan.bound) == (True, None)
    Checker(diamond(rate=30)).check_plan(plan, most=2)


def test_an_impossible_wireless_row_names_its_radio():
    made = one_way("ha hb", source_radio="omni") + one_way("ab", source_radio="fine")
    document = {"links": made, "demands": demands(("h", "a", 12), ("h", "b", 1))}
    with pytest.raises(InputError, match=r"radio h/omni would need 1\.2 times"):
        solve(network(document), 0, "r3")


def test_a_routing_that_cannot_exist_points_to_the_default_variant():
    with pytest.raises(InputError, match="use the variant restricted"):
        solve(network(diamond("x-y")), 0, "r3", variant="routing")


def feasible(document, failures):
    try:
        return solve(network(document), failures, "r3")
    except InputError as error:
        assume("wireless" not in str(error))
        raise


@given(documents(most_nodes=5), st.integers(0, 2))
def test_the_promise_holds_on_random_networks(document, failures):
    Checker(document).check_plan(feasible(document, failures), most=2)


@given(documents(most_nodes=5), st.sampled_from(["restricted", "semirouting"]))
def test_a_flow_per_pair_has_the_same_optimum(document, variant):
    plan = feasible(document, 1)
    lp = R3Program(Graph(network(document)), NOTHING, 1, variant, per_pair=True)
    assert minimise(lp.program()).objective == pytest.approx(plan.mu, abs=1e-6)


def test_the_daemon_runs_it():
    document = diamond("b-c", rate=1)
    rig = Rig(document, method="r3")
    assert rig.view.routing.solution.method == "r3"
    rig.on_status = lambda: Checker(document).check(rig.tables, ["a-b"], rig.status["bound"])
    rig.link("a-b", "down")
    rig.wait(5)
    assert (rig.status["cause"], rig.status["optimal"]) == ("solve", True)
