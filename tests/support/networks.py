"""Small networks for tests, as version 1 documents."""

import json
import os
from pathlib import Path

import pytest
from hypothesis import strategies as st

from benchmarks.meshes import generated
from controller.formats.native import read_native


def link(source, target, capacity=10, **more):
    return {"source": source, "target": target, "capacity": capacity, **more}


def links(names, capacity=10):
    return [link(*name.split("-"), capacity) for name in names.split()]


def demands(*triples):
    return [{"source": source, "target": target, "rate": rate} for source, target, rate in triples]


def diamond(extra="", rate=4, **more):
    """a-b-g and a-c-g at 10 Mbit/s, with demand from a to g. The way by b is a little faster."""
    return {
        "links": links("a-b b-g", 10.5) + links("a-c c-g " + extra),
        "demands": demands(("a", "g", rate)),
        **more,
    }


network = read_native


def data_file(name):
    """A file of the reference data, which is not part of the project."""
    folder = os.environ.get("WR3_TEST_DATA")
    if not folder:
        pytest.skip("WR3_TEST_DATA is not set")
    return Path(folder, name)


def reference(name):
    return json.loads(data_file(f"networks/{name}.json").read_text())


@st.composite
def documents(draw, most_nodes=7, rates=(1, 6, 10, 24, 54), losses=()):
    """Networks with everything that real ones have: parallel, one-way and backup links, bridges,
    islands, shared radios, risks, non-transit nodes and idle pairs."""
    names = [f"n{i}" for i in range(draw(st.integers(2, most_nodes)))]
    pair = st.permutations(names).map(lambda order: order[:2])
    rarely = st.sampled_from([False] * 6 + [True])
    radio = st.sampled_from([None, "r0", "r0", "r1"])
    made = []
    for i in range(draw(st.integers(len(names) - 1, 2 * len(names) + 1))):
        entry = link(*draw(pair), draw(st.sampled_from(rates)), id=f"l{i}")
        entry.update(source_radio=draw(radio), target_radio=draw(radio))
        entry.update(directed=draw(rarely), backup=draw(rarely))
        if not entry["directed"] and draw(rarely):
            entry["reverse_capacity"] = draw(st.sampled_from(rates))
        if losses:
            entry["loss"] = draw(st.sampled_from(losses))
        made.append(entry)
    some_links = st.lists(st.sampled_from([m["id"] for m in made]), min_size=1, max_size=3)
    document = {
        "sharing": draw(st.sampled_from(["channel", "transmit", "half-duplex", "none"])),
        "nodes": [{"id": name, "transit": not draw(rarely)} for name in names],
        "links": made,
        "risks": [
            {"id": f"risk{i}", "links": draw(some_links)} for i in range(draw(st.integers(0, 2)))
        ],
    }
    if draw(st.booleans()):
        rate = st.sampled_from([0, min(rates) / 10, min(rates), rates[len(rates) // 2]])
        count = draw(st.integers(0, 6))
        document["demands"] = demands(*((*draw(pair), draw(rate)) for _ in range(count)))
    return document


@st.composite
def meshes(draw):
    """Radio meshes that are large enough for ξ to be far from the best, some of them overloaded."""
    count, seed = draw(st.integers(8, 14)), draw(st.integers(0, 10_000))
    document = generated(
        count, draw(st.sampled_from([3.5, 5])), draw(st.sampled_from([0, 2])), seed
    )
    document["sharing"] = draw(st.sampled_from(["channel", "transmit", "half-duplex", "none"]))
    document["demand_model"]["scale"] *= draw(st.sampled_from([0.5, 2, 8, 30]))
    if draw(st.booleans()):
        pairs = st.permutations([f"n{i}" for i in range(count)]).map(lambda order: order[:2])
        del document["demand_model"]
        document["demands"] = demands(*((*draw(pairs), draw(st.integers(1, 6))) for _ in range(6)))
    return document
