"""People read names, and programs get ids."""

import json

import pytest

from controller.cli import status
from controller.network.model import Link, Node
from controller.network.names import Names
from controller.protocol.status import Status
from tests.support.networks import demands, link
from tests.support.rig import Rig

A, B, C, D = (f"02aa0000000{n}" for n in "1234")
NOTE = "wr3/controller/down"


def mesh(first="farm", **more):
    names = {A: first, B: "mill", C: "school", D: "barn"}
    radios = {"source_radio": "wlan0", "target_radio": "wlan0"}
    links = [link(A, B, **radios), link(B, C), link(A, C, loss=0.3), link(C, D)]
    nodes = [
        {"id": key, "name": name, "latitude": 1, "longitude": 2} for key, name in names.items()
    ]
    return {"nodes": nodes, "links": links, "demands": demands((A, D, 4), (B, A, 1)), **more}


@pytest.mark.parametrize("sharing", ["channel", "transmit"])
@pytest.mark.parametrize("command", [["plan"], ["verify"], ["sweep", "--failures", "1"]])
def test_reports_have_names_and_json_has_ids(wr3, saved, command, sharing):
    path = saved(mesh(sharing=sharing))
    text, document = wr3(*command, path)[1], wr3(*command, path, "--json")[1]
    assert ("school - barn" in text, "02aa" in text) == (True, False)
    assert (f"{C}-{D}" in document, "school" in document) == (True, False)


def test_a_chart_has_names(wr3, saved, tmp_path):
    pytest.importorskip("matplotlib")
    wr3("sweep", saved(mesh()), "--failures", "0", "--plot", tmp_path / "sweep.svg")
    picture = (tmp_path / "sweep.svg").read_text()
    assert "school - barn" in picture and "farm/wlan0" in picture and "02aa" not in picture


def test_nothing_shares_a_name_and_a_chosen_id_stays():
    names = Names.of(
        [Node("1", name="x"), Node("2", name="x"), Node("3", name="y"), Node("4", name="1")]
    )
    assert names.nodes == {"1": "x (1)", "2": "x (2)", "3": "y", "4": "1 (4)"}
    links = [Link(key, "3", "5", 1) for key in ("3-5.0a1b2c", "3-5.ffffff", "dish", "3-55")]
    assert list(names.links(links).values()) == ["y - 5 (0a1b2c)", "y - 5 (ffffff)", "dish", "3-55"]


@pytest.mark.parametrize("form", ["json", "netjson"])
def test_convert_writes_names_and_positions(wr3, saved, form):
    again = saved(wr3("convert", saved(mesh()), "--to", form)[1], "again.json")
    assert json.loads(wr3("convert", again)[1])["nodes"] == mesh()["nodes"]


def status_text(rig):
    said = Status.decode(rig.broker.retained["wr3/status"])
    return "\n".join(text for _, text in status._facts(said, rig.broker.retained[NOTE]))


def test_status_has_names():
    rig = Rig(mesh())
    rig.send(f"node/{D}/status", "offline")
    rig.send(f"node/{A}/link/{A}-{B}", "down")
    rig.wait(1)
    text = status_text(rig)
    for words in ("school - barn: barn is offline", "farm - mill: reported down by farm"):
        assert words in text
    assert "02aa" not in text


@pytest.mark.parametrize("way", ["reload", "snapshot"])
def test_a_new_name_starts_no_solve_and_outlives_a_restart(way):
    rig = Rig(mesh() if way == "reload" else None)
    tell = rig.reload if way == "reload" else lambda document: rig.send("topology", document)
    tell(mesh())
    rig.link(f"{A}-{B}", "down")
    rig.wait(30)
    before = rig.epoch, len(rig.jobs), len(rig.sent)
    tell(mesh("manor"))
    rig.wait(30)
    assert (rig.epoch, len(rig.jobs), len(rig.sent)) == before
    assert "manor - mill" in status_text(rig)
    assert json.loads(rig.host.state)["inventory"]["nodes"][0]["latitude"] == 1
    del rig.broker.retained[NOTE]
    rig.restart()
    assert "manor - mill" in status_text(rig)


def test_the_files_name_wins_and_a_snapshot_fills_in_the_rest():
    rig = Rig(mesh(nodes=[{"id": A, "name": "manor"}]))
    rig.send("topology", mesh())
    rig.link(f"{A}-{B}", "down")
    rig.wait(1)
    nodes = json.loads(rig.host.state)["inventory"]["nodes"][:2]
    assert [(n["name"], n["longitude"]) for n in nodes] == [("manor", 2), ("mill", 2)]


def test_a_state_file_and_a_topic_may_have_an_id_in_another_normal_form():
    document = {"links": [link("a", "\u00fc"), link("a", "b"), link("b", "\u00fc")]}
    rig = Rig(document)
    rig.link("a-u\u0308", "down")
    rig.wait(1)
    rig.host.kill()
    rig.broker.retained.clear()
    rig.host.state = rig.host.state.replace("\u00fc".encode(), "u\u0308".encode())
    rig.host.start()
    rig.wait(1)
    assert (rig.status["down"], sorted(rig.saved_nodes())) == (["a-\u00fc"], ["a", "b", "\u00fc"])
