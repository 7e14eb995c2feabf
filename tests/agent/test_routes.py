import random
from ipaddress import IPv4Address, ip_network

import pytest

from controller.agent.config import AgentConfig
from controller.agent.core.fib import Fib, NextHop, as_command, changes
from controller.agent.core.host import MAIN_TABLE, Entry, Hop, Host, Interface, Route, Rule
from controller.agent.core.policy.policy import Policy
from controller.agent.core.steering import End, Steering
from controller.agent.system.nftables.counting import flattened
from tests.sim.kernel import longest_match
from tests.support.networks import diamond
from tests.support.rig import Rig

CONFIG = AgentConfig.read(
    {"node": "a", "links": [{"id": f"a-{n}", "interface": f"wlan{i}"} for i, n in enumerate("bc")]}
)
HOPS = {"a-b": NextHop("wlan0", ("192.0.2.2", "fe80::2")), "a-c": NextHop("wlan1", ("192.0.2.3",))}
ENDS = {"a-b": End("b"), "a-c": End("c"), "up": End("internet")}
PREFIXES = {"a": ["198.51.100.0/28"], "g": ["198.51.100.0/24", "2001:db8::/48"]}
BY_B, BY_C = (Route((Hop(f"wlan{i}", f"192.0.2.{i + 2}", 1),), kind="unicast") for i in (0, 1))
THROW = Route()
BABEL, RETRACTED = Entry("mesh", by_daemon=True), Entry("retracted", by_daemon=True)
LAN, BAR = Entry("local"), Entry("barred")


def steering_by(routes, prefixes, **more):
    return Steering("a", "table", routes, ENDS, prefixes, **more)


class Plain:
    """A host with only a main table."""

    def __init__(self, routes, config=CONFIG):
        host = Host()
        host.mesh, host.rules = CONFIG.mesh_interfaces, [Rule(v, 32766, MAIN_TABLE) for v in (4, 6)]
        host.interfaces = {"lo": Interface(1, True, addresses=("198.51.100.1",))}
        host.tables = {MAIN_TABLE: {prefix: (entry,) for prefix, entry in routes.items()}}
        self._policy = Policy(config, host)
        self._fib = Fib(config, host, self._policy)

    def wanted(self, steering, hops):
        self._fib.choose(steering)
        self._policy.update(set(self._fib.owners()), set())
        return self._fib.wanted(steering, hops)[333]


def routes_for(routes=None, prefixes=PREFIXES, hops=HOPS, below=None, config=CONFIG, **more):
    steering = steering_by(routes or {"g": {"a-b": 0.75, "a-c": 0.25}}, prefixes, **more)
    return Plain(below or {}, config).wanted(steering, hops)


def test_each_prefix_gets_the_weights_of_the_links_that_have_its_family():
    assert {prefix: route.hops for prefix, route in routes_for().items()} == {
        "198.51.100.0/28": (),
        "198.51.100.0/24": (Hop("wlan0", "192.0.2.2", 256), Hop("wlan1", "192.0.2.3", 85)),
        "2001:db8::/48": (Hop("wlan0", "fe80::2", 1),),
    }


def test_ipv4_goes_by_way_of_a_link_local_next_hop():
    routes = routes_for(hops=HOPS | {"a-b": NextHop("wlan0", ("fe80::2",))})
    assert routes["198.51.100.0/24"].hops == (
        Hop("wlan0", "fe80::2", 256),
        Hop("wlan1", "192.0.2.3", 85),
    )


def test_a_share_too_small_for_the_kernel_is_dropped():
    assert routes_for({"g": {"a-b": 0.9999, "a-c": 0.0001}})["198.51.100.0/24"] == BY_B


def test_a_dead_next_hop_goes_and_only_what_differs_is_changed():
    found = changes(routes_for(), routes_for(hops={"a-c": HOPS["a-c"]}))
    assert [as_command(333, 233, *change) for change in found] == [
        "ip -4 route replace 198.51.100.0/24 table 333 proto 233"
        " nexthop via 192.0.2.3 dev wlan1 weight 1",
        "ip -6 route del 2001:db8::/48 table 333 proto 233",
    ]


def test_holes_are_made_before_the_route_around_them_and_outlast_it():
    routes = routes_for({"internet": {"a-b": 1}}, below={"10.0.0.0/8": LAN})
    assert [prefix for prefix, _ in changes({}, routes)][-1] == "::/0"
    assert [prefix for prefix, _ in changes(routes, {})][:2] == ["0.0.0.0/0", "10.0.0.0/8"]
    assert routes["10.0.0.0/8"] == THROW


@pytest.mark.parametrize("other", [BABEL, LAN, RETRACTED])
def test_the_longest_prefix_wins_whoever_installed_it(other):
    routes = routes_for(below={"198.51.100.128/25": other, "198.51.0.0/16": other})
    assert routes["198.51.100.128/25"] == THROW and routes["198.51.100.0/24"].hops


def test_a_prefix_inside_a_barred_one_stays_barred_unless_the_daemon_has_it():
    assert "198.51.100.0/24" not in routes_for(below={"198.51.0.0/16": BAR})
    routes = routes_for(below={"198.51.0.0/16": BAR, "198.51.100.0/24": BABEL})
    assert routes["198.51.100.0/24"].hops


@pytest.mark.parametrize(
    ("other", "wins"), [(BABEL, False), (RETRACTED, False), (LAN, True), (BAR, True)]
)
def test_for_the_same_prefix_only_a_local_network_or_a_bar_beats_wr3(other, wins):
    assert ("198.51.100.0/24" not in routes_for(below={"198.51.100.0/24": other})) == wins


