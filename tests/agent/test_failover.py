"""Failover at the nodes, with the controller's real map and entries."""

import random
from itertools import combinations

import networkx as nx
import pytest

from controller import Plan
from controller.agent.links.notices import Notices
from controller.agent.steering import steer
from tests.support.fleet import Fleet, StandIn, fates, flooded


def tables_of(steerings):
    return {node: dict(steering.routes) for node, steering in steerings.items()}


def assert_delivers(fleet, steerings, down):
    graph = nx.Graph(fleet.graph)
    graph.remove_edges_from(link.split("-") for link in down)
    for target in steerings:

        def step(node, target=target):
            steering = steerings[node]
            links = steering.routes.get(target, {})
            assert links.keys().isdisjoint(down)
            return (
                "delivered"
                if node == target
                else [steering.ends[k].node for k in links] or "no route"
            )

        for start in steerings:
            reaches = nx.has_path(graph, start, target)
            assert fates(start, step) == {"delivered" if reaches else "no route"}


@pytest.mark.parametrize("seed", range(6))
def test_for_any_link_or_node_the_agents_come_to_the_tables_that_the_controller_then_sends(seed):
    fleet = Fleet(seed, hold_down=0)
    rig, names = fleet.rig, ["-".join(pair) for pair in fleet.links]
    cases = [([name], None) for name in names]
    cases += [([k for k in names if node in k.split("-")], node) for node in fleet.agents]
    for down, dead in cases:
        steerings = flooded(fleet.agents, down, [dead])
        assert {steering.basis for steering in steerings.values()} == {"stored entries"}
        assert_delivers(fleet, steerings, down)
        routing = rig.view.routing.fail(rig.view.routing.graph.named(down))
        assert tables_of(steerings) == {
            n: t for n, t in Plan(routing).tables().items() if n != dead
        }


def test_a_risk_has_entries_of_its_own():
    fleet = Fleet(0)
    down = ["-".join(pair) for pair in (fleet.links[0], fleet.links[-1])]
    assert {s.basis for s in flooded(fleet.agents, down).values()} == {"shortest paths"}
    fleet.rig.reload(fleet.document | {"risks": [{"id": "mast", "links": down}]})
    fleet.settle()
    assert {s.basis for s in flooded(fleet.agents, down).values()} == {"stored entries"}


def test_nothing_changes_or_is_sent_twice_when_the_controller_hears():
    fleet = Fleet(3)
    down = ["-".join(fleet.links[0])]
    before = tables_of(flooded(fleet.agents, down))
    for agent in fleet.agents.values():
        agent.received.clear()

    def check():
        assert tables_of(flooded(fleet.agents, down)) == before

    fleet.rig.link(down[0], "down")
    while waiting := [agent for agent in fleet.agents.values() if agent.client.inbox]:
        fleet.rng.choice(waiting).read_one()
        check()
    assert {s.basis for s in flooded(fleet.agents, down).values()} == {"table"}
    assert not any("/entries/" in topic for a in fleet.agents.values() for topic, _ in a.received)


def test_entries_that_have_not_changed_are_not_sent_again():
    fleet = Fleet(3)
    for agent in fleet.agents.values():
        agent.received.clear()
    plan = fleet.rig.status["plan"]
    fleet.rig.reconnect()
    fleet.settle()
    assert plan and fleet.rig.status["plan"] == plan
    sent = {topic for agent in fleet.agents.values() for topic, _ in agent.received}
    assert "wr3/weights/n1" in sent and not any("entries" in t or "mesh" in t for t in sent)


@pytest.mark.parametrize("seed", range(4))
def test_any_other_set_gets_loop_free_routes_that_deliver(seed):
    fleet = Fleet(seed)
    pairs = list(combinations(["-".join(pair) for pair in fleet.links], 2))
    for down in random.Random(seed).sample(pairs, 25):
        assert_delivers(fleet, flooded(fleet.agents, down), down)


