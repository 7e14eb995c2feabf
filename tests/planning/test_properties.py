"""The promise, on random networks."""

from collections import defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import solve
from tests.support.checker import Checker
from tests.support.full_lp import least_bound
from tests.support.networks import documents, network

methods = st.sampled_from(["contingency", "reserved"])


@given(documents(), st.integers(0, 2), methods)
def test_every_set_within_the_budget_keeps_the_promise(document, failures, method):
    plan = solve(network(document), failures, method)
    assert plan.optimal
    Checker(document).check_plan(plan, most=max(failures, 1))


@pytest.mark.long
@given(documents(most_nodes=5), methods)
def test_three_failures_keep_the_promise(document, method):
    Checker(document).check_plan(solve(network(document), 3, method))


@given(documents(rates=(0.001, 0.01, 1, 100, 1000)), st.integers(1, 2), methods)
def test_capacities_six_orders_apart(document, failures, method):
    plan = solve(network(document), failures, method)
    assert plan.optimal
    Checker(document).check_plan(plan)


@given(documents(most_nodes=6) | documents(5, rates=(0.001, 0.01, 1, 100, 1000)), st.integers(0, 2))
def test_the_bound_is_the_optimum_of_the_full_lp(document, failures):
    for link in document["links"]:
        link["backup"] = False
    plan = solve(network(document), failures, "reserved")
    optimum = least_bound(Checker(document), failures)
    if optimum is None:
        assert plan.failures < failures
    else:
        assert plan.failures == failures
        assert plan.bound == pytest.approx(optimum, rel=0.01, abs=1e-7)
        assert plan.mu * (1 - plan.gap) <= optimum * (1 + 1e-6) + 1e-7


@given(documents(most_nodes=9), st.integers(0, 2), st.data())
def test_damage_far_past_the_budget_leaves_clean_tables_in_any_order(document, failures, data):
    checker, plan = Checker(document), solve(network(document), failures)
    order = data.draw(st.permutations(list(checker.links)))
    stepwise = plan
    for count, name in enumerate(order, 1):
        stepwise, down = stepwise.fail(name), order[:count]
        checker.check(stepwise.tables(), down, stepwise.bound)
        loads = checker.loads(stepwise.tables(), down)
        backwards = plan
        for other in reversed(down):
            backwards = backwards.fail(other)
        for same in (plan.fail(*down), backwards):
            assert checker.loads(same.tables(), down) == pytest.approx(loads, abs=1e-7)
            assert (same.bound, same.failures) == (stepwise.bound, stepwise.failures)
        live = [other for other in checker.links if other not in down]
        now = checker.reach(down)
        assert stepwise.unprotected == sorted(k for k in live if checker.reach([*down, k]) != now)


@given(documents(most_nodes=9), st.integers(1, 2))
def test_a_dead_node_or_a_dead_radio_leaves_clean_tables(document, failures):
    checker, plan = Checker(document), solve(network(document), failures)
    victims = defaultdict(set)
    for name, link in checker.links.items():
        for end in ("source", "target"):
            victims[link[end]].add(name)
            victims[link[end], link[f"{end}_radio"]].add(name)
    for down in victims.values():
        after = plan.fail(*down)
        checker.check(after.tables(), down, after.bound)
