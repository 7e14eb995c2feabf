"""Drains, pauses and names, and how they outlive a controller."""

import pytest

from controller import InputError
from tests.control.test_ageing import start_afresh
from tests.control.test_missing import discovered, from_file, kinds, run
from tests.sim.daemon import Daemon
from tests.support.rig import Rig

DEMAND = [{"source": "a", "target": "g", "rate": 4}]


def settled(**settings):
    rig = Rig(from_file(demands=DEMAND), **settings)
    rig.wait(5)
    return rig


def take_over(rig):
    standby = Daemon(rig, rig.host.network, saves=True).start()
    rig.wait(3)
    rig.host.kill()
    rig.host = standby
    rig.wait(5)


def lose_the_broker_and_restart(rig):
    rig.broker.retained.clear()
    rig.restart()


@pytest.mark.parametrize("subject", ["b", "a-b", "b-a"])
def test_a_drain_is_a_planned_change_and_the_node_stays_reachable(subject):
    rig = settled()
    assert rig.tables["a"]["g"].keys() == {"a-b", "a-c"}
    seen, drained = len(rig.statuses), rig.order("drain", subject)["subject"]
    rig.wait(5)
    assert rig.tables["a"]["g"] == {"a-c": 1} and "b" in rig.tables["a"] and "x" in rig.tables["b"]
    assert all(k["drained"] == [drained] and k["cause"] != "failure" for k in rig.statuses[seen:])
    assert not rig.statuses[seen]["optimal"] and rig.status["optimal"]
    assert (rig.status["down"], rig.status["peak"]) == ([], pytest.approx(0.4))
    assert kinds(rig) == [("note", "drained", drained)]
    rig.order("undrain", subject)
    rig.wait(5)
    assert rig.tables["a"]["g"].keys() == {"a-b", "a-c"} and rig.findings == []


@pytest.mark.parametrize("subject", ["b", "a-b"])
def test_no_figure_is_stated_until_the_traffic_has_moved(subject):
    (rig := settled()).duration["draft"] = 0.5
    rig.order("drain", subject)
    assert "a-b" in rig.tables["a"]["g"] and rig.status["peak"] is None
    rig.wait(1)
    assert rig.tables["a"]["g"] == {"a-c": 1} and rig.status["peak"]


def test_a_drained_link_may_be_switched_off_unnoticed_but_not_left_off():
    (rig := settled()).order("drain", "a-b")
    rig.wait(5)
    epoch = rig.epoch
    rig.link("a-b", "down")
    assert rig.findings[0].text == "a-b is drained, and off" and rig.epoch == epoch
    rig.order("undrain", "a-b")
    assert kinds(rig) == [("warning", "link_down", "a-b")] and rig.status["down"] == ["a-b"]


def test_a_drained_node_that_is_off_is_only_a_note_however_long_it_takes():
    (rig := discovered()).order("drain", "b")
    for seconds in (40, 400):
        run(rig, seconds, dead="b")
        assert kinds(rig) == [("note", "drained", "b")] and list(rig.status["missing"]) == ["b"]
    run(rig, 10)
    assert rig.tables["a"]["g"] == {"a-c": 1}


@pytest.mark.parametrize(("subject", "who"), [("a", "x"), ("a-x", "x"), ("g", "a, b, c, x")])
def test_a_drain_cuts_nobody_off_unless_it_is_forced(subject, who):
    for rig in (settled(), Rig(from_file("g-b g-c a-b a-c a-x g-internet"))):
        with pytest.raises(InputError, match=f"would cut off {who}$"):
            rig.order("drain", subject)
    assert rig.status["drained"] == []
    rig.order("drain", subject, force=True)
    rig.wait(5)
    assert ", ".join(rig.status["no_gateway"]) == who


def test_two_drains_are_weighed_together():
    (rig := settled()).order("drain", "b")
    with pytest.raises(InputError, match="would cut off a, c, x"):
        rig.order("drain", "g-c")


@pytest.mark.parametrize("subject", ["b", "a-b"])
def test_a_drain_gives_way_while_it_is_the_only_way(subject):
    (rig := settled()).order("drain", subject)
    rig.wait(5)
    rig.link("a-c", "down")
    rig.wait(0.1)
    assert rig.tables["a"]["g"] == {"a-b": 1} and rig.status["no_gateway"] == []
    assert f"{subject} is drained, but is now the only way to a, x" in [
        k.text for k in rig.findings
    ]
    rig.link("a-c", "up")
    rig.wait(10)
    assert rig.tables["a"]["g"] == {"a-c": 1}


