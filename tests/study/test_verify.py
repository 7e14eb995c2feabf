import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import csr_array

from benchmarks.meshes import generated
from controller import solve
from controller.cli import inputs, verify
from controller.network.graph import Graph
from controller.routing.cuts import Cuts
from controller.routing.daemons import shortest_path_shares
from controller.routing.patch import Patch
from controller.study.baselines import ShortestPathRouting
from controller.study.replay import Replayer, replay
from controller.study.sets import failure_sets
from tests.support.checker import Checker
from tests.support.hindsight import Hindsight
from tests.support.marks import long
from tests.support.networks import (
    data_file,
    demands,
    diamond,
    documents,
    links,
    meshes,
    network,
    reference,
)


def verified(wr3, *arguments):
    status, out, _ = wr3("verify", *arguments, "--json")
    return status, json.loads(out)


def test_it_reports_the_worst_case_the_congestion_and_what_is_cut_off(wr3, saved):
    document = diamond("g-leaf") | {"demands": demands(("a", "g", 10.2), ("g", "leaf", 2))}
    status, result = verified(wr3, saved(document))
    assert (status, result["holds"], result["exhaustive"], result["sets"]) == (0, True, True, 6)
    assert result["worst"] == pytest.approx(1.02) == result["bound"]
    assert result["congested_share"] == pytest.approx(2 / 5)
    assert (result["splitting_sets"], result["most_cut_off_down"]) == (1, ["g-leaf"])
    assert result["most_cut_off"] == pytest.approx(2)
    assert "all 6 failure sets" in wr3("verify", saved(document))[1]


def test_a_broken_bound_exits_1(wr3, saved, monkeypatch):
    honest = inputs.solved
    monkeypatch.setattr(inputs, "solved", lambda *a: replace(honest(*a), bound=0.39))
    status, out, _ = wr3("verify", saved(diamond()))
    assert (status, "BROKEN" in out) == (1, True)


def test_a_sample_is_seeded_has_every_single_failure_and_says_so(wr3, saved):
    document = diamond("b-c a-g a-d d-g")
    cuts = Cuts(Graph(network(document)), frozenset())
    first, again, other = (failure_sets(cuts, 3, 20, seed).sets for seed in (1, 1, 2))
    assert first == again != other
    assert (len(set(first)), sum(len(down) == 1 for down in first)) == (20, 8)
    out = wr3("verify", saved(document), "--failures", 2, "--max-sets", 20)[1]
    assert "a sample of 20 of 37 failure sets, seed 0" in out


def test_replay_finds_each_kind_of_fault():
    graph = Graph(network({"links": links("a-b b-c")}))
    good = shortest_path_shares(graph, frozenset())
    assert replay(graph, good, frozenset()).fault is None
    assert replay(graph, good, frozenset({0})).fault == "a dead link in use"
    for to_c, fault in [([1, 1, 0, 0], "a loop"), ([0, 0, 1, 0], "deliverable traffic dropped")]:
        shares = good.toarray()
        shares[2] = to_c
        assert replay(graph, csr_array(shares), frozenset()).fault == fault


@given(documents(), st.data())
def test_both_ways_of_replaying_agree_with_the_checker(document, data):
    whole = solve(network(document))
    plan = whole.fail("l0")
    graph, down = plan._routing.graph, plan._routing.down
    outcome = replay(graph, plan._routing.shares(), down)
    assert outcome.fault is None
    assert outcome.peak == pytest.approx(Checker(document).check(plan.tables(), ["l0"]))
    assert replay(graph, shortest_path_shares(graph, down), down).fault is None
    check_replaying_only_what_changed(whole._routing, data)


def test_compare_on_a_network_where_shortest_paths_lose(wr3, saved):
    document = {"links": links("a-g a-b b-g a-c c-g"), "demands": demands(("a", "g", 8))}
    rows = verified(wr3, saved(document), "--compare")[1]["compare"]
    worst = {row["method"]: row["worst"] for row in rows}
    assert worst.pop("r3") >= 0.4 - 1e-6
    assert worst == pytest.approx(
        {"contingency": 0.4, "reserved": 0.4, "shortest_paths": 0.8, "hindsight": 0.4}
    )


