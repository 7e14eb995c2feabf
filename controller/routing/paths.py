"""Shortest paths that respect non-transit nodes and backup links."""

from collections.abc import Container, Mapping, Sequence
from functools import cached_property
from heapq import heappop, heappush
from math import inf
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.network.graph import Bools, Floats, Graph, Ints, Matrix
from controller.network.model import TOLERATED_LOSS

Path = tuple[int, ...]


def airtime_cost(graph: Graph) -> Floats:
    """1 / capacity, with ties broken the same way whichever other links are up."""
    return (1 + 1e-7 * np.random.default_rng(0).random(graph.arc_count)) / graph.capacity


def path_cost(graph: Graph) -> Floats:
    """For routes that are chosen with no eye on load: least loss first, then least airtime."""
    airtime = airtime_cost(graph)
    return np.asarray(airtime + graph.loss / TOLERATED_LOSS * airtime.sum())


def arrival_vertices(graph: Graph) -> Ints:
    """Where each node's traffic arrives: for a non-transit node, a vertex with no way out."""
    arrival = np.arange(graph.node_count)
    closed = ~np.array(graph.transit, dtype=bool)
    arrival[closed] = graph.node_count + np.arange(closed.sum())
    return arrival


def backups_last(graph: Graph, cost: Floats) -> Floats:
    """Costs under which a path crosses as few backup links as it can, whatever they cost."""
    return np.asarray(cost + graph.backup * 2 * cost.sum())


def loss_first(graph: Graph, cost: Floats) -> float:
    """A price of loss at which a cheapest path is among those that lose least."""
    return 1e5 * float(cost.max(initial=0)) * bool(graph.loss.any())


class _Layout:
    """The arcs as the entries of a matrix by [head, tail]. Parallel arcs share an entry."""

    def __init__(self, graph: Graph) -> None:
        self.arrival = arrival_vertices(graph)
        self.size = size = graph.node_count + graph.transit.count(False)
        pair = self.arrival[graph.head] * size + graph.tail
        self.pairs, self.entry = np.unique(pair, return_inverse=True)
        self.starts = np.searchsorted(self.pairs, np.arange(size + 1) * size).astype(np.int32)
        self.tails = (self.pairs % size).astype(np.int32)


_LAYOUTS = WeakKeyDictionary[Graph, _Layout]()


class ShortestPaths:
    """Cheapest paths over the live arcs. With no path, a distance is infinite and an arc -1."""

    def __init__(self, graph: Graph, cost: Floats, live: Bools) -> None:
        """`cost` is by arc. For `own_trees` it is by [destination, arc]."""
        layout = _LAYOUTS.get(graph) or _LAYOUTS.setdefault(graph, _Layout(graph))
        self.graph, self._arrival, self._layout = graph, layout.arrival, layout
        # Each row of costs has a copy of the graph, so that one call of SciPy serves them all.
        copies, count = np.arange(len(np.atleast_2d(cost)), dtype=np.int32), len(layout.pairs)
        entries = np.add.outer(copies * count, layout.entry).ravel()
        # To SciPy an arc of cost 0 is no arc, and of parallel arcs it would add up the costs.
        cost = np.where(live, np.maximum(cost, 1e-300), inf).ravel()
        least = np.full(len(copies) * count, inf)
        np.minimum.at(least, entries, cost)
        cheapest = np.flatnonzero((cost == least[entries]) & (cost < inf))[::-1]
        self._arcs = np.full(len(least) + 1, -1)
        self._arcs[entries[cheapest]] = cheapest % graph.arc_count
        tails = np.add.outer(copies * layout.size, layout.tails).ravel()
        starts = np.append(np.add.outer(copies * count, layout.starts[:-1]), np.int32(len(least)))
        self._backwards = csr_array((least, tails, starts), (len(copies) * layout.size,) * 2)

    def own_trees(self, destinations: Ints) -> Ints:
        """By [destination, node], the first arc of the cheapest path at that row's own costs."""
        rows, layout = np.arange(len(destinations)), self._layout
        starts = self._arrival[destinations] + rows * layout.size
        _, found, _ = dijkstra(
            self._backwards, indices=starts, return_predecessors=True, min_only=True
        )
        onward = found.reshape(len(rows), -1) - rows[:, None] * layout.size
        onward[rows, destinations] = -1
        nodes = np.arange(self.graph.node_count)
        return self._arcs_between(nodes, onward[:, nodes], rows[:, None] * len(layout.pairs))

    def towards(self, destinations: Ints) -> tuple[Floats, Ints]:
        """By [destination, node], the distance and the next vertex, which `first_arcs` takes."""
        count, rows = self.graph.node_count, np.arange(len(destinations))
        if not len(destinations):
            return np.zeros((0, count)), np.zeros((0, count), dtype=np.intp)
        starts = self._arrival[destinations]
        distance, onward = dijkstra(self._backwards, indices=starts, return_predecessors=True)
        distance[rows, destinations], onward[rows, destinations] = 0, -1
        return distance[:, :count], onward[:, :count].astype(np.intp)

    def first_arcs(self, onward: Ints) -> Ints:
        return self._arcs_between(np.arange(self.graph.node_count), onward)

    def outwards(self, sources: Ints) -> tuple[Floats, Ints]:
        """By [source, node], the distance and the path's last arc."""
        distance, before = dijkstra(self._forwards, indices=sources, return_predecessors=True)
        last = self._arcs_between(before[:, self._arrival].astype(np.intp), self._arrival)
        last[np.arange(len(sources)), sources] = -1
        return distance[:, self._arrival], last

    @cached_property
    def _forwards(self) -> Matrix:
        return csr_array(self._backwards.T)

    def _arcs_between(self, tails: Ints, heads: Ints, offsets: Ints | int = 0) -> Ints:
        positions = np.searchsorted(self._layout.pairs, heads * self._layout.size + tails)
        return self._arcs[np.where((tails >= 0) & (heads >= 0), positions + offsets, -1)]


