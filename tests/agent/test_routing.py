"""The nodes route by themselves, whatever becomes of the controller, the broker or one agent."""

import json
import random
from math import inf

import networkx as nx
import pytest

from controller import InputError
from controller.agent.core import events
from tests.sim.faults import login_is_refused
from tests.sim.mesh import Fleet, Mesh, mesh_of, random_links
from tests.support.marks import long

DIAMOND = ["g-b", "g-c", "a-b", "a-c"]


def delivers(mesh):
    running = (node for node in mesh.nodes.values() if node.is_on)
    return all(k == {"delivered"} for node in running for k in mesh.fates(node.ip).values())


def next_hops(node, target):
    gateways = {gateway for _, gateway, _ in node.kernel.route(target.ip)}
    return {other.name for other in node.mesh.nodes.values() if other.address in gateways}


def modes(mesh):
    return {node.shown["steering"] for node in mesh.nodes.values()}


def alone(links, seed=0):
    """It has no routing daemon."""
    mesh = Mesh(links, seed)
    mesh.routing_daemon.up_after = inf
    for node in mesh.nodes.values():
        node.start()
    return mesh


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 6))])
def test_with_no_controller_and_no_routing_daemon_all_take_shortest_paths(seed):
    links = random_links(random.Random(seed), 8, 6)
    mesh, graph = alone(links, seed), nx.Graph(link.split("-") for link in links)
    mesh.broker.stop()
    mesh.wait_until(lambda: delivers(mesh), 3)
    mesh.wait(2)
    for a, distances in nx.all_pairs_shortest_path_length(graph):
        for b in distances.keys() - {a}:
            (hop,) = next_hops(mesh[b], mesh[a])
            assert distances[hop] == distances[b] - 1
    mesh.medium.lose(*nx.find_cycle(graph)[0])
    mesh.wait(0.35)
    assert delivers(mesh)


def test_with_no_routing_daemon_the_plan_follows_within_ten_seconds():
    mesh = alone([*DIAMOND, "a-d"])
    mesh.add_controller()
    mesh.wait(10)
    assert delivers(mesh) and modes(mesh) == {"table"} and mesh.status["optimal"]


def test_a_leaf_that_changes_its_parent_is_back_within_two_seconds():
    mesh = alone(["g-a", "g-b", "a-leaf"])
    mesh.wait(4)
    mesh.medium.part("leaf")
    mesh.medium.join("leaf", "b")
    mesh.wait(2)
    assert delivers(mesh)


@pytest.mark.parametrize("has_plan", [False, True])
@pytest.mark.parametrize("seed", [0, *map(long, range(1, 10))])
def test_a_link_that_gets_worse_is_avoided_within_two_seconds(seed, has_plan):
    mesh = Mesh(DIAMOND, seed)
    if has_plan:
        mesh.add_controller(settle=0.5)
    mesh.start(6)
    assert modes(mesh) == {"table" if has_plan else "shortest paths"}
    worse = min(next_hops(mesh["a"], mesh["g"]))
    mesh.medium.lose("a", worse, 0.3)
    mesh.wait(2)
    assert next_hops(mesh["a"], mesh["g"]) == {"b", "c"} - {worse} and not mesh["a"].failures


def test_a_session_that_stalls_while_a_link_returns_loses_nothing_and_gets_no_bound():
    ring = ["g-y", "y-x", "x-a", "a-b", "b-g"]
    ends = (dict(zip(("source", "target"), link.split("-"), strict=True)) for link in ring)
    links = [each | {"capacity": 1 if i == 0 else 50} for i, each in enumerate(ends)]
    mesh = Mesh(ring, probe_interval=0.3)
    mesh.add_controller({"links": links}, settle=0.5)
    mesh.start(4)
    mend = mesh.medium.lose("a", "b")
    mesh.wait(4)
    assert mesh.status["optimal"] and mesh.status["down"] == ["a-b"]
    mesh.watch_strictly()["x"].stalled_until = mesh.now + 10
    mend()
    mesh.wait(9.9)
    assert (mesh.status["down"], mesh.status["bound"]) == ([], None)
    mesh.referee.demand_recovery(15)
    assert "x" in next_hops(mesh["y"], mesh["g"])


