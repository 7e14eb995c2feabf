"""Nodes that fall silent or leave, and what they leave behind."""

import json

import pytest

from controller.formats.structs import reader_for
from controller.protocol.topics import InputTopics, Topics
from tests.sim import daemon
from tests.support.networks import diamond
from tests.support.rig import Rig

RING = {"g": "bc", "a": "bc", "b": "ag", "c": "ag"}
VISITORS = {"v": "aw", "w": "v"}
FORGET = 100


def report(rig, mesh):
    for node, others in mesh.items():
        said = {"neighbors": [{"node": other} for other in others], "agent": "1"}
        said["gateway"] = node in "gw"
        rig.publish(f"node/{node}/applied", {"epoch": 10**14}, retain=True)
        rig.publish(f"node/{node}/status", "online", retain=True)
        rig.publish(f"node/{node}/neighbors", said, retain=True)


def run(rig, seconds, mesh=RING):
    for _ in range(seconds // 10):
        report(rig, mesh)
        rig.wait(10)


def lose(rig, nodes):
    will = {"state": "offline", "cause": "connection", "agent": "1"}
    for node in nodes:
        rig.publish(f"node/{node}/status", will, retain=True)


def start_afresh(rig):
    rig.host.kill()
    rig.host.state = None
    rig.host.start()
    rig.wait(1)


def visited(wills=True):
    rig = Rig(forget=FORGET)
    run(rig, 10, RING | VISITORS | {"a": "bcv"})
    assert "w" in rig.tables["a"]
    lose(rig, VISITORS if wills else "")
    return rig


def left_behind(rig):
    return [topic for topic in rig.broker.retained if topic[:11] in ("wr3/node/v/", "wr3/node/w/")]


def forwarding(rig):
    return "".join(sorted(node.id for node in rig.network.nodes if node.transit))


@pytest.mark.parametrize("restart", [lambda rig: None, Rig.restart, start_afresh])
def test_an_agent_that_cannot_log_in_is_not_planned_through_until_it_reports(restart):
    rig, others = Rig(forget=FORGET), {node: RING[node] for node in "gac"}
    run(rig, 10)
    lose(rig, "b")
    run(rig, 3 * FORGET, others)
    restart(rig)
    for _ in range(3):
        assert (forwarding(rig), rig.status["unsteered"], rig.status["down"]) == ("acg", ["b"], [])
        assert rig.tables["a"]["g"] == {"a-c": 1.0} and "b" in rig.tables["a"]
        run(rig, FORGET, others)
    run(rig, 10)
    assert (forwarding(rig), rig.status["unsteered"]) == ("abcg", [])


def test_a_fresh_start_takes_up_the_live_mesh_at_once_and_none_of_its_visitors():
    run(rig := visited(), 10)
    seen = len(rig.jobs)
    start_afresh(rig)
    assert forwarding(rig) == "abcg"
    for _ in range(4 * FORGET // 10):
        assert (rig.status["unsteered"], rig.status["unreachable"]) == ([], [])
        run(rig, 10)
    assert {node.id for job in rig.jobs[seen:] for node in job.network.nodes} == {*RING, "internet"}
    assert (left_behind(rig), rig.status["problems"]) == ([], {})


def test_visitors_that_left_no_will_are_gone_once_their_reports_expire():
    run(rig := visited(wills=False), 10)
    start_afresh(rig)
    run(rig, 40)
    assert (sorted(rig.tables), rig.status["unsteered"]) == ([*"abcg", "internet"], [])


def test_a_fresh_start_after_the_broker_has_kept_every_will_follows_the_first_reports():
    run(rig := Rig(), 10)
    lose(rig, RING)
    start_afresh(rig)
    report(rig, RING)
    rig.wait(0.1)
    assert (forwarding(rig), rig.status["down"]) == ("abcg", [])


def test_only_its_absence_is_left_of_a_visitor_and_it_can_come_again():
    rig = visited()
    rig.publish("node/v/link/v-x", "down", retain=True)
    rig.publish("node/v/traffic", {"rates": {"g": 1}}, retain=True)
    run(rig, FORGET)
    assert len(left_behind(rig)) == 8
    run(rig, 3 * FORGET)
    assert left_behind(rig) == [] and len([t for t in rig.broker.retained if "/node/" in t]) == 12
    state = json.loads(rig.host.state)
    assert state.pop("standing")["missing"].keys() == {"v", "w"}
    assert '"v"' not in json.dumps(state) and "node/v" not in json.dumps(state)
    run(rig, 10, RING | VISITORS | {"a": "bcv"})
    assert forwarding(rig) == "abcgvw"


def test_a_node_that_is_unknown_but_still_reports_keeps_its_topics():
    rig = Rig(forget=FORGET)
    rig.publish("node/v/agent", {"bare": []}, retain=True)
    for _ in range(3 * FORGET // 10):
        rig.publish("node/v/status", "online", retain=True)
        run(rig, 10)
    assert len(left_behind(rig)) == 2


@pytest.mark.parametrize("refusal", ["drops", "hangs_up_on"])
def test_a_broker_that_forbids_clearing_is_asked_once_and_again_much_later(refusal):
    rig, asked = visited(wills=False), []

    def refuses(topic, payload):
        asked.extend([topic] * (is_clearing := "/node/" in topic and not payload))
        return is_clearing

    setattr(rig.broker, refusal, refuses)
    run(rig, 5 * FORGET)
    seen = len(rig.jobs)
    rig.reconnect()
    assert (len(asked), len(left_behind(rig)), rig.jobs[seen:]) == (1, 6, [])
    assert not any(status["problems"] for status in rig.statuses) and not rig.view.trouble
    setattr(rig.broker, refusal, lambda *_: False)
    rig.wait(24 * 3600)
    assert left_behind(rig) == []


def test_a_topic_that_was_moved_is_never_cleared(monkeypatch):
    moved = reader_for(InputTopics)({"node_status": "zigbee/{node}/availability"})
    monkeypatch.setattr(daemon, "Topics", lambda: Topics(inputs=moved))
    rig = visited(wills=False)
    rig.broker.publish("zigbee/v/availability", b"offline", True)
    run(rig, 4 * FORGET)
    assert "zigbee/v/availability" in rig.broker.retained
    assert "wr3/node/v/neighbors" not in rig.broker.retained


def test_two_claims_to_a_name_are_forgotten_when_both_fall_silent():
    run(rig := Rig(), 10)
    rig.publish("node/b/neighbors", {"neighbors": [], "agent": "2"})
    rig.wait(1)
    assert "names" in rig.view.problems
    rig.wait(120)
    assert "names" not in rig.view.problems


def test_a_node_of_the_file_is_gone_round_only_if_an_agent_is_heard_on_it():
    rig = Rig(diamond("x-a x-b"))
    for _ in range(4):
        rig.neighbors("x", "b", agent="1")
        rig.wait(10)
    assert (forwarding(rig).replace("x", ""), rig.status["unsteered"]) == ("acg", ["b"])
    rig.send("node/b/status", "online")
    rig.wait(3)
    assert "b" in forwarding(rig) and rig.status["unsteered"] == []


def test_a_restart_from_saved_state_does_not_revive_visitors_either():
    run(rig := visited(), 10)
    start_afresh(rig)
    run(rig, 10)
    rig.restart()
    run(rig, 10)
    assert sorted(rig.tables) == [*"abcg", "internet"]
