"""The networks to measure on: reference files if there are any, else generated ones."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree
from scipy.spatial.distance import pdist, squareform

Document = dict[str, Any]

STAND_INS = {
    "mesh-20": (20, 4.6),
    "mesh-30": (30, 4.9),
    "mesh-100": (100, 4.9),
    "mesh-300": (300, 6.0),
    "leipzig": (87, 4.6),
    "deltacom": (113, 3.2),
    "berlin": (516, 4.1),
}
"""Nodes and mean degree."""


def generated(
    nodes: int, degree: float = 5.0, gateways: int = 0, seed: int | None = None
) -> Document:
    """Nodes at random in a square, joined to their nearest, at a rate that falls with distance."""
    distance = squareform(
        pdist(np.random.default_rng(nodes if seed is None else seed).random((nodes, 2)))
    )
    reach = np.sort(squareform(distance))[int(nodes * degree / 2)]
    tree = minimum_spanning_tree(distance).toarray() > 0
    links = [
        {
            "source": f"n{a}",
            "target": f"n{b}",
            "capacity": (54, 54, 24, 12, 6)[min(4, int(5 * distance[a, b] / reach))],
            "source_radio": "wlan0",
            "target_radio": "wlan0",
        }
        for a, b in np.argwhere(np.triu((distance < reach) | tree | tree.T, 1))
    ]
    if not gateways:
        return {"links": links, "demand_model": {"kind": "pagerank", "scale": 0.5 / nodes**1.3}}
    links += [{"source": f"n{i}", "target": "internet", "capacity": 100} for i in range(gateways)]
    closed = [{"id": "internet", "transit": False}]
    return {"nodes": closed, "links": links, "demand_model": {"kind": "gateway", "scale": 0.03}}


def rooftops(nodes: int, seed: int, lossy: bool, scale: float = 0.1) -> Document:
    """A gateway for every 50 nodes, and each radio link on one of three channels.

    If `lossy`, a third of the same mesh's radio links lose 5% or 15%.
    """
    document, rng = generated(nodes, 6.0, max(2, nodes // 50), seed), np.random.default_rng(seed)
    for link in document["links"]:
        if "source_radio" in link:
            channel, loss = rng.choice((36, 40, 44)), rng.choice((0, 0, 0, 0, 0.05, 0.15))
            radios = dict.fromkeys(("source_radio", "target_radio"), f"wlan{channel}")
            link.update(radios, channel=int(channel), loss=float(loss) * lossy)
    return document | {"sharing": "channel", "demand_model": {"kind": "gateway", "scale": scale}}


def reference_file(name: str) -> Path | None:
    folder = os.environ.get("WR3_TEST_DATA")
    return Path(folder, name) if folder else None


def named(name: str) -> tuple[str, Document]:
    if path := reference_file(f"networks/{name}.json"):
        return name, json.loads(path.read_text())
    return f"like {name}", generated(*STAND_INS[name])
