"""Where retained messages, restarts and hand-over meet."""

import json

import pytest

from controller import InputError
from controller.control.events import Saved
from tests.control.test_situations import netjson
from tests.sim.daemon import WALL, Daemon
from tests.support.networks import demands, diamond, link, network
from tests.support.rig import Rig

DIAMOND = "ab", "bg", "ac", "cg"


def with_standby(rig, **settings):
    standby = Daemon(rig, rig.host.network, **settings).start()
    rig.wait(3)
    assert standby.view.role == "standby"
    return standby


def published_while_away(rig, *messages, seconds=5):
    rig.host.cut(seconds)
    rig.wait(0)
    for topic, payload in messages:
        rig.publish(topic, payload, retain=True)
    rig.wait(seconds + 10)


def prefixes(rig):
    return json.loads(rig.broker.retained["wr3/prefixes"])["prefixes"]


@pytest.mark.parametrize("saves", [False, True])
def test_epochs_rise_when_the_broker_has_forgotten_a_successor(saves):
    rig = Rig(diamond())
    standby = with_standby(rig, saves=saves)
    rig.host.cut(60)
    rig.wait(30)
    assert standby.view.role == "leader"
    standby.kill()
    rig.broker.stop()
    rig.broker.start()
    rig.wait(40)
    epochs = [status["epoch"] for status in rig.statuses]
    assert (epochs, rig.status["controller"]) == (sorted(epochs), rig.view.identity)


def test_a_successor_whose_clock_is_behind_goes_on_above_the_brokers_epochs():
    rig = Rig(diamond())
    standby, epoch = with_standby(rig, skew=-3600), rig.epoch
    rig.host.kill()
    rig.wait(5)
    assert (rig.status["controller"], rig.epoch > epoch) == (standby.view.identity, True)


def test_epochs_rise_after_a_restart_when_the_clock_has_gone_back_and_the_broker_is_empty():
    rig = Rig(diamond())
    epoch, rig.host.skew = rig.epoch, -3600
    rig.broker.stop()
    rig.broker.start()
    rig.restart()
    assert rig.epoch > epoch


def test_a_term_is_not_published_before_its_epochs_are_reserved():
    rig = Rig(diamond())
    ceilings = []
    rig.on_status = lambda: ceilings.append(json.loads(rig.host.state)["epoch_ceiling"] - rig.epoch)
    rig.wait(100)
    rig.reconnect()
    assert ceilings and min(ceilings) > 0


def test_a_state_that_cannot_be_saved_is_a_problem_and_does_not_stop_the_tables():
    rig = Rig(diamond())
    rig.host.tell(Saved("the disk is full"))
    rig.link("a-b", "down")
    assert (rig.status["down"], rig.status["problems"]) == (["a-b"], {"state": "the disk is full"})


@pytest.mark.parametrize("seconds", [100, 3 * 24 * 3600])
def test_a_dated_down_stands_however_long_the_controller_was_away(seconds):
    rig = Rig(diamond(), forget=1e6)
    down = {"up": False, "time": WALL + 1}
    published_while_away(rig, ("link/a-b/state", down), seconds=seconds)
    assert rig.status["down"] == ["a-b"]
    up = {"up": True, "time": WALL + rig.now + 1}
    published_while_away(rig, ("link/a-b/state", up), seconds=seconds)
    assert rig.status["down"] == []


def test_an_old_retained_down_does_not_override_a_later_up():
    rig = Rig(diamond())
    rig.publish("link/a-b/state", {"up": False, "time": WALL}, retain=True)
    rig.wait(5)
    rig.link("a-b", "up")
    rig.wait(100)
    rig.reconnect()
    assert rig.status["down"] == []


def test_a_topology_that_is_published_again_is_in_force():
    rig, first = Rig(), netjson(*DIAMOND)
    for topology in (first, netjson(*DIAMOND[1:])):
        rig.publish("topology", topology, retain=True)
        rig.wait(5)
    published_while_away(rig, ("topology", first))
    assert rig.status["down"] == []


