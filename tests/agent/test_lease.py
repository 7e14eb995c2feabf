import json

import pytest

from controller import InputError
from controller.agent.core.lease import Lease

ONLINE, OFFLINE = (json.dumps({"state": state}).encode() for state in ("online", "offline"))


def payload(epoch=5, **changed):
    table = {"version": 1, "node": "a", "epoch": epoch, "next_hops": {"a-b": "b", "a-c": "c"}}
    return json.dumps(table | {"routes": {"g": {"a-b": 0.75, "a-c": 0.25}}} | changed).encode()


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (payload(4), "older than 5"),
        (payload(6, node="b"), "for the node 'b'"),
        (payload(6, version=2), "version"),
        (payload(6, routes={"g": {"a-b": 0.5}}), "do not add up to 1"),
        (payload(6, routes={"g": {"a-b": 2, "a-c": -1}}), "routes.g.a-b"),
        (payload(6)[:-9], "cut short"),
    ],
)
def test_a_bad_table_is_refused_and_the_good_one_stays(bad, cause):
    lease = Lease("a", 60, 0)
    lease.take_table(payload(5), retained=False)
    with pytest.raises(InputError, match=cause):
        lease.take_table(bad, retained=False)
    assert lease.table.epoch == 5


@pytest.mark.parametrize(
    "loss", [lambda o: o.disconnected(100), lambda o: o.take_status(OFFLINE, 100)]
)
def test_routes_outlive_the_controller_by_the_hold_time(loss):
    lease = Lease("a", 60, 0)
    lease.take_table(payload(), retained=True)
    assert not lease.tick(99)
    loss(lease)
    lease.disconnected(130)
    assert not lease.tick(159) and lease.table
    assert lease.tick(160) and not lease.table
    lease.connected()
    lease.take_table(payload(1), retained=False)
    assert lease.table.epoch == 1


def test_a_table_left_by_a_dead_controller_is_not_followed():
    lease = Lease("a", 60, 0)
    lease.take_status(OFFLINE, 0)
    lease.take_table(payload(), retained=True)
    assert (lease.table, lease.inherited) == (None, True)
    lease.take_table(payload(9), retained=False)
    lease.take_status(ONLINE, 1)
    assert (lease.table.epoch, lease.tick(1000)) == (9, False)


def status(epoch):
    return json.dumps({"state": "online", "epoch": epoch}).encode()


def test_a_controller_in_charge_is_followed_even_if_its_epochs_are_lower():
    lease = Lease("a", 60, 0)
    lease.take_table(payload(500), retained=False)
    with pytest.raises(InputError, match="older"):
        lease.take_table(payload(7), retained=False)
    lease.take_status(status(500), 1)
    assert lease.table.epoch == 500
    lease.take_status(status(7), 2)
    assert lease.table.epoch == 7


def test_a_table_that_has_expired_is_not_revived():
    lease = Lease("a", 60, 0)
    lease.take_table(payload(5), retained=False)
    lease.take_status(OFFLINE, 0)
    assert lease.tick(60)
    lease.take_table(payload(5), retained=True)
    lease.take_status(status(9), 70)
    assert lease.table is None