def shortest_trees(graph: Graph, cost: Floats, live: Bools, destinations: Ints) -> Ints:
    """By [destination, node], the arc that starts a cheapest path, or -1. Backups come last."""
    paths = ShortestPaths(graph, backups_last(graph, cost), live)
    return paths.first_arcs(paths.towards(destinations)[1])


def tree_flows(graph: Graph, trees: Ints, demand: Floats) -> Matrix:
    """By [tree, arc], the load when each row of `demand` follows its tree."""
    count, nodes = trees.shape
    routed = trees >= 0
    root = count * nodes
    parent = np.where(routed, graph.head[trees] + nodes * np.arange(count)[:, None], root)
    parent = np.append(parent.ravel(), root)
    carried = np.append(demand.ravel(), 0)
    # Pointer doubling: after round i a node holds what starts within 2**i hops above it.
    while parent.min() < root:
        carried += np.bincount(parent, carried, root + 1)
        carried[root] = 0
        parent = parent[parent]
    starts = np.append(0, np.cumsum(routed.sum(axis=1)))
    loads = carried[:-1][routed.ravel()]
    return csr_array((loads, trees[routed], starts), shape=(count, graph.arc_count))


def shortest_detour(
    graph: Graph,
    arc: int,
    cost: Sequence[float],
    down: Container[int],
    surcharge: Mapping[int, float] | None = None,
    limit: float = inf,
) -> tuple[float, Path | None]:
    """The cheapest way from an arc's tail to its head that avoids its link, if under `limit`.

    Detours are short and each has its own costs, so a search that stops early beats a library's
    search of the whole graph.
    """
    links, heads, leaving, transit = graph.links, graph.heads, graph.leaving, graph.transit
    own, start, goal = links[arc], graph.tails[arc], heads[arc]
    extra = (surcharge or {}).get
    best = {start: 0.0}
    via: dict[int, int] = {}
    heap = [(0.0, start)]
    while heap:
        distance, node = heappop(heap)
        if node == goal:
            path = []
            while node != start:
                path.append(via[node])
                node = graph.tails[via[node]]
            return distance, tuple(reversed(path))
        if distance > best[node]:
            continue
        # No node is left twice, so the search ends even if rounding has made a cost negative.
        best[node] = -inf
        for step in leaving[node]:
            there = heads[step]
            further = distance + cost[step] + extra(step, 0.0)
            if further >= limit or further >= best.get(there, inf):
                continue
            if links[step] == own or links[step] in down or not (transit[there] or there == goal):
                continue
            best[there], via[there] = further, step
            heappush(heap, (further, there))
            if there == goal:
                limit = further
    return limit, None
