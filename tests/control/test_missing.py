"""Nodes that have gone, nodes without a gateway, and the words for what is wrong."""

from typing import get_args

import pytest

from controller.control.findings import CURES
from controller.protocol.status import ProblemKind
from tests.control.test_ageing import FORGET, lose, start_afresh
from tests.sim.daemon import WALL
from tests.support.rig import Rig

MESH = {"g": "bc", "a": "bcx", "b": "ag", "c": "ag", "x": "ay", "y": "x"}


def run(rig, seconds, dead="", unheard="", mesh=MESH):
    for _ in range(seconds // 10):
        for node in sorted(mesh.keys() - set(dead + unheard)):
            others = [{"node": other} for other in mesh[node] if other not in dead]
            said = {"neighbors": others, "agent": "1", "gateway": node == "g"}
            rig.publish(f"node/{node}/status", "online", retain=True)
            rig.publish(f"node/{node}/neighbors", said, retain=True)
        rig.wait(10)


def discovered():
    run(rig := Rig(forget=FORGET), 20)
    assert (rig.findings, rig.status["missing"], rig.status["no_gateway"]) == ([], {}, [])
    return rig


def kinds(rig):
    return [(each.severity, each.kind, "".join(each.nodes + each.links)) for each in rig.findings]


def from_file(links="g-b g-c a-b a-c a-x", **more):
    pairs = [link.split("-") for link in links.split()]
    nodes = [{"id": n, "gateway": n == "g"} for n in sorted({n for k in pairs for n in k})]
    listed = [{"source": a, "target": b, "capacity": 10} for a, b in pairs]
    return {"version": 1, "nodes": nodes, "links": listed, **more}


@pytest.mark.parametrize("restart", [lambda rig: None, Rig.restart, start_afresh])
@pytest.mark.parametrize("has_will", [True, False])
def test_a_dead_router_is_missing_since_it_died_until_it_returns(restart, has_will):
    rig = discovered()
    died = WALL + rig.now
    lose(rig, "b" * has_will)
    for seconds in (40, 4 * FORGET):
        run(rig, seconds, dead="b")
        restart(rig)
        run(rig, 40, dead="b")
        assert rig.status["missing"] == {"b": died}
        assert kinds(rig) == [("critical", "missing", "b")] and rig.findings[0].since == died
    assert "b" not in rig.view.nodes and rig.view.missing["b"].neighbours == ("a", "g")
    run(rig, 10)
    assert (rig.status["missing"], rig.findings) == ({}, [])


def test_those_behind_a_dead_relay_are_not_taken_for_dead():
    run(rig := discovered(), 40, dead="x", unheard="y")
    assert rig.status["no_gateway"] == ["x", "y"] and rig.status["undelivered"] > 0
    assert [k[1:] for k in kinds(rig)] == [("no_gateway", "xy"), ("missing", "x"), ("unheard", "y")]


def test_a_blackout_is_critical_for_as_long_as_it_lasts():
    run(rig := discovered(), 10, dead="abcxy")
    assert rig.status["no_gateway"] == list("abcxy")
    assert rig.findings[0].text == "5 nodes have no gateway: a, b, c, x, y"
    began = rig.findings[0].since
    rig.restart()
    run(rig, 10, dead="abcxy")
    assert rig.findings[0].since == began
    run(rig, 4 * FORGET, dead="abcxy")
    assert sorted(rig.status["missing"]) == list("abcxy") and kinds(rig)[0][0] == "critical"


def test_a_mesh_still_lacks_its_gateway_once_that_is_forgotten():
    run(rig := discovered(), 4 * FORGET, dead="g")
    assert "internet" not in rig.tables and rig.status["no_gateway"] == list("abcxy")
    assert list(rig.status["missing"]) == ["g"]
    rig.order("retire", "g")
    assert kinds(rig) == [("critical", "no_gateway", "abcxy")]
    rig.order("retire", "internet")
    assert (rig.status["no_gateway"], rig.findings) == ([], [])


def test_a_node_that_only_fails_to_report_is_not_missing():
    lose(rig := discovered(), "b")
    run(rig, 4 * FORGET, unheard="b")
    assert rig.status["missing"] == {} and kinds(rig) == [("warning", "silent", "b")]


def test_the_wills_of_a_broker_that_restarts_make_nobody_missing():
    lose(rig := discovered(), MESH)
    rig.wait(5)
    assert not any(status["missing"] for status in rig.statuses)


def test_a_router_that_was_shut_down_is_missing_and_its_leaf_is_named():
    rig = discovered()
    rig.publish("node/x/status", {"state": "offline", "cause": "stopped", "agent": "1"}, True)
    run(rig, 10, dead="x")
    assert kinds(rig) == [("warning", "missing", "x"), ("warning", "unlinked", "y")]


@pytest.mark.parametrize("restart", [lambda rig: None, Rig.restart, start_afresh])
def test_a_retired_node_is_forgotten_at_once_and_may_come_again(restart):
    lose(rig := discovered(), "b")
    run(rig, 10, dead="b")
    assert rig.order("retire", "b")["is_news"] and not rig.order("retire", "b")["is_news"]
    rig.wait(1)
    assert not [topic for topic in rig.broker.retained if "/b" in topic]
    restart(rig)
    run(rig, 40, dead="b")
    assert (rig.status["missing"], rig.status["down"], rig.findings) == ({}, [], [])
    assert "b" not in rig.tables["a"]
    run(rig, 10)
    assert "b" in rig.tables["a"]
    run(rig, 40, dead="b")
    assert list(rig.status["missing"]) == ["b"]


def test_a_node_of_the_file_is_missing_until_it_is_retired_or_taken_out():
    rig = Rig(from_file())
    for node in "bx":
        rig.send(f"node/{node}/status", "offline")
    assert list(rig.status["missing"]) == ["b", "x"]
    rig.order("retire", "x")
    assert list(rig.status["missing"]) == rig.status["no_gateway"] == ["b"]
    rig.send("node/x/status", "online")
    rig.reload(from_file("g-c a-c a-x"))
    rig.wait(5)
    assert (rig.status["missing"], rig.findings) == ({}, []) and "x" in rig.tables["g"]


def test_one_dead_link_is_a_link_and_all_of_several_are_a_node():
    rig = Rig(from_file(demands=[{"source": "g", "target": "x", "rate": 2}]))
    rig.link("a-x", "down")
    assert (rig.status["no_gateway"], rig.status["undelivered"]) == (["x"], 2)
    assert kinds(rig) == [("critical", "no_gateway", "x"), ("warning", "link_down", "a-x")]
    rig.link("a-x", "up")
    for name in ("a-b", "g-b"):
        rig.link(name, "down")
    assert rig.status["undelivered"] == 0 and kinds(rig) == [("critical", "missing", "b")]


def test_a_node_that_a_snapshot_drops_is_missing_under_its_name():
    rig, whole = Rig(forget=FORGET), from_file()
    whole["nodes"][-1]["name"] = "Old mill"
    rig.send("topology", whole)
    rig.send("topology", from_file("g-b g-c a-b a-c"))
    rig.wait(3 * FORGET)
    assert rig.findings[0].text.startswith("Old mill is missing")
    assert rig.order("retire", "old mill")["subject"] == "x" and rig.findings == []


def test_loss_and_overload_are_found_and_a_guess_is_called_one():
    document = from_file(demands=[{"source": "g", "target": "x", "rate": 20}])
    document["links"][0]["loss"] = 0.3
    assert kinds(Rig(document)) == [("warning", "overload", ""), ("warning", "lossy", "g-b")]
    guessed = Rig(from_file(demand_model={"kind": "gateway", "scale": 50})).findings
    assert [(k.severity, "guess" in k.text) for k in guessed] == [("note", True)]


def test_an_overload_is_a_guess_only_where_the_fullest_place_has_an_assumed_rate():
    def overload(**said):
        rig = Rig()
        rig.neighbors("g", {"node": "a", **said}, {"node": "b"})
        rig.send("demands", {"demands": [{"source": "g", "target": "a", "rate": 500}]})
        rig.wait(5)
        return [finding.kind for finding in rig.findings]

    assert (overload(), overload(capacity=10)) == (["overload_guessed"], ["overload"])


def test_a_rate_of_the_file_is_not_assumed_because_a_snapshot_has_none():
    rig = Rig(from_file("g-a", demands=[{"source": "g", "target": "a", "rate": 50}]))
    links = [{"source": "g", "target": "a", "cost": 1}]
    graph = {"type": "NetworkGraph", "metric": "etx", "nodes": [{"id": "g"}, {"id": "a"}]}
    rig.send("topology", graph | {"links": links})
    rig.wait(5)
    assert kinds(rig) == [("warning", "overload", "")]


def test_an_island_has_lost_nothing_but_what_was_joined_stays_critical():
    rig = Rig(forget=FORGET)
    rig.send("topology", from_file("g-a g-b a-x x-y p-q"))
    assert kinds(rig) == [("warning", "no_gateway", "pq")]
    assert "listed" not in rig.findings[0].cure
    rig.send("topology", from_file("g-a g-b x-y p-q"))
    for seconds in (5, 3 * FORGET):
        rig.wait(seconds)
        assert kinds(rig)[:2] == [("critical", "no_gateway", "xy"), ("warning", "no_gateway", "pq")]


def test_a_mesh_on_trial_is_not_said_to_be_steered():
    rig = Rig()
    for node, other in ("ab", "ba"):
        rig.neighbors(node, other, agent="1", trial=True)
    assert kinds(rig) == [("note", "trial", "")]
    for node, other in ("ab", "ba"):
        rig.neighbors(node, other, agent="1")
    assert rig.findings == []


def test_every_kind_of_problem_has_a_cure():
    assert CURES.keys() == set(get_args(ProblemKind))
