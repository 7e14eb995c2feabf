"""What is one node or one link, and what is two."""

import pytest

from controller import InputError, solve
from controller.formats.load import read_network
from controller.formats.rates import Rates
from tests.formats.reading import capacities, data, graphml, meshviewer, netjson, olsrd, read, says
from tests.support.networks import link

ALIASED = [
    {"id": "a", "local_addresses": ["a2", "a3"]},
    {"id": "b", "local_addresses": ["b2", "b3"]},
]
COMPOSED, DECOMPOSED = "M\u00fchle", "Mu\u0308hle"


def rated(source, target, capacity, **more):
    return source, target, 1, {"capacity": capacity, **more}


def test_two_entries_in_one_direction_are_parallel_links():
    there, back = [rated("a", "b", 11), rated("a", "b", 900)], [rated("b", "a", 900)]
    for made in (there, there + back, there + there):
        network = read(netjson(*made))
        assert {k.id: k.capacities for k in network.links} == {"a-b": (11, 11), "a-b-2": (900, 900)}


def test_a_parallel_link_dies_alone_and_the_other_keeps_its_id():
    made = rated("a", "b", 11, status="down"), rated("a", "b", 900)
    assert capacities(read(netjson(*made))) == {"a-b-2": 900}


def test_links_between_different_addresses_are_parallel_in_any_order():
    made = [("a", "b", 1), ("b2", "a2", 2), ("a2", "b2", 2), ("b3", "a3", 4)]
    found = capacities(read(netjson(*made, nodes=ALIASED)))
    assert (found["a-b"], sorted(found.values())) == (24, [6, 12, 24])
    assert capacities(read(netjson(*made[::-1], nodes=ALIASED))) == found
    assert capacities(read(netjson(*made[:3], nodes=ALIASED))).items() < found.items()


def test_each_router_may_go_by_its_id_in_its_own_entry():
    (only,) = read(netjson(("a", "b2", 1), ("b", "a2", 2), nodes=ALIASED)).links
    assert (only.id, only.capacities) == ("a-b", (24, 12))


@pytest.mark.parametrize("ends", [("a", "b"), ("a2", "b2")])
def test_olsrds_second_mention_of_a_neighbour_is_no_link(ends):
    made = (*ends, 1), (*ends[::-1], 1), ("b", "a", 1.1)
    assert capacities(read(netjson(*made, nodes=ALIASED, protocol="olsrv1"))) == {"a-b": 24}


def test_parallel_links_in_the_other_formats():
    mid = [{"ipAddress": n, "aliases": [{"ipAddress": f"{n}2"}]} for n in "ab"]
    inner = [
        {"interface": "eth0", "cost": 2**31 / 100e6},
        {"interface": "wlan0", "cost": 2**31 / 6e6},
    ]
    for document, rates in [
        (olsrd(("a", "b", 1), ("a2", "b2", 0.5), mid=mid), [24, 12]),
        (meshviewer(("a", "b", 1, 1, "wifi"), ("a", "b", 1, 1, "vpn")), [24, 50]),
        (
            netjson(("a", "b", 21, {"links": inner}), ("b", "a", 21), metric="ff_dat_metric"),
            [100, 6],
        ),
    ]:
        assert sorted(capacities(read(document)).values()) == sorted(rates)


def dual_stack(links, stated=(1, 2), only_ipv4=()):
    """Each link is two routers' numbers and a cost."""
    names = "10.0.0.{}".format, lambda n: f"fd00::{20 - n}"
    graphs = []
    for own, other, listed in ((*names, [*links, *only_ipv4]), (*names[::-1], links)):
        nodes = [
            {"id": own(n), "properties": {"dualstack_id": other(n) if n in stated else None}}
            for n in sorted({n for k in listed for n in k[:2]})
        ]
        made = ((own(a), own(b), cost, {"in_cost": cost}) for a, b, cost in listed)
        graphs.append(netjson(*made, nodes=nodes, metric="ff_dat_metric"))
    return read({"type": "NetworkCollection", "collection": graphs})


def test_routers_in_the_same_place_in_both_families_are_one():
    network = dual_stack([(1, 2, 50), (2, 3, 50), (3, 4, 50), (4, 5, 50), (4, 6, 70)])
    assert [node.id for node in network.nodes] == [f"10.0.0.{n}" for n in range(1, 7)]
    assert len(network.links) == 5
    assert says(network, "IPv6 as one each: 4")


