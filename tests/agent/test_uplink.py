"""Gateways' uplinks, with real agents on a model of the mesh and of their lines."""

import pytest

from controller.agent.config import AgentConfig
from controller.agent.core import events
from controller.agent.core.host import MAIN_TABLE
from controller.agent.core.linkstate.statement import GATEWAY
from controller.agent.show import lines_for
from controller.errors import InputError
from tests.sim.mesh import Mesh
from tests.sim.node import Node

HOST, OTHER, HOST_6, FAR = "198.51.100.1", "198.51.100.2", "2001:db8:f::1", "203.0.113.9"
CHECKED, BACKUP = {"check": [HOST]}, {"check": [HOST], "backup": True}


def town(west=CHECKED, east=CHECKED, seconds=8, **settings):
    """The nodes are in a row: west, a, b, east. With None, that end is no gateway."""
    mesh = Mesh()
    mesh.is_busy = False
    for name, uplink in {"west": west, "a": None, "b": None, "east": east}.items():
        own = {} if uplink is None else {"gateway": True, "uplink": uplink}
        Node(mesh, name, probe_interval=0.5, **own, **settings)
    for ends in (("west", "a"), ("a", "b"), ("b", "east")):
        mesh.medium.join(*ends)
    if seconds:
        mesh.start(seconds)
    return mesh, mesh["west"], mesh["east"]


def exit_of(mesh, name):
    """The gateway by which a client of that node reaches the internet."""
    node, arriving = mesh[name], "lan"
    for _ in range(8):
        ((onward, arriving, _),) = mesh._onward(node, FAR, arriving, True)
        if isinstance(onward, str):
            return node.name if onward == "delivered" else None
        node = onward
    return "loop"


def exits(mesh):
    return {exit_of(mesh, name) for name in mesh.nodes}


def state(node):
    return node.shown["uplink"]["state"]


def states(node):
    return [values["state"] for _, values in node.logged("uplink")]


def problems(node):
    return " ".join(
        text for text in node.shown["problems"] if "uplink" in text or "the line" in text
    )


def set_default(node, exists, prefix="0.0.0.0/0"):
    route = node.kernel._put(prefix, MAIN_TABLE, 4, "unicast", [("lan", "", 1)])
    if not exists:
        del node.kernel.tables[MAIN_TABLE][prefix]
    node.kernel._changed()
    node.tell(events.RouteChanged(route, exists))


@pytest.mark.parametrize("phase", [0, 0.5, 1, 1.5])
@pytest.mark.parametrize("arriving", [0, 500])
def test_a_dead_line_is_given_up_by_everyone_though_its_route_stays(phase, arriving):
    mesh, west, _ = town()
    west.line.arriving = arriving
    mesh.wait(4 + phase)
    assert [exit_of(mesh, k) for k in mesh.nodes] == ["west", "west", "east", "east"]
    west.line.works = False
    mesh.wait(4.5)
    assert exits(mesh) == {"east"}
    mesh.wait(2)
    assert state(west) == "dead"
    assert f"is not used: there is no answer from {HOST} by lan any more" in problems(west)


def test_a_line_that_loses_a_tenth_each_way_never_flaps():
    mesh, west, _ = town({"check": [HOST, OTHER]}, seconds=0)
    west.line.loss, west.line.deaf = 0.1, {HOST}
    mesh.start(200)
    assert states(west) == ["up"] or states(west) == ["standby", "up"]


def test_a_queue_that_fills_to_seconds_is_no_failure():
    mesh, west, _ = town()
    for trip in (0.5, 1.5, 3, 4, 4, 4, 0.03, 0.03, 4, 4):
        west.line.trip = trip
        mesh.wait(10)
    assert "dead" not in states(west)


def test_traffic_is_evidence_and_spares_the_pings():
    mesh, west, east = town()
    west.line.arriving, west.line.deaf = 100, {HOST}
    mesh.wait(3)
    west.line.pings.clear(), east.line.pings.clear()
    mesh.wait(60)
    assert (state(west), west.line.pings) == ("up", [])
    assert len(east.line.pings) <= 31
    west.line.arriving = 3
    mesh.wait(5)
    assert state(west) == "dead"


