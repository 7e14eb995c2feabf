"""Which sets of failures to replay."""

import random
from dataclasses import dataclass
from itertools import combinations
from math import comb
from typing import Literal

from controller.network.graph import Graph, LinkSet
from controller.routing.cuts import Cuts, count_failures

Situation = Literal["calm", "one_link", "several", "one_node"]


@dataclass(frozen=True)
class FailureSets:
    sets: list[LinkSet]
    total: int
    """How many sets of up to the budget's size there are, the empty one included."""

    @property
    def exhaustive(self) -> bool:
        return len(self.sets) == self.total


def failure_sets(cuts: Cuts, most: int, limit: int, seed: int) -> FailureSets:
    """Every set, or past `limit`, the smaller sizes whole and a sample of the others."""
    failures, rng = cuts.failures, random.Random(seed)
    counts = {size: comb(len(failures), size) for size in range(min(most, len(failures)) + 1)}
    total = sum(counts.values())
    chosen: dict[tuple[int, ...], None] = {}
    for size, count in list(counts.items()):
        if size and len(chosen) + count > limit:
            break
        chosen |= dict.fromkeys(combinations(range(len(failures)), size))
        del counts[size]
    while counts and len(chosen) < limit:
        (size,) = rng.choices(list(counts), [count / total for count in counts.values()])
        chosen[tuple(sorted(rng.sample(range(len(failures)), size)))] = None
    return FailureSets([frozenset().union(*(failures[i] for i in c)) for c in chosen], total)


def some_nodes(graph: Graph, limit: int, seed: int) -> list[int]:
    return sorted(random.Random(seed).sample(range(graph.node_count), min(limit, graph.node_count)))


def situations(cuts: Cuts, sets: list[LinkSet], nodes: list[int]) -> dict[Situation, list[LinkSet]]:
    """Of these sets and these nodes' deaths, the ones that cut nobody else off."""
    found: dict[Situation, list[LinkSet]] = {"calm": [], "one_link": [], "several": []}
    by_count = list(found.values())
    for down in sets:
        if not cuts.splits(down):
            by_count[min(count_failures(cuts.graph, down), 2)].append(down)
    return found | {"one_node": [cuts.deaths[n] for n in nodes if not cuts.cuts_others_off(n)]}
