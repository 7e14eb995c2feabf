"""What the controller makes of agents' reports."""

import json
import random

import pytest

from controller import InputError
from controller.control import events
from tests.sim.mesh import Fleet, Mesh
from tests.sim.node import Node
from tests.support.networks import diamond
from tests.support.rig import Rig

RING = ["g-b", "g-c", "a-b", "a-c"]


def ring(nodes=None, **policy):
    """`nodes` has settings for some of the agents. The broker is on g."""
    mesh = Mesh()
    for name in "gabc":
        Node(mesh, name, **{"probe_interval": 0.5} | (nodes or {}).get(name, {}))
    for link in RING:
        mesh.medium.join(*link.split("-"))
    mesh.add_controller(**policy)
    return mesh.start(6)


def lock_out(mesh, *names):
    mesh.broker.locked_out.update(names)
    for name in names:
        mesh[name].session.remote.close(cleanly=False)
    mesh.wait(42)


def restart_controller(mesh):
    mesh.host.kill()
    mesh.host.start()
    mesh.wait(5)


def announced(mesh):
    """The prefixes that the controller passes on, other than the nodes' own addresses."""
    prefixes = json.loads(mesh.broker.retained["wr3/prefixes"])["prefixes"]
    found = {node: [p for p in own if p[:7] != "198.18."] for node, own in prefixes.items()}
    return {node: own for node, own in found.items() if own}


def test_a_link_counts_only_once_both_ends_have_reported_it():
    rig = Rig()
    rig.neighbors("a", "b", agent="1")
    rig.wait(5)
    assert (rig.tables, rig.status["down"]) == ({}, [])


def test_parallel_links_are_told_apart_by_their_interfaces():
    rig = Rig()
    ports = [("eth0", "eth5"), ("tun0", "tun1")]
    for node, other, order in (("a", "b", 1), ("b", "a", -1)):
        ends = [dict(zip(("interface", "peer_interface"), p[::order], strict=True)) for p in ports]
        entries = [{"node": other, "capacity": 10, **each} for each in ends[::order]]
        rig.neighbors(node, *entries, agent="1")
    rig.wait(3)
    assert {k.id: k.interfaces for k in rig.network.links} == {"a-b": ports[0], "a-b-2": ports[1]}
    assert not rig.network.has_radios
    rig.neighbors("b", entries[0], agent="1")
    table = json.loads(rig.broker.retained["wr3/weights/b"])
    assert (rig.status["down"], table["interfaces"]) == (["a-b"], {"a-b-2": ["tun1", "tun0"]})


def test_an_agent_that_has_lost_the_broker_is_not_dead_while_its_neighbours_hear_it():
    lock_out(mesh := ring(), "b")
    assert (mesh.status["down"], mesh.status["unsteered"]) == ([], ["b"])
    assert mesh.tables["a"]["g"] == {"a-c": 1.0} and "b" in mesh.tables["a"]
    restart_controller(mesh)
    assert mesh.status["down"] == []
    mesh["b"].power(False)
    mesh.wait(5)
    assert mesh.status["down"] == ["a-b", "b-g"]


def test_two_neighbours_that_have_both_lost_the_broker_keep_their_link():
    lock_out(mesh := ring(), "a", "b")
    assert (mesh.status["down"], mesh.status["unsteered"]) == ([], ["a", "b"])


def test_a_plain_offline_keeps_its_meaning():
    mesh = ring()
    mesh.publish("node/b/status", "offline")
    mesh.wait(0)
    assert mesh.status["down"] == ["a-b", "b-g"]


def test_no_route_of_a_network_file_leads_through_a_node_with_no_agent():
    rig = Rig(diamond())
    rig.send("node/c/status", "online")
    rig.send("node/a/agent", {"bare": ["a-b", "a-c", "c-g"]})
    rig.wait(3)
    assert rig.tables["a"] == {"b": {"a-b": 1.0}, "c": {"a-c": 1.0}, "g": {"a-c": 1.0}}
    assert (rig.status["down"], rig.status["unsteered"]) == ([], ["b"])
    rig.send("node/b/status", "online")
    rig.wait(3)
    assert rig.status["unsteered"] == [] and len(rig.tables["a"]["g"]) == 2


