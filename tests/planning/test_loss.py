"""While there is room, loss outranks balance."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.meshes import rooftops
from controller import solve
from controller.network.graph import Graph
from controller.planning.contingency.master import Master
from controller.planning.reserved.pricing import Pricer
from controller.routing.paths import shortest_detour
from tests.support.checker import Checker
from tests.support.full_lp import least_bound
from tests.support.hindsight import Hindsight
from tests.support.marks import long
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


def at_load(document, load):
    """The capacities are scaled so that this is the least possible peak."""
    for entry in document["links"]:
        entry["backup"] = False
    if least := Hindsight(Checker(document)).peak():
        for entry in document["links"]:
            for key in {"capacity", "reverse_capacity"} & entry.keys():
                entry[key] *= least / load
        if "demands" not in document:
            # The model's demand would otherwise grow along with the capacities.
            document["demand_model"] = {"kind": "pagerank", "scale": 0.01 * load / least}
    return document


@given(documents(losses=(0, 0, 0.01, 0.05, 0.1, 0.5)), st.sampled_from([0.1, 0.6, 0.9]))
def test_the_loss_is_the_least_that_the_room_allows(document, load):
    document = at_load(document, load)
    checker, plan = Checker(document), solve(network(document), 0)
    assert checker.check(plan.tables(), bound=plan.bound) <= max(0.8, load * 1.01) + 1e-6
    best = Hindsight(checker).loss(max(0.8, load + 1e-7))
    assert checker.loss(plan.tables()) <= best * 1.01 + 1e-7


def check_gap(document, failures):
    """The proof is true, and the plan is close to it. Returns how far the optimum is from H."""
    checker, plan = Checker(document), solve(network(document), failures)
    lp, singles = Hindsight(checker), [down for _, down in checker.failure_sets(failures)]
    sets = [(), *(down for down in singles if not checker.splits(down))]
    best = max(map(lp.sparing_peak, sets))
    assert plan.optimal and plan.mu == plan.bound
    assert plan.mu * (1 - plan.gap) <= best * (1 + 1e-5) + 1e-7
    assert plan.gap < 0.03
    if deaths := [checker.links_of(n) for n in checker.nodes if not checker.cuts_others_off(n)]:
        worst = max(map(lp.sparing_peak, [(), *deaths]))
        assert not failures or plan.node_bound <= 1.03 * worst + 1e-7
    return best / (max(map(lp.peak, sets)) or 1)


@pytest.mark.parametrize("failures", [0, 1])
@pytest.mark.parametrize(("seed", "scale"), [(1, 0.2), (3, 0.3), long(4, 0.5)])
def test_the_gap_is_to_the_best_plan_that_avoids_loss(seed, scale, failures):
    assert check_gap(rooftops(16, seed, lossy=True, scale=scale), failures) > 1.05


@given(documents(losses=(0, 0, 0.05, 0.15, 0.5)), st.sampled_from([0.2, 0.5, 0.9]), st.booleans())
def test_the_gap_is_proven_on_odd_networks_too(document, load, has_budget):
    check_gap(at_load(document, load), int(has_budget))


@pytest.mark.parametrize("method", ["contingency", "reserved"])
@pytest.mark.parametrize(("rate", "bound"), [(4, 0.4), (9, 0.8), (18, 0.9)])
def test_a_plan_that_keeps_to_the_clean_side_is_optimal(method, rate, bound):
    plan = solve(network(lopsided(rate)), 0, method)
    assert (plan.mu, plan.gap) == pytest.approx((bound, 0), abs=1e-3)


@pytest.mark.parametrize("rate", [1, 2, 4])
def test_the_gap_of_reserved_is_to_the_best_plan_on_the_clean_links(rate):
    traffic = demands(("a", "d", rate), ("b", "e", rate), ("f", "c", rate / 2))
    clean = {"links": links("a-b b-c c-d d-e e-f f-a a-c"), "demands": traffic}
    chords = [link("a", "d", loss=0.05), link("b", "e", loss=0.15)]
    document = clean | {"links": clean["links"] + chords}
    least, sparing = (least_bound(Checker(each), 1) for each in (document, clean))
    best, plan = max(least, min(0.8, sparing)), solve(network(document), 1, "reserved")
    assert best > 1.2 * least
    assert plan.mu * (1 - plan.gap) <= best * (1 + 1e-6) and plan.gap <= 0.008


def test_the_gap_of_reserved_tells_nearly_equal_losses_apart():
    lossy = [link("a", "c", 54, loss=0.051), link("a", "b", id="slow", loss=0.052)]
    lossy += [link("a", "b", 54, id="fast", loss=0.052)]
    clean = [link("b", "a", 54), link("c", "b")]
    document = {"links": lossy + clean, "demands": demands(("a", "b", 0.2))}
    assert solve(network(document), 1, "reserved").gap <= 0.008


def test_a_toll_on_loss_makes_no_price_negative(monkeypatch):
    least, offers = [], Pricer.offers
    monkeypatch.setattr(
        Pricer, "offers", lambda *given: least.append(given[2].min()) or offers(*given)
    )
    lossy = [link("c", "a", 54), link("d", "a", 1), link("c", "d", 54), link("a", "c", 1)]
    document = {
        "links": [*links("b-d b-c", 54), *(each | {"loss": 0.2} for each in lossy)],
        "demands": demands(("c", "b", 0.5), ("b", "c", 0.2), ("d", "a", 0.2)),
    }
    Checker(document).check_plan(plan := solve(network(document), 2, "reserved"))
    assert min(least) >= 0 and plan.bound == pytest.approx(0.5, abs=1e-3)


def test_the_search_for_a_detour_ends_whatever_the_costs():
    graph = Graph(network({"links": links("a-e a-b b-c c-d d-e")}))
    _, path = shortest_detour(graph, 0, [-1e-11] * graph.arc_count, ())
    assert [graph.link_ids[graph.links[arc]] for arc in path] == ["a-b", "b-c", "c-d", "d-e"]


def test_loss_takes_no_more_than_twice_the_rounds(monkeypatch):
    rounds, solve_round = [], Master.solve
    monkeypatch.setattr(Master, "solve", lambda self: rounds.append(lossy) or solve_round(self))
    for lossy in (False, True):
        solve(network(rooftops(50, 1, lossy, 0.06)))
    assert 0 < rounds.count(True) <= 2 * rounds.count(False)


@pytest.mark.long
@given(documents(losses=(0, 0.05, 0.5, 1)), st.integers(1, 2))
def test_lossy_networks_keep_the_promise(document, failures):
    for method in ("contingency", "reserved"):
        Checker(document).check_plan(solve(network(document), failures, method))


def test_plan_says_what_is_avoided_and_what_is_lost(wr3, saved):
    assert "1 lossy link; avoided: a-b" in wr3("plan", saved(lopsided(4)))[1]
    out = wr3("plan", saved(lopsided(10)), "--failures", 0)[1]
    assert "2.0% of the traffic is lost on a-b" in out
