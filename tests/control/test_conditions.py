"""A node's problems, its refusal of transit and its backup links, from the agent to the status."""

import json

import pytest

from controller.agent.core import actions, events
from controller.agent.core.host import MAIN_TABLE
from controller.cli.status import _facts
from controller.daemon.config import Config
from controller.daemon.metrics import Metrics
from controller.protocol.status import Status
from tests.sim.mesh import Mesh
from tests.sim.node import Node
from tests.support.marks import long
from tests.support.networks import diamond
from tests.support.rig import Rig

SHORTCUT = ["g-x", "a-x", "b-g", "b-e", "d-e", "c-d", "a-c"]
"""From a and c to g, the short way is through x."""


def mesh_with(links, settings, is_planned=True, by_tables=False):
    mesh = Mesh()
    for name in dict.fromkeys(end for link in links for end in link.split("-")):
        Node(mesh, name, **{"probe_interval": 0.3} | settings.get(name, {}))
    for link in links:
        mesh.medium.join(*link.split("-"))
    mesh.broker.drops = lambda topic, _: by_tables and "/entries/" in topic
    if is_planned:
        mesh.add_controller(settle=0.5)
    return mesh


def settle(mesh):
    mesh.wait(3)
    mesh.wait_until(lambda: mesh.status["optimal"] and mesh.status["bound"] is not None)
    assert {node.shown["steering"] for node in mesh.nodes.values()} == {"table"}


def next_hops(mesh, name, address):
    gateways = {gateway for _, gateway, _ in mesh[name].kernel.route(address)}
    return {other.name for other in mesh.nodes.values() if other.address in gateways}


def relayed_by(mesh, relay):
    pairs = ((a, b) for a in mesh.nodes for b in mesh.nodes if relay not in (a, b) and a != b)
    return [(a, b) for a, b in pairs if relay in next_hops(mesh, a, mesh[b].ip)]


def set_firewall(node, invalid_drop):
    def count(_):
        active = tuple(node.mesh.nodes)
        node._soon(events.Counted({}, node.mesh.now, active=active, invalid_drop=invalid_drop))

    node._adapters[actions.Count] = count


@pytest.mark.parametrize("by_tables", [False, True], ids=["plans", "tables"])
def test_a_node_that_stops_offering_transit_is_gone_round_and_named_until_it_recovers(by_tables):
    mesh = mesh_with(SHORTCUT, {}, by_tables=by_tables).start()
    settle(mesh)
    assert relayed_by(mesh, "x") and mesh.status["by_tables"] == by_tables
    mesh.watch() if by_tables else mesh.watch_strictly()
    mesh.host.duration["solve"] = 3
    set_firewall(mesh["x"], "somewhere")
    mesh.wait_until(lambda: mesh.status["no_transit"] == ["x"], 3)
    mesh.wait(0.5)
    assert not relayed_by(mesh, "x")
    assert mesh["a"].shown["steering"] == "table" if by_tables else mesh.status["bound"] is None
    settle(mesh)
    assert not relayed_by(mesh, "x") and not mesh.referee.broken
    assert "g" in mesh.tables["x"] and "x" in mesh.tables["g"] and not mesh.status["unsteered"]
    assert mesh.status["problems"]["nodes"] == "x reports stateful_firewall"
    assert "drop_invalid" in mesh.status["node_problems"]["x"][0]["text"]
    assert not any("staging" in status["problems"] for status in mesh.statuses)

    set_firewall(mesh["x"], None)
    mesh.wait(3)
    settle(mesh)
    assert relayed_by(mesh, "x") and "nodes" not in mesh.status["problems"]
    assert (mesh.status["no_transit"], mesh.status["node_problems"]) == ([], {})


@pytest.mark.parametrize("by_tables", [False, True], ids=["plans", "tables"])
def test_the_nodes_need_no_controller_to_leave_a_plan_that_leads_through_it(by_tables):
    mesh = mesh_with(SHORTCUT, {}, by_tables=by_tables).start()
    settle(mesh)
    mesh.host.kill()
    mesh.watch() if by_tables else mesh.watch_strictly()
    set_firewall(mesh["x"], "somewhere")
    mesh.wait(3)
    assert not relayed_by(mesh, "x") and not mesh.referee.broken


def test_no_bound_is_stated_for_tables_that_lead_through_such_a_node():
    rig = Rig(diamond(), draft_time=1)
    rig.wait(5)
    assert rig.status["bound"] is not None
    rig.send("node/b/agent", {"transit": False})
    assert (rig.status["bound"], rig.status["no_transit"]) == (None, ["b"])
    rig.wait(5)
    assert rig.status["bound"] is not None and rig.tables["a"]["g"] == {"a-c": 1.0}


@pytest.mark.parametrize("is_planned", [False, True])
def test_a_gateway_that_offers_no_transit_keeps_its_uplink_to_itself(is_planned):
    settings = {"g": {"gateway": True}, "x": {"gateway": True, "transit": False}}
    mesh = mesh_with(["b-g", "a-b", "a-x"], settings, is_planned).start(6)
    assert next_hops(mesh, "a", "203.0.113.1") == {"b"}
    assert next_hops(mesh, "x", "203.0.113.1") == set()
    assert not is_planned or (mesh.status["no_transit"], mesh.status["problems"]) == (["x"], {})
    mesh["g"].kernel.tables[MAIN_TABLE].pop("0.0.0.0/0")
    mesh["g"].tell(events.KernelChanged())
    mesh.wait(5)
    assert "0.0.0.0/0" not in json.dumps(mesh["a"].shown["routes"])
    assert not is_planned or b"/0" not in mesh.broker.retained["wr3/prefixes"]


