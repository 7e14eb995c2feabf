"""Uplinks' rates, states and loads, from the agents to the plan, the status and the metrics."""

import pytest

from controller.cli.status import _facts
from controller.daemon.metrics import Metrics
from controller.protocol.status import Status
from tests.agent.test_uplink import BACKUP, CHECKED, exits, town
from tests.support.rig import Rig

ROW = [{"source": a, "target": b} for a, b in (("west", "a"), ("a", "b"), ("b", "east"))]
ROW = [link | {"capacity": 10} for link in ROW]


def lines(*gateways):
    return [{"source": name, "target": "internet", "capacity": 7} for name in gateways]


def planned(west=CHECKED, east=CHECKED, document=None, **policy):
    mesh, *gateways = town(west, east, seconds=0)
    mesh.add_controller(document, settle=0.5, **policy)
    return mesh.start(12), *gateways


def uplinks_in(world):
    links = world.host.controller.view().routing.graph.network.links
    return {link.source: link.capacities for link in links if link.target == "internet"}


def states(mesh):
    return {node: uplink["state"] for node, uplink in mesh.status["uplinks"].items()}


@pytest.mark.parametrize(
    ("settings", "capacities"),
    [
        ({}, (2, 20)),
        ({"rates": {"links": {"west-internet": 5}}}, (5, 5)),
        ({"document": {"links": ROW + lines("west")}}, (7, 7)),
        ({"document": {"links": ROW, "nodes": [{"id": "west", "gateway": True}]}}, (2, 20)),
    ],
)
def test_the_agents_rates_are_the_capacities_unless_the_operator_gave_others(settings, capacities):
    mesh, *_ = planned({"down": 20, "up": 2}, {"down": 30}, **settings)
    assert uplinks_in(mesh) == {"west": capacities, "east": (30, 30)}


def test_rates_follow_the_agents_settings_in_any_order():
    rig = Rig(None)
    rig.neighbors("a", "b", gateway=True)
    for uplink, capacities in (
        ({"down": 9, "up": 3}, (3, 9)),
        ({"up": 4}, (4, 4)),
        ({}, (100, 100)),
    ):
        rig.send("node/a/agent", {"uplink": {"state": "up"} | uplink})
        rig.wait(8)
        assert uplinks_in(rig) == {"a": capacities}


@pytest.mark.parametrize("document", [None, {"links": ROW + lines("west", "east")}])
def test_standing_by_is_no_failure(document):
    mesh, west, _ = planned(east=BACKUP, document=document, forget=20)
    assert (states(mesh), list(uplinks_in(mesh))) == ({"west": "up", "east": "standby"}, ["west"])
    budget, began = mesh.status["failures_remaining"], len(mesh.statuses)
    west.line.works = False
    mesh.wait(10)
    assert (states(mesh), exits(mesh)) == ({"west": "dead", "east": "up"}, {"east"})
    assert mesh.status["down"] == ["west-internet"] and "east" in uplinks_in(mesh)
    assert mesh.status["node_problems"]["west"][0]["kind"] == "uplink_dead"
    west.line.works = True
    mesh.wait(45)
    assert (states(mesh), exits(mesh)) == ({"west": "up", "east": "standby"}, {"west"})
    assert (mesh.status["failures_remaining"], mesh.status["problems"]) == (budget, {})
    lost = {
        link for status in mesh.statuses[began:] for link in status["down"] + status["forgotten"]
    }
    assert (lost, mesh.status["down"]) == ({"west-internet"}, [])


def test_loads_are_shown_and_make_few_statuses():
    mesh, west, _ = planned(CHECKED | {"down": 20}, {})
    began = len(mesh.statuses)
    for step in range(14):
        west.line.load = 1 + min(step, 6) * 2, 0.5
        mesh.wait(5)
    assert len(mesh.statuses) - began <= 3
    facts = [text for name, text in _facts(Status.read(mesh.status), b"") if name == "Uplink"]
    assert facts == [
        "east: unchecked, 0 Mbit/s down, 0 Mbit/s up; wr3 cannot tell whether the line works",
        "west: up, 13 of 20 Mbit/s down, 0.5 Mbit/s up",
    ]
    (metrics := Metrics()).published(0, 0, mesh.host.controller.view())
    sample, down = metrics.registry.get_sample_value, {"node": "west", "direction": "down"}
    assert sample("wr3_uplink_load_bits_per_second", down) == 13e6
    assert sample("wr3_uplink_capacity_bits_per_second", down) == 20e6
    assert [sample("wr3_uplink_state", {"node": k, "state": "up"}) for k in ("west", "east")] == [
        1,
        0,
    ]
    assert mesh.status["problems"] == {}


def test_the_only_gateway_does_not_seem_to_fail_when_it_meets_the_mesh():
    mesh, *_ = town(east=None, seconds=0)
    mesh.add_controller(settle=0.5)
    for node in mesh.nodes.values():
        node.start()
        mesh.wait(6)
    assert not any("west-internet" in status["down"] for status in mesh.statuses)
    assert "standby" not in str(mesh.statuses)


def test_a_gateway_whose_agent_has_gone_is_not_called_up():
    mesh, _, east = planned()
    east.kill()
    mesh.wait(3)
    assert states(mesh) == {"west": "up", "east": "unchecked"}
    east.start()
    mesh.wait(10)
    assert states(mesh) == {"west": "up", "east": "up"}
    east.stop()
    mesh.wait(15)
    assert states(mesh) == {"west": "up"}
