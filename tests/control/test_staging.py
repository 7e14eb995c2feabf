"""Planned changes, with agents whose plans or tables reach them in any order."""

import json
from contextlib import contextmanager, nullcontext
from math import inf

import pytest

from controller import Plan
from controller.agent.core import older
from tests.sim.mesh import Fleet, Mesh
from tests.sim.referee import BrokenError
from tests.support.checker import Checker
from tests.support.marks import long

STAGED = 5
"""With this seed, the first change of demand takes several stages."""


BOTH_WAYS = pytest.mark.parametrize("by_tables", [False, True], ids=["plans", "tables"])


def watched(seed, **settings):
    fleet = Fleet(seed, **settings).watch_strictly()
    fleet.lag = lambda: fleet.rng.uniform(0, 0.05)
    return fleet


@contextmanager
def unwatched(fleet):
    strict, fleet.referee.limits = fleet.referee.limits, dict.fromkeys(fleet.referee.limits, inf)
    yield
    fleet.referee.limits = strict


@BOTH_WAYS
@pytest.mark.parametrize("seed", [0, *map(long, range(1, 10))])
def test_no_order_of_arrival_loops(seed, by_tables):
    fleet = watched(seed, by_tables=by_tables)
    for _ in range(2):
        fleet.change_demand()
        fleet.wait(3)
    with unwatched(fleet):
        fleet.publish(topic := f"link/{fleet.rng.choice(fleet.links)}/state", "down")
        fleet.wait(3)
    fleet.publish(topic, "up")
    fleet.wait(4)
    assert fleet.is_armed() and fleet.status["problems"] == {}


@BOTH_WAYS
@pytest.mark.parametrize(("seed", "count"), [(0, 6), *(long(seed, 9) for seed in range(10))])
def test_agents_stop_and_start_with_no_loop_and_no_drop(seed, count, by_tables):
    fleet = watched(seed, count=count, by_tables=by_tables)
    for name in (names := fleet.rng.sample(sorted(fleet.nodes), 2)):
        fleet[name].stop()
        fleet.wait(4)
        assert name in fleet.status["unsteered"] and fleet[name].exit
    assert fleet.status["optimal"] and fleet.status["problems"].keys() <= {"nodes"}
    # A node may say that it is alone, if the agents of all its neighbours have stopped.
    for node, found in fleet.status["node_problems"].items():
        assert {each["kind"] for each in found} == {"no_neighbors"}
        assert {other for other, _ in fleet.medium.reach[node, "wlan0"]} <= set(names)
    for name in names:
        fleet[name].start()
        fleet.wait(5)
    fleet.wait_until(fleet.is_armed)
    assert (fleet.status["unsteered"], fleet.status["problems"]) == ([], {})


def test_a_late_node_delays_a_plan_and_is_named():
    fleet = watched(4)
    old, fleet["n3"].stalled_until = fleet.status["mesh"], fleet.now + 5
    fleet.change_demand()
    fleet.wait(2)
    assert fleet.status["mesh"] > old and fleet.status["problems"] == {}
    fleet.wait(2.5)
    assert {node.shown["epoch"] for node in fleet.nodes.values()} == {old}
    assert fleet.status["problems"] == {"staging": "no acknowledgement from n3"}
    assert (fleet.status["bound"], fleet.status["optimal"]) == (None, False)
    fleet.wait_until(fleet.is_armed, 8)
    assert {node.shown["epoch"] for node in fleet.nodes.values()} == {fleet.status["mesh"]}
    assert fleet.status["problems"] == {}


def test_without_acknowledgements_a_change_is_one_epoch_and_can_loop():
    fleet = watched(1, by_tables=True)
    fleet.broker.drops = lambda topic, payload: (
        bool(payload) and (topic.endswith("/applied") or "/entries/" in topic)
    )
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


@BOTH_WAYS
@pytest.mark.parametrize("seed", [0, *map(long, range(1, 6))])
def test_a_change_that_overtakes_another_does_not_loop(seed, by_tables):
    fleet = watched(seed, by_tables=by_tables, stage_wait=1000)
    fleet.lag = lambda: fleet.rng.uniform(0, 0.3)
    for _ in range(4):
        fleet.change_demand()
        fleet.wait(fleet.rng.uniform(0.7, 1.5))
    fleet.wait_until(fleet.is_armed)


def staged():
    """A fleet whose controller has just sent the first of several stages."""
    fleet = Fleet(STAGED, by_tables=True)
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
    assert fleet.tables == Plan(fleet.host.view.routing).tables() and fleet.status["bound"] is None
    assert fleet.status["problems"] == {"staging": f"no acknowledgement from {name}"}
    fleet.wait(6)
    assert fleet.status["optimal"] and fleet.status["problems"] == {}


def test_a_failure_ends_the_staging_at_once():
    fleet = staged()
    fleet.publish(f"link/{fleet.links[0]}/state", "down")
    fleet.wait(0)
    assert (fleet.status["cause"], fleet.status["down"]) == ("failure", fleet.links[:1])
    Checker(fleet.document).check(fleet.tables, fleet.links[:1])


@pytest.mark.parametrize("is_unprobed", [False, True], ids=["plans", "tables"])
@pytest.mark.parametrize("seed", [2, *map(long, range(3, 8))])
def test_a_controller_that_returns_after_the_hold_makes_no_loop(seed, is_unprobed, monkeypatch):
    monkeypatch.setattr(
        older, "has_unprobed", lambda config, _: is_unprobed and config.node == "n1"
    )
    fleet = watched(seed, hold=2, by_tables=is_unprobed)
    with unwatched(fleet) if is_unprobed else nullcontext():
        fleet.host.kill()
        fleet.wait(4)
    assert {node.shown["steering"] for node in fleet.nodes.values()} == {"shortest paths"}
    fleet.host.start()
    fleet.wait(2)
    fleet.wait_until(fleet.is_armed)


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 8))])
def test_the_first_controller_of_a_mesh_that_is_running_makes_no_loop_and_no_drop(seed):
    fleet = Fleet(seed)
    mesh = Mesh(fleet.links, seed, probe_interval=0.3).watch_strictly().start(4)
    mesh.lag = lambda: mesh.rng.uniform(0, 0.05)
    mesh.add_controller(fleet.document, settle=0.5)
    mesh.wait(5)
    assert mesh.status["optimal"] and mesh.status["plan"]
