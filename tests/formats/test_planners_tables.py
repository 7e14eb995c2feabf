"""Tables and exports as people keep them, with more in them than wr3 asks for."""

import json

import pytest

from controller import InputError
from controller.formats.load import read_demands
from controller.formats.writers import link_table
from tests.formats.reading import data, graphml, meshviewer, netjson, read, says
from tests.support.networks import link


def ends(network):
    return [f"{k.source}>{k.target}" for k in network.links]


def demand(text, notes=None):
    return {(r.source, r.target): r.rate for r in read_demands(text.encode(), notes)}


@pytest.mark.parametrize(
    ("rows", "capacities"),
    [
        ("7,x,y,9 8,y,x,3 9,y,z,5 10,z,y,5", [(9, 3), (5, 5)]),
        ("7,x,y,9 7,y,x,3 8,y,z,5 9,z,w,5", [(9, 3), (5, 5), (5, 5)]),
        ("1,x,y,9 2,x,y,3 3,y,x,9 4,y,x,3", [(9, 9), (3, 3)]),
        (",x,y,9 ,x,y,3 ,y,x,9 ,y,x,3", [(9, 9), (3, 3)]),
        ("1,x,y,9,fibre 2,y,x,3,wifi", [(9, 9), (3, 3)]),
        ("1,x,y,9 2,y,x,3 3,y,z,5 4,z,w,5", [(9, 9), (3, 3), (5, 5), (5, 5)]),
    ],
)
def test_ids_that_only_number_the_rows_make_no_parallel_links(rows, capacities):
    network = read("\n".join(["id,from,to,capacity,type", *rows.split()]))
    assert [k.capacities for k in network.links] == capacities


def test_what_wr3_writes_is_read_back_whatever_the_names():
    names = ("#x", "y"), ("y", "#x"), ("#N/A", "-"), ("-", "#N/A")
    network = read({"links": [link(a, b) for a, b in names]})
    assert read(link_table(network)).links == network.links


@pytest.mark.parametrize(
    "content",
    [
        {"links": [link("x", "y", id="1"), link("y", "x", id="2")]},
        graphml('<edge source="x" target="y"/><edge source="y" target="x"/>'),
        "id,from,to\n1,x,y\n2,y,x\n3,y,z\n4,z,w",
    ],
)
def test_opposite_entries_that_stay_two_links_are_pointed_out(content):
    assert says(read(content), "x-y and y-x as two parallel links")


@pytest.mark.parametrize(
    "text",
    [
        "Mast [kbps],x,y\nx,,300\ny,,",
        "kbit/s,x,y\nx,,300\ny,,",
        "Busy hour in kbit/s\n,x,y\nx,,300\ny,,",
        "To \\ From (kbit/s),x,y\nx,,\ny,300,",
        "From/To (the 10 Gbit/s ring),x,y\nx,,0.3\ny,,",
        "All in kbit/s\nfrom,to,rate\nx,y,300",
        "from,to,rate in kbit/s\nx,y,300",
        "from,to,rate,unit\nx,y,300,kbps",
        "FROM,TO,RATE\uff08KBPS\uff09\nx,y,300",
        "The Gbit/s ring (GB)\nfrom,to,rate\nx,y,0.3",
        "Backbone (Gbps radios)\nfrom,to,rate\nx,y,0.3",
        "Gbps-class links\nfrom,to,rate\nx,y,0.3",
        "Traffic\nkbit/s\nMay\nfrom,to,rate\nx,y,300",
    ],
)
def test_a_unit_counts_wherever_the_table_gives_it(text):
    assert demand(text) == pytest.approx({("x", "y"): 0.3})


@pytest.mark.parametrize("text", ["GB/month,x,y\nx,,3\ny,,", "from,to,rate,unit\nx,y,3,MB/s"])
def test_bytes_are_not_taken_for_bits(text):
    with pytest.raises(InputError, match=r"line 2: .* is no rate"):
        demand(text)


@pytest.mark.parametrize(
    ("cells", "rates", "note"),
    [
        (("2,500", "54"), [2500, 54], "Took 2,500 as 2500"),
        (("2,500", "0.5"), [2500, 0.5], "Took 2,500 as 2500"),
        (("5,125", "54"), [5.125, 54], "Took 5,125 as 5.125"),
        (("2,000", "54,000"), [2, 54], "Took 2,000 as 2,"),
        (("2,500", "0,5"), [2.5, 0.5], None),
        (("54;1,000", "54"), [54, 54], None),
    ],
)
def test_a_comma_before_three_digits_is_never_guessed_at_in_silence(cells, rates, note):
    network = read("from;to;rate;quality\nx;y;{}\ny;z;{}".format(*cells))
    assert [k.capacity for k in network.links] == rates
    assert says(network, note) if note else not network.notes


