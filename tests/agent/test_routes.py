import json
from pathlib import Path

import pytest

from controller import InputError
from controller.agent import sysctls
from controller.agent.config import AgentConfig
from controller.agent.orders import Orders
from controller.agent.routes import Hop, as_command, changes, wanted_routes
from controller.protocol.tables import Table
from controller.runtime.settings import load_settings
from tests.support.networks import diamond
from tests.support.rig import Rig

CONFIG = AgentConfig(
    node="a",
    links=[
        {"id": "a-b", "interface": "wlan0", "addresses": ["192.0.2.2", "fe80::2"]},
        {"id": "a-c", "interface": "wlan1", "addresses": "192.0.2.3"},
    ],
)
PREFIXES = {"a": ["198.51.100.0/28"], "g": ["198.51.100.0/24", "2001:db8::/48"]}
ONLINE, OFFLINE = (json.dumps({"state": state}).encode() for state in ("online", "offline"))


def payload(epoch=5, **changed):
    table = {"version": 1, "node": "a", "epoch": epoch, "next_hops": {"a-b": "b", "a-c": "c"}}
    return json.dumps(table | {"routes": {"g": {"a-b": 0.75, "a-c": 0.25}}} | changed).encode()


def routes_for(dead=(), **changed):
    return wanted_routes(CONFIG, Table.model_validate_json(payload(**changed)), PREFIXES, dead)


def test_each_prefix_gets_the_weights_of_the_links_that_have_its_family():
    assert routes_for() == {
        "198.51.100.0/28": (),
        "198.51.100.0/24": (Hop("wlan0", "192.0.2.2", 256), Hop("wlan1", "192.0.2.3", 85)),
        "2001:db8::/48": (Hop("wlan0", "fe80::2", 1),),
    }


def test_two_owners_of_the_default_route_do_not_send_it_to_each_other():
    owners = {"a": ["0.0.0.0/0"], "g": ["0.0.0.0/0"]}

    def default(**changed):
        table = Table.model_validate_json(payload(**changed))
        return wanted_routes(CONFIG, table, owners, ()).get("0.0.0.0/0")

    assert default() == ()
    routes = {"g": {"a-b": 1}, "internet": {"up": 1}}
    assert default(routes=routes, next_hops={"a-b": "b", "up": "internet"}) is None
    assert default(routes=routes | {"internet": {"a-c": 1}}) == (Hop("wlan1", "192.0.2.3", 1),)


def test_with_a_password_the_agent_logs_in_as_its_node():
    shipped = Path(__file__).parents[2] / "config" / "agent.toml"
    assert load_settings(AgentConfig, shipped, {}, {}).user is None
    config = load_settings(AgentConfig, shipped, {"WR3_PASSWORD": "secret"}, {})
    assert (config.user, config.secret()) == ("church", "secret")


def test_a_share_too_small_for_the_kernel_is_dropped():
    routes = routes_for(routes={"g": {"a-b": 0.9999, "a-c": 0.0001}})
    assert routes["198.51.100.0/24"] == (Hop("wlan0", "192.0.2.2", 1),)


def test_a_dead_next_hop_goes_and_only_what_differs_is_changed():
    found = [as_command(CONFIG, *change) for change in changes(routes_for(), routes_for({"a-b"}))]
    assert found == [
        "ip -4 route replace 198.51.100.0/24 table 333 proto 233"
        " nexthop via 192.0.2.3 dev wlan1 weight 1",
        "ip -6 route del 2001:db8::/48 table 333 proto 233",
    ]


def test_the_internet_is_the_default_route_except_at_its_gateway():
    assert routes_for(routes={"internet": {"a-b": 1.0}}).keys() >= {"0.0.0.0/0", "::/0"}
    shares = {"internet": {"a-internet": 0.6, "a-b": 0.4}}
    assert "0.0.0.0/0" not in routes_for(routes=shares, next_hops={"a-internet": "internet"})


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
    orders = Orders("a", 60, 0)
    orders.take_table(payload(5), retained=False)
    with pytest.raises(InputError, match=cause):
        orders.take_table(bad, retained=False)
    assert orders.table.epoch == 5


@pytest.mark.parametrize(
    "loss", [lambda o: o.disconnected(100), lambda o: o.take_status(OFFLINE, 100)]
)
def test_routes_outlive_the_controller_by_the_hold_time(loss):
    orders = Orders("a", 60, 0)
    orders.take_table(payload(), retained=True)
    assert not orders.tick(99)
    loss(orders)
    orders.disconnected(130)
    assert not orders.tick(159) and orders.table
    assert orders.tick(160) and not orders.table
    orders.connected()
    orders.take_table(payload(1), retained=False)
    assert orders.table.epoch == 1


def test_a_table_left_by_a_dead_controller_is_not_followed():
    orders = Orders("a", 60, 0)
    orders.take_status(OFFLINE, 0)
    orders.take_table(payload(), retained=True)
    assert (orders.table, orders.inherited) == (None, True)
    orders.take_table(payload(9), retained=False)
    orders.take_status(ONLINE, 1)
    assert (orders.table.epoch, orders.tick(1000)) == (9, False)


def test_sysctls_that_are_wrong_are_named_with_their_cure(tmp_path):
    values = {"fib_multipath_hash_policy": 1, "conf/all/forwarding": 1}
    values["conf/all/ignore_routes_with_linkdown"] = 1
    files = {f"ipv{v}/{name}": value for v in (4, 6) for name, value in values.items()}
    for wrong in ({}, {"ipv4/fib_multipath_hash_policy": 0, "ipv4/conf/wlan1/rp_filter": 1}):
        for name, value in (files | wrong).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{value}\n")
        found = [text.rpartition(" ")[2] for text in sysctls.complaints(CONFIG, tmp_path)]
        assert [cure.partition("=")[0] for cure in found] == [f"net/{name}" for name in wrong]


def test_the_shipped_config_has_the_defaults():
    config = load_settings(AgentConfig, Path(__file__).parents[2] / "config" / "agent.toml", {}, {})
    assert config == AgentConfig(node=config.node, broker=str(config.broker), links=config.links)


def test_the_controller_sends_prefixes_first_and_tables_from_the_gateway_outwards():
    rig = Rig(diamond(nodes=[{"id": "g", "gateway": True, "prefixes": ["192.0.2.0/28"]}]))
    assert rig.sent[0] == "wr3/prefixes"
    rig.sent.clear()
    rig.link("b-g", "down")
    assert [topic.rpartition("/")[2] for topic in rig.sent] == ["g", "a", "b", "status"]


def status(epoch):
    return json.dumps({"state": "online", "epoch": epoch}).encode()


def test_a_controller_in_charge_is_followed_even_if_its_epochs_are_lower():
    orders = Orders("a", 60, 0)
    orders.take_table(payload(500), retained=False)
    with pytest.raises(InputError, match="older"):
        orders.take_table(payload(7), retained=False)
    orders.take_status(status(500), 1)
    assert orders.table.epoch == 500
    orders.take_status(status(7), 2)
    assert orders.table.epoch == 7


def test_a_table_that_has_expired_is_not_revived():
    orders = Orders("a", 60, 0)
    orders.take_table(payload(5), retained=False)
    orders.take_status(OFFLINE, 0)
    assert orders.tick(60)
    orders.take_table(payload(5), retained=True)
    orders.take_status(status(9), 70)
    assert orders.table is None
