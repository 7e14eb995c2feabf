"""The advice, against an LP of the tests' own and against cases that can be worked out by hand."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.meshes import generated
from controller import InputError, advise, load_demands, solve
from controller.formats.writers import native_document
from tests.support.checker import Checker
from tests.support.exhaustive import greedy_peaks, neighbours, with_listed_demand
from tests.support.hindsight import Hindsight
from tests.support.networks import demands, diamond, documents, link, links, network


def built(advice):
    return [{step.link.source, step.link.target} for step in advice.steps]


def placed(**metres_east):
    degrees = {name: east / 111_195 for name, east in metres_east.items()}
    return [{"id": name, "latitude": 0, "longitude": 10 + east} for name, east in degrees.items()]


@pytest.mark.parametrize(
    ("gateways", "sharing", "capacity"),
    [
        (1, "channel", 100),
        (0, "channel", 5),
        pytest.param(1, "half-duplex", 10, marks=pytest.mark.long),
    ],
)
def test_three_links_gain_what_trying_every_candidate_does(gateways, sharing, capacity):
    document = with_listed_demand(generated(12, gateways=gateways, seed=3)) | {"sharing": sharing}
    advice = advise(network(document), 3, capacity=capacity, failures=0)
    peaks = greedy_peaks(document, neighbours(document), 3, capacity)
    assert advice.before.peak == pytest.approx(peaks[0], rel=0.01)
    assert peaks[0] - advice.after.peak >= 0.97 * (peaks[0] - peaks[-1]) > 0


@pytest.mark.long
@given(documents(), st.sampled_from([2, 100]))
def test_the_first_step_is_as_good_as_any(document, capacity):
    # The tests' LP knows no backup links, and a step that connects somebody is ranked otherwise.
    document["links"] = [k | {"backup": False, "directed": False} for k in document["links"]]
    advice = advise(network(with_listed_demand(document)), 1, capacity=capacity, failures=0)
    before, best = greedy_peaks(document, neighbours(document), 1, capacity)
    assert advice.after.peak <= best + 0.03 * before + 1e-6


@pytest.mark.long
@given(documents(losses=(0, 0, 0.1)), st.integers(0, 2))
def test_every_figure_is_a_real_plan_s_under_the_first_demand(document, failures):
    advice = advise(network(document), 2, failures=failures)
    written = native_document(advice.network)
    plan = solve(network(written), failures)
    assert (plan.bound, plan.peak) == (advice.after.bound, advice.after.peak)
    first = Checker(with_listed_demand(document) | {"links": written["links"]})
    first.check(plan.tables(), bound=advice.after.peak * (1 + 1e-6))


def test_with_a_failure_budget_the_first_step_has_the_best_stated_score():
    document = generated(9, gateways=2, seed=1) | {"sharing": "channel"}
    assert not solve(network(document)).unprotected

    def figures(*pairs):
        more = [link(*pair, 100, id="new") for pair in pairs]
        lp = Hindsight(Checker(document | {"links": document["links"] + more}))
        return max(lp.peak({name}) for name in lp.checker.links), lp.peak()

    def score(bound, peak):
        return 1 - bound / before[0] + (1 - peak / before[1]) / 4

    before, after = figures(), advise(network(document), 1).after
    best = max(score(*figures(pair)) for pair in neighbours(document))
    assert score(after.bound, after.peak) == pytest.approx(best, abs=0.01) and best > 0.1


@pytest.mark.parametrize("failures", [0, 1])
def test_equally_full_places_are_relieved_one_after_another(failures):
    corners = " ".join(f"g-{c} g-{c}2 {c}2-{c}" for c in "abc")
    document = {
        "links": links("g-idle", 1000) + links(corners),
        "demands": demands(*(("g", c, 8) for c in "abc")),
    }
    advice = advise(network(document), 3, failures=failures)
    assert sorted(map(sorted, built(advice))) == [[c, "g"] for c in "abc"]
    bounds = [stage.bound / advice.before.bound for stage in advice.steps]
    assert bounds[:2] == pytest.approx([1, 1], rel=0.01) and bounds[2] < 0.51


def test_a_corner_that_no_link_can_mend_does_not_hide_the_rest():
    document = {
        "nodes": [{"id": "far", "uplink": 1}, {"id": "g", "uplink": 100}],
        "links": links("far-x g-a g-b"),
        "demands": demands(("internet", "x", 5), ("internet", "a", 15), ("internet", "b", 1)),
    }
    advice = advise(network(document), 3, failures=0)
    assert built(advice) == [{"g", "a"}] and advice.after.peak == pytest.approx(5)
    assert set(advice.after.fullest.nodes) == {"internet", "far"}
    (step,) = advise(network(document), 1, kind="gateway", failures=0).steps
    assert step.link.source in ("x", "far") and step.peak == pytest.approx(1.5)


def test_a_way_round_counts_only_with_a_failure_budget_and_by_its_share_of_the_demand():
    def first(rate, failures):
        document = diamond() | {"demands": demands(("a", "g", 8), ("leaf", "g", rate))}
        document["links"] += [link("a", "g", 5), link("g", "leaf", 1000)]
        return advise(network(document), 1, failures=failures).steps[0]

    assert (first(30, 1).link.target, first(30, 1).protects) == ("leaf", 30)
    assert first(1, 1).link.source == first(30, 0).link.source == "a"


def test_reach_closes_a_ring_and_joins_an_island():
    document = {
        "nodes": placed(g=0, a=600, b=300, x=-400, y=-5000),
        "links": links("g-a a-b x-y"),
        "demands": demands(("g", "b", 6), ("g", "y", 2)),
    }
    ring, _, island = advise(network(document), 3, reach=450).steps
    assert (ring.link.id, ring.protects, round(ring.metres)) == ("g-b", 6, 300)
    assert (island.link.id, island.connects, island.after.no_path) == ("g-x", 2, 0)
    assert built(advise(network(document), 2, reach=250)) in (
        [{*"ga"}, {*"ab"}],
        [{*"ab"}, {*"ga"}],
    )


def test_an_island_gets_its_gateway_where_its_traffic_is():
    document = {
        "nodes": [{"id": "g", "uplink": 100}],
        "links": links("g-a x-y y-z"),
        "demands": demands(("internet", "a", 1), ("internet", "z", 30), ("internet", "x", 1)),
    }
    advice = advise(network(document), 1, kind="gateway")
    assert (advice.steps[0].link.source, advice.steps[0].connects) == ("z", 31)
    assert [node.id for node in advice.network.nodes if node.gateway] == ["g", "z"]


def test_only_modelled_demand_is_varied_and_a_close_call_shows():
    assert advise(network(diamond()), 1).variations == ()
    star = {
        "nodes": [{"id": "g", "uplink": 1000}, {"id": "a", "clients": 1}],
        "links": [link("g", "a", 19), *links("g-b g-c g-d g-e")],
        "demand_model": {"kind": "gateway"},
    }
    assert min(v.first_step for v in advise(network(star), 1, failures=0).variations) < 0.5
    star["nodes"][1]["clients"] = 100
    variations = advise(network(star), 1, failures=0).variations
    assert {v.first_step for v in variations} == {1}
    assert all(v.peak_after < 0.5 * v.peak_before for v in variations)


def test_the_library_loads_demands_and_tells_each_link_s_load(saved):
    mesh = network({"links": [*links("a-b b-c"), link("c", "a", 5, directed=True)]})
    mesh = load_demands(saved("source,target,rate\nb,a,2\na,c,3\n", "demands.csv"), mesh)
    loads = solve(mesh).fail("c-a").loads()
    assert loads == {"a-b": pytest.approx((3, 2, 0.3)), "b-c": pytest.approx((3, 0, 0.3))}


@pytest.mark.parametrize(
    "wrong",
    [{"add": 0}, {"add": 1.5}, {"kind": "node"}, {"capacity": float("nan")}, {"reach": "far"}],
)
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        advise(network(diamond()), **wrong)
