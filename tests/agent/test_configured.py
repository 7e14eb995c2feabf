"""Configured links, with a network file that has the prefixes and the uplink."""

from math import inf

import pytest

from controller.agent.core import events
from tests.sim.mesh import Mesh
from tests.sim.node import Node

LINKS = ["b-g", "c-g", "a-b", "a-c"]
LAN, OUTSIDE = "192.0.2.0/24", "203.0.113.9"


def diamond(bare=(), unprobed=()):
    """g has the uplink, and a has a network that only the file tells of."""
    mesh, address = Mesh(), {name: f"fe80::{i}" for i, name in enumerate("gabc", 1)}
    for name in address:
        links = [
            {
                "id": link,
                "interface": "wlan0",
                "addresses": [address[link.replace(name, "").strip("-")]],
            }
            | {"probe": link not in unprobed}
            for link in LINKS
            if name in link
        ]
        links += [{"id": "g-internet", "interface": "lan"}] * (name == "g")
        hidden = {"g": ["0.0.0.0/0"], "a": [LAN]}.get(name, [])
        Node(mesh, name, links=links, hidden=hidden, hold=3)
    for link in LINKS:
        mesh.medium.join(*link.split("-"))
    nodes = [
        {"id": name, "prefixes": [f"{node.ip}/32", *[LAN] * (name == "a")]}
        for name, node in mesh.nodes.items()
    ]
    ends = (link.split("-") for link in [*LINKS, "g-internet"])
    document = {
        "nodes": [*nodes, {"id": "internet", "transit": False}],
        "links": [
            {"source": a, "target": b, "capacity": 100 if b == "internet" else 10} for a, b in ends
        ],
        "demands": [{"source": "a", "target": "internet", "rate": 4}],
    }
    mesh.add_controller(document, settle=0.5)
    mesh.routing_daemon.look(at_once=True)
    for name in sorted(address.keys() - set(bare)):
        mesh[name].start()
    mesh.wait(6)
    return mesh


def assert_delivers(mesh, names="gabc"):
    for address in (OUTSIDE, "192.0.2.1", *(node.ip for node in mesh.nodes.values())):
        fates = mesh.fates(address)
        assert [fates[name] for name in names] == [{"delivered"}] * len(names), address


def modes(mesh):
    return {node.shown["steering"] for node in mesh.nodes.values() if node.agent}


def test_the_files_prefixes_and_uplink_are_routed_by_the_plan_and_after_it():
    mesh = diamond()
    assert mesh.status["optimal"] and mesh.status["plan"] and modes(mesh) == {"table"}
    assert len(mesh["a"].kernel.route(OUTSIDE)) == 2
    assert_delivers(mesh)
    mesh.host.kill()
    mesh.medium.lose("a", "b")
    for seconds, mode in ((0.4, "stored entries"), (5, "shortest paths")):
        mesh.wait(seconds)
        assert modes(mesh) == {mode}
        assert_delivers(mesh)


def test_a_node_with_no_agent_is_reached_and_gone_round():
    mesh = diamond(bare="b")
    assert mesh.status["optimal"] and mesh.status["unsteered"] == ["b"]
    assert mesh["a"].kernel.route(OUTSIDE) == [("wlan0", mesh["c"].address, 1)]
    assert mesh["a"].kernel.tables[333][f"{mesh['b'].ip}/32"].hops
    assert_delivers(mesh, "gac")
    mesh["b"].start()
    mesh.wait(5)
    assert mesh.status["optimal"] and len(mesh["a"].kernel.route(OUTSIDE)) == 2


def test_an_uplink_that_loses_its_carrier_is_withdrawn_with_no_controller():
    mesh = diamond()
    mesh.host.frozen_until, mesh["g"].kernel.carriers["lan"] = inf, False
    mesh["g"].tell(events.KernelChanged())
    mesh.wait(1)
    assert not any(mesh[name].kernel.route(OUTSIDE) for name in "abc")


@pytest.mark.parametrize("unprobed", [LINKS[:1], LINKS[:3]], ids=["two nodes", "all nodes"])
def test_with_a_link_that_is_not_probed_the_nodes_follow_tables(unprobed):
    mesh = diamond(unprobed=unprobed)
    assert mesh.status["optimal"] and mesh.status["mesh"] is None
    assert mesh.status["by_tables"]
    assert modes(mesh) == {"table"} and len(mesh["a"].kernel.route(OUTSIDE)) == 2
    assert_delivers(mesh)
    mesh.medium.lose("a", "c")
    mesh.wait(2)
    assert mesh.status["down"] == ["a-c"]
    assert_delivers(mesh)


@pytest.mark.parametrize("has_plans", [True, False])
def test_a_prefix_with_two_owners_goes_to_the_nearest_and_not_the_first_by_name(has_plans):
    """s reaches `near` in one hop, and `far` in two."""
    links, mesh = ["s-m", "far-m", "near-s"], Mesh()
    address = {name: f"fe80::{i}" for i, name in enumerate(["s", "m", "far", "near"], 1)}
    pairs = [link.split("-") for link in links]
    for name in address:
        own = [
            {"id": "-".join(k), "interface": "wlan0", "addresses": [address[k[k[0] == name]]]}
            for k in pairs
            if name in k
        ]
        Node(mesh, name, links=own, hidden=[LAN] * (len(name) > 1))
    for pair in pairs:
        mesh.medium.join(*pair)
    nodes = [
        {"id": name, "prefixes": [f"{node.ip}/32", *[LAN] * (len(name) > 1)]}
        for name, node in mesh.nodes.items()
    ]
    mesh.broker.drops = lambda topic, _: not has_plans and "/entries/" in topic
    ends = [{"source": a, "target": b, "capacity": 10} for a, b in pairs]
    mesh.add_controller({"nodes": nodes, "links": ends})
    mesh.start(20)
    assert mesh.status["by_tables"] != has_plans
    assert mesh["s"].kernel.route("192.0.2.1") == [("wlan0", address["near"], 1)]
