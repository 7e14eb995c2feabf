"""Planned changes, with stand-in agents that install their tables in any order."""

import json

import pytest

from tests.support.checker import Checker
from tests.support.fleet import Fleet, StandIn


@pytest.mark.parametrize("seed", range(10))
def test_no_order_of_arrival_loops(seed):
    fleet = Fleet(seed)
    rig, rng = fleet.rig, fleet.rng
    for _ in range(2):
        fleet.change_demand()
        fleet.settle(fleet.check)
    link = "-".join(rng.choice(fleet.links))
    rig.link(link, "down")
    fleet.settle()
    rig.link(link, "up")
    fleet.settle(fleet.check, seconds=3)
    for node in rng.sample(sorted(fleet.agents), 2):
        fleet.agents[node].leave()
        fleet.settle(fleet.check)
        assert node in rig.status["unsteered"]
        del fleet.agents[node]
        fleet.check()
    assert rig.status["optimal"] and rig.status["problems"] == {}


def test_without_acknowledgements_a_change_is_one_epoch_and_can_loop():
    troubles = set()
    # Only about one order of arrival in ten makes a loop.
    for seed in range(100):
        fleet = Fleet(seed)
        for agent in fleet.agents.values():
            agent.acknowledges = False
            agent.say("applied", "")
        epoch = fleet.rig.epoch
        fleet.change_demand()
        fleet.settle(lambda fleet=fleet: troubles.update(fleet.troubles()))
        assert fleet.rig.epoch == epoch + 1
        if troubles and seed >= 4:
            break
    assert troubles == {"loop"}


def test_a_change_that_overtakes_another_does_not_loop():
    for seed in range(3):
        fleet = Fleet(seed, stage_wait=1000)
        for _ in range(4):
            fleet.change_demand()
            fleet.rig.wait(1)
            for _ in range(fleet.rng.randrange(40)):
                if waiting := [agent for agent in fleet.agents.values() if agent.client.inbox]:
                    fleet.rng.choice(waiting).read_one()
                    fleet.check()
                    fleet.rig.wait(0)
        fleet.settle(fleet.check)
        assert fleet.rig.status["optimal"]


def staged():
    """A fleet whose controller has just sent the first of several stages."""
    fleet = Fleet(4)
    fleet.change_demand()
    epoch = fleet.rig.epoch
    fleet.rig.wait(1)
    assert (fleet.rig.epoch, fleet.rig.status["optimal"]) == (epoch + 1, False)
    return fleet, fleet.rig


def test_each_stage_is_an_epoch_that_promises_no_bound_until_the_last():
    fleet, rig = staged()
    first = len(rig.statuses) - 1
    fleet.settle()
    *stages, last = {status["epoch"]: status for status in rig.statuses[first:]}.values()
    assert len(stages) > 1 and last["optimal"] and last["bound"] > 0
    assert {(s["optimal"], s["bound"], s["plan"]) for s in stages} == {(False, None, None)}


def test_a_node_that_does_not_answer_delays_a_change_once_and_is_named():
    fleet, rig = staged()
    tables = (json.loads(v) for k, v in rig.broker.retained.items() if "/weights/" in k)
    node = next(table["node"] for table in tables if table["epoch"] == rig.epoch)
    silent = fleet.agents.pop(node)
    fleet.settle(seconds=2)
    assert not rig.status["optimal"] and rig.status["problems"] == {}
    fleet.settle(seconds=1.5)
    assert rig.status["optimal"]
    assert rig.status["problems"] == {"staging": f"no acknowledgement from {node}"}
    fleet.agents[node] = silent
    fleet.settle()
    assert rig.status["problems"] == {}


def test_a_failure_ends_the_staging_at_once():
    fleet, rig = staged()
    rig.link(link := "-".join(fleet.links[0]), "down")
    assert (rig.status["cause"], rig.status["down"]) == ("failure", [link])
    Checker(fleet.document).check(rig.tables, [link])


def test_the_first_tables_are_staged_too():
    fleet = Fleet(2)
    fleet.rig.host.kill()
    fleet.rig.wait(61)
    fleet.agents = {node: StandIn(fleet.rig, node) for node in fleet.agents}
    fleet.rig.host.start()
    fleet.settle(fleet.check, seconds=3)
    assert all(len(agent.lease.table.routes) == 8 for agent in fleet.agents.values())