@pytest.mark.parametrize("seed", [long(0), long(1), long(2), 3])
def test_compare_shows_four_situations_with_the_tests_own_hindsight(wr3, saved, monkeypatch, seed):
    document = generated(9, 4.5, 2 * (seed % 2), seed)
    document["demand_model"]["scale"] *= 3 + 20 * (seed % 2)
    checker = Checker(document)
    best, whole = Hindsight(checker), {1: [], 2: []}
    for names, down in checker.failure_sets(2):
        whole[len(names)] += [] if checker.splits(down) else [best.peak(down)]
    nodes = [node for node in checker.nodes if not checker.cuts_others_off(node)]
    every = [best.peak(), *whole[1], *whole[2]]
    expected = {
        "calm": best.peak(),
        "one_link": max(whole[1]),
        "one_node": max(best.peak(checker.links_of(node)) for node in nodes),
        "several": max(whole[2]),
        "congested_share": sum(peak > 1 for peak in every) / len(every),
    }
    monkeypatch.setattr(verify, "RIVALS", ())
    row = verified(wr3, saved(document), "--compare", "--failures", 2)[1]["compare"][-1]
    assert {key: row[key] for key in expected} == pytest.approx(expected, rel=2e-3)


def test_a_dead_node_is_replayed_and_held_to_the_node_bound(wr3, saved, monkeypatch):
    status, result = verified(wr3, saved(diamond()))
    assert (status, result["deaths"], result["worst_node"]) == (0, 4, "b")
    assert (result["one_node"], result["node_bound"]) == pytest.approx((0.4, 0.4))
    honest = inputs.solved
    monkeypatch.setattr(inputs, "solved", lambda *a: replace(honest(*a), node_bound=0.39))
    assert verified(wr3, saved(diamond()))[0] == 1


@pytest.mark.long
@given(meshes(), st.data())
def test_replaying_only_what_changed_agrees_with_replaying_everything(document, data):
    check_replaying_only_what_changed(solve(network(document))._routing, data)


def check_replaying_only_what_changed(routing, data):
    graph, replayer = routing.graph, Replayer(routing.solution)
    link_sets = st.frozensets(st.integers(0, len(graph.link_ids) - 1), max_size=3)
    for down in (data.draw(link_sets), *Cuts(graph, frozenset()).deaths[:3]):
        quick, full = replayer.outcome(down), replay(graph, routing.fail(down).shares(), down)
        assert (quick.fault, full.fault) == (None, None)
        expected = pytest.approx((full.peak, full.peak, full.cut_off), rel=1e-6, abs=1e-7)
        assert (quick.peak, replayer.peak(down).peak, quick.cut_off) == expected
        again = replay(graph, shortest_path_shares(graph, down), down).peak
        assert ShortestPathRouting(graph).outcome(down).peak == pytest.approx(again, abs=1e-9)


def test_replaying_only_what_changed_finds_each_kind_of_fault():
    solution = solve(network({"links": links("a-b b-c a-c c-d")}), 0)._routing.solution
    graph, down = solution.graph, frozenset({2})
    a, b, c, d = range(4)
    arc = {pair: i for i, pair in enumerate(zip(graph.tails, graph.heads, strict=True))}
    for routes, cut_off, fault in [
        ({a: ((arc[a, b], 1.0),)}, (), None),
        ({}, (), "a dead link in use"),
        ({a: ((arc[a, b], 1.0),), b: ((arc[b, a], 1.0),)}, (), "a loop"),
        ({a: ((arc[a, b], 0.5),)}, (), "deliverable traffic dropped"),
        ({}, (a,), "deliverable traffic dropped"),
        ({a: ((arc[a, b], 1.0),)}, (c,), "deliverable traffic dropped"),
    ]:
        patches = solution.patches(down) | {d: Patch(routes, frozenset(cut_off), {}, False, None)}
        assert Replayer(solution).outcome(down, patches).fault == fault


@pytest.mark.parametrize(("name", "failures"), [("mesh-12", 2), long("mesh-20-half-duplex", 1)])
def test_the_baselines_match_the_reference(wr3, name, failures):
    path = data_file(f"networks/{name}.json")
    rows = verified(wr3, path, "--compare", "--failures", failures)[1]["compare"]
    expected = reference("expected")[name]["failures"][str(failures)]
    for row in rows[-2:]:
        assert row["worst"] == pytest.approx(expected[row["method"]], rel=2e-3)


def test_compare_shows_the_loss_that_a_higher_peak_avoids(wr3, saved):
    entries = [*links("a-b b-g"), {"source": "a", "target": "g", "capacity": 40, "loss": 0.4}]
    path = saved({"links": entries, "demands": demands(("a", "g", 4))})
    rows = {row["method"]: row for row in verified(wr3, path, "--compare")[1]["compare"]}
    names = "contingency", "shortest_paths", "etx_paths"
    assert [rows[name]["calm"] for name in names] == pytest.approx([0.4, 0.1, 0.4], rel=1e-3)
    assert [rows[name]["lost"]["calm"] for name in names] == pytest.approx([0, 1.6, 0], abs=1e-3)
    assert rows["contingency"]["lost"]["one_link"] == pytest.approx(1.6)
    assert rows["hindsight"]["lost"]["calm"] is None
    assert "0.100 (40.0%)" in wr3("verify", path, "--compare")[1]
