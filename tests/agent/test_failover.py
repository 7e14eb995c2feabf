"""Failover at the nodes, with the controller's real map and entries."""

import random
from contextlib import contextmanager
from itertools import combinations
from math import inf

import networkx as nx
import pytest

from controller import Plan
from controller.control import events
from tests.agent.notices import say
from tests.sim.mesh import Fleet
from tests.support.marks import long
from tests.support.networks import network


def running(fleet, dead=None):
    return {name: k.shown for name, k in fleet.nodes.items() if k.agent and name != dead}


def modes(fleet, dead=None):
    return {shown["steering"] for shown in running(fleet, dead).values()}


def tables_of(fleet, dead=None):
    routes = ((name, shown["routes"]) for name, shown in running(fleet, dead).items())
    return {name: {target: k["weights"] for target, k in each.items()} for name, each in routes}


def graph_of(fleet, down=()):
    graph = nx.Graph(link.split("-") for link in fleet.links)
    graph.remove_edges_from(link.split("-") for link in down)
    return graph


def has_way_round(fleet, link):
    return nx.is_connected(graph_of(fleet, [link]))


@contextmanager
def failing(fleet, down):
    """The controller hears nothing of it. The nodes have answered by the time that this yields."""
    fleet.host.frozen_until, before = inf, modes(fleet)
    mends = [fleet.medium.lose(*link.split("-")) for link in down]
    fleet.wait(1)
    yield
    for mend in mends:
        mend()
    fleet.wait_until(lambda: modes(fleet) == before)


def assert_delivers(fleet, down):
    graph = graph_of(fleet, down)
    for target, node in fleet.nodes.items():
        for start, fates in fleet.fates(node.ip).items():
            assert fates == {"delivered" if nx.has_path(graph, start, target) else "dropped"}


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 6))])
def test_for_any_link_or_node_the_agents_come_to_the_tables_that_the_controller_then_sends(seed):
    fleet = Fleet(seed)
    cases = [([name], None) for name in fleet.links]
    cases += [([k for k in fleet.links if node in k.split("-")], node) for node in fleet.nodes]
    for down, dead in cases:
        with failing(fleet, down):
            assert_delivers(fleet, down)
            # The parts of a mesh that a death has split each hear of only some of the links.
            if dead and not nx.is_connected(graph_of(fleet).subgraph(fleet.nodes.keys() - {dead})):
                continue
            assert modes(fleet, dead) == {"stored entries"}
            routing = fleet.host.view.routing
            tables = Plan(routing.fail(routing.graph.named(down))).tables()
            assert tables_of(fleet, dead) == {n: table for n, table in tables.items() if n != dead}


def reload(fleet, **changes):
    fleet.host.frozen_until = 0
    fleet.host.tell(events.Reloaded(fleet.host.policy, network(fleet.document | changes)))
    fleet.wait(8)


def test_a_risk_has_entries_of_its_own():
    fleet = Fleet(0)
    with failing(fleet, down := [fleet.links[0], fleet.links[-1]]):
        assert modes(fleet) == {"shortest paths"}
    reload(fleet, risks=[{"id": "mast", "links": down}])
    with failing(fleet, down):
        assert modes(fleet) == {"stored entries"}


def published_from_now(fleet):
    topics, watch = [], fleet.broker.watch
    fleet.broker.watch = lambda topic, payload: (topics.append(topic), watch(topic, payload))
    return topics


def test_nothing_changes_or_is_sent_twice_when_the_controller_hears():
    fleet = Fleet(3)
    with failing(fleet, fleet.links[:1]):
        topics, heard, fleet.host.frozen_until = published_from_now(fleet), fleet.now, 0
        fleet.wait(0.45)
        assert modes(fleet) == {"table"} and fleet.status["down"] == fleet.links[:1]
        changes = (k for node in fleet.nodes.values() for k in node.logged("routes_changed"))
        assert max(time for time, _ in changes) < heard
        assert not any("/entries/" in topic for topic in topics)


