"""Greedy pairs, pinned demand and the shares of new hosts, one solve at a time."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest

from controller.network.graph import Graph
from controller.network.model import Demand, DemandModel, Link, Network, Node, Pair
from controller.planning import gateways, measured, throughput
from controller.planning.gateways import gateway_shares
from controller.planning.methods import find_solution
from controller.planning.throughput import fair_rates
from controller.routing.loads import loads_of
from controller.routing.plan import Plan
from controller.routing.state import Routing

RING = "g-a a-b b-h h-d d-c c-g"


def mesh(links, uplinks, channel=None, **demand):
    """Links are written `a-b`, and carry 5 Mbit/s."""
    made = [Link(name, *name.split("-"), 5, channel=channel) for name in links.split()]
    made += [Link(f"{name}-internet", name, "internet", rate) for name, rate in uplinks.items()]
    names = sorted({end for link in made for end in (link.source, link.target)})
    nodes = tuple(Node(k, gateway=k in uplinks, transit=k != "internet") for k in names)
    model = DemandModel("gateway", 0.1, **{"measured": ()} | demand)
    return Network(nodes, tuple(made), "channel", demand=model)


def download(node, via, rate=1.0):
    return Demand("internet", node, rate, via)


def solved(network, prior=None):
    return Routing(find_solution(Graph(network), 1, "contingency", prior=prior))


def rates_of(network, *pairs):
    graph = Graph(network)
    pairs = [Pair("internet", *pair) for pair in pairs]
    found = fair_rates(graph, frozenset(), np.ones(len(graph.resources)), pairs, inf)
    return pytest.approx(found.tolist(), abs=1e-3)


def test_fair_rates_heed_links_uplinks_and_channels():
    assert rates_of(mesh("g-a g-b b-c", {"g": 100}), "ag", "bg", "cg") == [5, 2.5, 2.5]
    assert rates_of(mesh(RING, {"g": 100, "h": 2}), "ag", "bh") == [8, 2]
    assert rates_of(mesh("g-a a-b", {"g": 100}, channel=1), "ag", "bg") == [5 / 3, 5 / 3]


def test_past_the_last_level_the_rest_take_what_they_can(monkeypatch):
    monkeypatch.setattr(throughput, "MAX_LEVELS", 1)
    assert rates_of(mesh("g-a g-b b-c", {"g": 100}), "ag", "bg", "cg") == [5, 2.5, 2.5]


def test_a_node_with_hosts_at_two_gateways_gets_one_share():
    network = mesh("g-a h-a a-x x-b x-c", {"g": 100, "h": 100})
    by_g, by_h, other = rates_of(network, "bg", "bh", "cg").expected
    assert (by_g + by_h, other) == pytest.approx((2.5, 2.5), abs=1e-3)
    assert min(by_g, by_h) > 0.8


def test_no_rate_is_planned_through_a_node_without_transit_or_over_a_backup():
    network = mesh("g-a g-b b-a g-c c-a", {"g": 100})
    assert rates_of(network, "ag") == [15]
    nodes = tuple(replace(k, transit=False) if k.id == "b" else k for k in network.nodes)
    links = tuple(replace(k, backup=k.id == "c-a") for k in network.links)
    links += (Link("c-a-2", "c", "a", 1),)
    assert rates_of(replace(network, nodes=nodes, links=links), "ag") == [6]


@pytest.mark.parametrize("columns", [measured.MAX_FLOW_COLUMNS, 0])
def test_a_greedy_pair_is_spread_and_counts_in_no_figure(columns, monkeypatch):
    monkeypatch.setattr(measured, "MAX_FLOW_COLUMNS", columns)
    plan = Plan(solved(mesh(RING, {"g": 100}, greedy=(download("a", "g", 5),))))
    assert plan.tables()["g"]["a"] == pytest.approx({"g-a": 0.5, "c-g": 0.5}, abs=0.02)
    assert plan.peak <= plan.bound < 0.01
    assert plan.gap is None


def test_greedy_pairs_are_planned_for_their_fair_rates_and_not_their_measured_ones():
    greedy = download("a", "g", 9), download("c", "g", 0.2)
    tables = Plan(solved(mesh(RING, {"g": 100}, greedy=greedy))).tables()
    assert (tables["g"]["a"], tables["g"]["c"]) == ({"g-a": 1}, {"c-g": 1})


def test_a_flood_keeps_its_room_beside_a_greedy_pair():
    network = mesh(RING, {"g": 100}, measured=(Demand("g", "h", 9),), greedy=(download("a", "g"),))
    assert 0.9 <= solved(network).peak < 1


@pytest.mark.parametrize("rest", [(), (download("a", "g", 0.001), Demand("h", "x", 4))])
def test_a_download_that_has_ended_keeps_no_detour(rest):
    busy = solved(mesh(f"{RING} h-x", {"g": 100}, measured=rest, greedy=(download("a", "g"),)))
    assert len(Plan(busy).tables()["g"]["a"]) == 2
    tables = Plan(solved(mesh(f"{RING} h-x", {"g": 100}, measured=rest), busy)).tables()
    assert (tables["g"]["a"], tables["c"]["a"]) == ({"g-a": 1}, {"c-g": 1})


def test_light_demand_is_worth_no_detour():
    light = tuple(Demand(*pair, 0.15) for pair in ("ga", "ab", "bg"))
    tables = Plan(solved(mesh(RING, {"g": 100}, measured=light))).tables()
    assert tables == Plan(solved(mesh(RING, {"g": 100}))).tables()


def test_pinned_demand_stays_on_its_uplink_in_the_peak_and_the_bound():
    for pinned in (download("a", "h", 3), Demand("a", "internet", 3, "h")):
        routing = solved(mesh(RING, {"g": 100, "h": 2}, measured=(pinned,)))
        assert 1.5 <= routing.peak <= routing.bound < 1.52
        assert routing.node_bound >= 1.5
        graph = routing.graph
        load = loads_of(graph, routing.shares())
        assert load[graph.arcs_of(graph.named(["b-h", "h-d"]))].sum() == pytest.approx(3, abs=0.02)
        assert routing.fail(graph.named(["h-internet"])).peak < 1


def shares_in(network):
    return gateway_shares(solved(network).solution)


def test_new_hosts_use_a_farther_gateway_only_for_a_gain():
    uplinks = {"g": 100, "h": 100}
    assert shares_in(mesh("g-a a-b b-h", uplinks))["a"] == {"g": 0.5, "h": 0.5}
    assert shares_in(mesh(RING, uplinks))["a"] == {"g": 1}
    on_air = shares_in(mesh(RING, uplinks, channel=1))
    assert (on_air["a"], on_air["b"], on_air["g"]) == ({"g": 1}, {"h": 1}, {"g": 1})
    assert shares_in(mesh(RING, {"g": 100})) == {}


def test_gateways_that_are_equally_near_share_the_hosts():
    assert shares_in(mesh("g-a a-h", {"g": 100, "h": 100}, channel=1))["a"] == {"g": 0.5, "h": 0.5}


def test_a_small_gain_is_not_worth_a_farther_gateway():
    assert shares_in(mesh("g-a a-b b-h", {"g": 2, "h": 0.3}))["a"] == {"g": 1}


def test_a_gateway_that_would_do_for_one_node_alone_is_not_counted_on():
    assert shares_in(mesh("g-x x-a h-y y-z z-x", {"g": 100, "h": 100}))["a"] == {"g": 0.5, "h": 0.5}


def test_new_hosts_are_shared_as_the_uplinks_are_where_those_are_the_limit():
    assert shares_in(mesh(RING, {"g": 2, "h": 0.2}))["b"] == {"g": 0.91, "h": 0.09}


def test_new_hosts_shun_a_gateway_that_greedy_pairs_fill():
    network = mesh(RING, {"g": 2, "h": 2}, greedy=(download("c", "g", 2),))
    assert shares_in(network)["a"] == {"g": 0.33, "h": 0.67}


def test_with_given_demand_the_shares_are_the_plans_own():
    network = replace(mesh(RING, {"g": 1, "h": 3}), demand=(Demand("internet", "a", 2),))
    assert shares_in(network)["a"] == pytest.approx({"g": 0.25, "h": 0.75}, abs=0.01)
    network = replace(network, demand=(*network.demand, Demand("internet", "d", 6)))
    routing = solved(network)
    split = Plan(routing).tables()["internet"]["a"]
    shares = {f"{k}-internet": v for k, v in gateway_shares(routing.solution)["a"].items()}
    assert shares == pytest.approx(split, abs=0.05)


def test_beyond_the_effort_a_node_has_the_shares_of_the_one_before_it(monkeypatch):
    monkeypatch.setattr(gateways, "MAX_WORK", 2 * 16)
    shares = shares_in(mesh(RING, {"g": 100, "h": 100}))
    assert (shares["a"], shares["b"]) == ({"g": 1}, {"h": 1})
