"""Rules and tables as operators have them. The neighbours `a` and `b` are on wlan0 and wlan1."""

import pytest

from controller.agent.core.policy import lookup, tables
from tests.policy.twins import MESH

A, B, A6 = "198.51.100.0/25", "198.51.100.128/25", "2001:db8:a::/48"
TO_A, TO_B, OUTSIDE = "198.51.100.1", "198.51.100.129", "203.0.113.77"
NETWORKS, BARRED = [[A], [B]], "Permission denied"
UPLINK = "default via 203.0.113.1 dev wan onlink"


def daemon(table="main", protocol="babel", more=()):
    """It has every prefix by way of `a`, so wr3's route to `b` is not the same."""
    prefixes = A, B, "198.18.0.2", "198.18.0.3", *more
    way = f"via 203.0.113.2 dev wlan0 onlink table {table} proto {protocol}"
    return [f"route add {prefix} {way}" for prefix in prefixes]


@pytest.mark.parametrize(
    "bar",
    [
        "rule add iif guest prohibit",
        "rule add priority 31000 iif guest prohibit",
        "rule add priority 32765 iif guest lookup 50\nroute add prohibit default table 50",
    ],
)
@pytest.mark.parametrize("is_later", [False, True])
def test_barred_guests_stay_barred(twins, bar, is_later):
    twins.do(*daemon(), *[bar] * (not is_later))
    with twins.agent(NETWORKS) as node:
        twins.do(*[bar] * is_later)
        node.settle()
        assert twins.fate(TO_B, "guest").way == BARRED
        assert all(twins.fate(TO_B, name).is_wr3s for name in ("lan", "lo", "wlan0"))
        assert node.shadows == [] and node.forwards
    assert twins.leftovers() == []


def test_a_bar_at_the_priority_of_wr3s_own_rules_comes_to_stand_ahead_of_them(twins):
    twins.do(*daemon(10), "rule add priority 1000 lookup 10")
    with twins.agent(NETWORKS) as node:
        twins.do("rule add priority 999 iif guest prohibit")
        node.settle()
        assert twins.fate(TO_B, "guest").way == BARRED and twins.fate(TO_B, "lan").is_wr3s


@pytest.mark.parametrize("is_later", [False, True])
def test_it_steers_ahead_of_the_daemons_own_table_for_those_who_may_use_that(twins, is_later):
    layout = [f"rule add priority 1000 iif {name} lookup 10" for name in (*MESH, "lan", "lo")]
    layout += [*daemon(10), f"route add {UPLINK}"]
    twins.do(*layout * (not is_later))
    with twins.agent(NETWORKS) as node:
        twins.do(*layout * is_later)
        node.settle()
        assert all(twins.fate(TO_B, name).is_wr3s for name in ("lan", "lo", "wlan0"))
        assert twins.fate(TO_B, "guest").way == "wan"
        assert node.shadows == [] and node.forwards
        twins.do("rule del iif lan lookup 10")
        node.settle()
        assert twins.fate(TO_B, "lan").way == "wan"


@pytest.mark.parametrize("trial", [False, True])
@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ([*daemon(10), "rule add priority 1000 not iif guest lookup 10"], "a priority of its own"),
        (
            [*daemon(), "rule add priority 50 iif wlan0 ipproto tcp prohibit"],
            "IPv4 rule 50 rejects",
        ),
        ([*daemon(), "route add prohibit 198.51.100.192/26"], "198.51.100.192/26 in the main"),
        ([*daemon(), "route add 128.0.0.0/1 dev vpn"], "the route for 128.0.0.0/1"),
        (["route add blackhole 198.51.100.0/24"], "198.51.100.0/24 in the main table rejects"),
    ],
)
def test_a_node_that_cannot_steer_says_why_and_is_gone_round(twins, layout, cause, trial):
    twins.do(*layout)
    with twins.agent(NETWORKS, "b", trial=trial) as node:
        assert cause in node.shadows[0] and not node.forwards
        twins.clear(["main"])
        assert node.settle().shadows == [] and node.forwards != trial


def test_a_node_that_is_set_to_relay_nothing_may_bar_it(twins):
    twins.do(*daemon(), "rule add priority 50 iif wlan0 prohibit")
    with twins.agent(NETWORKS, transit=False) as node:
        assert node.settle(5).shadows == []