def test_no_node_can_claim_what_is_never_routed():
    claimed = ["127.0.0.0/8", "224.0.0.0/4", "fe80::/64", "2001:db8::1%x/128", "10.0.0.0/8"]
    assert list(routes_for(prefixes={"g": claimed})) == ["10.0.0.0/8"]


def test_a_known_prefix_with_no_route_is_left_to_the_tables_below():
    assert routes_for(prefixes=PREFIXES | {"x": ["198.51.100.64/26"]})["198.51.100.64/26"] == THROW


def test_the_unused_part_of_an_own_prefix_does_not_go_back_into_the_mesh():
    routes = routes_for(below={"0.0.0.0/0": BABEL, "198.51.100.0/29": LAN})
    assert (routes["198.51.100.0/28"].kind, routes["198.51.100.0/29"]) == ("unreachable", THROW)


def test_a_neighbour_that_may_have_no_agent_gets_only_its_own_traffic():
    hops = {"a-b": HOPS["a-b"]._replace(may_lack_agent=True)}
    prefixes = {"b": ["10.1.0.0/16"], "g": ["10.2.0.0/16"], "x": ["10.3.0.0/16"]}
    below = {"10.1.0.0/16": BABEL, "10.2.0.0/16": BABEL}
    routes = routes_for({node: {"a-b": 1} for node in prefixes}, prefixes, hops, below)
    assert routes == {"10.1.0.0/16": BY_B, "10.3.0.0/16": BY_B}


def test_a_source_is_set_only_while_the_node_has_it():
    config = CONFIG.replaced(addresses=("198.51.100.1", "2001:db8::9"))
    routes = routes_for(config=config)
    assert (routes["198.51.100.0/24"].source, routes["2001:db8::/48"].source) == (
        "198.51.100.1",
        None,
    )


def test_the_internet_is_the_default_route_except_at_its_gateway():
    assert routes_for({"internet": {"a-b": 1.0}}).keys() >= {"0.0.0.0/0", "::/0"}
    assert "0.0.0.0/0" not in routes_for({"internet": {"up": 0.6, "a-b": 0.4}})


def test_two_owners_of_the_default_route_do_not_send_it_to_each_other():
    owners, routes = {"a": ["0.0.0.0/0"], "g": ["0.0.0.0/0"]}, {"g": {"a-b": 1}}
    assert routes_for(routes, owners) == {}
    assert routes_for(routes | {"internet": {"up": 1}}, owners) == {}
    assert routes_for(routes | {"internet": {"a-c": 1}}, owners) == {"0.0.0.0/0": BY_C}


def test_a_default_route_is_installed_only_for_the_families_that_a_gateway_has():
    routes = {"internet": {"a-c": 1}, "b": {"a-b": 1}, "c": {"a-c": 1}}
    assert routes_for(routes, {"c": ["0.0.0.0/0"]}) == {"0.0.0.0/0": BY_C}
    both = {"gateways": {"b", "c"}, "ways": {"b": (1, "a-b"), "c": (1, "a-c")}}
    found = routes_for(routes, {"c": ["0.0.0.0/0"], "b": ["0.0.0.0/0", "::/0"]}, **both)
    assert (found["0.0.0.0/0"], found["::/0"].hops) == (BY_C, (Hop("wlan0", "fe80::2", 1),))


def test_a_prefix_with_two_owners_goes_to_the_nearest():
    owners, routes = {"g": ["10.0.0.0/8"], "c": ["10.0.0.0/8"]}, {n: {"a-b": 1} for n in "cg"}
    for to_c, route in (((1, "a-c"), BY_C), ((3, "a-c"), BY_B)):
        assert routes_for(routes, owners, ways={"c": to_c, "g": (2, "a-b")}) == {
            "10.0.0.0/8": route
        }


def test_working_out_only_what_has_changed_gives_the_same_routes():
    rng, below = random.Random(0), {"10.0.1.0/24": BABEL}
    prefixes = {
        "b": ["10.0.0.0/8"],
        "c": ["10.1.0.0/16", "10.9.0.0/16"],
        "g": ["10.9.0.0/16", "::/64"],
    }
    fib, ways = Plain(below), [{"a-b": 1}, {"a-c": 1}, {"a-b": 0.5, "a-c": 0.5}, {"up": 1}]
    for _ in range(300):
        routes = {node: rng.choice(ways) for node in (*"bcg", "internet") if rng.random() < 0.95}
        shortest = {node: (rng.randint(1, 3), rng.choice(["a-b", "a-c"])) for node in "bcg"}
        steering = steering_by(routes, prefixes, ways=shortest)
        assert fib.wanted(steering, HOPS) == Plain(below).wanted(steering, HOPS)


@pytest.mark.parametrize("seed", range(20))
def test_counted_ranges_follow_the_longest_prefix(seed):
    rng = random.Random(seed)
    nets = [ip_network((rng.randrange(256), rng.randint(24, 32)), strict=False) for _ in range(12)]
    owners = {str(net): f"n{i}" for i, net in enumerate(nets)} | {"::/0": "other"}
    counted = [
        (a, owner) for first, last, owner in flattened(owners, 4) for a in range(first, last + 1)
    ]
    matches = ((a, longest_match(owners, str(IPv4Address(a)))) for a in range(256))
    assert counted == [pair for pair in matches if pair[1]]


def test_the_controller_sends_prefixes_first_and_tables_from_the_gateway_outwards():
    rig = Rig(diamond(nodes=[{"id": "g", "gateway": True, "prefixes": ["192.0.2.0/28"]}]))
    assert rig.sent[0] == "wr3/prefixes"
    rig.sent.clear()
    rig.link("b-g", "down")
    assert [topic.rpartition("/")[2] for topic in rig.sent] == ["g", "a", "b", "status"]
