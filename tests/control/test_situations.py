"""What operators report from the field, on a fake clock."""

import json

import pytest
from structlog.testing import capture_logs

from controller import InputError
from tests.sim.daemon import WALL
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, links
from tests.support.rig import Rig

WEEK = 7 * 24 * 3600


def netjson(*pairs, cost=1):
    made = [{"source": a, "target": b, "cost": cost} for a, b in pairs]
    return {"type": "NetworkGraph", "metric": "ETX", "nodes": [], "links": made}


def capacity(rig, name):
    return next(link.capacities for link in rig.network.links if link.id == name)


def test_1_a_week_old_retained_report_is_not_fresh():
    rig = Rig(diamond())
    with pytest.raises(InputError, match="expired"):
        rig.link("a-c", {"up": False, "time": WALL - WEEK}, retained=True)
    rig.link("a-b", {"up": False, "time": WALL}, retained=True)
    with pytest.raises(InputError, match="expired"):
        rig.link("a-b", {"up": True, "time": "2020-01-01T00:00:00Z"}, retained=True)
    rig.wait(10)
    assert rig.status["down"] == ["a-b"]


def test_2_an_omission_fails_a_link_and_silence_fails_them_all():
    rig = Rig(diamond(), expiry=30)
    rig.neighbors("a", "b", "c")
    assert rig.status["down"] == []
    rig.neighbors("a", "c")
    assert (rig.status["cause"], rig.status["down"]) == ("failure", ["a-b"])
    rig.wait(29)
    assert rig.status["down"] == ["a-b"]
    rig.wait(2)
    assert (rig.status["down"], rig.status["unreachable"]) == (["a-b", "a-c"], ["a"])


def test_3_a_broker_restart_fails_nothing_and_everything_is_sent_again():
    rig = Rig(diamond(), expiry=30)
    rig.neighbors("a", "b", "c")
    tables = dict(rig.tables)
    rig.broker.stop()
    rig.wait(300)
    rig.tables.clear()
    rig.broker.start()
    rig.wait(20)
    assert (rig.tables, rig.sent[-1]) == (tables, "wr3/status")
    assert not any(status["down"] for status in rig.statuses)


def test_3_the_wills_of_a_broker_that_is_shutting_down_are_void():
    rig = Rig(diamond())
    rig.send("node/b/status", "offline")
    rig.reconnect()
    assert (rig.status["down"], rig.statuses[-2]["down"]) == ([], ["a-b", "b-g"])


def test_4_a_report_without_neighbors_is_refused():
    rig = Rig(diamond())
    rig.neighbors("a", "b", "c")
    for payload in ({"time": WALL}, {"neighbors": None}):
        with pytest.raises(InputError, match="neighbors: is missing"):
            rig.send("node/a/neighbors", payload)
    rig.wait(5)
    assert rig.status["down"] == []


def test_5_a_wobbling_quality_makes_no_epoch():
    rig = Rig(diamond())
    rig.sent.clear()
    for second in range(60):
        rig.neighbors("a", {"node": "b", "quality": (0.92, 0.88)[second % 2]}, "c")
        rig.wait(1)
    assert rig.sent == []


def test_6_a_flapping_link_is_held_down_longer_each_time():
    rig = Rig(diamond("b-c"), settle=2)
    start = rig.epoch
    for _ in range(20):
        rig.link("a-b", "down")
        assert rig.status["down"] == ["a-b"]
        rig.wait(0.1)
        rig.link("a-b", "up")
        rig.wait(0.1)
    assert (rig.epoch - start, rig.status["optimal"]) == (2, True)
    rig.wait(31)
    assert rig.status["down"] == []
    rig.wait(61)
    for hold in (1, 2, 4):
        rig.link("a-b", "down")
        rig.link("a-b", "up")
        rig.wait(hold - 0.1)
        assert rig.status["down"] == ["a-b"]
        rig.wait(0.2)
        assert rig.status["down"] == []


def test_7_a_last_will_fails_the_node_in_one_epoch():
    rig = Rig(diamond())
    epoch = rig.epoch
    rig.send("node/b/status", "OFFLINE")
    expected = {"epoch": epoch + 1, "down": ["a-b", "b-g"], "unreachable": ["b"]}
    assert rig.status.items() >= expected.items()
    assert rig.tables["a"]["g"] == {"a-c": 1.0}
    rig.send("node/b/status", "online")
    rig.wait(2)
    assert rig.status["down"] == []


def test_8_no_loop_towards_a_node_that_is_cut_off():
    rig = Rig(diamond("b-c"))
    rig.link("b-g", "down")
    rig.link("c-g", "down")
    Checker(diamond("b-c")).check(rig.tables, ["b-g", "c-g"])
    assert not any("g" in table for table in rig.tables.values())


