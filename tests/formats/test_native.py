import json
import re

import pytest

from controller import InputError, load_network
from controller.network.graph import Graph
from controller.network.model import DemandModel, Link, Node, Risk
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link, network

TOML = """
sharing = "half-duplex"
nodes = [{ id = "gw", gateway = true, prefixes = ["192.0.2.1/28"] }, { id = 7, transit = false }]
risks = [{ id = "mast", links = ["gw-7"] }]

[[links]]
source = "gw"
target = 7
capacity = "1.5 Gbit/s"
reverse_capacity = "250 kbit/s"
source_radio = "wlan0"
backup = true
"""


def test_every_field(saved):
    read = load_network(saved(TOML, "named-wrongly.json"))
    assert read.nodes == (Node("gw", True, True, ("192.0.2.0/28",)), Node("7", transit=False))
    assert read.links == (Link("gw-7", "gw", "7", 1500, 0.25, "wlan0", None, False, True),)
    assert (read.sharing, read.risks) == ("half-duplex", (Risk("mast", ("gw-7",)),))
    assert read.demand == DemandModel("pagerank", 0.01)


def test_parallel_links_get_ids_that_clash_with_nothing():
    made = [link("a", "b"), link("a", "b"), link("a", "c", id="a-b-2")]
    assert [k.id for k in network({"links": made}).links] == ["a-b", "a-b-3", "a-b-2"]


def test_pagerank_demand_matches_power_iteration():
    document = {"links": [link("a", "b", 7, reverse_capacity=2), link("b", "c", 3, directed=True)]}
    graph, expected = Graph(network(document)), Checker(document).demand
    for target, row in zip(graph.node_ids, graph.demand, strict=True):
        assert list(row) == pytest.approx([expected[target][source] for source in graph.node_ids])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("[1]\n", "unknown key '1'"),
        ('[{"source": "a"}]', "must be a table of keys, not a list"),
        (json.dumps(diamond())[:-20], "not valid JSON: it is cut short"),
        ('{"links": [],\n}', "line 2, column 1: not valid JSON: no comma may come before"),
        ('{"links": [], "links": [1]}', "the key 'links' is given twice"),
        ("links = [", "not valid TOML"),
        ('{"links": [{"source": "Zürich"}]}'.encode("latin-1"), "line 1: is not UTF-8 text"),
        ({}, "links: is missing"),
        ({"links": []}, "links: there are none"),
        (diamond(version=2), "version: this wr3 reads version 1, not 2"),
        (
            diamond(sharing="duplex"),
            "sharing: must be 'channel', 'transmit', 'half-duplex' or 'none'",
        ),
        ({"links": [link("a", "b", capcity=1)]}, "links[0]: unknown key 'capcity'; did you mean"),
        ({"links": [link("a", "b"), link("a", "b", 0)]}, "links[1].capacity: must be between"),
        ({"links": [link("a", "b", float("nan"))]}, "links[0].capacity: must be a finite number"),
        ({"links": [link("a", "b", True)]}, "links[0].capacity: must be a number, not True"),
        ({"links": [link("a", "b", "5 MB/s")]}, "'5 MB/s' is no rate"),
        ({"links": [link("a", "b", "1,500")]}, "'1,500' may mean 1500 or 1.500"),
        ({"links": [link("a", "a")]}, "links[0]: joins 'a' to itself"),
        ({"links": [link("a", "")]}, "links[0].target: must have 1 to 256 characters"),
        ({"links": [link("a", "\ud800")]}, "is not valid Unicode"),
        ({"links": [link("a", "b", id="x")] * 2}, "links[1].id: 'x' is also links[0]'s id"),
        (diamond(risks=[{"id": "r", "links": ["a-g"]}]), "risks[0].links: there is no link 'a-g'"),
        (diamond(demands=demands(("a", "gg", 1))), "demands[0].target: there is no node 'gg'"),
        (diamond(demands=demands(("a", "g", -1))), "demands[0].rate: must be between"),
        (diamond(demand_model={}), "give demands or a demand_model, not both"),
        (diamond(nodes=[{"id": "a", "prefixes": ["x"]}]), "nodes[0].prefixes[0]: 'x' is not"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_cause(saved, content, message):
    path = saved(content)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{re.escape(message)}"):
        load_network(path)
