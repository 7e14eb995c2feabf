"""Failover at the nodes, with the controller's real plans."""

import json
import random
from contextlib import contextmanager
from itertools import combinations
from math import inf

import networkx as nx
import pytest

from controller import Plan
from controller.control import events
from tests.agent.adverts import say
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
    # A link that carries no traffic is watched less closely.
    ends = [link.split("-")[::order] for link in down for order in (1, -1)]
    fleet.wait_until(lambda: all(f"{b} on wlan0" not in fleet[a].up for a, b in ends), 2)
    fleet.wait(0.05)
    yield
    for mend in mends:
        mend()
    fleet.wait_until(lambda: modes(fleet) == before)


def assert_delivers(fleet, down):
    graph = graph_of(fleet, down)
    for target, node in fleet.nodes.items():
        for start, fates in fleet.fates(node.ip).items():
            assert fates == {"delivered" if nx.has_path(graph, start, target) else "dropped"}


@pytest.mark.parametrize(("seed", "count"), [(0, 5), *(long(seed, 9) for seed in range(6))])
def test_for_any_link_or_node_the_agents_come_to_the_controllers_tables(seed, count):
    fleet = Fleet(seed, count)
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


def last_change(fleet):
    return max(node.logged("routes_changed")[-1][0] for node in fleet.nodes.values())


def published_from_now(fleet):
    topics, watch = [], fleet.broker.watch
    fleet.broker.watch = lambda topic, payload: (topics.append(topic), watch(topic, payload))
    return topics


def test_nothing_changes_or_is_sent_twice_when_the_controller_hears():
    fleet = Fleet(3, 6)
    with failing(fleet, fleet.links[:1]):
        topics, heard, fleet.host.frozen_until = published_from_now(fleet), fleet.now, 0
        fleet.wait(0.45)
        assert modes(fleet) == {"stored entries"} and fleet.status["down"] == fleet.links[:1]
        assert fleet.status["bound"] is not None
        assert last_change(fleet) < heard
        assert not any("/entries/" in topic for topic in topics)


def test_a_controller_that_reconnects_keeps_its_plan_and_changes_no_route():
    fleet = Fleet(3, 6)
    plan, began = fleet.status["plan"], fleet.now
    fleet.host.cut()
    fleet.wait(4)
    assert fleet.is_armed() and fleet.status["plan"] == fleet.status["mesh"] == plan
    assert last_change(fleet) < began


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 10))])
def test_any_other_set_gets_loop_free_routes_that_deliver(seed):
    fleet = Fleet(seed)
    for down in random.Random(seed).sample(list(combinations(fleet.links, 2)), 8):
        with failing(fleet, down):
            assert_delivers(fleet, down)


def test_under_a_double_failure_the_routes_that_are_whole_stay():
    fleet = Fleet(0)
    before, down = tables_of(fleet), {fleet.links[0], fleet.links[-1]}

    def crossed(node, target):
        links = before[node].get(target, ())
        onward = (end for link in links for end in link.split("-") if end != node)
        return set(links).union(*(crossed(end, target) for end in onward))

    whole = [(a, b) for a in before for b in before[a] if down.isdisjoint(crossed(a, b))]
    with failing(fleet, down):
        after = tables_of(fleet)
        assert modes(fleet) == {"shortest paths"} and after != before
        assert all(after[a][b] == before[a][b] for a, b in whole)
        # Shortest paths would not split.
        assert any(len(after[a][b]) > 1 for a, b in whole)


def test_a_failure_while_one_node_lacks_the_new_plan_gets_the_entries_of_the_old():
    fleet = Fleet(4)
    plan, fleet["n3"].stalled_until = fleet.status["plan"], inf
    fleet.change_demand()
    fleet.wait(2)
    assert fleet.status["plan"] not in (None, plan)
    for link in [k for k in fleet.links if has_way_round(fleet, k)][::4]:
        with failing(fleet, [link]):
            assert_delivers(fleet, [link])
            states = {(shown["steering"], shown["epoch"]) for shown in running(fleet).values()}
            assert states == {("stored entries", plan)}


@pytest.mark.parametrize(
    "seconds", [0.05, *map(long, (0, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.8))]
)
@pytest.mark.parametrize("by_tables", [False, True])
def test_a_failure_in_the_midst_of_a_change_does_not_loop(seconds, by_tables):
    fleet = Fleet(4, by_tables=by_tables)
    fleet.lag, epoch = lambda: fleet.rng.uniform(0, 0.1), fleet.epoch
    fleet.change_demand()
    fleet.wait_until(lambda: fleet.epoch > epoch)
    fleet.wait(seconds)
    for node in fleet.nodes.values():
        node.stalled_until = inf
    for link in fleet.links[::7]:
        mend = fleet.medium.lose(*link.split("-"))
        fleet.wait(1)
        assert_delivers(fleet, [link])
        mend()
        fleet.wait(2)