def test_9_small_steps_of_drift_add_up():
    rig = Rig(diamond())
    rate = 10.5
    while rate > 3.5:
        rate *= 0.98
        rig.link("a-b", {"up": True, "capacity": rate})
        rig.wait(1)
    rig.wait(10)
    assert 2 <= len(rig.solves) <= 7
    assert capacity(rig, "a-b")[0] <= rate / 0.8
    assert rig.status["optimal"] and rig.status["bound"] > 0.9


def test_10_a_link_that_one_end_omits_is_not_used():
    rig = Rig()
    rig.neighbors("g", "b")
    rig.neighbors("a", "b", "g")
    rig.wait(5)
    assert (rig.tables["a"]["g"], rig.status["down"]) == ({"a-b": 1.0}, [])
    rig.neighbors("g", "a", "b")
    rig.wait(5)
    assert rig.tables["a"]["g"] == {"a-g": 1.0}


@pytest.mark.parametrize("rate", [0, -5, 4e12, "fast"])
def test_11_a_senseless_rate_gives_way_to_the_override_or_the_nominal_rate(rate):
    rig = Rig(rates={"links": {"c-a": 6}})
    with capture_logs() as logs:
        rig.neighbors("a", {"node": "b", "capacity": rate}, {"node": "c", "capacity": rate})
        rig.link("a-b", {"up": True, "capacity": rate})
    assert [e["event"] for e in logs if e["log_level"] == "warning"] == ["rate_not_believed"] * 2
    rig.wait(5)
    assert (capacity(rig, "a-b"), capacity(rig, "a-c")) == ((24, 24), (6, 6))


def test_12_both_directions_are_one_link_and_two_radios_are_two():
    rig = Rig()
    rig.neighbors("a", {"node": "b", "radio": "wlan0", "capacity": 20})
    rig.neighbors("b", {"node": "a", "radio": "wlan0", "capacity": 10})
    rig.wait(5)
    assert [(k.id, k.capacities) for k in rig.network.links] == [("a-b", (20, 10))]
    for node, other in ("ab", "ba"):
        rig.neighbors(node, {"node": other, "radio": "wlan1"}, {"node": other, "radio": "wlan0"})
    rig.wait(5)
    radios = [(k.id, k.source_radio, k.target_radio) for k in rig.network.links]
    assert radios == [("a-b", "wlan0", "wlan0"), ("a-b-2", "wlan1", "wlan1")]
    rig.neighbors("b", {"node": "a", "radio": "wlan1"})
    assert rig.status["down"] == ["a-b"]


def test_13_a_broken_snapshot_leaves_the_last_good_one():
    rig, good = Rig(), netjson("ab", "bg")
    rig.send("topology", good)
    rig.sent.clear()
    with pytest.raises(InputError, match="cut short"):
        rig.send("topology", json.dumps(good)[:-9])
    with pytest.raises(InputError, match="no usable links"):
        rig.send("topology", good | {"nodes": [{"id": "a"}], "links": []})
    rig.wait(60)
    assert (rig.sent, rig.tables["a"]["g"]) == ([], {"a-b": 1.0})


def test_14_a_backup_link_takes_nothing_and_then_everything():
    document = diamond()
    document["links"][2]["backup"] = True
    rig = Rig(document)
    assert rig.tables["a"]["g"] == {"a-b": 1.0}
    rig.link("a-b", "down")
    assert rig.tables["a"]["g"] == {"a-c": 1.0}
    rig.wait(5)
    assert rig.tables["a"]["g"] == {"a-c": 1.0}


def test_15_unequal_paths_share_by_capacity():
    made = links("a-b b-g", 20) + links("a-c c-g", 10)
    rig = Rig({"links": made, "demands": demands(("a", "g", 24))}, failures=0)
    assert rig.tables["a"]["g"] == pytest.approx({"a-b": 2 / 3, "a-c": 1 / 3})
    assert rig.status["bound"] == pytest.approx(0.8)


def test_16_down_wins_until_its_reporter_relents_or_its_report_expires():
    rig = Rig(diamond(), expiry=30)
    rig.link("a-b", {"up": False, "reporter": "a", "time": WALL + 2})
    rig.link("a-b", {"up": True, "reporter": "b"})
    with pytest.raises(InputError, match="older"):
        rig.link("a-b", {"up": True, "reporter": "a", "time": WALL + 1})
    rig.wait(10)
    assert rig.status["down"] == ["a-b"]
    rig.link("a-b", {"up": True, "reporter": "a", "time": WALL + 3})
    rig.wait(1)
    assert rig.status["down"] == []

    rig.link("a-c", {"up": False, "reporter": "a"})
    rig.link("a-c", {"up": True, "reporter": "c"})
    rig.link("c-g", {"up": False, "reporter": "c"})
    rig.wait(32)
    assert rig.status["down"] == ["c-g"]
