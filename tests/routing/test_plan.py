from copy import deepcopy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from controller import InputError, solve
from controller.routing.cycles import cancel_cycles
from controller.routing.xi import xi
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, documents, link, links, network


def test_failing_a_link_leaves_the_old_plan_as_it_was():
    plan = solve(network(diamond()))
    tables = plan.tables()
    after = plan.fail("a-b")
    after.tables()["c"]["g"].clear()
    assert (plan.tables(), plan.down, plan.failures) == (tables, [], 1)
    assert (after.down, after.failures, after.optimal) == (["a-b"], 0, False)
    assert after.changed_tables(plan) == {n: t for n, t in after.tables().items() if t != tables[n]}


def test_an_unknown_link_is_named():
    with pytest.raises(InputError, match="no link or risk 'a-bb'; did you mean 'a-b'"):
        solve(network(diamond())).fail("a-bb")


def test_a_detour_that_doubles_back_is_cut_short():
    document = {"links": links("a-b b-g") + links("a-c c-g", 5), "demands": demands(("a", "g", 1))}
    tables = solve(network(document), 0).fail("b-g").tables()
    assert (tables["a"]["g"], tables["b"]["g"]) == ({"a-c": 1.0}, {"a-b": 1.0})


def test_traffic_stranded_on_a_one_way_link_is_rescued():
    made = [link("a", "b", directed=True), link("b", "g", directed=True), link("a", "g", 1)]
    document = {"links": made, "demands": demands(("a", "g", 0.5))}
    after = solve(network(document), 0).fail("b-g")
    assert after.tables()["a"]["g"] == {"a-g": 1.0}
    assert (after.tables()["b"], after.bound) == ({}, None)


def test_losing_a_bridge_keeps_the_bound():
    plan = solve(network(diamond("g-leaf")))
    assert plan.fail("g-leaf").bound == plan.bound
    assert plan.fail("a-b", "a-c").bound is None


def test_xi_for_a_set_is_the_papers_update_arc_by_arc():
    rng = np.random.default_rng(1)
    detours = rng.random((6, 6)) * 0.3
    flow = rng.random(6)
    dead = [1, 3, 4]
    arcs, shares, stranded = xi(csr_array(detours), dead)
    closed_form = flow[arcs] + flow[dead] @ shares
    for arc in (4, 1, 3):
        update = detours[arc] / (1 - detours[arc, arc])
        flow, detours = flow + flow[arc] * update, detours + np.outer(detours[:, arc], update)
        flow[arc] = detours[:, arc] = 0
    assert not stranded.any()
    assert closed_form == pytest.approx(flow[arcs])


def test_detours_that_only_lead_to_each_other_are_stranded():
    detours = csr_array([[0, 1, 0, 0], [1, 0, 0, 0], [0.5, 0, 0, 1], [0, 0, 0, 0]])
    assert xi(detours, [0, 1, 2]).stranded.all()
    assert not xi(detours, [0, 2]).stranded.any()


def test_cancelling_takes_out_the_cycle_and_nothing_else():
    heads = [1, 2, 0, 3]
    outflows = {0: {0: 5.0}, 1: {1: 5.0}, 2: {2: 3.0, 3: 2.0}, 3: {}}
    assert cancel_cycles([0], outflows, heads, 1e-12) == {0, 1, 2}
    assert outflows == {0: {0: 2.0}, 1: {1: 2.0}, 2: {3: 2.0}, 3: {}}


@pytest.mark.parametrize(
    ("node", "route", "down", "bound", "fault"),
    [
        ("b", {"a-b": 1.0}, [], None, "a loop"),
        ("a", {"a-b": 1.0}, ["a-b"], None, "dead link"),
        ("b", None, [], None, "routes to g"),
        ("a", {"a-b": 0.5}, [], None, "a to g"),
        ("a", {"a-b": 1.0}, [], 0.3, "> 0.3"),
    ],
)
def test_the_checker_catches_each_broken_promise(node, route, down, bound, fault):
    tables = solve(network(diamond())).tables()
    tables["a"]["g"] = {"a-b": 1.0}
    tables[node]["g"] = route
    tables = {n: {d: r for d, r in table.items() if r} for n, table in tables.items()}
    with pytest.raises(AssertionError, match=fault):
        Checker(diamond()).check(tables, down, bound)


@given(documents(most_nodes=9), st.data())
def test_preparing_failures_changes_no_table(document, data):
    prepared = deepcopy(plain := solve(network(document)))
    while prepared._routing.solution.rerouter.prepare():
        pass
    for name in data.draw(st.permutations([entry["id"] for entry in document["links"]]))[:4]:
        plain, prepared = plain.fail(name), prepared.fail(name)
        for node, table in plain.tables().items():
            assert prepared.tables()[node] == {d: pytest.approx(r) for d, r in table.items()}