@pytest.mark.parametrize("padding", [0, 20_000])
def test_a_retained_topology_does_not_undo_a_later_one_that_was_not_retained(padding):
    rig = Rig()
    rig.publish("topology", netjson(*DIAMOND) | {"label": "x" * padding}, retain=True)
    rig.wait(5)
    rig.send("topology", netjson(*DIAMOND[1:]))
    rig.wait(5)
    for come_back in (rig.reconnect, rig.restart):
        come_back()
        rig.wait(5)
        assert rig.status["down"] == ["a-b"]


@pytest.mark.parametrize("standing_by", ["before", "after"])
def test_old_retained_good_news_does_not_erase_a_failure_at_a_takeover(standing_by):
    rig = Rig(diamond("b-c"))
    for topic, payload in (("node/a/status", "online"), ("node/b/status", "online")):
        rig.publish(topic, payload, retain=True)
    rig.publish("link/a-c/state", "up", retain=True)
    if standing_by == "before":
        with_standby(rig)
    rig.link("a-c", "down")
    rig.send("node/b/status", "offline")
    rig.wait(2)
    if standing_by == "after":
        with_standby(rig)
    rig.host.kill()
    rig.wait(10)
    rig.publish("node/a/status", "online", retain=True)
    rig.wait(10)
    assert rig.status["down"] == ["a-b", "a-c", "b-c", "b-g"]
    rig.publish("node/b/status", "online")
    rig.wait(10)
    assert rig.status["down"] == ["a-c"]


def test_the_note_of_the_first_release_is_taken_up():
    rig = Rig(diamond())
    rig.publish("node/a/status", "online", retain=True)
    note = {"lineage": "", "epoch": rig.epoch + 5, "down": ["a-b"]}
    published_while_away(rig, ("controller/down", note))
    assert rig.view.reasons == {"a-b": "it was down when last heard of"}
    rig.link("a-b", "up")
    rig.wait(5)
    assert rig.status["down"] == []


def test_a_failure_that_a_successor_heard_of_is_mended_by_a_retained_up():
    rig = Rig(diamond())
    rig.publish("link/a-b/state", "up", retain=True)
    standby = with_standby(rig)
    rig.host.cut(20)
    rig.wait(5)
    rig.publish("link/a-b/state", "down", retain=True)
    rig.wait(5)
    standby.kill()
    rig.publish("link/a-b/state", "up", retain=True)
    rig.wait(30)
    assert (rig.status["controller"], rig.status["down"]) == (rig.view.identity, [])


def test_a_leader_that_returns_stands_by_for_the_one_that_is_working():
    rig = Rig(diamond())
    standby = with_standby(rig)
    rig.host.cut(20)
    rig.wait(10)
    rig.statuses.clear()
    # The broker notices the old connection only now, and sends its will.
    rig.publish("status", {"state": "offline", "controller": rig.view.identity}, retain=True)
    rig.host.away_until = rig.now
    rig.wait(60)
    assert {status["controller"] for status in rig.statuses} == {standby.view.identity}
    assert rig.view.role == "standby"


def test_a_leader_that_publishes_but_is_slow_to_answer_is_not_displaced():
    rig = Rig(diamond())
    rig.broker.drops = lambda topic, payload: topic.endswith("hello") and b"true" in payload
    second = Daemon(rig, rig.host.network).start()
    rig.wait(0.3)
    rig.link("a-b", "down")
    rig.wait(3)
    assert second.view.role == "standby"
    assert {status["controller"] for status in rig.statuses} == {rig.view.identity}


def test_a_leader_that_is_back_at_once_stays_in_charge():
    rig = Rig(diamond(), skew=100)
    with_standby(rig)
    rig.host.cut()
    rig.wait(60)
    assert {status["controller"] for status in rig.statuses} == {rig.view.identity}


def test_a_standbys_death_is_not_the_meshs():
    rig = Rig(diamond())
    with_standby(rig).kill()
    assert json.loads(rig.broker.retained["wr3/status"])["state"] == "online"


