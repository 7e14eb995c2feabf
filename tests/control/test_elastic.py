"""TCP downloads through real agents and a real controller, which is told no demand."""

import json

import networkx as nx
import pytest

from controller.control.lsdb import elastic
from tests.sim.daemon import Daemon
from tests.sim.tcp import Downloads, Town, grid
from tests.sim.world import World
from tests.support.networks import network

RING = ["g-a", "a-b", "b-c", "c-g"]


class Reported(World):
    """A controller for a ring of 5 Mbit/s links, which hears only of traffic."""

    def __init__(self):
        super().__init__()
        ends = (dict(zip(("source", "target"), k.split("-"), strict=True)) for k in RING)
        document = {"links": [each | {"capacity": 5} for each in ends]}
        self.host = Daemon(self, network(document), saves=True).start()
        self.tell(5)

    def tell(self, seconds, **rates):
        """For so many seconds, g reports these elastic rates each second."""
        for _ in range(seconds):
            self.publish("node/g/traffic", {"rates": {}, "elastic": {"rates": rates}})
            self.wait(1)

    @property
    def solves(self):
        return sum(job.kind == "solve" for job in self.host.jobs)


def test_a_greedy_pair_is_planned_for_at_once_and_its_wobble_never():
    world = Reported()
    del world.statuses[:-1]
    world.tell(1, a=2)
    assert (len(world.tables["g"]["a"]), world.status["greedy"]) == (2, 1)
    solves = world.solves
    for rate in (9, 3, 10, 2, 7) * 3:
        world.tell(3, a=rate)
    assert world.solves == solves
    assert all(each["bound"] is not None and each["bound"] < 1 for each in world.statuses)
    world.tell(1)
    assert (world.tables["g"]["a"], world.status["greedy"]) == ({"g-a": 1}, 0)


def test_a_pair_that_leaves_room_is_sated_until_it_grows():
    world = Reported()
    world.tell(2, a=1)
    assert world.status["greedy"] == 1
    world.tell(20, a=1)
    assert world.status["greedy"] == 0
    world.tell(2, a=1.2, c=9)
    assert [each.target for each in world.host.view.routing.graph.network.greedy] == ["c"]
    world.tell(2, a=4, c=5)
    assert world.status["greedy"] == 2


def test_a_starved_pair_may_pause_and_one_that_comes_and_goes_is_kept():
    world = Reported()
    world.tell(3, a=0.1, b=9)
    solves = world.solves
    world.tell(5, b=9)
    world.tell(1, a=0.1, b=9)
    assert world.solves == solves
    for _ in range(8):
        world.tell(5)
        world.tell(2, b=9)
    assert world.solves <= solves + 3


def test_plans_are_paced_however_often_the_pairs_change(monkeypatch):
    monkeypatch.setattr(elastic, "RETURN", 0.0)
    world = Reported()
    solves = world.solves
    for name in "abc" * 8:
        world.tell(1, **{name: 9})
    assert 5 < world.solves - solves <= elastic.BURST + 1 + 24 / elastic.LEAST_REST


def test_greedy_pairs_outlast_a_restart_but_not_their_nodes_silence():
    world = Reported()
    world.tell(3, a=9)
    world.host.kill()
    world.host.start()
    world.wait(20)
    assert (len(world.tables["g"]["a"]), world.status["greedy"]) == (2, 1)
    world.wait(15)
    assert (len(world.tables["g"]["a"]), world.status["greedy"]) == (1, 0)


def test_a_node_speaks_only_for_its_own_links_and_what_it_said_expires():
    world = Reported()
    links = [["g", "a", "wlan0", 4], ["b", "c", "wlan0", 5], ["nobody", "a", None, 1]]
    world.publish("node/a/traffic", {"rates": {}, "links": links})
    world.wait(6)
    assert world.host.view.load.links == [("g-a", 0.8, pytest.approx(0, abs=0.02))]
    world.wait(35)
    assert world.host.view.load.links == []


def routes_of(mesh):
    return {name: dict(node.kernel.tables[333]) for name, node in mesh.nodes.items()}


def test_downloads_get_the_max_flow_keep_their_routes_and_leave_none_behind():
    mesh = Downloads(town := grid(3), seed=1)
    mesh.download("n01")
    mesh.wait(0.5)
    assert mesh.goodput == pytest.approx(10)
    mesh.wait(4)
    assert mesh.goodput == pytest.approx(15)
    routes = routes_of(mesh)
    mesh.wait(25)
    assert routes_of(mesh) == routes
    assert mesh.status["bound"] < 0.05
    load = json.loads(mesh.broker.retained["wr3/controller/load"])
    assert load["links"][0][1:] == [1, 0]
    assert {tuple(k[:3]) for k in load["greedy"]} == {("internet", "n01", k) for k in town.uplinks}
    mesh.download()
    mesh.wait(5)
    for source, hops in nx.all_pairs_shortest_path_length(town.graph):
        for target, count in hops.items():
            assert {len(mesh.path(source, target, k)) for k in range(5)} == {count + 1}
    assert not mesh.host.refused


def test_a_node_has_shares_only_while_several_gateways_work():
    mesh = Downloads(Town(nx.Graph(["ga", "ah", "gh"]), {"g": 2, "h": 0.2}))
    assert mesh.shares_of("a") == {"g": 0.91, "h": 0.09}
    mesh.publish("link/h-internet/state", "down")
    mesh.wait(5)
    assert mesh.status["plan"] and mesh.shares_of("a") == {}
