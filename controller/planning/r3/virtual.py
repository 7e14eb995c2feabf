"""The paper's topology virtualisation: a new node in the middle of each parallel link."""

from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from controller.network.graph import Graph, Ints, LinkSet
from controller.network.model import Link, Network, Node


@dataclass(frozen=True)
class Virtual:
    graph: Graph
    """One-way links, none parallel, ordered by source and target. The real nodes come first."""
    arcs: Ints
    """The real arcs that are up."""
    sigma: Ints
    """The paper's σ: for each of `arcs`, the virtual arc that leaves its tail."""
    origin: Ints
    """By virtual arc, the real arc that it is, or is half of."""


def virtualise(graph: Graph, down: LinkSet) -> Virtual:
    arcs = np.flatnonzero(graph.live(down))
    ends = [(graph.tails[arc], graph.heads[arc]) for arc in arcs]
    times = Counter(ends)
    nodes = [Node(str(i), transit=transit) for i, transit in enumerate(graph.transit)]
    links: list[Link] = []
    origins, firsts = [], []
    for arc, (tail, head) in zip(arcs.tolist(), ends, strict=True):
        stops = [tail, head]
        if times[tail, head] > 1:
            stops.insert(1, len(nodes))
            nodes.append(Node(str(len(nodes))))
        firsts.append(len(links))
        capacity, backup = float(graph.capacity[arc]), bool(graph.backup[arc])
        for source, target in pairwise(map(str, stops)):
            name = str(len(links))
            links.append(Link(name, source, target, capacity, directed=True, backup=backup))
            origins.append(arc)
            backup = False
    virtual = Graph(Network(tuple(nodes), tuple(links), demand=()))
    sigma = np.array([virtual.link_arcs[link][0] for link in firsts], dtype=np.intp)
    return Virtual(virtual, arcs, sigma, np.array(origins, dtype=np.intp)[virtual.links])
