"""Pause and drain at the nodes. The statuses are written here, so that no plan hides a fault."""

from random import Random

import networkx as nx
import pytest

from controller.agent.core.lease import Lease
from controller.agent.core.linkstate.orders import MAX_DRAINED, Orders, Standing
from controller.agent.core.linkstate.statement import (
    Statement,
    merged,
    origin_of,
    parts_of,
    read_part,
)
from controller.agent.show import lines_for
from controller.protocol.status import LinkEnds, Status
from controller.protocol.topics import Topics
from tests.sim.mesh import Fleet, Mesh, random_links
from tests.sim.node import Node
from tests.support.marks import long

RING = ["g-a", "a-b", "b-c", "c-d", "d-g"]


def status(epoch, **orders):
    return Status(state="online", epoch=epoch, by_tables=False, **orders)


def tell(mesh, epoch, **orders):
    mesh.broker.publish("wr3/status", status(epoch, **orders).encode(), True)


def started(links=RING, absent="", **settings):
    mesh = Mesh()
    for name in dict.fromkeys(end for link in links for end in link.split("-")):
        Node(mesh, name, probe_interval=0.3, **settings.get(name, {}))
    for link in links:
        mesh.medium.join(*link.split("-"))
    mesh.routing_daemon.absent = set(absent)
    return mesh.start(5)


def steering(mesh):
    return "".join(name for name, node in mesh.nodes.items() if node.kernel.of_wr3())


def via(mesh, node, address):
    ((_, gateway, _),) = mesh[node].kernel.route(address)
    return next(name for name, each in mesh.nodes.items() if each.address == gateway)


def test_a_pause_empties_every_kernel_with_no_loop_or_drop_even_where_the_broker_is_not_heard():
    mesh = started([*RING, "a-c", "b-e", "d-e"]).watch_strictly()
    mesh["b"].stalled_until = 100
    tell(mesh, 10, paused=True)
    mesh.wait(1)
    assert steering(mesh) == "" and all(len(k.kernel.rules) == 2 for k in mesh.nodes.values())
    assert "wr3 is paused" in "\n".join(lines_for(mesh["b"].shown))
    said, mesh["a"].rates = {}, {"d": 3.0}
    mesh.broker.watch = said.__setitem__
    mesh.wait(21)
    assert b'"d":3' in said[Topics().input("traffic", "a")] and mesh["a"].shown["problems"] == []
    tell(mesh, 11)
    mesh.wait(1)
    assert steering(mesh) == "gabcde" and not mesh["b"].shown["paused"]


def test_a_pause_outlasts_the_controller_the_broker_and_an_agent():
    mesh = started(a={"hold": 1})
    tell(mesh, 10, paused=True)
    mesh.wait(1)
    mesh.broker.publish("wr3/status", Status.last_will("x").encode(), True)
    mesh.broker.stop()
    mesh["b"].log.clear()
    mesh["b"].start()
    mesh.wait(4)
    assert steering(mesh) == "" and not mesh["b"].logged("routes_changed")


def test_an_old_retained_status_undoes_no_newer_order():
    mesh = started()
    tell(mesh, 10, paused=True)
    mesh.wait(1)
    saved = dict(mesh.broker.retained)
    tell(mesh, 11)
    mesh.wait(1)
    mesh.broker.stop()
    mesh.broker.retained = saved
    mesh.broker.start()
    mesh["a"].start()
    mesh.wait(4)
    assert mesh["a"].session.is_open and steering(mesh) == "gabcd"


def test_during_a_pause_wr3_routes_only_what_no_daemon_can_deliver():
    mesh = started(["g-a", "a-b", "b-c", "c-d"], absent="b", g={"gateway": True}).watch_strictly()
    tell(mesh, 10, paused=True)
    mesh.wait(2)
    routed = {name: sorted(node.shown["routes"]) for name, node in mesh.nodes.items()}
    assert routed["g"] == routed["a"] == ["b", "c", "d"]
    assert routed["b"] == ["a", "c", "d", "g", "internet"]
    assert routed["c"] == routed["d"] == ["a", "b", "g", "internet"]
    assert all(fate == {"delivered"} for fate in mesh.fates("203.0.113.1").values())
    assert not mesh.referee.broken


def test_a_slow_routing_daemon_is_not_taken_for_a_node_that_does_not_forward():
    mesh = started(["g-a", "a-b", "b-g"])
    mesh.routing_daemon._costs["a", "b"] = 100
    mesh.routing_daemon.down_after = 100
    mesh.routing_daemon.look(at_once=True)
    tell(mesh, 10, paused=True)
    mesh.wait(1)
    mesh.medium.lose("g", "b")
    mesh.wait(45)
    assert not any(node.logged("not_forwarding") for node in mesh.nodes.values())