def test_a_comma_beside_a_point_that_is_as_doubtful_is_refused():
    with pytest.raises(InputError, match=r"line 2: .*'2,000' may mean 2000 or 2\.000"):
        demand("from;to;rate\nx;y;2,000\ny;x;3.000")


@pytest.mark.parametrize(
    ("text", "capacities"),
    [
        ("from;to;rate (Gbit/s)\nx;y;1,250\ny;z;10", [(1250, 1250), (10000, 10000)]),
        ("from;to;rate;reverse_capacity\nx;y;1,000;1,000\ny;z;5;2,000", [(1000, 1000), (5, 2000)]),
    ],
)
def test_a_doubtful_comma_is_judged_by_the_unit_and_by_both_directions(text, capacities):
    assert [k.capacities for k in read(text).links] == capacities


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("Site A,Site B\nfrom,to,rate\nx,y,5", ["x>y"]),
        ("Site A,Site B,Speed\nSite B,x,5\nSite A,Site B,3", ["Site B>x", "Site A>Site B"]),
    ],
)
def test_a_usual_header_may_also_be_a_title_or_the_names_of_nodes(text, links):
    assert ends(read(text)) == links


def test_a_row_of_a_matrix_is_no_comment_if_a_column_has_its_name():
    assert demand(",#x,y\n#x,,1\ny,2,\n#y,9,") == {("#x", "y"): 1, ("y", "#x"): 2}


def test_the_name_that_is_advised_for_a_column_keeps_its_percent():
    assert says(read("from,to,loss_pct\nx,y,0.1"), "call it 'loss (%)'")


@pytest.mark.parametrize(
    "content",
    [
        "from,to,loss\nx,y,0.4",
        netjson(("x", "y", 1, {"loss": 0.4})),
        graphml(f'<edge source="x" target="y">{data(loss=0.4)}</edge>'),
    ],
)
def test_a_loss_that_may_be_in_percent_is_pointed_out(content):
    assert says(read(content), "Took a loss of 0.4 as 40%. If it means 0.4%")
    assert not says(read("from,to,loss\nx,y,40%"), "Took a loss")


@pytest.mark.parametrize(
    ("rows", "links", "note"),
    [
        ("Old  Mill,x|Old Mill,y", ["Old Mill>x", "Old Mill>y"], "Took 'Old  Mill' as 'Old Mill'"),
        ("Old\xa0Mill,x|y,Old Mill", ["Old Mill>x", "y>Old Mill"], "as 'Old Mill'"),
        ("Old  Mill,x", ["Old  Mill>x"], ""),
        ("x,y|# x,z", ["x>y"], "start with #, as on line 3"),
        ("x,y|#REF!,z|y,?", ["x>y"], "2; line 3: source: '#REF!' is no node"),
        ("x,#hub|#hub,z|#4,z", ["x>#hub", "#hub>z", "#4>z"], ""),
    ],
)
def test_cells_that_are_no_nodes(rows, links, note):
    network = read("\n".join(["from,to", *rows.split("|")]))
    assert ends(network) == links and says(network, note)


def test_comments_and_errors_in_other_places():
    assert ends(read("id,from,to\n1,x,y\n#2,y,z")) == ["x>y"]
    assert ends(read("id,from,to\n#1,x,y\n#2,y,z")) == ["x>y", "y>z"]
    assert read("from,to,source_radio\nx,y,#N/A").links[0].source_radio is None
    assert demand("from,to,rate\nx,y,1\n#y,x,2") == {("x", "y"): 1}


def test_a_planners_headers():
    network = read(
        "A end,Z end,Bandwidth [MHz],Link rate (Gbps),Freq (GHz),Packet loss %,State\n"
        "x,y,80,0.4,5.22,3,In service\ny,z,20,0.1,5220,0,wobbly\nz,w,20,1,60,0,up\n"
        "y,x,20,1,5.5,0,Proposed\nw,v,20,1,5.5,0,up\nv,w,20,1,5.5,0,down"
    )
    assert [(k.id, k.capacity, k.channel, k.loss) for k in network.links] == [
        ("x-y", 400, 44, 0.03),
        ("y-z", 100, 44, 0),
        ("z-w", 1000, "60GHz", 0),
    ]
    assert says(network, "planned or removed: 1") and says(network, "down: 1")
    assert says(network, "line 3", "'wobbly'")


