import json

import pytest

from controller import InputError
from controller.agent.core.lease import Lease


def encoded(**values):
    return json.dumps(values).encode()


OFFLINE = encoded(state="offline")


def status(epoch, **more):
    """Without `by_tables`, it is an older controller's."""
    return encoded(state="online", epoch=epoch, **more)


def naming(number, **more):
    return status(number, mesh=number, **{"by_tables": False} | more)


def table(epoch=5, **changed):
    own = {"version": 1, "node": "a", "epoch": epoch, "next_hops": {"a-b": "b", "a-c": "c"}}
    return encoded(**own | {"routes": {"g": {"a-b": 0.75, "a-c": 0.25}}} | changed)


def document(epoch, **changed):
    shared = {"version": 2, "number": epoch, "links": [["a-b", "a", "b"]]}
    own = {
        "node": "a",
        "own": {"a-b": [10, None, None, True]},
        "routes": {"b": [{"a-b": 1}, 1, [0]]},
    }
    return encoded(**shared | {"risks": {}, "no_transit": {}} | own | changed)


@pytest.fixture
def lease():
    return Lease("a", 60, True, 15, 0)


def send_plan(lease, number):
    lease.take_plan(document(number), 0)
    lease.take_status(naming(number), False, 0)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (table(4), "older than 5"),
        (table(6, node="b"), "for the node 'b'"),
        (table(6, version=2), "version"),
        (table(6, routes={"g": {"a-b": 0.5}}), "do not add up to 1"),
        (table(6, routes={"g": {"a-b": 2, "a-c": -1}}), "routes.g.a-b"),
        (table(6)[:-9], "cut short"),
    ],
)
def test_a_bad_table_is_refused_and_the_good_one_stays(lease, bad, cause):
    lease.take_table(table(5), retained=False, now=0)
    with pytest.raises(InputError, match=cause):
        lease.take_table(bad, retained=False, now=0)
    assert lease.tables.table.epoch == 5


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"node": "b"}, "for the node 'b'"),
        ({"version": 3}, "version"),
        ({"number": 10**400}, "number: must be less than"),
        ({"routes": {"b": [{"a-b": 1}, 10**400, [0]]}}, "must be less than"),
        ({"own": {}}, "must list the links"),
        ({"routes": {"b": [{"a-b": 0.5}, 1, [0]]}}, "do not add up to 1"),
        ({"routes": {"b": [{"a-c": 1}, 1, [0]]}}, "'a-c' is no link of 'a'"),
        ({"failures": {"node c": [[{"a-c": 1}, ["b"]]]}}, "'a-c' is no link of 'a'"),
    ],
)
def test_a_bad_document_is_refused_and_the_good_one_stays(lease, changed, cause):
    send_plan(lease, 5)
    with pytest.raises(InputError, match=cause):
        lease.take_plan(document(5, **changed), 0)
    assert lease.plans[5].document.routes["b"].shares == {"a-b": 1}


@pytest.mark.parametrize(
    "loss", [lambda o: o.disconnected(100), lambda o: o.take_status(OFFLINE, False, 100)]
)
def test_routes_outlive_the_controller_by_the_hold_time(lease, loss):
    lease.take_table(table(), retained=True, now=0)
    send_plan(lease, 5)
    assert not lease.tick(99)
    loss(lease)
    lease.disconnected(130)
    assert not lease.tick(159) and lease.tables.table and lease.plans
    assert lease.tick(160) and not lease.tables.table and not lease.plans
    lease.connected()
    lease.take_table(table(1), retained=False, now=0)
    assert lease.tables.table.epoch == 1


def test_a_table_left_by_a_dead_controller_is_not_followed(lease):
    lease.take_status(OFFLINE, True, 0)
    lease.take_table(table(), retained=True, now=0)
    assert (lease.tables.table, lease.tables.have_come) == (None, False)
    lease.take_table(table(9), retained=False, now=0)
    lease.take_status(status(9), False, 1)
    assert (lease.tables.table.epoch, lease.tick(1000)) == (9, False)


def test_a_retained_status_puts_nothing_in_force_until_a_live_one_comes(lease):
    lease.take_plan(document(5), 0)
    lease.take_status(naming(5), True, 0)
    lease.take_table(table(5), retained=True, now=0)
    assert (lease.plans, lease.tables.table, lease.asks, lease.deadline) == ({}, None, True, 60)
    lease.take_status(naming(5), False, 1)
    assert (list(lease.plans), lease.asks, lease.tick(1000)) == ([5], False, False)


def test_a_document_is_held_only_under_the_status_that_names_it(lease):
    send_plan(lease, 5)
    lease.take_plan(document(6), 0)
    assert list(lease.plans) == [5]
    lease.take_status(naming(7), False, 0)
    assert lease.plans == {}
    lease.take_plan(document(7), 0)
    assert list(lease.plans) == [7]
    lease.take_status(naming(7, by_tables=True), False, 0)
    assert lease.plans == {}


def test_the_plan_in_force_is_kept_beside_the_two_newest(lease):
    for number in range(1, 6):
        send_plan(lease, number)
    lease.keep_only(2)
    assert sorted(lease.plans) == [2, 4, 5]


def test_a_controller_in_charge_is_followed_even_if_its_epochs_are_lower(lease):
    lease.take_table(table(500), retained=False, now=0)
    with pytest.raises(InputError, match="older"):
        lease.take_table(table(7), retained=False, now=0)
    lease.take_status(status(500), False, 1)
    assert lease.tables.table.epoch == 500
    lease.take_status(status(7), False, 2)
    assert lease.tables.table.epoch == 7
    send_plan(lease, 500), send_plan(lease, 7)
    assert list(lease.plans) == [7]


def test_a_table_that_has_expired_is_not_revived(lease):
    lease.take_table(table(5), retained=False, now=0)
    lease.take_status(OFFLINE, False, 0)
    assert lease.tick(60)
    lease.take_table(table(5), retained=True, now=0)
    lease.take_status(status(9), False, 70)
    assert lease.tables.table is None


def test_a_key_of_the_status_that_no_node_acts_on_may_have_any_type(lease):
    lease.take_plan(document(5), 0)
    lease.take_status(naming(5, bound={"peak": 1}, problems=["text"], version="2"), False, 0)
    assert list(lease.plans) == [5]
    for bad in (naming(5, down="a-b"), b"[]"):
        with pytest.raises(InputError):
            lease.take_status(bad, False, 0)