def test_a_second_node_with_the_same_name_is_refused_and_shown():
    mesh = ring()
    links, twin = mesh.host.view.routing.graph.network.links, Node(mesh, "twin", node="b")
    mesh.medium.join("twin", "c")
    mesh.routing_daemon.look(at_once=True)
    twin.start()
    mesh.wait(3)
    twin.stop()
    mesh.wait(12)
    assert mesh.status["problems"] == {"names": "two nodes claim the name 'b'"}
    assert mesh.host.view.routing.graph.network.links == links
    assert (mesh.status["down"], mesh.status["unsteered"]) == ([], [])
    mesh.wait(36)
    assert mesh.status["problems"] == {}


@pytest.mark.parametrize("unseen", [False, True])
def test_an_agent_that_restarts_takes_over_its_name(unseen):
    mesh = ring()
    if unseen:
        mesh.host.cut(1)
    mesh["b"].config = mesh["b"].config.replaced(announce=["10.0.0.0/8"])
    mesh["b"].kernel._put("10.0.0.0/8", 254, 4, "unicast", [("lan", "", 1)])
    mesh["b"].start()
    mesh.wait(6)
    assert mesh.status["problems"] == {} and announced(mesh) == {"b": ["10.0.0.0/8"]}


@pytest.mark.parametrize("gap", [0.05, 0.2, 1, 1.1, 3])
def test_an_agent_that_is_stopped_and_soon_started_is_no_failure(gap):
    mesh = ring()
    mesh["b"].stop()
    mesh.wait_until(lambda: mesh["b"].exit)
    mesh.wait(gap)
    mesh["b"].start()
    mesh.wait(8)
    assert {status["cause"] for status in mesh.statuses}.isdisjoint(["failure"])
    assert mesh.tables["a"]["b"] == {"a-b": 1.0}


def test_the_controller_rests_while_the_links_of_a_restarted_agent_are_held_down():
    fleet = Fleet(0, 4)
    fleet["n2"].stop()
    fleet.wait(4)
    fleet["n2"].start()
    fleet.wait(5)
    assert fleet.is_armed() and fleet.status["unsteered"] == []


def test_a_claim_outside_what_is_allowed_is_refused_and_shown():
    own = "198.18.0.0/16"
    allow = {
        "gateways": ["g"],
        "prefixes": {"*": ["10.0.0.0/16", own], "c": ["2001:db8::/32", own]},
    }
    claims = {"a": ["10.0.1.0/24", "10.0.0.0/8"], "c": ["10.0.2.0/24", "2001:db8::1/128"]}
    nodes = {name: {"announce": prefixes, "hidden": prefixes} for name, prefixes in claims.items()}
    mesh = ring(nodes | {name: {"gateway": True} for name in "bg"}, allow=allow)
    assert announced(mesh) == {"a": ["10.0.1.0/24"], "c": ["2001:db8::1/128"], "g": ["0.0.0.0/0"]}
    assert mesh.tables["b"]["internet"] == {"b-g": 1.0} and mesh.status["down"] == []
    assert sorted(mesh.status["problems"]["claims"].split("; ")) == [
        "'a' may not announce 10.0.0.0/8",
        "'b' may not announce 0.0.0.0/0",
        "'b' may not be a gateway",
        "'c' may not announce 10.0.2.0/24",
    ]
    mesh.host.tell(events.Reloaded(type(mesh.host.policy)(), None))
    mesh.wait(4)
    assert mesh.status["problems"] == {} and mesh.tables["b"]["internet"] == {"b-internet": 1.0}


def test_only_a_gateway_may_announce_the_internet_in_halves():
    mesh = ring(
        {"a": dict.fromkeys(["announce", "hidden"], ("0.0.0.0/1", "10.0.0.0/8"))},
        allow={"gateways": ["g"]},
    )
    assert announced(mesh) == {"a": ["10.0.0.0/8"]}


