import csv
import json
import os
import random
import subprocess
import sys

import pytest

from controller import load_network, solve
from tests.formats.reading import netjson
from tests.formats.test_readers import NETWORKS, SAMPLES
from tests.support.checker import Checker
from tests.support.marks import long
from tests.support.networks import data_file, diamond, link

EXPORTS = [
    *("batadv-vis.jsondoc.json", "batadv-vis.lines.jsonl", "geant2012.graphml", "rediris.graphml"),
    *(long(f"{name}.meshviewer.json") for name in ("bremen", "leipzig", "ulm")),
    *("ninux-ipv6.netjson.json", long("ninux-roma.netjson.json"), "olsrv2.netjson.json"),
    *(f"olsrd-{year}.jsoninfo.json" for year in (2015, 2017)),
]


@pytest.mark.parametrize("name", NETWORKS)
def test_the_converted_file_is_the_same_network(wr3, saved, name):
    status, out, err = wr3("convert", SAMPLES / name)
    original = load_network(SAMPLES / name)
    assert (status, err.splitlines()) == (0, list(original.notes))
    assert load_network(saved(out)) == original


def test_netjson_has_what_the_schema_requires_and_the_utilisation(wr3, saved):
    graph = json.loads(wr3("convert", saved(diamond("g-leaf")), "--to", "netjson")[1])
    assert graph.keys() >= {"type", "protocol", "version", "metric", "nodes", "links"}
    assert (graph["type"], len(graph["nodes"])) == ("NetworkGraph", 5)
    assert all(entry["cost"] >= 1 for entry in graph["links"])
    found = {entry["properties"]["link_id"]: entry["properties"] for entry in graph["links"]}
    assert (found["a-c"]["worst_utilisation"], found["g-leaf"]["unprotected"]) == (0.4, True)
    assert found["a-b"]["utilisation"] == pytest.approx(4 / (10.5 + 10), abs=1e-3)
    back = load_network(saved(graph))
    assert {k.id: k.capacity for k in back.links} == {n: p["capacity"] for n, p in found.items()}


def test_names_stay_text_in_csv(wr3, saved):
    path = saved({"links": [link("=1+1", "'@x"), link("-2", 'a,"b"\nc', directed=True)]})
    out = wr3("convert", path, "--to", "csv")[1]
    cells = [cell for row in csv.reader(out.splitlines()) for cell in row]
    assert not any(cell[:1] in ("=", "@", "-") for cell in cells)
    assert load_network(saved(out, "links.csv")) == load_network(path)


def test_rates_come_from_the_config(wr3, saved):
    config = saved("[rates]\nunknown = 10", "wr3.toml")
    document = json.loads(wr3("convert", SAMPLES / "netjson.json", "--config", config)[1])
    assert [entry["capacity"] for entry in document["links"]] == [8, 5]


@pytest.mark.parametrize("name", EXPORTS)
def test_every_real_export_converts_plans_and_keeps_the_promise(wr3, name):
    path = data_file(f"exports/{name}")
    checker, plan = Checker(json.loads(wr3("convert", path)[1])), solve(load_network(path))
    assert plan.optimal
    checker.check(plan.tables(), (), plan.bound)
    count = min(len(checker.links), 2 + 1_500_000 // len(checker.nodes) ** 2)
    for failed in random.Random(0).sample(list(checker.links), count):
        after = plan.fail(failed)
        assert failed in plan.unprotected or after.bound == plan.bound
        checker.check(after.tables(), [failed], after.bound)


def test_csv_cannot_drive_a_terminal_and_is_whole_in_a_pipe(saved):
    name = "\x1b]0;title\x07\x9b2J Zürich"
    arguments = [sys.executable, "-m", "controller", "convert", "--to", "csv"]
    arguments.append(saved({"links": [link(name, "b")]}))
    ours, theirs = os.openpty()
    with os.fdopen(ours, "rb", buffering=0) as screen, os.fdopen(theirs, "wb") as terminal:
        subprocess.run(arguments, stdout=terminal, stderr=terminal, timeout=60, check=True)
        shown = screen.read(4096).decode()
    assert "\\x1b]0;title\\x07\\x9b2J Z" in shown
    assert not set(shown) & set("\x1b\x07\x9b")
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    piped = subprocess.run(arguments, capture_output=True, env=environment, timeout=60, check=True)
    assert load_network(saved(piped.stdout, "links.csv")).links[0].source == name


def test_an_export_with_clashing_channels_converts_to_a_file_that_opens(wr3, saved):
    channels = {"b": 1, "c": 6, "d": 6}
    made = [("a", n, 1, {"source_radio": "r", "channel": c}) for n, c in channels.items()]
    again = saved(wr3("convert", saved(netjson(*made)))[1], "again.json")
    assert [k.channel for k in load_network(again).links] == [None, 6, 6]