@pytest.mark.parametrize(
    "orders",
    [
        {"drained": ["a"]},
        {"drained": ["x"], "drained_links": {"x": LinkEnds("b", "a", "wlan0", "wlan0")}},
        {"drained": ["x"], "drained_links": {"x": LinkEnds("a", "b", None, None)}},
    ],
)
def test_what_is_drained_is_the_last_resort_even_after_a_backup(orders):
    mesh = started(c={"medium": {"wlan0": {"backup": True}}}).watch_strictly()
    assert via(mesh, "g", mesh["b"].ip) == "a"
    tell(mesh, 10, **orders)
    mesh.wait(1.5)
    assert via(mesh, "g", mesh["b"].ip) == "d" and steering(mesh) == "gabcd"
    mesh.referee = None
    mesh.medium.lose("c", "d")
    mesh.wait(2)
    assert via(mesh, "g", mesh["b"].ip) == "a"


def test_a_drained_node_gets_no_transit_while_it_boots_with_no_broker():
    mesh = started()
    tell(mesh, 10, drained=["a"])
    mesh.wait(1.5)
    mesh.broker.stop()
    mesh["a"].power(False)
    mesh.wait(12)
    mesh["a"].power(True)
    for _ in range(100):
        mesh.wait(0.05)
        assert (via(mesh, "g", mesh["b"].ip), via(mesh, "b", mesh["g"].ip)) == ("d", "c")
    assert mesh["a"].shown["drained"] and mesh.fates(mesh["a"].ip)["c"] == {"delivered"}


@pytest.mark.parametrize("backup", [False, True])
@pytest.mark.parametrize("uplink", [False, True])
def test_the_default_route_leaves_a_drained_gateway_for_any_other(backup, uplink):
    mesh = started(g={"gateway": True}, c={"gateway": True, "uplink": {"backup": backup}})
    assert via(mesh, "a", "203.0.113.1") == "g"
    links = {"up": LinkEnds("g", "internet", None, None)} if uplink else {}
    tell(mesh, 10, drained=[*links] or ["g"], drained_links=links)
    mesh.wait_until(lambda: via(mesh, "a", "203.0.113.1") == "b", 15)


def test_a_gateway_whose_uplink_is_drained_still_lets_out_what_reaches_it():
    mesh = started(["a-g", "g-c"], g={"gateway": True}, c={"gateway": True}).watch_strictly()
    tell(mesh, 10, drained=["up"], drained_links={"up": LinkEnds("g", "internet", None, None)})
    mesh.wait(2)
    assert mesh["g"].kernel.route("203.0.113.1") == [("lan", "", 1)]
    assert mesh.fates("203.0.113.1")["a"] == {"delivered"}


def test_a_late_status_does_not_undo_what_the_neighbours_have_heard_since():
    standing = Standing(30)
    standing.take_live(status(5))
    standing.update(resumed := Orders(1, 9), 0)
    standing.take_live(status(7, paused=True))
    standing.update(resumed, 20)
    assert standing.orders == resumed


def test_a_controller_whose_epochs_have_gone_back_is_obeyed():
    witness, newcomer = Standing(30), Standing(30)
    witness.take_live(status(100, paused=True))
    newcomer.update(paused := witness.orders, 0)
    for each in (witness, newcomer):
        each.take_live(status(3))
    newcomer.update(paused, 1)
    assert witness.orders > paused and not witness.orders.paused and newcomer.orders == paused
    newcomer.update(paused, 32)
    assert newcomer.orders == witness.orders


def test_a_released_controller_ends_a_pause_even_if_no_node_hears_it_live():
    mesh = started(**{name: {"keepalive": 2} for name in "gabcd"})
    tell(mesh, 10, paused=True)
    mesh.wait(1)
    mesh.broker.stop()
    mesh.broker.retained = {"wr3/status": b'{"state": "online", "epoch": 11}'}
    mesh.broker.start()
    mesh.wait(1)
    assert steering(mesh) == ""
    mesh.wait_until(lambda: steering(mesh) == "gabcd", 15)


def test_a_stalled_session_that_is_given_up_a_little_late_undoes_no_pause():
    """The client looks at its two timers only once a second."""
    lease = Lease("a", 300, True, keepalive := 15, 0)
    lease.take_status(status(5).encode(), False, 0)
    for now in (0, 2 * (keepalive + 1)):
        lease.standing.update(paused := Orders(1, 6, paused=True), now)
    assert lease.standing.orders == paused