def test_a_standby_takes_over_from_a_leader_that_has_vanished_without_a_will():
    rig = Rig(diamond())
    standby, rig.host.client.will = with_standby(rig), None
    rig.host.kill()
    rig.wait(25)
    assert standby.view.role == "standby"
    rig.wait(10)
    assert rig.status["controller"] == standby.view.identity


def test_of_two_leaders_the_later_yields_and_the_other_publishes_again():
    rig = Rig(diamond())
    rig.wait(5)
    rig.broker.drops = lambda topic, payload: topic.endswith("hello") and b"true" in payload
    second = Daemon(rig, network(diamond("b-c"))).start()
    rig.wait(3)
    assert (rig.view.role, second.view.role) == ("leader", "leader")
    rig.broker.drops = lambda topic, payload: False
    rig.wait(5)
    assert (second.view.role, rig.status["controller"]) == ("standby", rig.view.identity)
    assert rig.tables["b"]["c"] != {"b-c": 1.0}


def test_older_retained_demands_do_not_undo_a_reload():
    rig = Rig(diamond(rate=4))
    rig.publish("demands", {"demands": demands(("a", "g", 1))}, retain=True)
    rig.wait(5)
    rig.reload(diamond(rate=9))
    for come_back in (rig.reconnect, rig.restart):
        come_back()
        rig.wait(5)
        assert rig.status["bound"] == pytest.approx(0.9)


@pytest.mark.parametrize("restart", [False, True])
def test_a_report_applies_once_when_a_reload_adds_its_link(restart):
    rig = Rig(diamond())
    rig.publish("link/b-c/state", "down", retain=True)
    rig.wait(1)
    rig.restart(diamond("b-c")) if restart else rig.reload(diamond("b-c"))
    assert rig.status["down"] == ["b-c"]
    rig.link("b-c", "up")
    rig.neighbors("g", "b", "c", "x")
    rig.wait(10)
    assert rig.status["down"] == []


@pytest.mark.parametrize("dated", [False, True])
def test_a_restart_revives_nothing_that_neighbour_reports_took_down(dated):
    rig = Rig(diamond())
    stamp = {"time": WALL} if dated else {}
    rig.publish("node/b/neighbors", {"neighbors": [{"node": n} for n in "ag"], **stamp}, True)
    rig.publish("node/c/neighbors", {"neighbors": [{"node": n} for n in "ag"]}, True)
    rig.wait(25)
    rig.neighbors("c", "g")
    rig.wait(10)
    rig.restart()
    rig.wait(10)
    assert rig.status["down"] == ["a-b", "a-c", "b-g"]


def test_with_no_state_an_expired_neighbour_report_means_a_silent_node():
    rig = Rig(diamond())
    rig.send("node/b/neighbors", {"neighbors": [{"node": "a"}], "time": WALL - 100}, retained=True)
    assert rig.view.reasons["a-b"] == "b has stopped sending neighbour reports"


def test_a_silent_node_stays_down_at_a_takeover():
    rig = Rig(diamond())
    rig.publish("node/b/neighbors", {"neighbors": [{"node": n} for n in "ag"]}, True)
    rig.wait(40)
    with_standby(rig)
    rig.host.kill()
    rig.wait(5)
    assert rig.status["down"] == ["a-b", "b-g"]


def test_a_held_link_serves_at_once_what_nothing_else_reaches():
    rig = Rig(diamond("g-leaf"))
    for _ in range(10):
        for name in ("g-leaf", "a-b"):
            rig.link(name, "down")
            rig.wait(0.1)
            rig.link(name, "up")
        assert (rig.status["down"], rig.tables["a"]["leaf"]) == (["a-b"], {"a-c": 1.0})
    assert rig.view.reasons == {"a-b": "it has returned, and is held down"}
    rig.link("a-c", "down")
    assert (rig.status["down"], rig.tables["a"]["leaf"]) == (["a-c"], {"a-b": 1.0})


