"""One small case for each safeguard that another would hide in an ordinary run."""

import json

import pytest

from controller import InputError
from controller.control import delivery, events
from tests.control.test_faults import published_while_away, with_standby
from tests.sim.broker import Client
from tests.sim.daemon import WALL, Daemon
from tests.sim.world import World
from tests.support.networks import diamond, network
from tests.support.rig import Rig

NOTE = "wr3/controller/down"


def test_the_clock_alone_keeps_epochs_rising():
    world = World()
    for _ in range(2):
        host = Daemon(world, network(diamond())).start()
        world.wait(1)
        host.kill()
        world.broker.stop()
        world.broker.start()
    epochs = [status["epoch"] for status in world.statuses]
    assert epochs == sorted(epochs)
    assert epochs[-1] > epochs[0]


def test_a_leader_goes_on_above_the_epochs_of_one_that_has_yielded():
    rig = Rig(diamond())
    rig.publish("controller/hello", {"yielded": "other", "epoch": (theirs := rig.epoch + 5)})
    rig.link("a-b", "down")
    assert rig.epoch > theirs


def test_an_epoch_waits_until_the_broker_has_the_last():
    rig = Rig(diamond("b-c"))
    rig.wait(5)
    door, at = rig.host.controller, rig.host.at
    door.handle(events.Received("wr3/link/a-b/state", b"down", False), at)
    assert door.poll(at).messages
    door.handle(events.Received("wr3/link/c-g/state", b"down", False), at)
    assert not door.poll(at).messages
    door.handle(events.Delivered(), at)
    assert json.loads(door.poll(at).messages[-1].payload)["down"] == ["a-b", "c-g"]


def test_the_note_has_a_failure_before_the_status_does_and_outlives_the_brokers_memory():
    rig, noted = Rig(diamond()), []
    rig.on_status = lambda: noted.append(json.loads(rig.broker.retained[NOTE])["down"])
    rig.link("a-b", "down")
    assert noted[0] == ["a-b"]
    rig.wait(5)
    rig.broker.stop()
    rig.broker.start()
    rig.wait(5)
    assert json.loads(rig.broker.retained[NOTE])["down"] == ["a-b"]


@pytest.mark.parametrize(
    ("topic", "payload", "down"),
    [
        ("link/a-b/state", "down", ["a-b"]),
        ("node/b/status", "offline", ["a-b", "b-g"]),
        ("node/b/neighbors", {"neighbors": [{"node": "g"}]}, ["a-b"]),
    ],
)
def test_a_report_from_just_before_a_standby_subscribed_is_not_forgotten(topic, payload, down):
    rig = Rig(diamond())
    standby = with_standby(rig)
    rig.publish(topic, payload)
    standby.client.inbox.clear()
    rig.wait(1)
    rig.host.kill()
    rig.wait(10)
    assert (rig.status["controller"], rig.status["down"]) == (standby.view.identity, down)


def test_what_a_standby_has_heard_since_the_last_note_stands():
    rig = Rig(diamond())
    with_standby(rig)
    rig.link("a-b", "down")
    rig.send("node/c/status", "offline")
    rig.wait(2)
    rig.publish("link/a-b/state", "up")
    rig.publish("node/c/status", "online")
    rig.host.kill()
    rig.wait(10)
    assert rig.status["down"] == []


def test_an_old_note_does_not_bring_back_a_failure():
    rig = Rig(diamond())
    rig.link("a-b", "down")
    old = rig.broker.retained[NOTE].decode()
    rig.link("a-b", "up")
    rig.wait(10)
    published_while_away(rig, ("controller/down", old))
    assert rig.status["down"] == []


def test_a_start_with_no_state_ignores_the_note():
    rig = Rig(diamond())
    rig.link("a-b", "down")
    rig.host.state = None
    rig.restart()
    assert rig.status["down"] == []


def test_a_controller_that_does_not_hear_itself_says_so():
    world = World()
    world.broker.drops = lambda topic, _: topic.endswith("hello")
    host = Daemon(world, network(diamond())).start()
    world.wait(5)
    assert "do not come back" in host.view.trouble


def test_a_controller_that_leaves_says_so():
    rig = Rig(diamond())
    rig.host.hang_up()
    assert json.loads(rig.broker.retained["wr3/status"])["state"] == "offline"


def test_a_long_queue_of_retained_messages_does_not_make_the_echo_late():
    host = Daemon(world := World(), network(diamond())).start()
    host.controller.handle(events.Connected(), host.at)
    for _ in range(5):
        world.now += 1
        host.controller.handle(events.Received("wr3/link/a-b/state", b"up", True), host.at)
        host.controller.poll(host.at)
    assert host.view.role == "candidate"