def test_given_demand_beats_measured_and_measured_beats_modelled():
    def planned():
        return mesh.status["demand"], pytest.approx(mesh.status["peak"], abs=0.01)

    mesh = ring({name: {"medium": {"wlan0": {"kind": "wired"}}} for name in "gabc"})
    assert mesh.status["demand"] == "modelled"
    mesh["a"].rates = {"g": 120}
    mesh.publish("node/c/traffic", {"rates": {"nobody": 5}})
    mesh.wait(22)
    assert planned() == ("measured", 0.6) and mesh.host.view.routing.graph.demand.sum() > 120
    restart_controller(mesh)
    assert planned() == ("measured", 0.6)
    mesh.publish("demands", {"demands": [{"source": "a", "target": "g", "rate": 20}]})
    mesh.wait(6)
    assert planned() == ("given", 0.1)


def test_ordinary_ups_and_downs_cause_no_churn_and_a_lasting_fall_is_followed():
    rig, rng = Rig(diamond() | {"demands": None}), random.Random(0)

    def run(minutes, rate):
        for _ in range(6 * minutes):
            for node in "abc":
                rig.send(f"node/{node}/traffic", {"rates": {"g": rate * rng.uniform(0.2, 1)}})
            rig.wait(10)
        return len(rig.solves), rig.view.routing.graph.demand.sum()

    solves, planned = run(3, 3)
    assert run(40, 3) == (solves, planned) and 7 < planned < 9.1
    assert run(21, 0.5)[1] < 2


@pytest.mark.parametrize(
    ("topic", "payload", "cause"),
    [
        ("a/traffic", {"rates": {"g": -1}}, "rates.g"),
        ("a/traffic", {"rate": {}}, "did you mean 'rates'"),
        ("x/traffic", {"rates": {}}, "no node 'x'"),
        ("a/applied", {"epoch": "new"}, "epoch"),
        ("a/agent", {"bare": "a-b"}, "bare"),
    ],
)
def test_a_bad_report_is_refused_with_its_cause(topic, payload, cause):
    with pytest.raises(InputError, match=cause):
        Rig(diamond()).send(f"node/{topic}", payload)


def test_a_node_whose_login_respells_its_id_gets_its_table_under_that_spelling():
    rig = Rig({"links": [{"source": "02:01", "target": "g", "capacity": 1}]})
    rig.wait(3)
    assert "wr3/weights/02%3A01" not in rig.broker.retained
    rig.send("node/02%3A01/applied", {"epoch": 0})
    assert rig.broker.retained["wr3/weights/02%3A01"] == rig.broker.retained["wr3/weights/02:01"]


def test_a_trial_shows_the_whole_plan_until_some_node_follows_it():
    rig = Rig()

    def say(*on_trial):
        for node in "abcg":
            others = "bc" if node in "ag" else "ag"
            rig.neighbors(node, *others, agent="1", trial=node in on_trial)
        rig.wait(3)

    say(*"abcg")
    assert rig.status["unsteered"] == [] and "g" in rig.tables["a"]
    say("b", "c")
    assert rig.status["unsteered"] == ["b", "c"] and "g" not in rig.tables["a"]


def test_a_lone_node_that_reports_last_does_not_hide_that_the_others_are_off_the_plan():
    rig = Rig(diamond())
    for node in "abcg":
        rig.send(f"node/{node}/agent", {"plans": True})
        rig.send(f"node/{node}/applied", {"epoch": 0})
    rig.link("a-b", "down"), rig.link("a-c", "down")
    rig.wait(3)
    followed = {"epoch": rig.status["mesh"], "holds": rig.status["mesh"]}
    rig.send("node/a/applied", followed)
    assert rig.status["bound"] is None
    for node in "bcg":
        rig.send(f"node/{node}/applied", followed)
    assert rig.status["bound"] is not None
