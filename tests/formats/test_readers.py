"""Every format but our own and NetJSON, and what all readers have in common."""

import json
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller import InputError, load_network
from controller.formats.load import load_demands, read_demands, read_network
from controller.formats.rates import Rates
from controller.network.graph import Graph
from controller.network.model import DemandModel, Node
from tests.support.networks import link

SAMPLES = Path(__file__).parent / "samples"
NETWORKS = sorted(p.name for p in SAMPLES.iterdir() if not p.name.startswith("demand"))


def text_of(name):
    return (SAMPLES / name).read_text(encoding="utf-8")


def read(text, **rates):
    return read_network(text if isinstance(text, bytes) else text.encode(), Rates(**rates))


def rates_of(network):
    return [(k.source, k.target, *k.capacities) for k in network.links]


def demand_of(text):
    return {(r.source, r.target): r.rate for r in read_demands(text.encode())}


def test_olsrd():
    network = read("HTTP/1.1 200 OK\r\nServer: OLSRD\r\n\r\n" + text_of("olsrd.json"))
    assert rates_of(network) == [
        ("192.0.2.1", "192.0.2.2", 12, 12),
        ("192.0.2.2", "192.0.2.3", 24, 24),
        ("192.0.2.1", "internet", 100, 100),
    ]
    assert network.nodes[2:] == (
        Node("192.0.2.3", prefixes=("198.51.100.0/24",)),
        Node("internet", transit=False),
    )


def test_meshviewer():
    network = load_network(SAMPLES / "meshviewer.json")
    assert rates_of(network)[:3] == [
        ("café", "gw", 40, 40),
        ("café", "roof", 24, 12),
        ("café", "roof", 6, 6),
    ]
    radios = [k.source_radio for k in network.links[:3]]
    assert radios == [None, "02:00:00:00:01:01", "02:00:00:00:01:02"]
    assert (network.sharing, network.demand) == ("channel", DemandModel("gateway", 0.1))
    assert "Left out offline nodes: 1." in network.notes


def test_gateway_demand_is_weighted_by_clients():
    graph = Graph(load_network(SAMPLES / "meshviewer.json"))
    internet, cafe, roof = (graph.node_index[name] for name in ("internet", "café", "roof"))
    assert list(graph.demand[[cafe, roof], internet]) == pytest.approx([0.4, 0.1])
    assert (graph.demand[internet, cafe], graph.demand[cafe, roof]) == (pytest.approx(0.1), 0)


def test_link_ids_do_not_depend_on_the_rest_of_the_snapshot():
    document = json.loads(text_of("meshviewer.json"))
    before = {k.id: k for k in read(json.dumps(document)).links}
    del document["links"][1]
    for entry in document["links"]:
        for key in ("", "_tq", "_addr"):
            entry["source" + key], entry["target" + key] = (
                entry["target" + key],
                entry["source" + key],
            )
    document["links"].reverse()
    after = {k.id: k for k in read(json.dumps(document)).links}
    assert after.items() < before.items()


def test_both_forms_of_batadv_vis_agree():
    network = load_network(SAMPLES / "batadv.json")
    assert network == load_network(SAMPLES / "batadv.jsonl")
    assert rates_of(network) == [("02:00:00:00:0a:00", "02:00:00:00:0b:00", 12, 24)]
    assert (network.links[0].source_radio, network.nodes[0].clients) == ("02:00:00:00:0a:01", 1)


def test_graphml():
    network = load_network(SAMPLES / "zoo.graphml")
    assert {k.id: k.capacity for k in network.links} == {
        "East & West-Nørre": 100,
        "Nørre-South": 155,
        "Nørre-South-2": 622,
    }
    latin = text_of("zoo.graphml").replace("utf-8", "ISO-8859-1").encode("latin-1")
    assert read(latin) == network


def test_nominal_rates_and_overrides():
    network = read(text_of("meshviewer.json"), vpn=10, uplink=7, links={"roof-café": 100})
    assert [k.capacity for k in network.links] == [8, 100, 25, 7]