def test_a_failure_that_meets_different_plans_makes_all_take_shortest_paths():
    fleet = Fleet(4)
    behind = fleet.agents.pop("n3")
    fleet.change_demand()
    fleet.settle(seconds=6)
    agents = fleet.agents | {"n3": behind}
    assert behind.lease.plan.id != fleet.agents["n0"].lease.plan.id
    for pair in fleet.links:
        steerings = flooded(agents, down := ["-".join(pair)])
        assert {steering.basis for steering in steerings.values()} <= {
            "shortest paths",
            "stored entries",
        }
        assert_delivers(fleet, steerings, down)
        if nx.is_connected(nx.restricted_view(fleet.graph, [], [pair])):
            assert {steering.basis for steering in steerings.values()} == {"shortest paths"}


def test_a_failure_in_the_midst_of_a_staged_change_does_not_loop():
    for stop_after in range(0, 60, 6):
        fleet = Fleet(4)
        fleet.change_demand()
        fleet.rig.wait(1)
        for _ in range(stop_after):
            if waiting := [agent for agent in fleet.agents.values() if agent.client.inbox]:
                fleet.rng.choice(waiting).read_one()
                fleet.rig.wait(0)
        for pair in fleet.links[::3]:
            assert_delivers(fleet, flooded(fleet.agents, down := ["-".join(pair)]), down)


def test_a_failure_that_meets_different_maps_is_left_to_the_routing_daemon():
    fleet = Fleet(4)
    behind = fleet.agents.pop("n3")
    extra = {"source": "n0", "target": "n8", "capacity": 1, "id": "new"}
    fleet.rig.reload(fleet.document | {"links": [*fleet.document["links"], extra]})
    fleet.settle(seconds=6)
    pair = next(p for p in fleet.links if nx.is_connected(nx.restricted_view(fleet.graph, [], [p])))
    steerings = flooded(fleet.agents | {"n3": behind}, ["-".join(pair)])
    assert {(s.basis, len(s.routes)) for s in steerings.values()} == {("routing daemon", 0)}


def test_a_node_speaks_only_for_its_own_links():
    fleet = Fleet(0)
    link = "-".join(fleet.links[0])
    stranger = next(node for node in fleet.agents if node not in fleet.links[0])
    for speaker, basis in ((stranger, "table"), ("nobody", "table"), (link[:2], "stored entries")):
        notice = Notices(speaker, 0).draft([link], unsteered=False)
        assert steer(fleet.agents["n0"].lease, {notice.origin: notice}).basis == basis


def test_a_node_that_has_no_routes_is_gone_round():
    fleet = Fleet(0)
    notice = Notices("n2", 0).draft([], unsteered=True)
    steerings = {
        n: steer(a.lease, {notice.origin: notice}) for n, a in fleet.agents.items() if n != "n2"
    }
    assert_delivers(fleet, steerings, ["-".join(pair) for pair in fleet.links if "n2" in pair])


def test_while_one_node_cannot_switch_none_does():
    fleet = Fleet(0)
    assert fleet.rig.status["mesh"] and fleet.rig.status["plan"]
    fleet.agents.pop("n5").say("applied", "")
    fleet.settle()
    assert (fleet.rig.status["mesh"], fleet.rig.status["plan"]) == (None, None)
    assert {agent.lease.mesh for agent in fleet.agents.values()} == {None}


def test_an_agent_that_starts_later_gets_its_entries_from_the_broker():
    fleet = Fleet(0)
    late = fleet.agents["n1"] = StandIn(fleet.rig, "n1")
    fleet.settle()
    assert late.lease.plan.id == fleet.rig.status["plan"]


def test_a_broker_that_refuses_entries_costs_only_failover_at_the_nodes():
    fleet = Fleet(0)
    rig = fleet.rig
    rig.broker.stop()
    rig.broker.start()
    rig.broker.drops = lambda topic, _: topic == "wr3/mesh" or "/entries/" in topic
    fleet.agents = {node: StandIn(rig, node) for node in fleet.agents}
    fleet.settle(seconds=4)
    assert (rig.status["mesh"], rig.status["problems"], rig.view.trouble) == (None, {}, None)
    rig.broker.drops = lambda topic, _: False
    fleet.settle(seconds=15)
    assert all(agent.lease.plan for agent in fleet.agents.values())