def test_routers_that_cannot_be_told_apart_are_not_joined_and_a_note_says_why():
    network = dual_stack([(1, 2, 50), (2, 3, 50), (2, 4, 50)])
    assert len(network.nodes) == 6
    assert says(network, "do not show which are the same: 4")


def test_a_router_with_one_family_is_no_cause_for_a_note():
    network = dual_stack([(1, 2, 50), (2, 3, 50)], only_ipv4=[(2, 4, 70)])
    assert (len(network.nodes), says(network, "apart")) == (4, False)


@pytest.mark.parametrize(
    "content",
    [
        {"links": [link("a", COMPOSED), link("b", DECOMPOSED)]},
        f"source,target\na,{COMPOSED}\nb,{DECOMPOSED}",
        netjson(("a", COMPOSED, 1), ("b", DECOMPOSED, 1)),
        meshviewer(("a", COMPOSED, 1, 1), ("b", DECOMPOSED, 1, 1)),
        graphml(f'<edge source="a" target="{COMPOSED}"/><edge source="b" target="{DECOMPOSED}"/>'),
    ],
)
def test_names_that_differ_only_in_normal_form_are_one_node(content):
    assert sorted(node.id for node in read(content).nodes) == [COMPOSED, "a", "b"]


def test_a_file_that_lists_both_forms_still_opens():
    nodes = [{"id": COMPOSED, "gateway": True}, {"id": DECOMPOSED, "prefixes": ["10.0.0.0/24"]}]
    node = read({"nodes": nodes, "links": [link("a", COMPOSED)]}).nodes[0]
    assert (node.gateway, node.prefixes) == (True, ("10.0.0.0/24",))
    with pytest.raises(InputError, match=r"nodes\[2\].id: .* is also nodes\[0\]'s id"):
        read({"nodes": [*nodes, nodes[0]], "links": [link("a", COMPOSED)]})


def test_either_form_finds_a_link_in_the_config_and_in_python():
    name = f"a-{DECOMPOSED}"
    network = read_network(f"source,target\na,{COMPOSED}".encode(), Rates(links={name: 7}))
    assert network.links[0].capacity == 7
    assert solve(network).fail(name).down == [f"a-{COMPOSED}"]


MILL = "mill", 52.5, 13.25


@pytest.mark.parametrize(
    "content",
    [
        {"nodes": [{"id": "a", "name": "mill", "latitude": "52,5", "longitude": 13.25}]},
        meshviewer(
            ("a", "b", 1, 1),
            nodes=[
                {
                    "node_id": "a",
                    "hostname": "mill",
                    "location": {"latitude": 52.5, "longitude": 13.25},
                }
            ],
        ),
        netjson(
            ("a", "b", 1),
            nodes=[{"id": "a", "label": "mill", "location": {"lat": 52.5, "lng": 13.25}}],
        ),
        netjson(
            ("a", "b", 1),
            nodes=[
                {
                    "id": "a",
                    "properties": {"hostname": "mill", "location": {"coordinates": [13.25, 52.5]}},
                }
            ],
        ),
        graphml(
            f'<node id="a">{data(label="mill", Latitude=52.5, Longitude=13.25)}</node>'
            f'<node id="b">{data(label="mill")}</node><edge source="a" target="b"/>'
        ),
    ],
)
def test_names_and_positions_are_kept(content):
    content = {"links": [link("a", "b")]} | content if isinstance(content, dict) else content
    node = read(content).nodes[0]
    assert (node.id, node.label) == ("a", MILL)


@pytest.mark.parametrize(
    ("place", "is_noted"),
    [
        ({"latitude": 0, "longitude": 0}, False),
        ({"latitude": 95, "longitude": 1}, True),
        ({"lat": 5}, True),
    ],
)
def test_an_export_with_no_true_position_has_none(place, is_noted):
    network = read(meshviewer(("a", "b", 1, 1), nodes=[{"node_id": "a", "location": place}]))
    assert (network.nodes[0].latitude, says(network, "position", "'a'")) == (None, is_noted)


def test_a_blank_name_is_no_name():
    assert (
        read({"nodes": [{"id": "a", "name": " "}], "links": [link("a", "b")]}).nodes[0].name is None
    )


@pytest.mark.parametrize(
    ("place", "message"),
    [({"latitude": 5}, "give both"), ({"latitude": 95, "longitude": 1}, "from -90 to 90 degrees")],
)
def test_a_network_file_with_a_bad_position_is_refused(place, message):
    with pytest.raises(InputError, match=message):
        read({"nodes": [{"id": "a", **place}], "links": [link("a", "b")]})
