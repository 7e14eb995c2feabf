"""The meshes that a town is built on."""

import random
from itertools import combinations
from math import dist
from typing import NamedTuple

from benchmarks.town.flows import hops_from

NAMES = "abcdefghij"


class Layout(NamedTuple):
    links: list[str]
    gateways: tuple[str, str]
    lans: tuple[str, str, str]
    """The first is the one that downloads alone. Demand moves from the second to the third."""


GRID = Layout(
    ["a-b", "b-c", "d-e", "e-f", "g-h", "h-i", "a-d", "d-g", "b-e", "e-h", "c-f", "f-i"],
    ("a", "i"),
    ("e", "c", "g"),
)


def seeded(seed: int) -> Layout:
    """Ten nodes at random in a square, with the 16 shortest links, and at least two at each node.

    The gateways are the two nodes that lie farthest apart, and the LANs are at random.
    """
    rng = random.Random(seed)
    while True:
        places = {name: (rng.random(), rng.random()) for name in NAMES}
        pairs = sorted(
            combinations(NAMES, 2), key=lambda pair: dist(*map(places.__getitem__, pair))
        )
        links = sorted(f"{a}-{b}" for a, b in pairs[:16])
        # No single link may cut the mesh, or one path would be as good as any routing.
        rests = ([other for other in links if other != link] for link in links)
        if all(len(hops_from("a", rest)) == len(NAMES) for rest in rests):
            a, b, c = rng.sample([name for name in NAMES if name not in pairs[-1]], 3)
            return Layout(links, pairs[-1], (a, b, c))


def named(name: str) -> Layout:
    return GRID if name == "grid" else seeded(int(name))