@pytest.mark.parametrize(
    "rules",
    [
        ["priority 4200000000 from 2001:db8:1::1/64 iif lan unreachable"],
        ["priority 1001 iif wan lookup 1", "priority 2001 fwmark 0x100/0x3f00 lookup 1"],
        [
            "priority 5210 fwmark 0x80000/0xff0000 lookup main",
            "priority 5250 fwmark 0x80000/0xff0000 unreachable",
        ],
    ],
    ids=["netifd", "mwan3", "tailscale"],
)
def test_it_steers_with_no_daemon_beside_the_rules_of_common_programs(twins, rules):
    twins.do(*(f"rule add {rule}" for rule in rules), version=6)
    with twins.agent([[A6], [B]]) as node:
        assert twins.fate("2001:db8:a::1", "lan").is_wr3s and node.shadows == []


def test_a_daemons_retractions_are_not_worked_through_on_the_path_of_a_failure(twins):
    twins.do(*daemon())
    with twins.agent(NETWORKS) as node:
        policy = node.agent._policy
        node.mesh.wait_until(lambda: node.agent._look_at > node.mesh.now + 1)
        before = policy.revision
        twins.do(f"route replace unreachable {A} proto babel", f"route del {B}")
        assert node.settle(0.5).agent._policy.revision == before
        assert node.settle(3).agent._policy.revision > before and twins.fate(TO_A).is_wr3s


def test_what_the_kernel_answers_counts_for_more_than_what_was_worked_out(twins, monkeypatch):
    """The agent is made blind to a rule, as it would be to a kind that it does not know."""
    matches = lookup._matches
    monkeypatch.setattr(lookup, "_matches", lambda k, *rest: k.priority != 50 and matches(k, *rest))
    twins.do(*daemon(), "rule add priority 50 iif wlan1 prohibit")
    with twins.agent(NETWORKS) as node:
        node.settle(5)
        assert f'from wlan1, the kernel answers "{BARRED}"' in node.shadows[0] and not node.forwards


def test_a_withdrawn_route_is_no_bar_for_a_while_and_then_is_left_to_the_daemon_by_all(twins):
    behind = "rule add priority 80 lookup 99", "route add blackhole default table 99"
    twins.do(*daemon(20), "rule add priority 20 lookup 20", *behind)
    with twins.agent(NETWORKS) as node:
        twins.do(f"route del {B} table 20")
        node.settle(20)
        assert twins.fate(TO_B).is_wr3s
        node.settle(tables.LINGER)
        assert twins.fate(TO_B).way == "Invalid argument" and node.forwards
        assert node.mesh["a"].shown["routes"]["b"]["prefixes"] == ["198.18.0.3/32"]
        assert f"{B} is not routed: 'x' refuses it" in str(node.mesh["b"].shown["problems"])
        assert "in table 99 rejects" in node.settle(30).shadows[0]


def test_a_default_route_by_bird_is_an_uplink_if_its_interface_is_not_the_meshs(twins):
    twins.do(*daemon(protocol="bird"), f"route add {UPLINK} proto bird")
    with twins.agent(NETWORKS, gateways="b"):
        assert twins.fate(OUTSIDE, "lo").way == twins.fate(OUTSIDE, "lan").way == "wan"
        assert twins.fate(OUTSIDE, "wlan0").is_wr3s


def test_the_far_end_of_a_point_to_point_address_is_steered(twins):
    twins.do("addr add 192.0.2.1 peer 198.18.0.3 dev wlan1")
    with twins.agent(NETWORKS):
        assert twins.fate("198.18.0.3").is_wr3s


def test_a_source_specific_default_route_is_kept_and_named(twins):
    way = "from 2001:db8:a::/48 via fe80::2 dev wlan0 proto babel"
    twins.do(f"route add default {way}", version=6)
    with twins.agent([[A6], [B]], gateways="b") as node:
        assert not twins.fate("2001:db8:eeee::1", source="2001:db8:a::1").is_wr3s
        assert twins.fate("2001:db8:eeee::1", source="2001:db8:b::1").is_wr3s
        assert "from 2001:db8:a::/48" in node.shadows[0] and node.forwards


