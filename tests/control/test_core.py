import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.checker import Checker
from tests.support.networks import demands, diamond, documents, links
from tests.support.rig import Rig

LADDER = {
    "links": links("a-b b-g a-c c-g a-d d-g b-c c-d"),
    "demands": demands(("a", "g", 6), ("b", "d", 1)),
}


def test_tables_are_out_before_the_first_solve_ends():
    rig = Rig(diamond(), solve_time=5)
    assert (rig.status["cause"], rig.status["optimal"]) == ("start", False)
    Checker(diamond()).check(rig.tables, bound=rig.status["bound"])
    rig.wait(5)
    assert (rig.status["cause"], rig.status["optimal"]) == ("solve", True)


def test_a_failure_sends_the_changed_tables_and_then_the_status():
    rig = Rig(diamond())
    before, epoch = dict(rig.tables), rig.epoch
    rig.sent.clear()
    rig.link("a-b", "down")
    changed = {f"wr3/weights/{node}" for node in before if before[node] != rig.tables[node]}
    assert {topic for topic in rig.sent if "weights" in topic} == changed
    assert rig.sent[-1] == "wr3/status"
    assert rig.tables["a"]["g"] == {"a-c": 1.0}
    expected = {"cause": "failure", "down": ["a-b"], "failures_remaining": 0, "optimal": False}
    assert rig.status.items() >= (expected | {"epoch": epoch + 1}).items()
    assert rig.status["unprotected"] == ["a-c", "b-g", "c-g"]


def test_a_repeated_report_changes_nothing():
    rig = Rig(diamond())
    rig.link("a-b", "down")
    rig.sent.clear()
    rig.link("a-b", "down")
    rig.link("a-c", "up")
    assert rig.sent == []


def test_the_re_solve_waits_for_quiet():
    rig = Rig(LADDER, settle=2)
    rig.link("a-b", "down")
    rig.wait(1.5)
    rig.link("c-d", "down")
    rig.wait(1.9)
    assert len(rig.solves) == 1
    rig.wait(0.2)
    assert rig.solves[-1].down == {"a-b", "c-d"}
    assert (rig.status["cause"], rig.status["optimal"]) == ("solve", True)


def test_a_failure_during_a_solve_is_applied_to_its_result():
    rig = Rig(LADDER, solve_time=3, settle=10)
    rig.wait(1)
    rig.link("a-c", "down")
    assert rig.status["cause"] == "failure"
    rig.wait(2)
    assert (rig.status["cause"], rig.status["down"]) == ("solve", ["a-c"])
    assert not rig.status["optimal"]
    Checker(LADDER).check(rig.tables, ["a-c"], rig.status["bound"])


def test_a_link_that_returns_during_a_solve_is_not_lost():
    document = diamond("g-leaf")
    rig = Rig(document, solve_time=3, settle=1)
    rig.wait(3)
    rig.link("g-leaf", "down")
    rig.wait(1)
    rig.link("g-leaf", "up")
    rig.wait(1)
    rig.on_status = lambda: Checker(document).check(rig.tables, [], rig.status["bound"])
    rig.wait(10)
    assert (rig.status["down"], rig.status["optimal"]) == ([], True)


def test_constant_churn_does_not_put_off_the_re_solve():
    rig = Rig(LADDER, settle=2, hold_down=0, solve_time=1)
    rig.wait(1)
    rig.link("a-b", "down")
    for step in range(30):
        rig.wait(0.5)
        rig.link("c-d", ("down", "up")[step % 2])
    assert any("a-b" in job.down for job in rig.solves)
    assert "solve" in [status["cause"] for status in rig.statuses if "a-b" in status["down"]]


def test_a_link_that_returns_brings_back_the_tables_that_used_it():
    rig = Rig(LADDER)
    before = dict(rig.tables)
    rig.link("a-b", "down")
    rig.wait(5)
    rig.link("a-b", "up")
    assert rig.status["down"] == ["a-b"]
    rig.wait(1)
    assert (rig.status["cause"], rig.status["optimal"]) == ("recovery", True)
    assert rig.tables == before


