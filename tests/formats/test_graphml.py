"""GraphML as yEd draws it, and rates in labels."""

import pytest

from tests.formats.reading import capacities, data, graphml, read, says


def node(key, label, inside=""):
    shape = f'<data key="g"><y:ShapeNode><y:NodeLabel>{label}</y:NodeLabel></y:ShapeNode></data>'
    group = ' yfiles.foldertype="group"' if inside else ""
    return f'<node id="{key}"{group}>{shape}{inside and f"<graph>{inside}</graph>"}</node>'


def edge(source, target, tail="none", head="none", label=""):
    line = f'<y:Arrows source="{tail}" target="{head}"/><y:EdgeLabel>{label}</y:EdgeLabel>'
    drawing = data(g=f"<y:ArcEdge>{line}</y:ArcEdge>")
    return f'<edge source="{source}" target="{target}">{drawing}</edge>'


def test_a_drawing_has_its_labels_for_names_and_no_node_for_a_frame():
    nodes = node("n0", "farm") + node("n1", "Valley", node("n1::n0", "old\n mill"))
    edges = edge("n0", "n1::n0", label="54 Mbit/s") + edge("n0", "n1")
    network = read(graphml(nodes + edges, "directed"))
    assert [n.id for n in network.nodes] == ["farm", "old mill"]
    assert (capacities(network), network.links[0].directed) == ({"farm-old mill": 54}, False)
    assert says(network, "edge 2: there is no node 'n1'")


@pytest.mark.parametrize(
    ("tail", "head", "expected"),
    [
        ("standard", "standard", ("a", "b", False)),
        ("none", "delta", ("b", "a", True)),
        ("standard", "none", ("a", "b", True)),
    ],
)
def test_arrowheads_decide_the_direction(tail, head, expected):
    network = read(graphml(node("1", "b") + node("2", "a") + edge("1", "2", tail, head)))
    assert [(k.source, k.target, k.directed) for k in network.links] == [expected]
    assert says(network, "arrowhead") == expected[2]


def rate_of(**values):
    network = read(graphml(f'<edge source="a" target="b">{data(**values)}</edge>'))
    return network.links[0].capacity


@pytest.mark.parametrize(
    ("label", "rate"),
    [
        ("34 Mbps E3", 34),
        ("OC-48c", 2488.32),
        ("STM-4", 622.08),
        ("OC-3 - 155 Mbps", 155),
        ("leased T1", 1.544),
        ("1.25 Gbit/s backbone", 1250),
        ("34-155 Mbps", 34),
        ("622 Mb/s to 10 Gb/s", 622),
        ("2 x 10GE", 20_000),
        ("1,200 Mbps", 1200),
        ("512kbps", 0.512),
        ("Dark fibre, 2011", 100),
        ("5 GHz, 12 MB/s", 100),
    ],
)
def test_a_rate_in_a_label(label, rate):
    assert rate_of(LinkLabel=label) == rate


def test_a_figure_comes_before_a_label_and_a_plain_label_is_no_carrier():
    assert rate_of(LinkSpeedRaw=5e6, LinkLabel="10 Gbps") == 5
    assert rate_of(LinkSpeed=2.5, LinkSpeedUnits="G") == 2500
    assert rate_of(label="E1") == 100