def test_the_latest_word_on_a_node_wins_even_if_it_missed_a_snapshot():
    rig, node = Rig(), {"id": "x", "prefixes": ["192.0.2.0/24"], "transit": False}
    rig.send("topology", diamond("g-x a-x", nodes=[node]))
    assert prefixes(rig) == {"x": ["192.0.2.0/24"]}
    rig.send("topology", diamond())
    rig.send("topology", diamond("g-x a-x"))
    rig.wait(10)
    (found,) = (each for each in rig.network.nodes if each.id == "x")
    assert (found.transit, prefixes(rig)) == (True, {})


def test_prefixes_do_not_outlive_the_last_one():
    rig = Rig(diamond(nodes=[{"id": "a", "prefixes": ["192.0.2.0/24"]}]))
    rig.host.state = None
    rig.restart(diamond())
    assert prefixes(rig) == {}
    rig = Rig(forget=100)
    rig.neighbors("a", "b", prefixes=["192.0.2.0/24"])
    rig.wait(200)
    assert prefixes(rig) == {}


def test_when_demand_rises_the_bound_is_true_or_absent():
    rig = Rig(diamond(rate=1), draft_time=5)
    rig.wait(10)
    rig.send("demands", {"demands": demands(("a", "g", 9))})
    assert (rig.status["bound"], rig.status["peak"], rig.status["optimal"]) == (None, None, False)
    rig.wait(5)
    assert rig.status["bound"] == pytest.approx(0.9)


def test_only_what_fits_the_file_is_taken_up_from_the_state():
    rig = Rig({"links": [link("a", "b", id="one"), link("b", "c", id="two")]})
    for name in ("one", "two"):
        rig.link(name, "down")
    rig.wait(1)
    rig.restart({"links": [link("a", "c", id="one"), link("b", "c", id="two")]})
    assert rig.status["down"] == ["two"]
    rig.send("topology", netjson("ac"))
    rig.send("demands", {"demands": demands(("a", "c", 1))})
    rig.wait(1)
    rig.restart({"links": [link("x", "y", id="two")]})
    assert (rig.status["down"], rig.status["demand"]) == ([], "modelled")
    assert rig.tables.keys() == {"x", "y"}


@pytest.mark.parametrize("topic", ["wr3/weights/b", "wr3/status"])
def test_a_publish_that_the_broker_drops_is_a_problem_until_it_is_kept(topic):
    rig = Rig(diamond())
    rig.wait(5)
    rig.broker.drops = lambda name, _: name == topic
    rig.link("a-b", "down")
    rig.wait(1)
    assert f"has not kept {topic}" in rig.view.trouble
    assert rig.view.status.bound is None
    rig.broker.drops = lambda name, _: False
    rig.wait(10)
    assert (rig.view.trouble, rig.status["problems"]) == (None, {})
    assert rig.tables["b"]["a"] == {"b-g": 1.0}


def test_a_broker_that_hangs_up_on_the_tables_is_named_and_not_hammered():
    rig = Rig(diamond())
    attempts = []
    rig.broker.hangs_up_on = lambda topic, _: topic == "wr3/weights/b" and not attempts.append(1)
    rig.reconnect()
    rig.wait(60)
    assert "hangs up on the tables" in rig.status["problems"]["broker"] == rig.view.trouble
    assert (len(attempts) < 6, rig.status["bound"]) == (True, None)
    rig.broker.hangs_up_on = lambda *_: False
    rig.wait(40)
    assert (rig.view.trouble, rig.status["optimal"]) == (None, True)


def test_a_status_may_be_an_object_and_a_large_report_is_too_large():
    rig = Rig(diamond())
    rig.send("node/b/status", {"state": "offline"})
    assert rig.status["unreachable"] == ["b"]
    with pytest.raises(InputError, match="larger than the limit"):
        rig.link("a-b", " " * 300_000 + "up")
    assert rig.host.refused[0][0] == "too_large"