@pytest.mark.parametrize("newcomer", [True, False])
def test_a_candidate_waits_for_the_answer_of_a_leader_that_may_be_there(newcomer):
    rig = Rig(diamond())
    rig.wait(5)
    if newcomer:
        host = Daemon(rig, rig.host.network).start()
    else:
        host = rig.host
        host.cut()
        rig.wait(0)
    rig.broker.drops = lambda topic, payload: topic.endswith("hello") and b"true" in payload
    rig.wait(0.6)
    assert host.view.role == "candidate"


def test_a_status_that_was_written_over_is_put_back():
    rig = Rig(diamond())
    rig.wait(5)
    rig.publish("status", {"state": "offline", "controller": "other"}, retain=True)
    rig.wait(1)
    assert json.loads(rig.broker.retained["wr3/status"])["state"] == "online"


def test_a_standby_doubts_a_retained_will_of_a_leader_that_answers():
    rig = Rig(diamond())
    standby = with_standby(rig)
    will = json.dumps({"state": "offline", "controller": rig.view.identity}).encode()
    client = standby.client
    standby.tell(events.Received("wr3/status", will, True))
    rig.wait(10)
    assert standby.client is client


def test_a_new_leader_greets_and_one_that_yields_tells_its_epoch():
    rig = Rig(diamond())
    listener = Client(rig.broker)
    listener.subscribe("wr3/controller/hello")
    rig.host.cut()
    rig.wait(1.3)
    assert json.loads(listener.inbox[-1][1])["leading"]
    epoch = rig.epoch
    rig.publish("controller/hello", {"controller": "elder", "leading": True, "started": 0})
    rig.wait(0)
    said = [json.loads(payload) for _, payload, _ in listener.inbox]
    assert {"yielded": rig.view.identity, "epoch": epoch} in said


def test_reading_back_keeps_the_standing_subscriptions_and_asks_for_little_at_once(monkeypatch):
    monkeypatch.setattr(delivery, "TOPICS_PER_AUDIT", 2)
    rig, asked = Rig(diamond()), []
    standing, subscribe = set(rig.host.client.filters), rig.host.client.subscribe
    rig.host.client.subscribe = lambda *topics: (asked.append(topics), subscribe(*topics))
    rig.broker.drops = lambda topic, _: topic == "wr3/status"
    rig.send("demands", {"demands": [{"source": "a", "target": "g", "rate": 1}]})
    rig.wait(10)
    assert rig.host.client.filters == standing
    assert max(map(len, asked)) == 2


def test_a_retained_report_does_not_undo_one_with_a_later_time():
    rig = Rig(diamond())
    rig.link("a-b", {"up": False, "time": WALL})
    published_while_away(rig, ("link/a-b/state", {"up": True, "time": WALL - 5}))
    assert rig.status["down"] == ["a-b"]


def test_a_retained_down_that_is_published_again_is_believed():
    rig = Rig(diamond())
    rig.publish("link/a-b/state", "down", retain=True)
    rig.wait(1)
    rig.link("a-b", "up")
    rig.wait(10)
    published_while_away(rig, ("link/a-b/state", "down"))
    assert rig.status["down"] == ["a-b"]


def test_a_retained_down_that_is_read_again_does_not_outlast_another_reporters_up():
    rig = Rig(diamond(), expiry=30)
    rig.publish("node/a/link/a-b", "down", retain=True)
    rig.wait(1)
    rig.send("node/b/link/a-b", "up")
    rig.wait(5)
    rig.reconnect()
    rig.wait(60)
    assert rig.status["down"] == []


def test_a_node_reports_only_its_own_links():
    with pytest.raises(InputError, match="has no link"):
        Rig(diamond()).send("node/a/link/b-g", "down")


def test_tables_go_out_although_no_epoch_could_ever_be_reserved():
    host = Daemon(world := World(), network(diamond()), saves=True).start()
    tell = host.tell
    host.tell = lambda e: tell(events.Saved("the disk is full") if type(e) is events.Saved else e)
    world.wait(1)
    assert world.status["problems"] == {"state": "the disk is full"}


def test_a_broker_that_has_lost_everything_holds_nothing_that_is_overtaken():
    rig, whole = Rig(), diamond()
    less = whole | {"links": whole["links"][1:]}
    rig.publish("topology", less, retain=True)
    rig.wait(5)
    rig.publish("topology", whole)
    rig.wait(5)
    rig.broker.stop()
    rig.wait(1)
    rig.broker.start()
    rig.publish("topology", less, retain=True)
    rig.wait(5)
    assert rig.status["down"] == ["a-b"]
