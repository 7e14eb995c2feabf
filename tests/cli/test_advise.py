import json
from xml.etree import ElementTree

import pytest

from benchmarks.meshes import generated
from tests.support.networks import demands, diamond, link, links

ODD = "\x1b[2J$a_$<b>"


@pytest.mark.parametrize("kind", ["link", pytest.param("gateway", marks=pytest.mark.long)])
def test_plan_gives_the_same_figures_for_the_written_file(wr3, saved, tmp_path, kind):
    path, after = (
        saved(generated(6, 3.5, gateways=kind == "gateway", seed=2)),
        tmp_path / "after.json",
    )
    flags = "--add", 2, "--kind", kind, "--capacity", "0.05 Gbit/s", "--write", after, "--json"
    status, out, err = wr3("advise", path, *flags)
    found = json.loads(out)
    assert (status, found["demand"], len(found["variations"])) == (0, "modelled", 4)
    assert "take it for real demand" in err if kind == "link" else not err
    ends = {"node"} if kind == "gateway" else {"source", "target"}
    assert [(s["kind"], s["capacity"], ends <= s.keys()) for s in found["steps"]] == [
        (kind, 50, True)
    ] * 2
    for file, stated in ((path, found["before"]), (after, found["steps"][-1])):
        plan = json.loads(wr3("plan", file, "--json")[1])
        assert (plan["bound"], plan["peak"]) == (stated["bound"], stated["peak"])


def test_the_report_has_names_a_plateau_and_what_was_assumed(wr3, saved):
    document = {
        "nodes": [{"id": "a", "name": ODD}, {"id": "g", "name": "Town hall"}],
        "links": [link("g", "a", 10), link("g", "b", 10.01)],
        "demands": demands(("g", "a", 8), ("g", "b", 8)),
    }
    _, out, _ = wr3("advise", saved(document), "--add", 1, "--failures", 0, "--reach", 500)
    assert "1. Add another link between Town hall and \\x1b[2J$a_$<b>." in out
    for words in ("peak stays at 0.80", "No one link lowers", "100 Mbit/s", "has no positions"):
        assert words in out


def test_the_gain_stands_beside_what_it_leaves_out(wr3, saved):
    wanted = demands(("g", "a", 4.9), ("g", "leaf", 0.01), ("g", "x", 1200))
    document = {"links": [link("g", "a", 10), *links("g-leaf x-y")], "demands": wanted}
    found = json.loads(wr3("advise", saved(document), "--add", 2, "--json")[1])
    gain, left_out, fullest = found["outcome"]
    assert gain.endswith("11.00 times as much, also under a failure that cuts nobody off.")
    assert "leave out 1200 Mbit/s" in left_out and "with the link of step" in fullest
    _, change, why = found["steps"][1]["text"]
    assert "bound falls" in change and "cannot go below the previous peak" in why


def test_where_nothing_helps_it_says_so_and_what_might(wr3, saved):
    document = {"nodes": [{"id": "g", "uplink": 1}], "links": links("g-a a-b b-g")}
    path = saved(document | {"demands": demands(("internet", "a", 0.9))})
    status, out, _ = wr3("advise", path)
    assert status == 0 and "No new link was found to help." in out
    assert "the uplink of g" in out and "--kind gateway" in out
    path = saved(document | {"demands": []})
    assert "No traffic is carried" in wr3("advise", path)[1]
    assert json.loads(wr3("advise", path, "--json")[1])["steps"] == []


def test_advice_from_solves_that_were_cut_short_is_called_rough(wr3, saved):
    status, out, _ = wr3("advise", saved(generated(8)), "--add", 1, "--time-limit", 0)
    assert status == 0 and "the advice is rough" in out


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--kind", "gateway"], "--gateway NODE"),
        (["--kind", "gateway", "--reach", 5], "reach is for links"),
        (["--reach", -1], "reach must be"),
        (["--add", 1000], "add must be"),
        (["--failures", -1], "failures must be"),
        (["--write", "network.json"], "is in use"),
        (["--write", "no/after.json"], "a folder that exists"),
        (["--write", "/proc/after.json"], "cannot be written"),
        (["--plot", "/proc/map.png"], "cannot be written"),
        (["--plot", "map.txt"], "must end in"),
    ],
)
def test_bad_flags_are_named(wr3, saved, monkeypatch, tmp_path, flags, cause):
    monkeypatch.chdir(tmp_path)
    status, out, err = wr3("advise", saved(diamond()), *flags)
    assert (status, out) == (2, "") and cause in err


@pytest.mark.filterwarnings("error:Glyph")
@pytest.mark.parametrize("placed", [0, 3])
def test_the_picture_shows_the_steps_with_or_without_positions(wr3, saved, tmp_path, placed):
    nodes = [{"id": "a", "name": ODD}, {"id": "b", "name": "教会"}, {"id": "g"}]
    for i, node in enumerate(nodes[:placed]):
        node.update(latitude=50 + i / 1000, longitude=8 + i % 2 / 1000)
    picture = tmp_path / "map.svg"
    assert wr3("advise", saved(diamond(nodes=nodes)), "--add", 1, "--plot", picture)[0] == 0
    ElementTree.parse(picture)
    drawn = picture.read_text()
    assert "<!-- 1. " in drawn and ("is not a map" in drawn) == (not placed)