@pytest.mark.parametrize("end", [Rig.restart, start_afresh, take_over, lose_the_broker_and_restart])
def test_orders_outlive_their_controller(end):
    rig = settled()
    rig.order("drain", "b")
    rig.order("name", "c", name="Chapel", latitude=51.5, longitude=0.1)
    rig.order("pause")
    rig.wait(1)
    seen = len(rig.statuses)
    end(rig)
    rig.wait(5)
    assert {(k["paused"], *k["drained"], k["bound"]) for k in rig.statuses[seen:]} == {
        (True, "b", None)
    }
    assert rig.tables == {} and rig.view.nodes["c"].label == ("Chapel", 51.5, 0.1)
    rig.order("resume")
    rig.wait(1)
    end(rig)
    rig.wait(5)
    assert rig.tables["a"]["g"] == {"a-c": 1} and rig.status["bound"]


def test_an_older_state_file_does_not_undo_a_later_order():
    (rig := settled()).order("pause")
    rig.wait(1)
    old = rig.host.state
    rig.order("resume")
    rig.host.kill()
    rig.host.state, seen = old, len(rig.statuses)
    rig.restart()
    assert [status["paused"] for status in rig.statuses[seen:]] == [False]


def test_a_name_stays_through_reports_and_absence_until_it_is_taken_back():
    (rig := discovered()).order("name", "b", name="Barn")
    rig.order("name", "barn", latitude=1, longitude=2)
    run(rig, 400, dead="b")
    assert rig.findings[0].text.startswith("Barn is missing")
    run(rig, 10)
    assert rig.view.nodes["b"].label == ("Barn", 1, 2)
    assert rig.order("drain", "a - Barn")["title"] == "a - Barn"
    rig.order("name", "b")
    assert rig.view.nodes["b"].label == (None, None, None)


@pytest.mark.parametrize(
    ("order", "cause"),
    [
        (("drain", "bb"), "no node or link 'bb'; did you mean 'b'"),
        (("drain", "internet"), "no node or link 'internet'"),
        (("undrain", "z"), "no node or link 'z'"),
        (("retire", "a-b"), "no node 'a-b'"),
        (("retire", "b"), "b is not missing"),
        (("pause", "b"), "pause takes no subject"),
        (("drain",), "drain needs a subject"),
        (("reboot", "b"), "verb: must be"),
    ],
)
def test_a_bad_order_is_refused_with_its_cause(order, cause):
    rig = settled()
    with pytest.raises(InputError, match=cause):
        rig.order(*order)
    assert "wr3/controller/standing" not in rig.broker.retained


def test_a_retained_order_and_a_damaged_note_change_nothing():
    (rig := settled()).order("drain", "b")
    rig.send("controller/order", {"id": "1", "verb": "pause"}, retained=True)
    for payload in ("", "{", "[]", '{"id": 7}', '{"serial": 1e300, "drains": 3}'):
        rig.send("controller/order", payload)
        rig.send("controller/standing", payload)
    assert (rig.status["paused"], rig.status["drained"]) == (False, ["b"])


def test_a_pause_is_no_trouble():
    (rig := settled()).order("pause")
    rig.wait(1)
    assert (rig.tables, rig.view.trouble) == ({}, None)


def test_tables_that_a_pause_had_not_cleared_are_cleared_by_the_next_controller():
    rig = settled()
    tables = {topic: k for topic, k in rig.broker.retained.items() if "/weights/" in topic}
    rig.order("pause")
    rig.wait(1)
    rig.host.kill()
    rig.broker.retained.update(tables)
    rig.restart()
    rig.wait(5)
    assert tables and not tables.keys() & rig.broker.retained.keys()


def test_the_findings_take_up_a_new_name():
    (rig := settled()).order("drain", "b")
    rig.wait(5)
    rig.order("name", "b", name="Barn")
    assert [finding.text for finding in rig.findings] == ["Barn is drained"]


def test_a_drained_leaf_that_is_switched_off_is_not_critical():
    (rig := settled()).order("drain", "x")
    rig.link("a-x", "down")
    assert kinds(rig) == [("warning", "link_down", "a-x"), ("note", "drained", "x")]
