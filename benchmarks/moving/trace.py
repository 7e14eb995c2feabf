"""Where the nodes are at each tick, and so which links exist. A seed fixes all of it."""

import random
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import combinations, dropwhile, pairwise
from math import dist
from typing import NamedTuple

TICK = 0.1
NODES = [f"n{i}" for i in range(12)]
"""The broker and the controller are at the first."""

Point = tuple[float, float]
Links = dict[frozenset[str], float]
"""The share of frames that each link loses. A link that loses all is left out."""


class Area(NamedTuple):
    """In metres."""

    west: float
    east: float
    height: float = 500


FIELD = Area(0, 1000)
HALVES = Area(0, 500), Area(500, 1000)
_RUN_IN = 5000
"""Metres walked before a trace begins. Random waypoints take a while to crowd the middle."""


def sharp(metres: float) -> float:
    return 0.0 if metres <= 300 else 1.0


def fading(metres: float) -> float:
    """It rises in steps of 1%, so that the medium need not change every link at every tick."""
    return 0.0 if metres <= 280 else min(max(round((metres - 280) / 120, 2), 0.01), 1.0)


def walk(rng: random.Random, area: Area, speed: float) -> Iterator[Point]:
    """A position for each tick: straight to a random point, and on to the next with no pause."""

    def anywhere() -> Point:
        return rng.uniform(area.west, area.east), rng.uniform(0, area.height)

    here, along = anywhere(), float(_RUN_IN)
    while True:
        there = anywhere()
        length = dist(here, there)
        while along < length:
            share = along / length
            yield here[0] + share * (there[0] - here[0]), here[1] + share * (there[1] - here[1])
            along += speed * TICK
        here, along = there, along - length


def roam(
    seed: int,
    speed: float,
    loss_at: Callable[[float], float] = sharp,
    areas: Sequence[Area] = (FIELD,),
) -> Iterator[Links]:
    """The links at each tick, from the first at which the mesh is whole.

    The nodes are shared out in order among the areas.
    """
    walks = [
        walk(random.Random(f"{seed} {node}"), areas[i * len(areas) // len(NODES)], speed)
        for i, node in enumerate(NODES)
    ]

    def links_at(points: tuple[Point, ...]) -> Links:
        pairs = combinations(zip(NODES, points, strict=True), 2)
        losses = {frozenset((a, b)): loss_at(dist(p, q)) for (a, p), (b, q) in pairs}
        return {link: loss for link, loss in losses.items() if loss < 1}

    return dropwhile(lambda links: not is_whole(links), map(links_at, zip(*walks, strict=True)))


def ticks(seconds: float) -> int:
    return round(seconds / TICK)


def clean(links: Links) -> set[frozenset[str]]:
    return {link for link, loss in links.items() if loss == 0}


def islands(links: Links, nodes: Iterable[str]) -> dict[str, frozenset[str]]:
    """For each node, all those to which it has a path that loses nothing, and itself."""
    found = {node: frozenset([node]) for node in nodes}
    for a, b in clean(links):
        if b not in found[a]:
            joined = found[a] | found[b]
            found |= dict.fromkeys(joined, joined)
    return found


def is_whole(links: Links) -> bool:
    return len(islands(links, NODES)[NODES[0]]) == len(NODES)


def walled(links: Links, side: set[str]) -> Links:
    """Without the links between `side` and the other nodes."""
    return {link: loss for link, loss in links.items() if len(link & side) != 1}


def changes_a_second(trace: Sequence[Links]) -> float:
    """A change is a link that becomes clean, or stops being so."""
    return sum(len(a ^ b) for a, b in pairwise(map(clean, trace))) / (len(trace) * TICK)