def test_entries_that_have_not_changed_are_not_sent_again():
    fleet = Fleet(3)
    plan, topics = fleet.status["plan"], published_from_now(fleet)
    fleet.host.cut()
    fleet.wait(4)
    assert plan and fleet.status["plan"] == plan
    assert "wr3/weights/n1" in topics and not any("entries" in t or "mesh" in t for t in topics)


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 4))])
def test_any_other_set_gets_loop_free_routes_that_deliver(seed):
    fleet = Fleet(seed)
    for down in random.Random(seed).sample(list(combinations(fleet.links, 2)), 25):
        with failing(fleet, down):
            assert_delivers(fleet, down)


def test_a_failure_that_meets_different_plans_makes_all_take_shortest_paths():
    fleet = Fleet(4)
    plan, fleet["n3"].stalled_until = fleet.status["plan"], inf
    fleet.change_demand()
    fleet.wait(6)
    assert fleet.status["plan"] not in (None, plan)
    for link in fleet.links:
        with failing(fleet, [link]):
            assert_delivers(fleet, [link])
            assert modes(fleet) <= {"shortest paths", "stored entries"}
            assert modes(fleet) == {"shortest paths"} or not has_way_round(fleet, link)


@pytest.mark.parametrize(
    "seconds", [0.05, 0.3, *map(long, (0, 0.1, 0.15, 0.2, 0.4, 0.5, 0.6, 0.8))]
)
def test_a_failure_in_the_midst_of_a_staged_change_does_not_loop(seconds):
    fleet = Fleet(4)
    fleet.lag, epoch = lambda: fleet.rng.uniform(0, 0.1), fleet.epoch
    fleet.change_demand()
    fleet.wait_until(lambda: fleet.epoch > epoch)
    fleet.wait(seconds)
    for node in fleet.nodes.values():
        node.stalled_until = inf
    for link in fleet.links[::3]:
        with failing(fleet, [link]):
            assert_delivers(fleet, [link])


def test_a_failure_that_meets_different_maps_is_left_to_the_routing_daemon():
    fleet = Fleet(4)
    fleet["n3"].stalled_until = inf
    fleet.medium.join(*next(pair for pair in nx.non_edges(graph_of(fleet)) if "n3" not in pair))
    fleet.wait(10)
    with failing(fleet, [next(link for link in fleet.links if has_way_round(fleet, link))]):
        assert modes(fleet) == {"routing daemon"} and not any(tables_of(fleet).values())


def test_a_node_speaks_only_for_its_own_links():
    fleet = Fleet(0)
    link = fleet.links[0]
    stranger = next(name for name in fleet.nodes if name not in link)
    for speaker, mode in ((stranger, "table"), (link[:2], "stored entries")):
        say(fleet[speaker], link)
        fleet.wait(0.5)
        assert modes(fleet) == {mode}


def test_a_node_that_has_no_routes_is_gone_round():
    fleet = Fleet(0)
    fleet.broker.stop()
    fleet["n2"].power(True)
    fleet.wait(3)
    assert all("n2" not in k for t in tables_of(fleet).values() for w in t.values() for k in w)
    for target in fleet.nodes.keys() - {"n2"}:
        assert all(k == {"delivered"} for k in fleet.fates(fleet[target].ip).values())


def test_while_one_node_cannot_switch_none_does():
    fleet = Fleet(0)
    fleet.publish("node/n5/applied", "", retain=True)
    fleet.wait(1)
    assert (fleet.status["mesh"], fleet.status["plan"]) == (None, None)
    assert not any(shown["stored_entries"] for shown in running(fleet).values())


def test_an_agent_that_starts_later_gets_its_entries_from_the_broker():
    fleet = Fleet(0)
    fleet.host.frozen_until = inf
    fleet["n1"].start()
    fleet.wait(3)
    assert fleet["n1"].shown["stored_entries"]


def test_a_broker_that_refuses_entries_costs_only_failover_at_the_nodes():
    fleet = Fleet(0)
    fleet.broker.stop()
    fleet.broker.start()
    fleet.broker.drops = lambda topic, _: topic == "wr3/mesh" or "/entries/" in topic
    fleet.wait(5)
    status = fleet.status
    assert (status["mesh"], status["problems"], fleet.host.view.trouble) == (None, {}, None)
    fleet.broker.drops = lambda topic, _: False
    fleet.wait_until(fleet.is_armed)
