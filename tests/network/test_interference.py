"""Who competes with whom under `sharing = "channel"`."""

import json
from itertools import pairwise
from string import ascii_lowercase

import pytest
from hypothesis import given

from benchmarks.meshes import generated
from controller import solve
from controller.network.graph import Graph
from tests.support.checker import Checker, channel_rows
from tests.support.networks import demands, documents, link, network


def radio(source, target, name="wlan0", **more):
    return link(source, target, source_radio=name, target_radio=name, **more)


def bound(entries, *traffic, method="reserved"):
    document = {"sharing": "channel", "links": entries, "demands": demands(*traffic)}
    plan = solve(network(document), 0, method)
    Checker(document).check(plan.tables(), bound=plan.bound)
    return plan.bound


def chain(names):
    return [radio(*pair) for pair in pairwise(names)]


@pytest.mark.parametrize(("hops", "competing"), [(1, 1), (4, 4), (7, 7), (12, 7)])
def test_along_a_chain_a_link_competes_with_three_on_either_side(hops, competing):
    assert bound(
        chain(ascii_lowercase[: hops + 1]), ("a", ascii_lowercase[hops], 1)
    ) == pytest.approx(competing / 10)


def test_both_directions_share_the_air():
    assert bound(chain("ab"), ("a", "b", 2), ("b", "a", 3)) == pytest.approx(0.5)


def test_radios_that_no_link_joins_are_on_different_channels_unless_named_alike():
    for near, far, expected in ((None, None, 0.1), (36, 40, 0.1), (36, "36", 0.2)):
        entries = [radio("a", "b", channel=near), radio("b", "c", "wlan1", channel=far)]
        assert bound(entries, ("a", "c", 1)) == pytest.approx(expected)


def test_a_name_on_one_link_names_its_whole_chain():
    entries = [radio("a", "b", channel=36), radio("b", "c"), radio("c", "d", "wlan1", channel=36)]
    assert bound(entries, ("b", "d", 1)) == pytest.approx(0.2)


def test_a_channel_alone_puts_a_link_on_the_air():
    entries = [link("a", "b", channel="blue"), link("b", "c", channel="blue")]
    assert bound(entries, ("a", "c", 1)) == pytest.approx(0.2)


def test_hops_count_over_radios_of_any_channel_and_not_over_cables():
    for middle, expected in ((radio("b", "c", "dish"), 0.2), (link("b", "c"), 0.1)):
        entries = [radio("a", "b", channel=1), middle, radio("c", "d", channel=1)]
        assert bound(entries, ("a", "d", 1)) == pytest.approx(expected)


def test_a_cable_shares_nothing_not_even_between_its_directions():
    assert bound([link("a", "b")], ("a", "b", 2), ("b", "a", 3)) == pytest.approx(0.3)


def test_the_papers_method_keeps_its_rows_and_states_a_bound_for_the_channel():
    entries, traffic = chain("abcd"), ("a", "d", 1)
    assert bound(entries, traffic, method="r3") == pytest.approx(0.3)
    document = {"sharing": "channel", "links": entries, "demands": demands(traffic)}
    assert solve(network(document), 0, "r3").mu == pytest.approx(0.1)


@given(documents(most_nodes=12))
def test_the_domains_are_the_checkers_rows_less_those_inside_another(document):
    graph = Graph(network(document | {"sharing": "channel"}))
    found = [
        frozenset(graph.link_ids[graph.links[arc]] for arc in resource.arcs)
        for resource in graph.resources
        if resource.kind == "channel"
    ]
    rows = set(map(frozenset, channel_rows(Checker(document).links).values()))
    assert len(found) == len(set(found))
    assert set(found) == {row for row in rows if not any(row < other for other in rows)}


def test_the_rows_of_a_large_mesh_grow_with_its_links_and_a_star_has_one():
    sizes = [Graph(network(generated(n) | {"sharing": "channel"})).usage.nnz for n in (500, 2000)]
    assert sizes[1] < 6 * sizes[0]
    star = {"sharing": "channel", "links": [radio("hub", leaf) for leaf in range(2000)]}
    assert len(Graph(network(star)).resources) == 1


def test_reports_name_the_place(wr3, saved):
    entries = [radio("mill", "school", channel=36), radio("school", "farm"), radio("farm", "mill")]
    path = saved({"sharing": "channel", "links": entries, "demands": demands(("mill", "farm", 2))})
    for command in ("plan", "verify", "sweep"):
        status, out, _ = wr3(command, path)
        assert (status, "channel 36 around mill-school" in out) == (0, True)
        assert "channel channel" not in out
        assert "interference" not in out
    assert json.loads(wr3("plan", path, "--json")[1])["tightest"][0]["kind"] == "channel"


@pytest.mark.parametrize("stated", [{}, {"sharing": "transmit"}, {"sharing": "half-duplex"}])
def test_a_file_keeps_its_meaning_and_plan_says_what_is_not_counted(wr3, saved, stated):
    document = {"links": chain("abcd"), "demands": demands(("a", "d", 1)), **stated}
    out = wr3("plan", saved(document))[1]
    (line,) = (line for line in out.splitlines() if "interference is not counted" in line)
    assert 'set sharing = "channel" in the network file' in line
    assert f"0.{1 + ('half' in str(stated))}00 peak" in out


@pytest.mark.parametrize(
    ("channels", "competing"),
    [
        ((1, 3), 2),
        ((1, 5), 1),
        ((13, 14), 2),
        ((36, 40), 1),
        (("36/5170-5210MHz", 40), 2),
        (("36/5170-5210MHz", "44/5210-5250MHz"), 1),
        (("36/5170-5250MHz", "44/5210-5250MHz"), 2),
        (("5955MHz/5945-5985MHz", "5975MHz"), 2),
        (("north", "south"), 1),
        ((1, 4, 7, 10), 3),
    ],
)
def test_channels_that_overlap_share_the_air(channels, competing):
    entries = [link("hub", f"n{i}", channel=name) for i, name in enumerate(channels)]
    traffic = demands(*(("hub", entry["target"], 1) for entry in entries))
    plan = solve(network({"sharing": "channel", "links": entries, "demands": traffic}), 0)
    assert plan.bound == pytest.approx(competing / 10)


def test_the_radios_of_one_chain_may_differ_in_width():
    links = [radio("a", "b", channel=36), radio("b", "c", channel="36/5170-5250MHz")]
    assert bound(links, ("a", "c", 1)) == pytest.approx(0.2)
