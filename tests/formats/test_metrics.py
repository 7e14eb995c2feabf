"""Each routing protocol's costs, its infinity, and its ways to announce the internet."""

from math import inf

import pytest

from controller import InputError
from tests.formats.reading import batadv, capacities, meshviewer, netjson, olsrd, read, says


def triangle(costs, **head):
    ends = ("a", "b"), ("b", "c"), ("a", "c")
    return read(netjson(*((*pair, c) for pair, c in zip(ends, costs, strict=True)), **head))


@pytest.mark.parametrize(
    ("protocol", "metric", "costs"),
    [
        ("olsrv1", "", (2, 4, 2**22)),
        ("OLSR", None, (2, 4, 4096)),
        ("olsrv1", "etx_ff", (2, 4, "INFINITE")),
        ("OLSR", "ETX", (2, 4, inf)),
        ("OLSR", "ETX", (2048, 4096 + 1e-6, 2**22)),
        ("OLSR", "ETX", (2 / 1024, 4 / 1024, 4096)),
        ("babel", "babel", (512, 1024, 65535)),
        ("batman-adv", "TQ", (2, 4, 255)),
        ("BMX6_b6m", "none", (50, 25, 0)),
        ("BMX7", "MBitTime", (1 / 12, 1 / 6, inf)),
        ("olsrv2", "ff_dat_metric", (2**31 / 12e6, 2**31 / 6e6, 0xFFFFFF)),
    ],
)
def test_half_a_quarter_and_broken_in_each_protocols_costs(protocol, metric, costs):
    network = triangle(costs, protocol=protocol, metric=metric)
    assert capacities(network) == {"a-b": 12, "b-c": 6}
    assert says(network, "Left out broken links: 1")


def test_an_etx_in_1024ths_keeps_a_link_above_4096():
    network = triangle((1024, 1280, 6144))
    assert capacities(network) == {"a-b": 24, "b-c": 19.2, "a-c": 4}
    assert says(network, "cost of 1024")


def test_one_very_bad_link_does_not_change_the_scale():
    assert capacities(triangle((1, 2, 2400))) == {"a-b": 24, "b-c": 12, "a-c": 0.01}


def test_stated_qualities_beat_only_a_doubtful_cost():
    stated = {"link_quality": 0.5, "neighbor_link_quality": 0.5}
    assert capacities(read(netjson(("a", "b", 1024, stated)))) == {"a-b": 6}
    assert capacities(read(netjson(("a", "b", 2, stated)))) == {"a-b": 12}


def test_olsrv2s_highest_finite_cost_and_an_infinite_one_inward():
    made = ("a", "b", 0xFFFF00), ("b", "c", 0xFFFF00, {"in_cost": 0xFFFFFF})
    assert capacities(read(netjson(*made, metric="ff_dat_metric"))) == {"a-b": 24}


def test_olsrd_calls_a_link_broken_before_its_quality_is_0():
    assert capacities(read(olsrd(("a", "b", 1, 1), ("b", "c", 0.05, 2**22)))) == {"a-b": 24}


def test_yanic_gives_babels_costs_as_qualities_near_1():
    def link(target, cost, address="fe80::"):
        tq = 1 - cost / 65535
        return "a", target, tq, 0, "wifi", f"{address}1", f"{address}{target}"

    network = read(meshviewer(link("b", 256), link("c", 1024), link("d", 65535 / 2, "02:00:")))
    assert {k.target: k.capacity for k in network.links} == {"b": 24, "c": 6, "d": 12}
    true_qualities = read(meshviewer(link("b", 0), link("c", 65535 / 4)))
    assert [k.capacity for k in true_qualities.links] == [24, 18]


def test_batadv_vis_under_batman_v_names_the_cause():
    with pytest.raises(InputError, match="lists none under BATMAN_V"):
        read(batadv(a="", b=""))


@pytest.mark.parametrize(
    ("lists", "left"),
    [
        ({"a": "b", "b": "a", "x": "ab"}, "ab"),
        ({"a": "b", "b": "ac", "c": "b", "x": "ay", "y": "x"}, "ab bc"),
        # Only best routes are listed, so a link that one end lists may work.
        ({"a": "b", "b": "c", "c": "a"}, "ab ac bc"),
        # z does not run batadv-vis, and may hear x.
        ({"a": "z", "x": "z"}, "az xz"),
        # Nothing shows which of the two is dead.
        ({"a": "", "x": "a"}, "ax"),
        # n has only just started.
        ({"a": "bn", "b": "a", "n": ""}, "ab"),
    ],
)
def test_a_batman_node_that_nobody_lists_any_more_is_dead(lists, left):
    network = read(batadv(**lists))
    assert " ".join(k.source + k.target for k in network.links) == left
    assert ("x" in [node.id for node in network.nodes]) == ("x" in left)


def announcing(form, prefixes):
    if form == "netjson":
        lans = (("a", p, 1, {"type": "lan", "target_addr": p}) for p in prefixes)
        return read(netjson(("a", "b", 1), *lans))
    parts = (prefix.split("/") for prefix in prefixes)
    hna = [{"gateway": "a", "destination": net, "genmask": int(bits)} for net, bits in parts]
    return read(olsrd(("a", "b", 1), hna=hna))


@pytest.mark.parametrize("form", ["olsrd", "netjson"])
@pytest.mark.parametrize(
    ("announced", "kept"),
    [
        ("2000::/3 fc00::/7", "::/0 fc00::/7"),
        ("::ffff:0:0/96", "0.0.0.0/0"),
        ("0.0.0.0/1 10.0.0.0/8 128.0.0.0/1", "0.0.0.0/0 10.0.0.0/8"),
        ("::/1 8000::/1 0.0.0.0/0", "::/0 0.0.0.0/0"),
        ("::/0 2000::/4 3000::/4", "::/0"),
        ("128.0.0.0/1 2000::/4", "128.0.0.0/1 2000::/4"),
    ],
)
def test_the_internet_in_any_spelling_makes_a_gateway(form, announced, kept):
    network = announcing(form, announced.split())
    is_gateway = "/0" in kept
    assert (network.nodes[0].gateway, network.nodes[0].prefixes) == (is_gateway, (*kept.split(),))
    assert ("a-internet" in capacities(network)) == is_gateway
