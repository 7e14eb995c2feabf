"""While there is room, loss outranks balance."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller import solve
from tests.support.checker import Checker
from tests.support.hindsight import Hindsight
from tests.support.networks import demands, documents, link, links, network


def lopsided(rate, **lossy):
    """From a to g: two hops by b, of which the first is lossy, or three clean ones by c."""
    entries = [link("a", "b", **(lossy or {"loss": 0.1})), *links("b-g a-c c-d d-g")]
    return {"links": entries, "demands": demands(("a", "g", rate))}


def clean_share(document, failures=0, **how):
    plan = solve(network(document), failures, **how)
    Checker(document).check_plan(plan)
    return plan.tables()["a"]["g"].get("a-c", 0)


@pytest.mark.parametrize(
    ("rate", "clean"), [(0.01, 0.01), (4, 4), (8, 8), (9, 8), (15, 8), (18, 9), (30, 15)]
)
def test_the_clean_side_takes_everything_until_it_is_80_percent_full(rate, clean):
    assert rate * clean_share(lopsided(rate)) == pytest.approx(clean, rel=1e-5)


@pytest.mark.parametrize("method", ["contingency", "reserved"])
def test_with_a_failure_budget_too(method):
    assert clean_share(lopsided(7), 1, method=method) == 1


def test_by_default_the_room_is_that_of_the_calm_network():
    assert clean_share(lopsided(9), 1) == pytest.approx(8 / 9)


def test_a_loss_of_two_percent_changes_nothing():
    plans = [solve(network(lopsided(4, loss=loss))) for loss in (0, 0.02)]
    assert plans[0].tables() == plans[1].tables()


def test_each_direction_has_its_own_loss():
    document = lopsided(4, loss=0, reverse_loss=0.3)
    document["demands"] += demands(("g", "a", 4))
    tables = solve(network(document), 0).tables()
    assert (tables["a"]["g"], tables["g"]["a"]) == ({"a-b": 1.0}, {"d-g": 1.0})


def test_idle_pairs_detours_and_the_first_tables_avoid_loss_too():
    document = lopsided(0)
    document["links"].append(link("a", "g"))
    for plan in (solve(network(document)), solve(network(document), time_limit=0)):
        assert plan.tables()["a"]["b"] == {"a-g": 1.0}
        assert plan.fail("a-g").tables()["a"]["g"] == {"a-c": 1.0}


def test_a_link_that_delivers_nothing_relieves_no_other():
    assert clean_share(lopsided(15, loss=1)) == 1


def test_a_hopeless_corner_excuses_neither_loss_nor_overload_elsewhere():
    for rate, clean in ((6, 6), (14, 10)):
        document = lopsided(rate)
        document["links"].append(link("x", "g", 1))
        document["demands"] += demands(("x", "g", 3))
        assert rate * clean_share(document) == pytest.approx(clean, rel=1e-4)


@given(documents(losses=(0, 0, 0.01, 0.05, 0.1, 0.5)), st.sampled_from([0.1, 0.6, 0.9]))
def test_the_loss_is_the_least_that_the_room_allows(document, load):
    for entry in document["links"]:
        entry["backup"] = False
    if least := Hindsight(Checker(document)).peak():
        for entry in document["links"]:
            for key in {"capacity", "reverse_capacity"} & entry.keys():
                entry[key] *= least / load
    checker, plan = Checker(document), solve(network(document), 0)
    assert checker.check(plan.tables(), bound=plan.bound) <= max(0.8, load * 1.01) + 1e-6
    best = Hindsight(checker).loss(max(0.8, load + 1e-7))
    assert checker.loss(plan.tables()) <= best * 1.01 + 1e-7


@pytest.mark.long
@given(documents(losses=(0, 0.05, 0.5, 1)), st.integers(1, 2))
def test_lossy_networks_keep_the_promise(document, failures):
    for method in ("contingency", "reserved"):
        Checker(document).check_plan(solve(network(document), failures, method))


def test_plan_says_what_is_avoided_and_what_is_lost(wr3, saved):
    assert "1 lossy link; avoided: a-b" in wr3("plan", saved(lopsided(4)))[1]
    out = wr3("plan", saved(lopsided(10)), "--failures", 0)[1]
    assert "2.0% of the traffic is lost on a-b" in out