def test_traffic_does_not_hide_a_check_that_has_never_answered():
    mesh, west, _ = town(seconds=0)
    west.line.arriving, west.line.deaf = 100, {HOST}
    mesh.start().wait_until(lambda: "there has never been an answer" in problems(west), 40)
    assert (state(west), exit_of(mesh, "a")) == ("up", "west")


def test_a_line_that_keeps_failing_must_be_steady_for_longer_each_time():
    mesh, west, _ = town()
    waits = []
    for _ in range(3):
        west.line.works = False
        mesh.wait(6)
        west.line.works, began = True, mesh.now
        mesh.wait_until(lambda: exit_of(mesh, "a") == "west", 60)
        waits.append((mesh.now - began) // 10)
    assert waits == [1, 2, 4]


def test_a_line_that_comes_and_goes_is_not_taken_back():
    mesh, west, _ = town()
    for _ in range(6):
        west.line.works = False
        mesh.wait(6)
        west.line.works = True
        mesh.wait(5)
    assert states(west).count("dead") == 1
    assert state(west) == "dead"
    assert "has yet to prove steady" in problems(west)


@pytest.mark.parametrize("has_answered", [True, False])
def test_the_only_gateway_stays_in_use_whatever_its_check_says(has_answered):
    mesh, west, _ = town(east=None, seconds=0)
    west.line.deaf = set() if has_answered else {HOST}
    mesh.start(5)
    west.line.deaf = {HOST}
    for _ in range(20):
        mesh.wait(0.5)
        assert mesh["b"].shown["routes"]["internet"]["prefixes"] == ["0.0.0.0/0"]
    assert state(west) == "dead"
    assert "stays in use, as there is no better" in problems(west)
    assert ("never been an answer" in problems(west)) != has_answered
    west.line.deaf = set()
    mesh.wait(2.5)
    assert state(west) == "up"


def test_a_line_that_is_back_is_better_than_one_that_has_just_died():
    mesh, west, east = town()
    west.line.works = False
    mesh.wait(6)
    west.line.works, east.line.works = True, False
    mesh.wait(4.5)
    assert exits(mesh) == {"west"}


def test_a_backup_stands_by_takes_over_and_gives_way():
    mesh, west, east = town(east=BACKUP)
    east.line.pings.clear()
    mesh.wait(125)
    assert (exits(mesh), state(east), problems(east)) == ({"west"}, "standby", "")
    assert len(east.line.pings) == 2
    west.line.works = False
    mesh.wait(4.5)
    assert (exits(mesh), state(east)) == ({"east"}, "up")
    west.line.works = True
    mesh.wait(16)
    assert (exits(mesh), state(east)) == ({"west"}, "standby")


def test_a_backup_that_has_died_while_standing_by_is_told_of_and_displaces_nothing():
    mesh, west, east = town(east=BACKUP)
    east.line.works = False
    mesh.wait(80)
    assert state(east) == "dead"
    west.line.deaf = {HOST}
    mesh.wait(6)
    assert exits(mesh) == {"west"}


def test_a_backup_does_not_stand_by_for_a_gateway_that_forwards_for_nobody():
    mesh, west, east = town(east=BACKUP, seconds=0)
    west.config = west.config.replaced(transit=False)
    mesh.start(4)
    assert state(east) == "up"


@pytest.mark.parametrize(("check", "left"), [([HOST, HOST_6], ["::/0"]), ([HOST], [])])
def test_each_family_has_its_own_verdict_or_follows_the_other(check, left):
    mesh, west, east = town({"check": check})
    for node in (west, east):
        set_default(node, True, "::/0")
    mesh.wait(2)
    assert west.agent._adjacencies.announcements.default_routes == ["0.0.0.0/0", "::/0"]
    west.line.deaf = {HOST}
    mesh.wait(5)
    assert west.agent._adjacencies.announcements.default_routes == left


def test_a_family_that_loses_its_route_is_told_of_and_is_not_taken_back_at_once():
    mesh, west, east = town({"check": [HOST, HOST_6]}, {})
    set_default(west, True, "::/0")
    mesh.wait(2)
    set_default(west, False, "::/0")
    set_default(east, False)
    mesh.wait(2)
    assert (state(west), problems(west)) == ("up", "the IPv6 uplink has lost its default route")
    set_default(east, True)
    mesh.wait(5)
    assert exits(mesh) == {"west"} and "has yet to prove steady" in problems(east)
    mesh.wait(7)
    assert exits(mesh) == {"west", "east"}


def flagged_at(mesh, seen_by, name):
    """Waits until one node first takes another for a gateway, however briefly."""
    database = mesh[seen_by].agent._database
    receive, seen = database.receive, []

    def watching(advert, now):
        is_news = receive(advert, now)
        said = database.statements.values()
        seen.extend(now for k in said if k.node == name and k.flags & GATEWAY and k.links)
        return is_news

    database.receive = watching
    mesh.wait_until(lambda: seen)
    return seen[0]


@pytest.mark.parametrize("was_alone", [True, False])
@pytest.mark.parametrize("west", [CHECKED, None])
def test_a_new_gateway_waits_only_if_another_works(west, was_alone):
    mesh, _, _ = town(west, None)
    late = Node(mesh, "late", gateway=True, probe_interval=0.5).start()
    if was_alone:
        mesh.wait(20)
        assert late.shown["uplink"]["in_use"]
    mesh.medium.join("late", "east")
    waited = flagged_at(mesh, "east", "late") - late.logged("link_up")[0][0]
    assert waited == pytest.approx(5.2 if west else 0.7, abs=0.25)


def test_a_new_gateway_stops_waiting_when_the_other_fails():
    mesh, west, east = town()
    east.start()
    mesh.wait(2)
    assert state(east) == "standby"
    set_default(west, False)
    mesh.wait(0.3)
    assert exits(mesh) == {"east"}


def test_a_gateway_that_never_had_a_default_route_is_none():
    mesh, west, _ = town({}, seconds=0)
    del west.kernel.tables[MAIN_TABLE][west.networks.pop()]
    mesh.start(8)
    assert (state(west), west.shown["uplink"]["in_use"]) == ("dead", False)


def test_without_a_check_the_agent_says_that_it_cannot_tell():
    mesh, west, _ = town({"down": 20, "up": "2 Mbit/s"})
    west.line.load = 12.34, 0.5
    mesh.wait(25)
    assert (west.line.pings, problems(west)) == ([], "")
    assert (
        "Uplink: unchecked, 12 of 20 Mbit/s down, 0.5 of 2 Mbit/s up; "
        "wr3 cannot tell whether the line works without hosts to check in [uplink]."
    ) in lines_for(west.shown)


@pytest.mark.parametrize(("check", "error"), [(HOST_6, None), (HOST, "no CAP_NET_RAW")])
def test_a_check_that_cannot_be_made_is_a_problem_and_no_verdict(check, error):
    mesh, west, _ = town({"check": [check]}, seconds=0)
    west.line.error = error
    mesh.start(12)
    assert (state(west), exit_of(mesh, "a")) == ("unchecked", "west")
    assert f"cannot tell whether the line works: {error or 'uplink.check has no'}" in problems(west)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"uplink": {"check": ["example.org"]}}, "uplink.check: must be IP addresses"),
        ({"uplink": {"check": "127.0.0.1"}}, "cannot be a host beyond the modem"),
        ({"uplink": {"check": ["fe80::1"]}}, "cannot be a host beyond the modem"),
        ({"uplink": {"check": [f"192.0.2.{i}" for i in range(9)]}}, "eight addresses at most"),
        ({"uplink": {"down": 0}}, "uplink.down"),
        ({"uplink": {"chek": []}}, "chek"),
        ({"uplink": {"backup": True}, "gateway": False}, "set gateway = true"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        AgentConfig.read({"node": "a", "gateway": True} | settings).check_complete()