def test_a_failure_just_after_a_new_map_has_reached_some_nodes_withdraws_no_route():
    fleet = Fleet(4)
    plan, fleet["n3"].stalled_until = fleet.status["mesh"], inf
    fleet.medium.join(*next(pair for pair in nx.non_edges(graph_of(fleet)) if "n3" not in pair))
    fleet.wait_until(lambda: fleet.status["mesh"] not in (None, plan))
    link = next(link for link in fleet.links if has_way_round(fleet, link))
    fleet.watch().medium.lose(*link.split("-"))
    fleet.wait(1)
    assert_delivers(fleet, [link])
    assert {len(table) for table in tables_of(fleet).values()} == {8}
    fleet["n3"].stalled_until = 0
    fleet.referee.demand_recovery(15)


def test_a_new_link_voids_nothing():
    fleet = Fleet(4, 6)
    before, fleet.host.frozen_until, began = tables_of(fleet), inf, fleet.now
    a, b = next(nx.non_edges(graph_of(fleet)))
    fleet.medium.join(a, b)
    fleet.wait(6)
    assert f"{b} on wlan0" in fleet[a].up
    assert modes(fleet) == {"table"} and tables_of(fleet) == before and last_change(fleet) < began
    with failing(fleet, fleet.links[:1]):
        assert modes(fleet) == {"stored entries"}


def test_a_node_speaks_only_for_its_own_links():
    fleet = Fleet(0, 6)
    number = fleet.status["mesh"]
    (_, *ends), *_ = json.loads(fleet.broker.retained["wr3/entries/n0"])["links"]
    stranger = next(name for name in fleet.nodes if name not in ends)
    for speaker, mode in ((stranger, "table"), (ends[0], "stored entries")):
        say(fleet[speaker], holdings={number: (0, 60_000)})
        fleet.wait(0.5)
        assert modes(fleet) == {mode}


def test_a_node_that_returns_while_the_broker_is_away_is_routed_like_any_other():
    fleet = Fleet(0, 6)
    fleet.broker.stop()
    fleet["n2"].power(True)
    fleet.wait(4)
    assert modes(fleet) == {"shortest paths"}
    assert_delivers(fleet, [])


def test_an_agent_that_restarts_is_soon_back_on_the_plan():
    fleet = Fleet(0, 6)
    plan = fleet.status["plan"]
    fleet.watch()["n1"].start()
    fleet.wait(4)
    assert fleet.is_armed() and fleet["n1"].shown["epoch"] == plan


def test_a_broker_that_refuses_plans_costs_only_the_stored_entries():
    fleet = Fleet(0, 6, by_tables=True)
    status = fleet.status
    assert (status["mesh"], status["problems"], fleet.host.view.trouble) == (None, {}, None)
    assert tables_of(fleet) == fleet.tables
    link = next(link for link in fleet.links if has_way_round(fleet, link))
    with failing(fleet, [link]):
        assert modes(fleet) == {"shortest paths"}
        assert_delivers(fleet, [link])
    fleet.by_tables, fleet.host.frozen_until = False, 0
    fleet.wait_until(fleet.is_armed)
    assert not fleet.status["by_tables"]


def test_the_documents_of_an_older_save_do_not_pass_as_the_current_plans():
    fleet = Fleet(4, 6)
    saved, old = dict(fleet.broker.retained), fleet.status["plan"]
    fleet.change_demand()
    fleet.wait_until(lambda: fleet.status["plan"] != old and fleet.is_armed())
    new, fleet.host.frozen_until = fleet.status["plan"], inf
    fleet.broker.stop()
    fleet.broker.retained = saved
    fleet.broker.start()
    fleet.wait(2)
    routing = fleet.host.view.routing
    for link in fleet.links[::5]:
        with failing(fleet, [link]):
            assert {shown["epoch"] for shown in running(fleet).values()} == {new}
            assert tables_of(fleet) == Plan(routing.fail(routing.graph.named([link]))).tables()
    fleet.host.frozen_until = 0
    fleet.wait(4)
    assert json.loads(fleet.broker.retained["wr3/entries/n1"])["number"] == new


def test_three_disconnections_while_plans_are_sent_stop_them_only_for_a_while():
    fleet, hang_ups = Fleet(0, 4), iter([True] * 3)
    fleet.broker.hangs_up_on = lambda topic, _: "/entries/" in topic and next(hang_ups, False)
    fleet.change_demand()
    fleet.wait_until(lambda: fleet.status["by_tables"] and fleet.status["optimal"])
    assert modes(fleet) == {"table"}
    fleet.wait_until(fleet.is_armed, 40)
