"""The lab's town: its arithmetic, and that its gauges see what happens to real packets."""

import random
import time

import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from benchmarks.namespaces import wait_for
from benchmarks.town import flows, gauges, layouts, trials
from benchmarks.town.layouts import GRID
from benchmarks.town.town import INTERNET, SERVER, Host, Town
from benchmarks.town.users import Users, broken, received_by_socket
from tests.support.brokers import program


@pytest.mark.parametrize(
    ("uplinks", "lans", "best"),
    [
        ({"a": 20, "i": 20}, "ecg", 20),
        ({"a": 20, "i": 20}, "c", 10),
        ({"a": 20, "i": 2}, "ecg", 12),
        ({"a": 20}, "e", 10),
        ({"a": 20}, "a", 20),
    ],
)
def test_the_grids_max_flow(uplinks, lans, best):
    assert flows.max_flow(GRID.links, 5, uplinks, lans) == best


def test_a_max_flow_takes_back_the_shortest_path_if_that_is_in_the_way():
    links = ["s-a", "a-b", "b-t", "s-c", "c-d", "d-b", "a-e", "e-f", "f-t"]
    assert flows.max_flow(links, 1, {"s": 9}, "t") == 2


@pytest.mark.parametrize("seed", range(5))
def test_a_seeded_mesh_has_scipys_max_flow_and_no_link_that_cuts_it(seed):
    links, gateways, lans = layout = layouts.seeded(seed)
    assert layout == layouts.named(str(seed)) != layouts.seeded(seed + 1)
    assert len({*gateways, *lans}) == 5
    assert all(flows.max_flow(links, 1, {"a": 9}, other) >= 2 for other in layouts.NAMES)
    uplinks = dict(zip(gateways, random.Random(seed).sample(range(1, 20), 2), strict=True))
    arcs = [(*link.split("-")[::way], 5) for link in links for way in (1, -1)]
    arcs += [("<", *each) for each in uplinks.items()] + [(lan, ">", 99) for lan in lans]
    index = f"<>{layouts.NAMES}".index
    tails, heads, rates = zip(*arcs, strict=True)
    ends = [*map(index, tails)], [*map(index, heads)]
    graph = csr_array((rates, ends), shape=(12, 12), dtype="int32")
    assert flows.max_flow(links, 5, uplinks, lans) == maximum_flow(graph, 0, 1).flow_value


def test_lans_behind_one_link_share_it_and_the_others_get_the_rest():
    links = ["g-a", "a-b", "g-c", "g-d", "d-c"]
    assert flows.fair_shares(links, 5, {"g": 12}, "abc") == {"a": 2.5, "b": 2.5, "c": 7}
    assert flows.fair_shares(links, 5, {"g": 6}, "abc") == {"a": 2, "b": 2, "c": 2}


def test_jains_index_is_of_each_rate_over_its_fair_share():
    assert flows.jain({"a": 1, "b": 3}, {"a": 2, "b": 6}) == 1
    assert flows.jain({"a": 1, "b": 3}, {"a": 2, "b": 2}) == 0.8
    assert flows.jain({"a": 0, "b": 0}, {"a": 2, "b": 2}) == 0


def test_an_outage_lasts_until_the_last_host_works_for_good():
    quick = [(9, "x"), (11, None), (12, "y"), (16, "y")]
    relapsing = [(11, None), (12, "y"), (13, None), (14, "y"), (16, "y")]
    unharmed = [(9, "y"), (16, "y")]
    assert trials.outage({1: quick, 2: relapsing, 3: unharmed}, 10) == 4
    assert trials.outage({3: unharmed}, 10) == 0
    assert trials.outage({1: quick, 2: [*relapsing, (17, None)]}, 10) is None
    assert trials.with_two_addresses({1: quick, 2: relapsing, 3: unharmed}) == 1


def test_sockets_are_read_in_both_families():
    listing = (
        "ESTAB 0 0 198.18.5.11:40000 203.0.113.1:5201 cubic bytes_sent:37 bytes_received:1448 x\n"
        "SYN-SENT 0 1 198.18.5.12:40001 203.0.113.1:5202 cubic\n"
        "ESTAB 0 0 [2001:db8:1:5::11]:40002 [2001:db8:ffff::1]:5203 bytes_received:7\n"
    )
    expected = {("198.18.5.11", 40000): 1448, ("2001:db8:1:5::11", 40002): 7}
    assert received_by_socket(listing) == expected


@pytest.mark.long
@pytest.mark.parametrize("ipv6", ["nat", "routed"])
def test_the_gauges_see_what_a_change_of_gateway_does(root, ipv6):
    program("iperf3")
    made = Town(["a-b", "b-c", "c-d"], {"a": 20, "d": 20}, ["b"], ipv6)
    with made as town, Users(town) as users:
        town.start_babel()
        hosts = old, new = town.hosts()[0], town.hosts(version=6)[0]

        def shown():
            return [users.public_address(host, 0.5) for host in hosts]

        def by(gateway):
            return [town.public(gateway), town.public(gateway, 6) if ipv6 == "nat" else new.address]

        wait_for("the nearest gateway", lambda: shown() == by("a"))
        assert gauges.mean_hops(users, [(old, Host(INTERNET, SERVER[4]))]) == (1, 1)
        assert gauges.mean_hops(users, [(old, Host("d", town.address("d")))]) == (2, 2)
        assert len(gauges.call(users, new, 0.2).round_trips) == 10

        with town.dead_line("a"):
            assert shown() == [None, None]
            assert town.routes("a", "default", "dev", "wan")
            with users.bind(Host("a", town.public("a"))) as caller:
                caller.settimeout(5)
                with pytest.raises(ConnectionRefusedError):
                    caller.connect((town.routes("a", "default")[0]["gateway"], 7))

        sessions = [users.session(host) for host in hosts]
        assert not broken(sessions)
        with gauges.route_changes(users) as changes, users.downloading([old]) as received:
            began = time.monotonic()
            wait_for("a download", lambda: received()[old] > 500_000)
            assert received()[old] * 8 < 5e6 * (time.monotonic() - began)
            # With routed IPv6, the internet must know not to answer by the lost gateway.
            with town.silently_dropping("a-b"), town.dead_line("a"):
                wait_for("the other gateway", lambda: shown() == by("d"))
                assert changes()
                assert broken(sessions) == sessions[: 2 if ipv6 == "nat" else 1]
                assert sessions[0].is_reset
                before = received()[old]
                wait_for("the download to start again", lambda: received()[old] > before + 500_000)
