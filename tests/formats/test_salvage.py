"""In another program's format, one bad entry never costs the file."""

import json

import pytest

from controller import InputError
from tests.formats.reading import batadv, data, graphml, meshviewer, netjson, olsrd, read, says

GOOD = "a", "b", 1
EDGE = '<edge source="a" target="b"/>'
LINE = '{"router": "a", "neighbor": "b", "label": "1.0"}\n'


def plus(document, key, *entries):
    return document | {key: [*entries, *document.get(key, [])]}


@pytest.mark.parametrize(
    ("content", "rates", "words"),
    [
        (meshviewer(("a", "b", 2.5, 1, "vpn")), [50], "above 1"),
        (meshviewer(("a", "b", "poor", 0.5)), [12], "links[0].source_tq"),
        (meshviewer((None, "c", 1, 1), ("", "d", 1, 1), (*GOOD, 1)), [24], "source: 2"),
        (meshviewer((*GOOD, 1), nodes=[{"node_id": "a", "clients": -1}]), [24], "clients"),
        (netjson((*GOOD, {"Capacity": "high"})), [24], "'high' is no rate"),
        (netjson(GOOD, ("b", "c", "low"), ("b", "d", -1)), [24], "cost: 2"),
        (netjson((*GOOD, "none")), [24], "properties"),
        (
            netjson(("a", "b2", 1), nodes=[{"id": "b", "local_addresses": [[], "b2"]}]),
            [24],
            "a list",
        ),
        (plus(netjson(GOOD), "links", None, 7), [24], "links: 2"),
        (
            {"type": "NetworkCollection", "collection": [{"type": "NetworkGraph"}, netjson(GOOD)]},
            [24],
            "collection[0]",
        ),
        (olsrd(("b", "c", "?"), ("a", "b", 1.004)), [24], "topology[0].link_quality"),
        (olsrd(GOOD, mid=[{"main": {}}], hna=[{"gateway": "a"}]), [24], "hna[0]"),
        (
            plus(batadv(a="b"), "vis", {"primary": "c", "neighbors": [{"router": "c"}]}),
            [24],
            "vis[0]",
        ),
        (LINE + '{"router": "a", "neigh\n{"router": "c"}\n' + LINE, [24], "lines: 2; line 2"),
        (graphml(f'<edge source="a" target="b">{data(capacity="high")}</edge>'), [100], "'high'"),
        (graphml(f'<node id="a"/><node id="b"/>{EDGE}<edge source="a" target="x"/>'), [100], "'x'"),
        (graphml(f'<node/><node id="a"/><node id="b"/>{EDGE}'), [100], "node 1: id: is missing"),
        (
            json.dumps(netjson(GOOD, label="café"), ensure_ascii=False).encode("cp1252"),
            [24],
            "1252",
        ),
    ],
)
def test_the_rest_is_read_with_a_note(content, rates, words):
    network = read(content)
    assert [(k.source, k.target, k.capacity) for k in network.links] == [
        ("a", "b", r) for r in rates
    ]
    assert says(network, words)


def test_a_bad_property_does_not_bring_back_a_link_that_is_down():
    odd = {"status": "down", "capacity": "high", "channel": 1, "Channel": 6}
    assert [k.id for k in read(netjson(GOOD, ("b", "c", 1, odd))).links] == ["a-b"]


def test_a_repeated_key_matters_only_where_it_is_read():
    text = json.dumps(olsrd(GOOD, ("b", "c", 0.5), config={"x": 1}))
    assert read(text.replace('"x": 1', '"x": 1, "x": 2')) == read(text)
    network = read(text.replace("0.5", '0.5, "linkQuality": 1'))
    assert (len(network.links), says(network, "two different values")) == (1, True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (netjson(("a", "b", "low")), "no usable links .*'a-b' must be a number"),
        (netjson(GOOD) | {"links": 3}, "links: must be a valid list"),
        (LINE + LINE[:20], "line 2, .*cut short"),
    ],
)
def test_nothing_usable_or_a_file_cut_short_is_still_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)
