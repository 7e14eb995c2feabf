import json
from dataclasses import replace

import pytest
from hypothesis import given
from scipy.sparse import csr_array

from controller import solve
from controller.cli import inputs
from controller.network.graph import Graph
from controller.routing.cuts import Cuts
from controller.study.baselines import shortest_path_shares
from controller.study.replay import replay
from controller.study.sets import failure_sets
from tests.support.checker import Checker
from tests.support.networks import data_file, demands, diamond, documents, links, network, reference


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


@given(documents())
def test_replay_agrees_with_the_checker(document):
    plan = solve(network(document)).fail("l0")
    graph, down = plan._routing.graph, plan._routing.down
    outcome = replay(graph, plan._routing.shares(), down)
    assert outcome.fault is None
    assert outcome.peak == pytest.approx(Checker(document).check(plan.tables(), ["l0"]))
    assert replay(graph, shortest_path_shares(graph, down), down).fault is None


def test_compare_on_a_network_where_shortest_paths_lose(wr3, saved):
    document = {"links": links("a-g a-b b-g a-c c-g"), "demands": demands(("a", "g", 8))}
    rows = verified(wr3, saved(document), "--compare")[1]["compare"]
    worst = {row["method"]: row["worst"] for row in rows}
    assert worst.pop("r3") >= 0.4 - 1e-6
    assert worst == pytest.approx({"reserved": 0.4, "shortest_paths": 0.8, "hindsight": 0.4})


@pytest.mark.parametrize(("name", "failures"), [("mesh-12", 2), ("mesh-20-half-duplex", 1)])
def test_the_baselines_match_the_reference(wr3, name, failures):
    path = data_file(f"networks/{name}.json")
    rows = verified(wr3, path, "--compare", "--failures", failures)[1]["compare"]
    expected = reference("expected")[name]["failures"][str(failures)]
    for row in rows[2:]:
        assert row["worst"] == pytest.approx(expected[row["method"]], rel=2e-3)
