import itertools
import time
from functools import partial
from types import SimpleNamespace

import pytest

from benchmarks.meshes import generated
from controller import InputError, solve
from controller.planning.reserved import search
from tests.support.checker import Checker
from tests.support.full_lp import least_bound
from tests.support.networks import demands, diamond, link, links, network


def planned_by(method, document, failures=1):
    plan = solve(network(document), failures, method)
    return plan, Checker(document).check_plan(plan)


@pytest.fixture(params=["reserved", "contingency"])
def planned(request):
    """The default method has the same preferences, and is held to the same tests."""
    return partial(planned_by, request.param)


def test_traffic_is_split_by_capacity(planned):
    document = {
        "links": links("a-b b-g", 20) + links("a-c c-g", 10),
        "demands": demands(("a", "g", 24)),
    }
    plan, _ = planned(document, 0)
    assert plan.bound == pytest.approx(0.8)
    assert plan.tables()["a"]["g"] == pytest.approx({"a-b": 2 / 3, "a-c": 1 / 3})


def test_the_bound_scales_with_demand_past_one(planned):
    assert [planned(diamond(rate=rate))[0].bound for rate in (4, 40)] == pytest.approx([0.4, 4])


@pytest.mark.parametrize(
    ("sharing", "bound"), [("none", 0.3), ("transmit", 0.5), ("half-duplex", 0.6)]
)
def test_the_three_kinds_of_sharing(planned, sharing, bound):
    document = {
        "sharing": sharing,
        "links": [link("h", end, source_radio="r") for end in "ab"],
        "demands": demands(("h", "a", 2), ("h", "b", 3), ("a", "h", 1)),
    }
    assert planned(document)[0].bound == pytest.approx(bound)


def test_a_hopeless_corner_does_not_excuse_overloading_the_rest(planned):
    document = {
        "links": links("w-a w-z", 2) + links("a-p p-z", 21) + links("a-q q-z a-r r-z", 20),
        "demands": demands(("w", "z", 8), ("a", "z", 29)),
    }
    plan, _ = planned(document)
    assert plan.bound == pytest.approx(4)
    checker = Checker(document)
    for down in [(), *((name,) for name in checker.links)]:
        used = checker.utilisation(plan.fail(*down).tables(), down)
        assert max(u for (_, name, _), u in used.items() if not name.startswith("w")) <= 1


def test_among_equal_bounds_the_least_airtime_wins(planned):
    document = {
        "links": links("leaf-a", 1) + links("a-g a-b b-g a-c c-d d-g"),
        "demands": demands(("leaf", "a", 0.9), ("a", "g", 3)),
    }
    plan, _ = planned(document)
    assert plan.tables()["a"]["g"] == {"a-g": 1.0}
    assert plan.fail("a-g").tables()["a"]["g"] == {"a-b": 1.0}


def test_bridges_and_islands_are_listed_and_the_rest_is_protected(planned):
    document = diamond("g-leaf x-y") | {"demands": demands(("a", "leaf", 4), ("a", "x", 99))}
    plan, worst = planned(document)
    assert plan.unprotected == ["g-leaf", "x-y"]
    assert plan.bound == pytest.approx(worst) == pytest.approx(0.4)
    assert plan.tables()["x"] == {"y": {"x-y": 1.0}}


def test_with_no_demand_there_are_still_routes_and_detours(planned):
    plan, _ = planned(diamond() | {"demands": []})
    assert (plan.bound, plan.optimal) == (0, True)
    assert plan.fail("a-b").tables()["a"]["b"] == {"a-c": 1.0}


def test_a_backup_link_is_for_detours_and_for_what_nothing_else_reaches(planned):
    document = diamond("g-leaf", rate=15)
    for entry in document["links"]:
        entry["backup"] = entry["target"] in ("c", "leaf")
    plan, _ = planned(document)
    assert all("a-c" not in route for table in plan.tables().values() for route in table.values())
    assert plan.tables()["g"]["leaf"] == {"g-leaf": 1.0}
    assert plan.fail("a-b").tables()["a"]["g"] == {"a-c": 1.0}