@pytest.mark.parametrize("is_planned", [False, True])
@pytest.mark.parametrize("sayer", [long("a"), "g"])
def test_a_link_that_either_end_calls_a_backup_is_used_only_once_the_radio_fails(is_planned, sayer):
    slow = {"wlan0": {"capacity": 1}}
    settings = {name: {"medium": slow} for name in "bc"}
    for name in "ag":
        fast = {"tun0": {"capacity": 1000, "backup": name == sayer}}
        settings[name] = {"interfaces": ["wlan0", "tun0"], "medium": slow | fast}
    mesh = mesh_with(["g-b", "b-c", "a-c"], settings, is_planned)
    mesh.medium.join("a", "g", "tun0", "tun0")
    mesh.start(6).watch()
    if is_planned:
        settle(mesh)
        solves = len(mesh.host.jobs)
        # A rate that wobbles is no reason to plan again.
        report = json.loads(mesh.broker.retained["wr3/node/a/neighbors"])
        report["neighbors"][1]["capacity"] = 999
        mesh.publish("node/a/neighbors", report)
        mesh.wait(1)
        assert len(mesh.host.jobs) == solves
        mesh.host.kill()
    assert next_hops(mesh, "a", mesh["g"].ip) == {"c"}
    assert next_hops(mesh, "g", mesh["a"].ip) == {"b"}
    mesh.medium.lose("b", "c")
    mesh.wait(1)
    assert next_hops(mesh, "a", mesh["g"].ip) == {"g"} and not mesh.referee.broken
    assert mesh["a"].shown["steering"] == ("stored entries" if is_planned else "shortest paths")


def test_shortest_paths_avoid_a_link_that_only_the_network_file_calls_a_backup():
    links = ["a-g", "b-g", "a-b", "b-c", "c-g", "a-d", "b-d"]
    mesh = mesh_with(links, {name: {"medium": {"wlan0": {"capacity": 10}}} for name in "ag"}, False)
    declared = [
        {"source": k[0], "target": k[2], "capacity": 10, "backup": k == "a-g"} for k in links
    ]
    mesh.add_controller({"links": declared}, settle=0.5)
    settle(mesh.start())
    mesh.host.kill()
    mesh.medium.lose("a", "b")
    mesh.medium.lose("b", "g")
    mesh.wait(2)
    assert mesh["a"].shown["steering"] == "shortest paths"
    assert next_hops(mesh, "a", mesh["g"].ip) == {"d"}


def test_a_problem_that_keeps_changing_makes_few_statuses():
    mesh = mesh_with(["g-a"], {}).start(5)
    before = len(mesh.statuses)
    for count in range(50):
        mesh["a"].tell(events.Troubled("test", f"{count} " + "long " * 1000))
        mesh.wait(0.2)
    mesh.wait(6)
    texts = {json.dumps(status["node_problems"]) for status in mesh.statuses[before:]} - {"{}"}
    assert 2 <= len(texts) <= 4 and len(mesh.broker.retained["wr3/node/a/agent"]) < 1000
    assert mesh.status["node_problems"]["a"][0]["text"].startswith("49 long")


def test_problems_take_bounded_room_and_are_forgotten_with_their_node():
    rig = Rig(diamond(), forget=100)
    problems = [{"kind": f"kind{i}", "text": "ü" * 1000} for i in range(20)]
    for i in range(30):
        rig.send(f"node/n{i}/agent", {"problems": problems[: 1 + i], "transit": i != 1})
    rig.wait(1)
    assert len({status["problems"].get("nodes") for status in rig.statuses} - {None}) <= 3
    assert len(rig.broker.retained["wr3/status"]) < 20_000
    assert next(iter(rig.status["node_problems"])) == "n1"
    assert rig.status["problems"]["nodes"].endswith("and 25 more")
    rig.wait(200)
    assert (rig.status["problems"], rig.status["node_problems"]) == ({}, {})
    assert rig.status["no_transit"] == []


def test_the_command_and_the_metrics_show_problems_until_they_are_mended():
    def sample(name, **labels):
        metrics.published(0, 0, rig.view)
        return metrics.registry.get_sample_value(f"wr3_{name}", labels)

    rig, metrics = Rig(diamond(), allow={"gateways": []}), Metrics()
    metrics.follow(lambda: rig.view, lambda: Config.read({}))
    rig.send("node/b/agent", {"transit": False, "problems": [{"kind": "sysctl", "text": "set it"}]})
    rig.neighbors("a", "b", "c", gateway=True)
    facts = _facts(Status.read(rig.status), b"")
    assert {("No transit", "b"), ("Problem", "at b: set it")} <= set(facts)
    assert sample("problem", kind="nodes") == sample("problem", kind="claims") == 1
    assert sample("node_problem", node="b", kind="sysctl") == sample("nodes_without_transit") == 1
    rig.send("node/b/agent", {})
    assert sample("problem", kind="nodes") == sample("nodes_without_transit") == 0
    assert sample("node_problem", node="b", kind="sysctl") is None