@pytest.mark.parametrize("other", [A6, "2001:db8:b::/48"])
def test_it_is_steered_if_every_gateway_is_for_that_source(twins, other):
    twins.do(f"route add default from {A6} via fe80::2 dev wlan1 proto bird", version=6)
    with twins.agent([[A6], [B]], "ab", [A6, other]) as node:
        fate = twins.fate("2001:db8:eeee::1", source="2001:db8:a::1")
        assert (fate.way, fate.is_wr3s) == ("mesh", other == A6)
        assert twins.fate("2001:db8:eeee::1", source="2001:db8:b::1").way != "mesh"
        assert node.shadows == [] and node.forwards
        assert ("IPv6 uplink is left" in str(node.mesh["b"].shown["problems"])) == (other != A6)
        twins.do(f"route replace unreachable default from {A6} proto bird", version=6)
        node.settle(3)
        assert twins.fate("2001:db8:eeee::1", source="2001:db8:a::1").is_wr3s == (other == A6)


def test_a_rule_that_heeds_the_mark_of_the_dead_mans_switch_keeps_that_from_tripping(twins):
    twins.do(*daemon(), "rule add priority 50 fwmark 0x20000/0x20000 prohibit")
    with twins.agent(NETWORKS) as node:
        node.kill()
        node.mesh.wait(60)
        assert not node.kernel.is_tripped
        assert "heeds wr3's mark" in node.start().settle(3).shadows[0]


@pytest.mark.parametrize("port", ["lan", "lan-far"])
def test_a_network_is_announced_only_while_its_port_works(twins, port):
    twins.do("addr add 198.51.100.129/25 dev lan", f"route add {UPLINK}")
    with twins.agent(NETWORKS, announce=[B]) as node:
        assert twins.fate("198.51.100.200").way == "lan" and B in node.own
        twins.do(f"link set {port} down")
        twins.wait_for_carrier("lan", False)
        assert B not in node.settle(3).own and twins.fate("198.51.100.200").is_wr3s
        assert f"{B} is not announced" in str(node.shown["problems"])
        twins.do(f"link set {port} up")
        twins.wait_for_carrier("lan", True)
        assert B in node.settle().own


def test_hidden_addresses_are_not_announced(twins):
    twins.do("addr add 203.0.113.200/32 dev wlan0")
    with twins.agent(NETWORKS, hide=["203.0.113.0/24"]) as node:
        assert node.own == {"192.0.2.1/32", "2001:db8:ffff::1/128"}


def test_a_node_with_transit_off_is_reached_and_reaches_all_but_relays_nothing(twins):
    with twins.agent(NETWORKS, transit=False) as node:
        assert not node.forwards and {A, B} <= node.steered
        assert "x" in node.mesh["a"].shown["routes"]


def test_of_two_default_routes_with_one_metric_the_other_stays(twins):
    routes = [f"default via fe80::9 dev {name} proto ra expires 900" for name in ("wan", "vpn")]
    twins.do(*(f"route append {route}" for route in routes), version=6)
    with twins.agent(NETWORKS, gateway=True) as node:
        for route, is_gateway in zip(routes, (True, False), strict=True):
            twins.do(f"route del {route}", version=6)
            assert ("::/0" in node.settle().own) == is_gateway


def test_a_daemons_route_by_a_next_hop_object_leads_into_the_mesh(twins):
    twins.run("real", "sysctl", "-qw", "net.ipv4.nexthop_compat_mode=0")
    hop = "via 203.0.113.2 dev wlan0 onlink"
    twins.do(f"nexthop add id 1 {hop}", f"route add {A} nhid 1 proto zebra")
    with twins.agent(NETWORKS) as node:
        twins.run("real", "ip", "nexthop", "add", "id", "2", "group", "1")
        twins.run("real", "ip", "route", "add", B, "nhid", "2", "proto", "zebra")
        assert {A, B} <= node.settle().steered and node.shadows == []
        assert twins.fate(TO_A).is_wr3s and twins.fate(TO_B).is_wr3s


def test_after_more_events_than_the_socket_holds_each_route_has_its_hole(twins):
    prefixes = [f"198.19.{i // 256}.{i % 256}" for i in range(3000)]
    way = "via 203.0.113.2 dev wlan0 onlink proto bird"
    with twins.agent([["198.19.0.0/16"], [B]]) as node:
        twins.do(*(f"route {verb} {p} {way}" for verb in ("add", "del", "add") for p in prefixes))
        node.settle()
        assert node.logged("link_events_lost")
        assert twins.run("real", "ip", "route", "show", "table", "333").count("throw") == 3000
