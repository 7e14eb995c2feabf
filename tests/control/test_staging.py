"""Planned changes, with agents whose tables reach them in any order."""

import json
from math import inf

import pytest

from tests.sim.mesh import Fleet
from tests.sim.referee import BrokenError
from tests.support.checker import Checker
from tests.support.marks import long

STAGED = 5
"""With this seed, the first change of demand takes several stages."""


def watched(seed, **policy):
    """Any loop or drop is raised, however short it is."""
    fleet = Fleet(seed, **policy).watch()
    fleet.lag = lambda: fleet.rng.uniform(0, 0.05)
    fleet.referee.limits |= {"safety": 0, "no harm": 0}
    return fleet


@pytest.mark.parametrize("seed", [*range(3), *map(long, range(3, 10))])
def test_no_order_of_arrival_loops(seed):
    fleet = watched(seed)
    for _ in range(2):
        fleet.change_demand()
        fleet.wait(3)
    strict, fleet.referee.limits = fleet.referee.limits, dict.fromkeys(fleet.referee.limits, inf)
    fleet.publish(topic := f"link/{fleet.rng.choice(fleet.links)}/state", "down")
    fleet.wait(3)
    fleet.referee.limits = strict
    fleet.publish(topic, "up")
    fleet.wait(4)
    for name in fleet.rng.sample(sorted(fleet.nodes), 2):
        fleet[name].stop()
        fleet.wait(4)
        assert name in fleet.status["unsteered"] and fleet[name].exit
    assert fleet.status["optimal"] and fleet.status["problems"] == {}


def test_without_acknowledgements_a_change_is_one_epoch_and_can_loop():
    fleet = watched(1)
    fleet.broker.drops = lambda topic, payload: bool(payload) and topic.endswith("/applied")
    for name in fleet.nodes:
        fleet.publish(f"node/{name}/applied", "", retain=True)
    # Only about one order of arrival in ten makes a loop.
    with pytest.raises(BrokenError, match=r"loop|cannot reach"):
        for _ in range(100):
            epoch = fleet.epoch
            fleet.change_demand()
            fleet.wait(1)
            assert fleet.epoch == epoch + 1
    assert any(k == "safety" for k, *_ in fleet.referee.breaches)


@pytest.mark.parametrize("seed", [0, long(1), long(2)])
def test_a_change_that_overtakes_another_does_not_loop(seed):
    fleet = watched(seed, stage_wait=1000)
    fleet.lag = lambda: fleet.rng.uniform(0, 0.3)
    for _ in range(4):
        fleet.change_demand()
        fleet.wait(fleet.rng.uniform(0.7, 1.5))
    fleet.wait_until(fleet.is_armed)


def staged():
    """A fleet whose controller has just sent the first of several stages."""
    fleet = Fleet(STAGED)
    fleet.lag, epoch = lambda: 0.2, fleet.epoch
    fleet.change_demand()
    fleet.wait_until(lambda: fleet.epoch > epoch)
    assert (fleet.epoch, fleet.status["optimal"]) == (epoch + 1, False)
    return fleet


def test_each_stage_is_an_epoch_that_promises_no_bound_until_the_last():
    fleet = staged()
    first = len(fleet.statuses) - 1
    fleet.wait(5)
    *stages, last = {status["epoch"]: status for status in fleet.statuses[first:]}.values()
    assert len(stages) > 1 and last["optimal"] and last["bound"] > 0
    assert {(s["optimal"], s["bound"], s["plan"]) for s in stages} == {(False, None, None)}


def test_a_node_that_does_not_answer_delays_a_change_once_and_is_named():
    fleet = staged()
    tables = (json.loads(v) for k, v in fleet.broker.retained.items() if "/weights/" in k)
    name = next(table["node"] for table in tables if table["epoch"] == fleet.epoch)
    fleet[name].stalled_until, fleet.lag = fleet.now + 4, lambda: 0.0
    fleet.wait(2)
    assert not fleet.status["optimal"] and fleet.status["problems"] == {}
    fleet.wait(1.5)
    assert fleet.status["optimal"]
    assert fleet.status["problems"] == {"staging": f"no acknowledgement from {name}"}
    fleet.wait(6)
    assert fleet.status["problems"] == {}


def test_a_failure_ends_the_staging_at_once():
    fleet = staged()
    fleet.publish(f"link/{fleet.links[0]}/state", "down")
    fleet.wait(0)
    assert (fleet.status["cause"], fleet.status["down"]) == ("failure", fleet.links[:1])
    Checker(fleet.document).check(fleet.tables, fleet.links[:1])


def test_the_first_tables_are_staged_too():
    fleet = watched(2, hold=2)
    strict, fleet.referee.limits = fleet.referee.limits, dict.fromkeys(fleet.referee.limits, inf)
    fleet.host.kill()
    fleet.wait(4)
    assert not any(node.shown["routes"] for node in fleet.nodes.values())
    fleet.referee.limits = strict
    fleet.host.start()
    fleet.wait(4)
    assert all(len(node.shown["routes"]) == 8 for node in fleet.nodes.values())