def test_a_link_that_no_solve_has_seen_is_used_when_it_returns():
    rig = Rig(diamond(), draft_time=0.1)
    rig.link("a-b", "down")
    rig.wait(5)
    rig.link("a-b", "up")
    rig.wait(1.2)
    assert (rig.status["cause"], rig.status["down"]) == ("recovery", [])
    rig.wait(5)
    assert rig.tables["a"]["b"] == {"a-b": 1.0}


@pytest.mark.parametrize(
    ("failures", "least", "budget"), [(1, 1, 1), (1, 0, 0), (3, 1, 2), (0, 1, 0)]
)
def test_the_budget_of_a_re_solve(failures, least, budget):
    rig = Rig(LADDER, failures=failures, min_failures=least)
    rig.link("a-b", "down")
    rig.wait(5)
    assert rig.solves[-1].failures == rig.status["failures_remaining"] == budget


def test_a_risk_is_one_failure():
    rig = Rig(LADDER | {"risks": [{"id": "mast", "links": ["a-b", "b-c"]}]}, failures=2)
    bound = rig.status["bound"]
    rig.link("mast", "down")
    assert rig.status["down"] == ["a-b", "b-c"]
    assert (rig.status["bound"], rig.status["failures_remaining"]) == (bound, 1)


def test_past_the_budget_there_is_no_bound_until_the_re_solve():
    rig = Rig(LADDER)
    rig.link("a-b", "down")
    rig.link("a-c", "down")
    assert rig.status["bound"] is None
    rig.wait(5)
    assert rig.status["bound"] == pytest.approx(0.7, abs=0.1)


def test_a_failed_solve_shows_and_is_tried_again():
    rig = Rig(diamond(), solve_time=100)
    tables = dict(rig.tables)
    rig.duration["solve"] = 0
    rig.fail_job("solve", "the solver died")
    rig.wait(0.5)
    assert (rig.status["problems"], rig.tables) == ({"solve": "the solver died"}, tables)
    rig.wait(1)
    assert (rig.status["problems"], rig.status["optimal"]) == ({}, True)


@given(documents(), st.data())
def test_every_epoch_keeps_the_promise_whatever_happens_when(document, data):
    checker, pause = Checker(document), st.sampled_from([0, 0, 0.3, 1.1, 4])
    rig = Rig(document, data.draw(pause), data.draw(st.sampled_from([0, 0.2])), settle=1)
    down = set()

    def check():
        assert down <= set(rig.status["down"])
        checker.check(rig.tables, rig.status["down"], rig.status["bound"])

    rig.on_status = check
    for _ in range(12):
        name = data.draw(st.sampled_from(list(checker.links)))
        down ^= {name}
        rig.link(name, "down" if name in down else "up")
        rig.wait(data.draw(pause))
    rig.wait(60)
    assert (rig.status["down"], rig.status["optimal"]) == (sorted(down), True)
    epochs = [status["epoch"] for status in rig.statuses]
    assert epochs == sorted(epochs)


def test_more_time_brings_another_solve_only_if_the_last_ran_out():
    rig = Rig(LADDER, time_limit=1e-9)
    rig.wait(100)
    assert (len(rig.solves), "Time ran out" in rig.status["problems"]["plan"]) == (1, True)
    for limit in (50, 60):
        rig.reload(time_limit=limit)
        rig.wait(100)
        assert (len(rig.solves), rig.status["optimal"], rig.status["problems"]) == (2, True, {})


def test_a_failed_solve_that_is_no_longer_needed_is_no_problem():
    rig = Rig(LADDER, hold_down=0)
    rig.duration["solve"] = 100
    rig.link("a-b", "down")
    rig.wait(3)
    rig.fail_job("solve", "the solver died")
    rig.link("a-b", "up")
    assert (rig.status["optimal"], rig.status["problems"]) == (True, {})


def test_a_re_solve_uses_the_room_that_cut_off_demand_leaves():
    made = links("a-g a-b b-g leaf-a") + links("x-y", 1)
    wanted = demands(("a", "g", 8), ("leaf", "g", 8), ("x", "y", 0.9))
    rig = Rig({"links": made, "demands": wanted}, failures=0)
    assert len(rig.tables["a"]["g"]) == 2
    rig.link("leaf-a", "down")
    rig.wait(5)
    assert rig.tables["a"]["g"] == {"a-g": 1.0}