def test_a_non_transit_node_is_no_way_round(planned):
    plan, _ = planned(diamond(nodes=[{"id": "c", "transit": False}]))
    assert plan.unprotected == ["a-b", "b-g"]
    assert "g" not in plan.fail("a-b").tables()["a"]
    assert plan.fail("a-c").tables()["a"]["c"] == {"a-b": 1.0}


def test_parallel_links_protect_each_other(planned):
    document = {
        "links": [link("a", "b", 10), link("a", "b", 5, id="a-b-2")],
        "demands": demands(("a", "b", 4)),
    }
    plan, _ = planned(document)
    assert (plan.bound, plan.unprotected) == (pytest.approx(0.8), [])
    assert plan.fail("a-b").tables()["a"]["b"] == {"a-b-2": 1.0}


def test_a_risk_is_planned_for_as_one_failure(planned):
    document = diamond("a-d d-g", rate=6)
    assert planned(document)[0].bound < 0.31
    plan, _ = planned(document | {"risks": [{"id": "mast", "links": ["a-b", "a-c"]}]})
    assert plan.bound == plan.fail("mast").bound == pytest.approx(0.6)


@pytest.mark.parametrize("failures", [3, 50])
def test_a_budget_that_no_detours_can_meet_is_lowered_and_the_plan_says_so(wr3, saved, failures):
    document = {"links": links("a-b a-c a-d b-c b-d c-d")}
    plan, _ = planned_by("reserved", document, failures)
    assert least_bound(Checker(document), 3) is None
    assert plan.failures == 2
    assert plan.bound == pytest.approx(least_bound(Checker(document), 2), rel=0.01)
    out = wr3("plan", saved(document), "--failures", failures, "--method", "reserved")[1]
    assert "the bound covers 2" in out


def test_stopped_at_any_round_the_plan_has_a_true_bound_and_a_true_gap(monkeypatch):
    document = generated(40)
    checker, optimum = Checker(document), solve(network(document), 1, "reserved").bound
    bounds = []
    for rounds in (1, 3, 5):
        # A clock that moves one second each time a round looks at it.
        clock = SimpleNamespace(monotonic=itertools.count(time.monotonic()).__next__)
        monkeypatch.setattr(search, "time", clock)
        plan = solve(network(document), 1, "reserved", rounds - 0.5)
        assert not plan.optimal
        assert plan.bound * (1 - plan.gap) <= optimum <= plan.bound
        checker.check_plan(plan)
        bounds.append(plan.bound)
    assert bounds[0] > bounds[-1]


def test_a_network_past_the_supported_size_is_refused():
    with pytest.raises(InputError, match=r"has 2,601 nodes .* at most 2,500"):
        solve(network({"links": [link(i, i + 1) for i in range(2600)]}))


@pytest.mark.parametrize("method", ["reserved", "contingency"])
def test_out_of_time_the_plan_is_still_true(method):
    document = diamond("b-c a-g", rate=9)
    plan = solve(network(document), 2, method, time_limit=0)
    assert not plan.optimal
    Checker(document).check_plan(plan)


@pytest.mark.parametrize(
    "arguments", [{"failures": -1}, {"failures": 1.5}, {"method": "ospf"}, {"time_limit": -1}]
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        solve(network(diamond()), **arguments)


@pytest.mark.parametrize("method", ["reserved", "contingency"])
def test_a_ring_with_two_thin_links_is_split_evenly_between_them(method):
    ring = [("a", "c", 24), ("d", "h", 10), ("d", "f", 6), ("b", "a", 24), ("e", "f", 1)]
    ring += [("d", "b", 24), ("e", "c", 1)]
    wanted = demands(("c", "h", 0.5), ("e", "c", 0.5), ("e", "a", 3))
    document = {"links": [link(*ends) for ends in ring], "demands": wanted}
    plan, peak = planned_by(method, document, failures=0)
    assert plan.optimal
    assert peak == pytest.approx(1.75, rel=2e-3)
