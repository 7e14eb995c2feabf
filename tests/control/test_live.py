"""A network that is learnt, and that changes."""

import random
from contextlib import suppress

import pytest

from controller import InputError
from controller.formats.writers import native_document
from tests.control.test_situations import capacity, netjson
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link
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
    assert "x" not in rig.saved_nodes()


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
    assert (rig.tables, rig.saved_nodes()) == ({}, [])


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
        if routing := rig.view.routing:
            checker = Checker(native_document(routing.graph.network))
            assert rig.tables.keys() == set(checker.nodes)
            assert checker.links.keys() & rig.view.reasons.keys() <= set(rig.status["down"])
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
        elif kind == 2 and node in rig.tables:
            with suppress(InputError):
                rig.send(f"node/{node}/status", rng.choice(["online", "online", "offline"]))
        elif rig.network:
            with suppress(InputError):
                rig.link(rng.choice(rig.network.links).id, rng.choice(["up", "down"]))
        rig.wait(rng.choice([0, 0.3, 2, 6]))
    rig.wait(100)
    assert rig.network is None or rig.status["optimal"]


def test_one_ends_report_does_not_widen_the_files_narrow_direction():
    rig = Rig(
        {"links": [link("g", "a", 54, reverse_capacity=6)], "demands": demands(("a", "g", 3))}
    )
    rig.neighbors("g", {"node": "a", "quality": 0.5})
    rig.wait(10)
    assert (capacity(rig, "g-a"), rig.status["bound"]) == ((27, 3), pytest.approx(1))


def test_rates_under_the_reversed_id_go_to_the_right_directions():
    rig = Rig(diamond())
    rig.link("b-a", {"up": True, "capacity": 1, "reverse_capacity": 2})
    rig.link("c-a", {"up": True, "capacity": 3})
    rig.wait(10)
    assert (capacity(rig, "a-b"), capacity(rig, "a-c")) == ((2, 1), (3, 3))


@pytest.mark.parametrize("topic", ["node/a/link/a-b", "link/b-a/state", "link/mast/state"])
def test_every_kind_of_early_report_is_kept(topic):
    rig = Rig()
    with pytest.raises(InputError, match="no link"):
        rig.send(topic, "down")
    rig.send("topology", diamond(risks=[{"id": "mast", "links": ["a-b"]}]))
    assert rig.status["down"] == ["a-b"]


def test_a_forgotten_risk_can_be_reported_up():
    rig = Rig(diamond(risks=[{"id": "mast", "links": ["a-b", "b-g"]}]), forget=100)
    rig.link("mast", "down")
    rig.wait(200)
    rig.link("mast", "up")
    rig.wait(10)
    assert (rig.status["unreachable"], rig.status["forgotten"]) == ([], [])


def test_a_reloaded_file_does_not_undo_the_last_snapshot():
    rig = Rig(diamond())
    rig.send("topology", netjson(*DIAMOND, cost=24))
    rig.reload(diamond("a-g"))
    rig.wait(10)
    assert (capacity(rig, "a-b"), rig.status["down"]) == ((10.5 / 24, 10.5 / 24), ["a-g"])


def test_an_old_retained_map_is_better_than_none_and_no_better():
    def old_map(*pairs):
        made = [{"source": a, "target": b, "source_tq": 1} for a, b in pairs]
        return {"timestamp": "2020-03-03T14:26:09+0100", "links": made}

    rig = Rig()
    rig.send("topology", old_map(*DIAMOND), retained=True)
    rig.send("topology", old_map(*DIAMOND[1:]))
    rig.reconnect()
    with pytest.raises(InputError, match="expired"):
        rig.send("topology", old_map(*DIAMOND, "bc"), retained=True)
    rig.wait(10)
    assert rig.status["down"] == ["a-b"]


def test_a_repeated_snapshot_does_not_undo_a_nodes_own_report():
    rig = Rig()
    for _ in range(2):
        rig.sent.clear()
        rig.send("topology", netjson(*DIAMOND))
        rig.wait(5)
        rig.neighbors("g", "b", "c", gateway=True, prefixes=["192.0.2.0/24"])
        rig.wait(5)
    assert rig.sent == []


def test_a_will_stands_when_it_is_the_controller_that_hangs_up():
    rig = Rig(diamond())
    rig.send("node/b/status", "offline")
    rig.reconnect(lost=False)
    rig.wait(5)
    assert rig.status["unreachable"] == ["b"]


def test_a_snapshot_without_rates_scales_the_files_capacities():
    rig = Rig({"links": [link("b", "a", 300, reverse_capacity=100), link("a", "c", 1)]})
    rig.send("topology", "source,target,quality\na,b,0.5\nb,a,0.25\na,c,1")
    rig.wait(10)
    assert (capacity(rig, "b-a"), capacity(rig, "a-c")) == ((75, 50), (1, 1))
    rig.send("topology", netjson("ab", "ac", cost=2))
    rig.wait(10)
    assert (capacity(rig, "b-a"), capacity(rig, "a-c")) == ((150, 50), (0.5, 0.5))
    rig.send("topology", "source,target,capacity\na,b,7\na,c,9")
    rig.wait(10)
    assert (capacity(rig, "b-a"), capacity(rig, "a-c")) == ((7, 7), (9, 9))


def test_an_uplink_fails_only_by_a_snapshot_that_could_have_listed_it():
    rig = Rig(diamond(nodes=[{"id": "g", "uplink": 50}]))
    rig.send("topology", netjson(*DIAMOND))
    rig.wait(10)
    assert (rig.status["down"], capacity(rig, "g-internet")) == ([], (50, 50))
    assert "internet" in rig.tables["a"]
    quality = {"linkQuality": 1, "neighborLinkQuality": 1}
    edges = [{"lastHopIP": a, "destinationIP": b, **quality} for a, b in DIAMOND]
    default = {"gateway": "g", "destination": "0.0.0.0", "genmask": 0}
    rig.send("topology", {"topology": edges, "hna": [default]})
    rig.wait(10)
    assert (rig.status["down"], capacity(rig, "g-internet")) == ([], (50, 50))
    rig.send("topology", {"topology": edges, "hna": []})
    assert rig.status["down"] == ["g-internet"]


def test_published_demands_stand_until_the_files_demand_changes():
    rig = Rig(diamond(rate=4))
    rig.send("demands", {"demands": demands(("a", "g", 1))})
    for document, bound in ((diamond("b-c", rate=4), 0.1), (diamond("b-c", rate=9), 0.9)):
        rig.reload(document)
        rig.wait(10)
        assert rig.status["bound"] == pytest.approx(bound, rel=0.01)


def test_a_forgotten_link_that_returns_is_listed_until_the_tables_have_it():
    rig = Rig(diamond(), forget=20, draft_time=5)
    rig.link("a-b", "down")
    rig.wait(60)
    rig.link("a-b", "up")
    rig.wait(3)
    assert (rig.status["forgotten"], rig.tables["a"]["b"]) == (["a-b"], {"a-c": 1.0})
    rig.wait(30)
    assert (rig.status["forgotten"], rig.tables["a"]["b"]) == ([], {"a-b": 1.0})