def test_a_gateways_uplink_can_be_given_and_be_at_risk():
    network = load_network(SAMPLES / "native.json")
    assert rates_of(network)[-1] == ("gw", "internet", 40, 40)
    assert network.nodes[-1] == Node("internet", transit=False)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: "Links, March 2026\n\n" + text.replace("\n", "\n,,,,\n"),
        lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
        lambda text: text.replace(",", "\t").replace("true", "TRUE"),
        lambda text: text.replace("source,target,capacity", "From, To ,Capacity (Mbit/s)"),
        lambda text: text.replace("54.5", "54500 kbit/s") + text.partition("\n")[0],
    ],
)
def test_csv_as_spreadsheets_save_it(change):
    clean = load_network(SAMPLES / "links.csv")
    assert rates_of(clean)[1] == ("007", "Zürich", 1250.125, 1250.125)
    assert read(change(text_of("links.csv"))) == clean


def test_csv_units_qualities_and_both_directions():
    network = read("source,target,capacity [kbit/s],quality\na,b,500,\nb,a,,0.5\n")
    assert rates_of(network) == [("a", "b", 0.5, 12)]


@pytest.mark.parametrize(
    "number", ["1,250.5", "1.250,5", "1 250,5", "1\u00a0250.5", "1'250.5 Mbit/s"]
)
def test_thousands_separators_that_can_be_nothing_else(number):
    for separator in ",;":
        text = f'source,target,capacity\na,b,"{number}"'.replace(",", separator, 4)
        assert read(text).links[0].capacity == 1250.5


def test_names_that_look_alike_are_pointed_out():
    network = read("source,target,capacity\ngw,Zürich,1\nGW,Zü\u200brich,1\n")
    assert (len(network.nodes), len(network.notes)) == (4, 2)
    assert network.notes[0] == "Took 'gw' and 'GW' as two nodes, though they look alike."


def one_way_dead(form):
    rows = ("a", "b", 1), ("b", "a", 0), ("a", "c", 1), ("c", "a", 1)
    if form == "csv":
        return "source,target,capacity,quality" + "".join(f"\n{a},{b},50,{q}" for a, b, q in rows)
    if form == "olsrd":
        keys = "lastHopIP", "destinationIP", "linkQuality"
        edges = [dict(zip(keys, row, strict=True), neighborLinkQuality=1) for row in rows]
        return json.dumps({"topology": edges})
    if form == "batadv":
        edges = ({"router": a, "neighbor": b, "label": q or 255} for a, b, q in rows)
        return "\n".join(map(json.dumps, edges))
    dead = {"cost": 4096} if form == "cost" else {"properties": {"status": "down"}}
    edges = [{"source": a, "target": b, "cost": 1} | ({} if q else dead) for a, b, q in rows]
    return json.dumps({"type": "NetworkGraph", "metric": "ETX", "links": edges})


@pytest.mark.parametrize("form", ["csv", "olsrd", "batadv", "cost", "status"])
def test_a_link_that_is_dead_one_way_is_left_out(form):
    network = read(one_way_dead(form))
    assert [(k.source, k.target) for k in network.links] == [("a", "c")]
    assert any(note.startswith("Left out") for note in network.notes)


def test_a_link_written_once_for_each_direction_is_pointed_out():
    (note,) = read(json.dumps({"links": [link("a", "b"), link("b", "a")]})).notes
    assert note.startswith("Took a-b and b-a as two parallel links")


