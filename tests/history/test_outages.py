"""What the history makes of the things that happen to a real controller."""

import pytest
from pytest import approx

from tests.history.watch import Watch
from tests.support.networks import demands, links

RING = {"g": "ac", "a": "gb", "b": "acr", "c": "gb", "r": "bx", "x": "ry", "y": "x"}
"""The ring g-a-b-c has the tail b-r-x-y."""


def village():
    nodes = [{"id": "g", "gateway": True}, {"id": "r", "name": "Relay"}]
    return {
        "nodes": nodes + [{"id": key} for key in "abcxy"],
        "links": links("g-a a-b b-c c-g b-r r-x x-y"),
        "demands": demands(("g", "y", 3), ("g", "b", 1)),
    }


@pytest.fixture
def mesh(tmp_path):
    """It has a network file, and is told of links. It is 10 s old."""
    watch = Watch(tmp_path, village())
    watch.wait(9)
    return watch


@pytest.fixture
def live(tmp_path):
    """It is learnt from the nodes, whose reports travel over it. It is 20 s old."""
    watch = Watch(tmp_path, forget=100)
    watch.talking = dict(RING)
    watch.wait(19)
    return watch


def fail(watch, link, seconds):
    watch.link(link, "down")
    watch.wait(seconds)
    watch.link(link, "up")


def test_failures_are_counted_and_priced(mesh):
    for _ in range(2):
        fail(mesh, "g-a", 4)
        mesh.wait(16)
    fail(mesh, "r-x", 10)
    mesh.wait(40)
    assert mesh.outages("from", "until", "lost", "undelivered", "cause") == [
        ("link", "g-a", 10, 15, [], 0, "reported down"),
        ("link", "g-a", 30, 36, [], 0, "reported down"),
        ("link", "r-x", 50, 60, ["x", "y"], 3, "reported down"),
    ]
    found = mesh.summary()
    assert (found["flaps"], found["failures"], found["answered"]) == ({"r-x": 1, "g-a": 2}, 3, 2)
    worst = found["links"][0]
    assert (worst["title"], worst["node_seconds"], worst["megabits"]) == ("Relay - x", 20, 30)
    assert found["availability"] == approx(dict.fromkeys("gabcr", 1) | {"x": 0.9, "y": 0.9}, 1e-3)
    later = mesh.summary(since=55)
    assert (later["flaps"], later["availability"]["y"]) == ({"r-x": 1}, approx(40 / 45))


def test_a_relapse_during_the_hold_down_is_a_flap(mesh):
    for _ in range(3):
        fail(mesh, "g-a", 2)
        mesh.wait(0.5)
    assert (mesh.outages("until"), mesh.summary()["flaps"]) == ([("link", "g-a", None)], {"g-a": 3})


def test_a_dead_node_is_one_event(mesh):
    mesh.send("node/b/status", "offline")
    mesh.wait(20)
    mesh.send("node/b/status", "online")
    mesh.wait(70)
    ((kind, key, start, end, lost),) = mesh.outages("from", "until", "lost")
    assert (kind, key, start, lost) == ("node", "b", 10, [*"brxy"]) and 30 <= end <= 31
    assert mesh.summary()["flaps"] == {}


def test_a_link_that_stays_down_after_its_node_is_back_becomes_an_event(mesh):
    mesh.send("node/a/status", "offline")
    mesh.wait(20)
    mesh.send("node/a/status", "online")
    mesh.link("a-b", "down")
    mesh.wait(100)
    (*node, end), link = mesh.outages("from", "until")
    assert (node, link) == (["node", "a", 10], ("link", "a-b", end, None))


def test_a_link_that_was_down_long_before_keeps_its_own_event(mesh):
    mesh.link("a-b", "down")
    mesh.wait(100)
    mesh.send("node/a/status", "offline")
    mesh.wait(5)
    assert mesh.outages("from", "lost") == [("link", "a-b", 10, []), ("node", "a", 110, ["a"])]


def test_the_failure_that_cuts_the_ring_is_blamed(mesh):
    mesh.link("g-a", "down")
    mesh.wait(100)
    fail(mesh, "b-c", 10)
    assert mesh.outages("lost") == [("link", "g-a", []), ("link", "b-c", [*"abrxy"])]


def kill_b(live):
    live.talking = {"g": "ac", "a": "g", "c": "g"}
    live.talk()


def test_a_relay_that_is_missed_late_takes_its_links_and_those_behind_it(live):
    kill_b(live)
    live.wait(400)
    assert "b" not in live.view.nodes
    assert live.outages("from", "until", "lost") == [("node", "b", 20, None, [*"brxy"])]
    live.talking = dict(RING)
    live.wait(80)
    assert live.outages("from", "until") == [("node", "b", 20, approx(425, abs=2))]
    found = live.summary()
    assert found["flaps"] == {}
    assert [found["availability"][key] for key in "ay"] == [1, approx(90 / 495, abs=0.01)]


def test_a_node_that_is_back_before_it_is_missed_is_one_event_too(live):
    kill_b(live)
    live.wait(12)
    live.talking = dict(RING)
    live.wait(30)
    assert live.outages("from", "until", "lost") == [("node", "b", 20, 35, [*"brxy"])]


def test_a_bridge_is_charged_with_the_nodes_that_vanish_behind_it(live):
    live.talking = {key: around.replace("r", "") for key, around in RING.items() if key in "gabc"}
    live.talk()
    live.wait(60)
    ((*subject, lost, cause),) = live.outages("lost", "cause")
    assert (subject, lost, "one link to it" in cause) == (["node", "r"], [*"rxy"], True)
    assert [(k["id"], k["node_seconds"]) for k in live.summary()["links"]] == [("b-r", 180)]


