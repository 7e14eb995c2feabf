"""What the controller makes of agents' reports."""

import json
import random

import pytest

from controller import InputError
from tests.support.fleet import StandIn, neighbours_in, settle
from tests.support.networks import diamond
from tests.support.rig import Rig

RING = [("a", "b"), ("a", "c"), ("b", "g"), ("c", "g")]


def ring(**settings):
    rig = Rig(**settings)
    agents = {node: StandIn(rig, node) for node in "abcg"}
    report(rig, agents)
    return rig, agents


def report(rig, agents, links=RING, **prefixes):
    for node, agent in agents.items():
        agent.discover(
            neighbours_in(links, node), prefixes.get(node, ()), node in prefixes.get("gateways", ())
        )
    settle(rig, agents)


def test_a_link_counts_only_once_both_ends_have_reported_it():
    rig = Rig()
    StandIn(rig, "a").discover("b")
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
    rig, agents = ring()
    agents.pop("b").leave("connection")
    for _ in range(14):
        report(rig, agents)
    assert (rig.status["down"], rig.status["unsteered"]) == ([], ["b"])
    assert rig.tables["a"]["g"] == {"a-c": 1.0} and "b" in rig.tables["a"]
    rig.restart()
    report(rig, agents)
    assert rig.status["down"] == []
    report(rig, agents, [("a", "c"), ("c", "g")])
    assert rig.status["down"] == ["a-b", "b-g"]


def test_two_neighbours_that_have_both_lost_the_broker_keep_their_link():
    rig, agents = ring()
    del agents["a"], agents["b"]
    for _ in range(14):
        report(rig, agents)
    assert (rig.status["down"], rig.status["unsteered"]) == ([], ["a", "b"])


def test_a_plain_offline_keeps_its_meaning():
    rig, _ = ring()
    rig.send("node/b/status", "offline")
    assert rig.status["down"] == ["a-b", "b-g"]


def test_no_route_of_a_network_file_leads_through_a_node_with_no_agent():
    rig = Rig(diamond())
    agents = {"a": StandIn(rig, "a")}
    rig.send("node/c/status", "online")
    agents["a"].say("agent", {"bare": ["a-b", "a-c", "c-g"]})
    settle(rig, agents)
    assert rig.tables["a"] == {"b": {"a-b": 1.0}, "c": {"a-c": 1.0}, "g": {"a-c": 1.0}}
    assert (rig.status["down"], rig.status["unsteered"]) == ([], ["b"])
    rig.send("node/b/status", "online")
    settle(rig, agents)
    assert rig.status["unsteered"] == [] and len(rig.tables["a"]["g"]) == 2


def test_a_second_node_with_the_same_name_is_refused_and_shown():
    rig, agents = ring()
    twin, links = StandIn(rig, "b"), rig.network.links
    twin.discover("c", ["10.0.0.0/8"], run="2")
    twin.leave(run="2")
    settle(rig, agents)
    assert rig.status["problems"] == {"names": "two nodes claim the name 'b'"}
    assert (rig.network.links, rig.status["down"], rig.status["unsteered"]) == (links, [], [])
    for _ in range(12):
        report(rig, agents)
    assert rig.status["problems"] == {}


@pytest.mark.parametrize("unseen", [False, True])
def test_an_agent_that_restarts_takes_over_its_name(unseen):
    rig, agents = ring()
    if unseen:
        rig.host.cut(1)
    agents["b"].leave("connection")
    agents["b"].discover("ag", ["10.0.0.0/8"], run="2")
    settle(rig, agents)
    assert rig.status["problems"] == {} and agents["a"].lease.prefixes == {"b": ["10.0.0.0/8"]}


def test_a_claim_outside_what_is_allowed_is_refused_and_shown():
    allow = {"gateways": ["g"], "prefixes": {"*": ["10.0.0.0/16"], "c": ["2001:db8::/32"]}}
    rig, agents = ring(allow=allow)
    claims = {"a": ["10.0.1.0/24", "10.0.0.0/8"], "c": ["10.0.2.0/24", "2001:db8::1/128"]}
    report(rig, agents, **claims, b=["0.0.0.0/0"], g=["0.0.0.0/0"], gateways="bg")
    kept = {"a": ["10.0.1.0/24"], "c": ["2001:db8::1/128"], "g": ["0.0.0.0/0"]}
    assert agents["a"].lease.prefixes == kept
    assert rig.tables["b"]["internet"] == {"b-g": 1.0} and rig.status["down"] == []
    assert sorted(rig.status["problems"]["claims"].split("; ")) == [
        "'a' may not announce 10.0.0.0/8",
        "'b' may not announce 0.0.0.0/0",
        "'b' may not be a gateway",
        "'c' may not announce 10.0.2.0/24",
    ]
    rig.reload(allow=type(rig.host.policy.allow)())
    settle(rig, agents)
    assert rig.status["problems"] == {} and rig.tables["b"]["internet"] == {"b-internet": 1.0}


def test_only_a_gateway_may_announce_the_internet_in_halves():
    rig, agents = ring(allow={"gateways": ["g"]})
    report(rig, agents, a=["0.0.0.0/1", "10.0.0.0/8"])
    assert agents["b"].lease.prefixes == {"a": ["10.0.0.0/8"]}


def test_given_demand_beats_measured_and_measured_beats_modelled():
    rig, agents = ring()
    assert rig.status["demand"] == "modelled"
    rig.send("node/a/traffic", {"rates": {"g": 120, "nobody": 5}})
    settle(rig, agents, seconds=6)
    assert (rig.status["demand"], rig.status["peak"]) == ("measured", pytest.approx(0.6, abs=0.01))
    assert rig.view.routing.graph.demand.sum() > 120
    rig.restart()
    settle(rig, agents)
    assert (rig.status["demand"], rig.status["peak"]) == ("measured", pytest.approx(0.6, abs=0.01))
    rig.send("demands", {"demands": [{"source": "a", "target": "g", "rate": 20}]})
    settle(rig, agents, seconds=6)
    assert (rig.status["demand"], rig.status["peak"]) == ("given", pytest.approx(0.1, abs=0.01))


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
            rig.neighbors(
                node, *sorted(neighbours_in(RING, node)), agent="1", trial=node in on_trial
            )
        rig.wait(3)

    say(*"abcg")
    assert rig.status["unsteered"] == [] and "g" in rig.tables["a"]
    say("b", "c")
    assert rig.status["unsteered"] == ["b", "c"] and "g" not in rig.tables["a"]