def test_demands_as_a_list_or_a_matrix():
    expected = {("gw", "007"): 1.5, ("007", "Zürich"): 1200.125, ("Zürich", "gw"): 0.25}
    for name in ("demand-list.csv", "demand-matrix.csv"):
        assert demand_of(text_of(name)) == expected
        assert (
            demand_of("Busy hour\n" + text_of(name).replace(",", ";").replace(".", ",")) == expected
        )
    assert demand_of("from/to,1,2\n1,,3\n2,4,\n") == {("1", "2"): 3, ("2", "1"): 4}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("source,target,rate\n\na,b,1\nb,x,1", "line 4: target: there is no node 'x'"),
        (",a,b\na,0,1\nb,1,0\nTotal,1,1", "line 4: source: there is no node 'Total'"),
        (",a,b\n,0,1\n,1,0", "line 2: a row of the matrix must start with its node's name"),
        (",a,b\na,0,1\na,1,0", "line 3: is a second row for 'a'"),
        (",a,a\na,0,1\nb,1,0", "line 1: each column needs a node's name of its own"),
    ],
)
def test_a_fault_in_a_table_of_demands_is_placed_by_its_line(tmp_path, text, message):
    (tmp_path / "demands.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        load_demands(tmp_path / "demands.csv", read("source,target,capacity\na,b,1"), Rates())


@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends(name, encoding):
    assert read(text_of(name).replace("\n", "\r\n").encode(encoding)) == read(text_of(name))


@pytest.mark.parametrize("name", [name for name in NETWORKS if ".json" in name])
def test_letter_case_numbers_as_text_and_numeric_ids(name):
    text = text_of(name)
    for changed in (
        re.sub(r'"\w+" ?:', lambda match: match[0].upper(), text),
        re.sub(r'": (\d+\.?\d*)', r'": "\1"', text),
        re.sub(r'"(\d{1,2})"', r"\1", text),
    ):
        assert read(changed) == read(text)


BOMB = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]><graphml>&b;</graphml>'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (BOMB, "declares XML entities"),
        ("<a>" * 200, "nested more than the limit of 100"),
        ("<html></html>", "holds no GraphML graph"),
        ("[" * 100_000, "is nested too deeply"),
        (b" " * (32 * 2**20 + 1), "larger than the limit of 32 MB"),
        ("source,target\n" + "a,b\n" * 100_001, "more than the limit of 100,000 links"),
        (
            json.dumps({"vis": [{"primary": "a"}] * 20_001}),
            "vis: has more than the limit of 20,000",
        ),
        ("HTTP/1.1 404 Not Found\n\n{}", "is an HTTP error: 'HTTP/1.1 404 Not Found'"),
        ("a,b,10\n", "nor CSV under a header"),
        ("source,target,capcity\na,b,1\n", "line 1: unknown column 'capcity'; did you mean"),
        ("source,target,capacity\na,b,1,5\n", "line 2: has 4 cells, and the header 3"),
        ("source;target;capacity\na;b;1,5\nb;c;1.500\n", "line 3: '1.500' has a point"),
        ('source,target,capacity\na,b,"1,500"\n', "line 2: capacity: '1,500' may mean"),
        ("source,target,capacity\n\na,a,1\n", "line 3: joins 'a' to itself"),
        ('{"primary": "a"}\n{"router": "a"}', "line 2: neighbor: is missing"),
        (
            json.dumps({"links": [link(1, 2)], "demand_model": {"kind": "gateway"}}),
            "needs a node with gateway = true",
        ),
    ],
    ids=lambda value: str(value)[:30],
)
def test_what_is_refused_and_why(content, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(content)


VALUES = ["null", "true", "-1", "0", "1e999", "1e-320", "NaN", '""', '"internet"', "[]", "{}"]
VALUES += ["[[]]", '"\\u0000"', '"\\ud800"', "9" * 400]
ODD = st.sampled_from([*VALUES, '"', ",", ";", "\n", "<", "&", "\x00", "gw", "1"])


@st.composite
def damaged(draw):
    """A sample with a few of its tokens dropped, repeated or swapped for something odd."""
    name = draw(st.sampled_from(sorted(path.name for path in SAMPLES.iterdir())))
    tokens = re.findall(r'"[^"\n]*"|[\w.]+|\s+|.', text_of(name))
    words = [i for i, token in enumerate(tokens) if len(token.strip()) > 1 or token.isalnum()]
    for _ in range(draw(st.integers(1, 3))):
        tokens[draw(st.sampled_from(words))] = draw(ODD | st.sampled_from(tokens))
    data = "".join(tokens).encode()
    return data[: draw(st.just(len(data)) | st.integers(0, len(data)))]


@settings(max_examples=1500)
@given(damaged() | damaged() | st.binary(max_size=40))
def test_any_input_gives_a_sound_network_or_the_one_error(data):
    try:
        assert all(record.rate >= 0 for record in read_demands(data))
    except InputError as error:
        assert str(error)
    try:
        network = read(data)
    except InputError as error:
        assert str(error)
        return
    graph = Graph(network)
    assert (len(graph.link_index), len(graph.node_index)) == (
        len(network.links),
        len(network.nodes),
    )
    assert (graph.capacity > 0).all() and (graph.tail != graph.head).all()
    assert (graph.demand >= 0).all()
