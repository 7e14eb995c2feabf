"""Reports of demand that the links could not carry."""

import pytest

from benchmarks.meshes import generated
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link
from tests.support.rig import Rig

MESH = generated(12, 4, 2, seed=2) | {"sharing": "transmit"}
USUAL = {f"n{i}": {"internet": 0.8} for i in range(2, 12)}
EDGE = "n11"


def run(rig, seconds, reports):
    for _ in range(seconds // 10):
        for node, rates in reports.items():
            rig.send(f"node/{node}/traffic", {"rates": rates})
        rig.wait(10)


def peak_under(rig, reports, down=()):
    """The checker also holds the published tables to the published bound."""
    pairs = [(node, to, rate) for node, rates in reports.items() for to, rate in rates.items()]
    document = {key: MESH[key] for key in ("nodes", "links", "sharing")}
    checker = Checker(document | {"demands": demands(*pairs)})
    return checker.check(rig.tables, down, rig.status["bound"])


def planned(rig, source):
    graph = rig.view.routing.graph
    return graph.demand[:, graph.node_index[source]].sum()


def fastest_link(node):
    return max(k["capacity"] for k in MESH["links"] if node in (k["source"], k["target"]))


@pytest.mark.parametrize("method", ["contingency", "reserved"])
def test_an_absurd_report_moves_no_route_and_the_bound_covers_what_the_links_carry(method):
    run(rig := Rig(MESH, method=method), 10, USUAL)
    before, bound = peak_under(rig, USUAL), rig.status["bound"]
    run(rig, 10, USUAL | {EDGE: {"internet": 5000}})
    assert peak_under(rig, USUAL) <= 1.01 * before
    flood = USUAL | {EDGE: {"internet": fastest_link(EDGE)}}
    assert rig.status["peak"] == pytest.approx(peak_under(rig, flood), rel=0.01)
    assert f"{EDGE!r} reports far more" in rig.status["problems"]["claims"]
    run(rig, 10, USUAL)
    assert (rig.status["bound"], rig.status["problems"]) == (pytest.approx(bound, rel=0.01), {})


def test_the_bound_covers_a_flood_after_a_failure_and_a_restart():
    run(rig := Rig(MESH), 10, USUAL | {EDGE: {"internet": 1e8}})
    flood, peak = USUAL | {EDGE: {"internet": fastest_link(EDGE)}}, rig.status["peak"]
    rig.restart()
    run(rig, 10, USUAL | {EDGE: {"internet": 5000}})
    assert rig.status["peak"] == pytest.approx(peak)
    rig.link("n0-internet", "down")
    assert peak_under(rig, flood, ["n0-internet"]) > 1


def test_links_that_slow_to_a_crawl_leave_the_peak_elsewhere_as_it_was():
    run(rig := Rig(MESH), 10, USUAL)
    before = peak_under(rig, USUAL)
    for each in rig.network.links:
        if EDGE in (each.source, each.target):
            rig.link(each.id, {"up": True, "capacity": 0.01})
    run(rig, 10, USUAL)
    assert rig.status["peak"] >= 1
    assert peak_under(rig, {node: USUAL[node] for node in USUAL if node != EDGE}) <= before


@pytest.mark.parametrize(
    ("radio", "sharing", "most"), [(None, "transmit", 30), ("r", "transmit", 20), ("r", "none", 30)]
)
@pytest.mark.parametrize("times", [1.5, 1000])
def test_a_report_is_held_to_what_the_links_can_carry(radio, sharing, most, times):
    links = [link("a", "b", 10, source_radio=radio), link("c", "a", 5, target_radio=radio)]
    links[1]["reverse_capacity"] = 20
    rig = Rig({"links": links, "sharing": sharing})
    run(rig, 10, {"a": {"b": times * most / 2, "c": times * most / 2}})
    assert planned(rig, "a") == pytest.approx(most)


def test_a_flood_that_wobbles_brings_no_solve_and_ends_when_its_node_falls_silent():
    run(rig := Rig(diamond() | {"demands": None}), 10, {"a": {"g": 5000, "b": 100}})
    solves = len(rig.solves)
    run(rig, 30, {"a": {"g": 4000, "b": 150}})
    assert len(rig.solves) == solves
    rig.wait(60)
    assert planned(rig, "a") < 1 and rig.status["problems"] == {}