@pytest.mark.parametrize(
    ("header", "cells", "channels", "is_noted"),
    [
        ("Frequency", ("149", "153", ""), [149, 153, None], True),
        ("Frequency", ("149.0", "153.0", ""), [149, 153, None], True),
        ("Freq", ("1", "6", "11"), [1, 6, 11], True),
        ("Frequency", ("5", "60", "5"), ["5GHz", "60GHz", "5GHz"], False),
        ("Frequency", ("24", "60", "5180"), ["24GHz", "60GHz", 36], False),
        ("Frequency (GHz)", ("38", "13", "7"), ["38GHz", "13GHz", "7GHz"], False),
    ],
)
def test_channel_numbers_may_be_called_frequencies(header, cells, channels, is_noted):
    rows = "".join(f"\na{i},b{i},{cell}" for i, cell in enumerate(cells))
    network = read(f"from,to,{header}{rows}")
    assert [link.channel for link in network.links] == channels
    assert bool(says(network, "as channel numbers")) == is_noted


def test_a_column_under_its_own_name_is_still_the_one_that_is_read():
    network = read("from,to,site a,link speed,capacity\nx,y,q,1,2")
    assert (ends(network), network.links[0].capacity) == (["x>y"], 2)
    assert says(network, "'link speed'", "call it 'capacity', and rename 'capacity'")
    assert demand(",Site1,Site2\nSite1,,2\nSite2,,") == {("Site1", "Site2"): 2}


@pytest.mark.parametrize(
    ("header", "cell", "name"),
    [
        ("Throughput", "5", "capacity"),
        ("Link speed (north)", "5", "capacity"),
        ("TX (kbit/s)", "5", "capacity (kbit/s)"),
        ("Drop rate %", "5", "loss (%)"),
        ("Enabled", "no", "status"),
        ("Phase", "planned", "status"),
        ("Centre frequency", "5180", "frequency"),
        ("Path loss", "90", None),
        ("Signal (dBm)", "-60", None),
        ("Owner", "no", None),
    ],
)
def test_a_dropped_column_that_matters_says_how_to_name_it(header, cell, name):
    (note,) = (k for k in read(f"from,to,{header}\nx,y,{cell}").notes if header in k)
    assert note.endswith(f"call it {name!r}." if name else f"{header!r}.")


@pytest.mark.parametrize(
    "form",
    [
        lambda **more: netjson(("x", "y", 1), ("y", "z", 1, more)),
        lambda **more: graphml(
            f'<edge source="x" target="y"/><edge source="y" target="z">{data(**more)}</edge>'
        ),
    ],
)
def test_attributes_are_treated_as_columns_are(form):
    assert ends(read(form(status="Planned"))) == ends(read(form(status="offline"))) == ["x>y"]
    assert says(read(form(speed=5)), "'speed'", "call it 'capacity'")
    assert not says(read(form(speed=5, capacity=5)), "'speed'")


def test_an_absent_quality_is_not_zero():
    document = meshviewer((1, 2), (2, 3, 0.5, 0.5), (3, 4, 0, 0), (4, 5, "bad"))
    network = read(document | {"nodes": [{"id": 1, "name": "barn"}]})
    assert [(k.id, k.capacity) for k in network.links] == [("1-2", 24), ("2-3", 12)]
    assert network.nodes[0].name == "barn" and says(network, "full quality", ": 1.")


@pytest.mark.parametrize(
    "document",
    [
        {"fw_version": 3, "neighbours": {}},
        {"type": "FeatureCollection", "features": []},
        {"directed": False, "multigraph": False, "graph": {}, "nodes": [], "links": []},
    ],
)
def test_another_programs_json_is_called_that(document):
    with pytest.raises(InputError, match=r"format is not known .* NetJSON, meshviewer"):
        read(document)
    with pytest.raises(InputError, match="has no key 'demands'"):
        demand(json.dumps(document))


def test_a_row_for_each_node():
    notes = []
    assert demand("Site,Demand (kbit/s)\nx,500\ny,", notes) == {
        ("internet", "x"): 0.5,
        ("internet", "y"): 0,
    }
    assert "as 'y'" in notes[0] and "'upload'" in notes[1]
    assert demand("name;node;down;up\nbarn;x;2;0,5") == {
        ("internet", "x"): 2,
        ("x", "internet"): 0.5,
    }