@pytest.mark.parametrize("by_tables", [False, True])
def test_what_a_broker_has_kept_through_a_power_cut_is_not_followed(by_tables):
    fleet = Fleet(0, 4, hold=3, by_tables=by_tables)
    fleet.broker.stop(persistent=True)
    fleet.host.kill()
    fleet["n1"].power(True)
    fleet.broker.start()
    assert json.loads(fleet.broker.retained["wr3/status"])["state"] == "online"
    fleet.wait(2)
    assert fleet["n1"].session.remote and fleet["n1"].shown["epoch"] is None
    fleet.wait(3)
    assert modes(fleet) == {"shortest paths"} and delivers(fleet)


def test_an_agent_that_cannot_log_in_is_gone_round_by_the_plan_and_holds_nobody_back():
    mesh = Mesh(DIAMOND, probe_interval=0.5, hold=5)
    mesh.add_controller(settle=0.5, forget=10)
    mesh.start(5).watch()
    mesh.wait(next(fault := login_is_refused(mesh, "b", 45)))
    assert mesh.status["optimal"] and mesh.status["unsteered"] == ["b"]
    assert [mesh[name].shown["steering"] for name in "gac"] == ["table"] * 3
    next(fault, None)
    mesh.referee.demand_recovery(10)


@pytest.mark.parametrize("has_plan", [False, True])
def test_the_others_go_round_a_frozen_agent_whose_link_then_fails(has_plan):
    mesh = Mesh(DIAMOND)
    if has_plan:
        mesh.add_controller(settle=0.5)
    mesh.start(5).watch()
    frozen = min(next_hops(mesh["a"], mesh["g"]))
    mesh[frozen].frozen_until = mesh.now + 6
    mesh.wait(0.1)
    mend = mesh.medium.lose(frozen, "g")
    mesh.wait(1)
    assert mesh.fates(mesh["g"].ip)["a"] == mesh.fates(mesh["a"].ip)["g"] == {"delivered"}
    mend()
    mesh.wait(8)
    assert delivers(mesh)


def test_an_answer_to_no_subscription_is_passed_over():
    mesh, a, _ = mesh_of(["a-b"])
    a.tell(events.Subscribed([]))
    mesh.wait(1)
    assert len(a.logged("connected")) == 1


def test_no_node_may_be_called_internet():
    with pytest.raises(InputError, match="'internet' stands for"):
        Mesh(["a-internet"])


ODD = [None, True, 0, -1, 1, 0.5, 2**64, 10**400, "", "n1", "internet", "\ud800", [], {}, [[]], [9]]


def damaged(value, rng):
    """One member of it, at any depth, is left out, repeated or replaced."""
    if not (isinstance(value, list | dict) and value) or rng.random() < 0.05:
        return rng.choice(ODD)
    is_list = isinstance(value, list)
    members = list(enumerate(value) if is_list else value.items())
    key, member = members[at := rng.randrange(len(members))]
    choices = [], [(key, member), (rng.choice(["n0", "n1", "internet", "x"]), member)]
    members[at : at + 1] = rng.choice([*choices, *[[(key, damaged(member, rng))]] * 8])
    return [member for _, member in members] if is_list else dict(members)