def test_retiring_ends_the_outage_and_the_count(live):
    live.talking = RING | {"x": "r"}
    del live.talking["y"]
    live.talk()
    live.wait(45)
    live.order("retire", "y")
    live.wait(200)
    assert live.outages("until", "ending") == [("node", "y", 65, "retired")]
    assert live.summary()["availability"]["y"] == approx(15 / 60)
    live.talking = dict(RING)
    live.wait(45)
    assert live.summary()["availability"]["y"] == approx(55 / 100)


def test_a_forgotten_link_is_not_said_to_be_back(live):
    live.talking |= {"g": "c", "a": "b"}
    live.wait(200)
    assert live.outages("ending") == [("link", "a-g", "forgotten")]


def test_a_gateway_that_loses_all_its_links_is_a_blackout(mesh):
    mesh.link("g-a", "down")
    mesh.link("c-g", "down")
    mesh.wait(5)
    ((*subject, cause, lost),) = mesh.outages("cause", "lost")
    assert (subject, cause) == (["node", "g"], "blackout: all its links are down")
    assert set(lost) >= set("abcrxy")


def test_a_power_cut_is_one_blackout(live):
    live.talking = {}
    live.wait(300)
    ((*_, start, cause, lost),) = live.outages("from", "cause", "lost")
    assert (start, cause.startswith("blackout"), lost) == (20 + 30, True, sorted(RING))
    live.talking = dict(RING)
    live.wait(100)
    assert [end for *_, end in live.outages("until")] == [approx(325, abs=2)]


def test_a_dead_uplink(live):
    live.send("node/g/agent", {"uplink": {"state": "dead"}})
    live.wait(10)
    ((*subject, cause),) = live.outages("cause")
    assert subject == ["link", "g-internet"] and "the uplink is dead" in cause


def test_planned_work_is_marked_and_counts_against_nobody(mesh):
    mesh.order("drain", "a")
    mesh.wait(10)
    mesh.send("node/a/status", "offline")
    mesh.wait(30)
    mesh.send("node/a/status", "online")
    mesh.wait(10)
    for order in (("undrain", "a"), ("pause",), ("resume",), ("drain", "a-b")):
        mesh.order(*order)
        mesh.wait(10)
    assert mesh.outages("from", "until", "planned") == [
        ("drain", "a", 10, 60, True),
        ("node", "a", 20, approx(50, abs=1), True),
        ("pause", "mesh", 70, 80, True),
        ("drain", "a-b", 90, None, True),
    ]
    assert (set(mesh.summary()["availability"].values()), mesh.summary()["flaps"]) == ({1}, {})


def test_time_that_nobody_watched_is_unknown(mesh):
    mesh.link("x-y", "down")
    mesh.link("g-a", "down")
    mesh.wait(10)
    mesh.kill()
    mesh.publish("link/g-a/state", "up", retain=True)
    mesh.wait(1000)
    assert not mesh.summary()["is_watched"]
    mesh.host.start()
    mesh.wait(21)
    found = {key: rest for _, key, *rest in mesh.outages("from", "until", "unwatched")}
    assert (len(mesh.outages()), found["x-y"]) == (2, [10, None, approx(1000, abs=1)])
    summary = mesh.summary()
    assert summary["watched"] == approx(40, abs=1.1)
    assert summary["availability"]["y"] == approx(0.25, abs=0.01)


def test_an_end_that_nobody_saw_is_marked(mesh):
    mesh.link("g-a", "down")
    mesh.wait(10)
    mesh.kill()
    mesh.host.state, mesh.broker.retained = None, {}
    mesh.wait(100)
    mesh.host.start()
    mesh.wait(5)
    assert mesh.outages("until", "ending") == [("link", "g-a", 20, "unseen")]


def test_a_lost_broker_is_not_watching(mesh):
    mesh.host.cut(50)
    mesh.wait(90)
    assert mesh.summary()["watched"] == approx(50, abs=2)


@pytest.mark.parametrize("step", [-5000, 5000])
def test_a_step_of_the_clock_changes_no_length(mesh, step):
    mesh.link("x-y", "down")
    mesh.wait(10)
    mesh.host.skew = step
    mesh.wait(10)
    mesh.link("x-y", "up")
    mesh.wait(70)
    assert mesh.outages("seconds") == [("link", "x-y", 20)]
    assert mesh.summary()["watched"] == approx(100, abs=0.1)
    assert mesh.summary()["availability"]["y"] == approx(0.8, abs=0.01)


def test_a_drain_is_no_excuse_for_what_others_lose(mesh):
    mesh.order("drain", "a")
    mesh.wait(10)
    mesh.link("c-g", "down")
    mesh.wait(10)
    mesh.send("node/a/status", "offline")
    mesh.wait(70)
    assert mesh.summary()["availability"]["b"] == approx(0.3, abs=0.04)


def test_the_last_link_of_a_gateway_is_charged_with_the_blackout(mesh):
    mesh.link("c-g", "down")
    mesh.wait(50)
    fail(mesh, "g-a", 10)
    mesh.wait(70)
    found = mesh.summary()
    assert (found["links"][0]["id"], found["failures"], found["answered"]) == ("g-a", 2, 1)


def test_a_death_that_nobody_watched_is_not_dated_to_the_restart(live):
    live.kill()
    live.talking = {key: around.replace("a", "") for key, around in RING.items() if key != "a"}
    live.wait(300)
    live.host.start()
    live.wait(100)
    live.send("node/y/status", "offline")
    live.wait(1)
    assert live.outages("found") == [("node", "a", True), ("node", "y", False)]


def test_a_gateway_that_still_reports_is_not_said_to_have_gone(live):
    live.talking = {"g": ""}
    live.wait(60)
    assert live.outages("cause") == [("mesh", "mesh", "blackout: several nodes went at once: a, c")]
