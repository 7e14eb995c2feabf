"""A network that is learnt, and that changes."""

import random

import pytest

from controller import InputError
from controller.formats.writers import native_document
from tests.control.test_situations import capacity, netjson
from tests.support.checker import Checker
from tests.support.networks import demands, diamond
from tests.support.rig import Rig

DIAMOND = "ab", "bg", "ac", "cg"


def test_with_nothing_known_there_is_a_status_and_no_table():
    rig = Rig()
    assert (rig.status["state"], rig.status["bound"], rig.tables) == ("online", None, {})


def test_a_snapshot_that_lacks_a_link_is_a_failure_at_once():
    rig = Rig(draft_time=1, solve_time=1)
    rig.send("topology", netjson(*DIAMOND))
    rig.wait(5)
    rig.send("topology", netjson(*DIAMOND[1:]))
    assert (rig.status["cause"], rig.status["down"]) == ("failure", ["a-b"])
    assert rig.tables["a"]["g"] == {"a-c": 1.0}


def test_a_snapshot_that_changes_nothing_causes_no_epoch():
    rig = Rig()
    rig.send("topology", netjson(*DIAMOND))
    rig.sent.clear()
    rig.send("topology", netjson(*(pair[::-1] for pair in reversed(DIAMOND)), cost=1.05))
    rig.wait(60)
    assert rig.sent == []


def test_a_new_node_has_routes_before_the_re_solve():
    rig = Rig(settle=10)
    rig.send("topology", netjson(*DIAMOND))
    rig.send("topology", netjson(*DIAMOND, "gx"))
    assert (rig.status["cause"], rig.tables["x"]["a"]) == ("recovery", {"g-x": 1.0})


def test_a_link_that_stays_down_is_forgotten_and_its_node_is_cleared():
    rig = Rig(failures=2, forget=100)
    rig.send("topology", netjson(*DIAMOND, "gx"))
    rig.send("topology", netjson(*DIAMOND))
    rig.wait(99)
    assert (rig.status["unreachable"], rig.solves[-1].failures, rig.tables["x"]) == (["x"], 1, {})
    rig.wait(10)
    assert (rig.status["down"], rig.status["unreachable"], rig.solves[-1].failures) == ([], [], 2)
    assert "x" not in rig.tables
    assert "x" not in rig.mesh.inventory.nodes


def test_a_forgotten_link_of_the_file_can_return():
    rig = Rig(diamond(), forget=100)
    rig.link("a-b", "down")
    rig.wait(110)
    assert (rig.status["down"], rig.status["forgotten"]) == ([], ["a-b"])
    rig.link("b-a", "up")
    rig.wait(10)
    assert (rig.status["forgotten"], rig.tables["a"]["b"]) == ([], {"a-b": 1.0})


def test_when_every_reporter_is_gone_so_is_every_table():
    rig = Rig(forget=100)
    rig.neighbors("a", "b")
    rig.wait(200)
    assert (rig.tables, rig.mesh.inventory.nodes, rig.mesh.lives) == ({}, {}, {})


def test_a_report_that_comes_before_its_link_is_known_still_counts():
    rig = Rig()
    with pytest.raises(InputError, match="no link"):
        rig.link("a-b", "down")
    rig.send("topology", netjson(*DIAMOND))
    assert rig.status["down"] == ["a-b"]


def test_overrides_survive_every_snapshot():
    rig = Rig(rates={"links": {"a-b": 300}})
    for cost in (1, 2):
        rig.send("topology", netjson(*DIAMOND, cost=cost))
        rig.wait(10)
        assert (capacity(rig, "a-b")[0], capacity(rig, "a-c")[0]) == (300 / cost, 24 / cost)


def test_a_snapshot_keeps_the_files_ids_and_demands():
    document = diamond()
    document["links"][0]["id"] = "dish"
    rig = Rig(document)
    rig.send("topology", netjson(*DIAMOND))
    rig.wait(10)
    assert (rig.status["down"], rig.status["demand"]) == ([], "given")
    assert rig.tables["a"]["b"] == {"dish": 1.0}


def test_live_demands_replace_the_files():
    rig = Rig(diamond())
    with pytest.raises(InputError, match="no node 'gg'; did you mean 'g'"):
        rig.send("demands", {"demands": demands(("a", "gg", 8))})
    rig.send("demands", {"demands": demands(("a", "g", 8))})
    assert (rig.status["bound"], rig.status["optimal"]) == (pytest.approx(0.8), False)
    rig.wait(5)
    assert rig.status["optimal"]


def test_a_re_solve_that_gains_under_one_percent_sends_the_status_alone():
    rig = Rig(diamond("b-c a-g", rate=9))
    rig.sent.clear()
    rig.send("demands", {"demands": demands(("a", "g", 9.02), ("b", "g", 0.02))})
    rig.wait(5)
    assert (set(rig.sent), rig.status["optimal"], len(rig.solves)) == ({"wr3/status"}, True, 2)


def test_an_uplink_fails_like_any_link():
    rig = Rig()
    rig.neighbors("a", "b", gateway=True)
    rig.neighbors("c", "b", gateway=True)
    rig.wait(5)
    assert rig.tables["a"]["c"] == {"a-b": 1.0}
    rig.link("a-internet", "down")
    assert rig.tables["a"]["internet"] == {"a-b": 1.0}
    assert rig.status["bound"] is not None


@pytest.mark.parametrize("seed", range(25))
def test_any_mix_of_reports_keeps_the_promise(seed):
    rng, names = random.Random(seed), "abcdef"
    times = rng.choice([0, 0.7]), rng.choice([0, 0.2])
    rig = Rig(rng.choice([None, diamond("b-c")]), *times, settle=1, expiry=8, forget=15)

    def check():
        if routing := rig.core.routing:
            checker = Checker(native_document(routing.graph.network))
            assert rig.tables.keys() == set(checker.nodes)
            assert all(rig.mesh.is_up(k) for k in checker.links if k not in rig.status["down"])
            checker.check(rig.tables, rig.status["down"], rig.status["bound"])

    def entry(node):
        return {"node": node, "radio": rng.choice([None, "r0", "r1"]), "quality": rng.random()}

    rig.on_status = check
    for _ in range(40):
        node, kind = rng.choice(names), rng.randrange(4)
        if kind == 0:
            rig.send("topology", netjson(*(rng.sample(names, 2) for _ in range(8))))
        elif kind == 1:
            rig.neighbors(node, *map(entry, rng.choices(names, k=4)), gateway=rng.random() < 0.3)
        elif kind == 2 and node in rig.mesh.inventory.nodes:
            rig.send(f"node/{node}/status", rng.choice(["online", "online", "offline"]))
        elif rig.mesh.lives:
            rig.link(rng.choice(list(rig.mesh.lives)), rng.choice(["up", "down"]))
        rig.wait(rng.choice([0, 0.3, 2, 6]))
    rig.wait(100)
    assert rig.core.routing is None or rig.status["optimal"]
