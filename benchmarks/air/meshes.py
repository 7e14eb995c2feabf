"""Seeded meshes with positions, and the network file that an operator would write for each."""

from dataclasses import dataclass
from itertools import combinations
from math import pi, sqrt
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import pdist, squareform

from benchmarks.meshes import Document

REACH = 50.0
"""Metres: how far 802.11a at 12 Mbit/s is received with ns-3's default settings."""
CHANNELS = 36, 40, 44
Traffic = Literal["gateway", "pairs"]


@dataclass(frozen=True)
class Mesh:
    seed: int
    places: NDArray[np.float64]
    radios: list[list[int]]
    """By node, the channels that it has a radio on."""
    traffic: Traffic
    demands: list[tuple[int, int, float]]

    @property
    def channels(self) -> int:
        return len({channel for radios in self.radios for channel in radios})

    def document(self, capacity: float) -> Document:
        distance = squareform(pdist(self.places))
        links = [
            {
                "id": f"{a}-{b}@{channel}",
                "source": str(a),
                "target": str(b),
                "capacity": capacity,
                "source_radio": f"wlan{self.radios[a].index(channel)}",
                "target_radio": f"wlan{self.radios[b].index(channel)}",
                "channel": channel,
            }
            for a, b in combinations(range(len(self.places)), 2)
            for channel in self.radios[a]
            if distance[a, b] <= REACH and channel in self.radios[b]
        ]
        demands = [{"source": str(a), "target": str(b), "rate": r} for a, b, r in self.demands]
        return {"sharing": "channel", "links": links, "demands": demands}


def seeded(seed: int, nodes: int | None = None) -> Mesh:
    """Any four seeds in a row give one and three channels, each with both kinds of traffic."""
    rng = np.random.default_rng(seed)
    count = nodes or int(rng.integers(15, 31))
    places = _connected_places(count, rng)
    radios = [[CHANNELS[0]]] * count
    if seed % 2:
        radios = [sorted(rng.choice(CHANNELS, 2, replace=False).tolist()) for _ in range(count)]
    if seed // 2 % 2:
        pairs = (rng.choice(count, 2, replace=False).tolist() for _ in range(count))
        demands = [(a, b, float(rng.uniform(0.05, 0.15))) for a, b in pairs]
        return Mesh(seed, places, radios, "pairs", demands)
    downstream = [(0, node, 0.1) for node in range(1, count)]
    upstream = [(node, 0, 0.025) for node in range(1, count)]
    return Mesh(seed, places, radios, "gateway", downstream + upstream)


def _connected_places(count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """At random in a square that gives a node in its middle six neighbours."""
    side = REACH * sqrt(pi * count / 6)
    while True:
        places = side * rng.random((count, 2))
        if connected_components(squareform(pdist(places)) <= REACH)[0] == 1:
            return places