@pytest.mark.parametrize("term", [7, 2**31 - 1, 2**32 - 1])
def test_absurd_orders_from_a_neighbour_do_not_outlast_it(term):
    mesh = started(**{name: {"keepalive": 2} for name in "gabcd"})
    tell(mesh, 10)
    mesh["b"].agent._lease.standing.orders = Orders(term, 2**64 - 1, paused=True)
    mesh.wait(2)
    mesh["b"].start()
    mesh.wait(13)
    assert steering(mesh) == "gabcd"


def test_a_status_with_a_name_that_is_no_unicode_stops_no_agent():
    mesh = started(["g-a"])
    said = rb'{"state": "online", "epoch": 10, "by_tables": false, "drained": ["\ud800"]}'
    mesh.broker.publish("wr3/status", said, True)
    mesh.wait(1)
    assert steering(mesh) == "ga"


def test_a_daemon_that_marks_routes_as_static_and_carries_only_some_prefixes_counts(monkeypatch):
    monkeypatch.setattr("tests.sim.kernel.BABEL", 3)
    mesh = Mesh()
    for i, name in enumerate("gab"):
        lans = [f"198.19.{i}.0/24"]
        Node(mesh, name, probe_interval=0.3, announce=lans, hidden=lans)
    mesh.medium.join("g", "a")
    mesh.medium.join("a", "b")
    mesh.start(5)
    assert len(mesh["g"].kernel.of_wr3()) == 4
    tell(mesh, 10, paused=True)
    mesh.wait(2)
    assert steering(mesh) == ""


def test_the_most_orders_fit_beside_the_longest_name():
    orders = Orders.of(status(2**63, drained=[f"n{i}" for i in range(500)]), 1)
    said = Statement("\N{SATELLITE ANTENNA}" * 256, b"1234", has_daemon=False, orders=orders)
    origin = origin_of(said.node, said.run)
    assert merged(read_part(origin, part) for part in parts_of(said)) == said
    assert len(orders.drained) == MAX_DRAINED


@pytest.mark.parametrize("by_tables", [False, True])
def test_the_controller_pauses_the_mesh_and_brings_its_plan_back(by_tables):
    mesh = Fleet(1, 6, by_tables=by_tables)
    mesh.watch() if by_tables else mesh.watch_strictly()
    mesh.order("pause")
    mesh.wait(2)
    assert steering(mesh) == ""
    mesh.host.kill()
    mesh.host.start()
    mesh.wait(12)
    assert steering(mesh) == "" and not (mesh.status["problems"] or mesh.status["node_problems"])
    mesh.order("resume")
    mesh.wait_until(mesh.is_armed, 5)


@pytest.mark.parametrize("is_clean", [False, long(True)])
@pytest.mark.parametrize("seed", [0, *map(long, range(1, 8))])
def test_servicing_a_drained_relay_breaks_no_stream_of_the_others(seed, is_clean):
    mesh = Mesh(links := random_links(Random(seed), 7, 9), seed, probe_interval=0.3)
    mesh.add_controller(settle=0.5)
    mesh.start(8).watch()
    graph = nx.Graph([link.split("-") for link in links])
    relay = max(sorted({*graph} - {"n0", *nx.articulation_points(graph)}), key=graph.degree)
    mesh.order("drain", relay)
    mesh.wait_until(lambda: mesh.status["drained"] and mesh.status["optimal"])
    if is_clean:
        mesh[relay].stop()
        mesh.wait(3)
    mesh[relay].power(False)
    mesh.wait(25)
    mesh[relay].power(True)
    mesh.wait(8)
    mesh.order("undrain", relay)
    mesh.referee.demand_recovery(30)
    assert {k for _, broken in mesh.referee.outages for k in broken if relay not in k} == set()


@pytest.mark.parametrize("subject", ["a", "a-b"])
def test_a_failure_that_leaves_only_a_drained_way_is_answered_with_no_controller(subject):
    mesh = Mesh(RING, probe_interval=0.3)
    mesh.add_controller(settle=0.5)
    mesh.start(6).order("drain", subject)
    mesh.wait_until(lambda: mesh.status["drained"] and mesh.status["plan"])
    mesh.wait(2)
    assert mesh["g"].shown["stored_entries"] and via(mesh, "g", mesh["b"].ip) == "d"
    mesh.host.kill()
    mesh.watch().medium.lose("c", "d")
    mesh.wait(1)
    assert not mesh.referee.broken and via(mesh, "g", mesh["b"].ip) == "a"