@pytest.mark.parametrize(("seed", "count"), [(0, 150), *(long(seed, 1500) for seed in range(1, 5))])
def test_no_document_stops_an_agent_and_one_that_is_refused_changes_nothing(seed, count):
    fleet, rng, refused = Fleet(seed, 3), random.Random(seed), 0
    fleet.host.frozen_until, status, node = inf, dict(fleet.status), fleet["n1"]
    documents = {k: json.loads(fleet.broker.retained[f"wr3/entries/{k}"]) for k in fleet.nodes}
    for number in range(status["mesh"] + 1, status["mesh"] + 1 + count):
        status["mesh"], logged, before = number, len(node.log), node.shown
        for name, document in documents.items():
            document = document | {"number": number}
            document = damaged(document, rng) if name == "n1" else document
            fleet.publish(f"entries/{name}", json.dumps(document))
        fleet.wait(0.01)
        if any(event == "message_refused" for _, event, _ in node.log[logged:]):
            assert node.shown["epoch"] == before["epoch"]
            refused += 1
        fleet.publish("status", status)
        fleet.wait(0.2)
    assert 0.3 * count < refused < 0.9 * count
    fleet.host.kill()
    fleet.host.frozen_until = 0
    fleet.host.start()
    fleet.wait(5)
    assert fleet.is_armed() and delivers(fleet)


@pytest.mark.parametrize("seed", [1, *map(long, range(2, 6))])
def test_an_agent_that_restarts_among_tables_with_no_broker_makes_no_loop(seed):
    fleet = Fleet(seed, count=6, by_tables=True)
    routes = ((node, *route) for node, table in fleet.tables.items() for route in table.items())
    hops = (({*link.split("-")} - {node}, target) for node, target, k in routes for link in k)
    name = next(hop for (hop,), target in hops if hop != target)
    fleet.broker.stop()
    fleet.watch(["truth"])[name].start()
    fleet.wait(3)
    assert modes(fleet) == {"shortest paths"} and delivers(fleet)
    assert not fleet[name].agent._forwarding.inherits


def test_shortest_paths_go_round_a_node_that_the_file_says_forwards_nothing():
    mesh = Mesh(links := ["g-x", "a-x", "b-g", "b-c", "a-c"], hold=1)
    ends = (dict(zip(("source", "target"), link.split("-"), strict=True)) for link in links)
    nodes = [{"id": "x", "transit": False}, *({"id": name} for name in "gabc")]
    mesh.add_controller({"nodes": nodes, "links": [k | {"capacity": 10} for k in ends]}, settle=0.5)
    mesh.start(5)
    assert modes(mesh) == {"table"}
    mesh.host.kill()
    mesh.wait(3)
    assert modes(mesh) == {"shortest paths"} and delivers(mesh)
    assert next_hops(mesh["a"], mesh["g"]) == {"c"}


def test_a_node_whose_route_is_refused_costs_the_bound():
    fleet = Fleet(0, count=4)
    node = fleet["n1"]
    node.kernel._put(f"{fleet['n0'].ip}/32", 333, 4, "throw", ())
    node.tell(events.KernelChanged())
    fleet.wait(8)
    assert (fleet.status["bound"], fleet.status["no_transit"]) == (None, ["n1"])
    assert fleet.status["problems"] == {
        "nodes": "n1 reports route_refused",
        "staging": "the plan is not followed by n1",
    }


def test_a_node_is_told_who_refuses_its_prefix():
    mesh = Mesh(["g-a"], announce=["10.0.0.0/8"], hidden=["10.0.0.0/8"])
    mesh.add_controller(allow={"prefixes": {"*": ["198.18.0.0/16"], "g": ["0.0.0.0/0"]}})
    mesh.start(6)
    assert "10.0.0.0/8 is not routed" in " ".join(mesh["a"].shown["problems"])
    assert "10.0.0.0/8" not in " ".join(mesh["g"].shown["problems"])


def test_loss_on_a_link_that_the_plan_does_not_use_leaves_it_in_force():
    mesh = Mesh(links := ["g-a", "g-b", "a-b"])
    ends = (dict(zip(("source", "target"), link.split("-"), strict=True)) for link in links)
    declared = [k | {"capacity": 10, "backup": "g" not in k.values()} for k in ends]
    mesh.add_controller({"links": declared}, settle=0.5)
    mesh.start(5).medium.lose("a", "b", 0.3)
    mesh.wait(10)
    assert next_hops(mesh["a"], mesh["b"]) == {"g"}
    assert max(k["loss"] for k in mesh["a"].shown["neighbors"]) > 0.1
    assert all(k["by"] != "stored entries" for _, k in mesh["g"].logged("steering"))
