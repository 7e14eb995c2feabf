"""Shortest paths that respect non-transit nodes and backup links."""

from collections.abc import Container, Mapping, Sequence
from heapq import heappop, heappush
from math import inf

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


def shortest_trees(graph: Graph, cost: Floats, live: Bools, destinations: Ints) -> Ints:
    """By [destination, node], the arc that starts a cheapest path, or -1 where there is none.

    A path crosses as few backup links as it can, whatever they cost.
    """
    arrival = arrival_vertices(graph)
    size = graph.node_count + graph.transit.count(False)
    cost = np.maximum(cost, 1e-300)
    cost = cost + graph.backup * 2 * cost.sum()
    arcs = np.flatnonzero(live)
    pair = arrival[graph.head[arcs]] * size + graph.tail[arcs]
    order = np.lexsort((cost[arcs], pair))
    pairs, cheapest = np.unique(pair[order], return_index=True)
    arcs = arcs[order[cheapest]]
    if not len(arcs) or not len(destinations):
        return np.full((len(destinations), graph.node_count), -1)

    starts = np.searchsorted(pairs, np.arange(size + 1) * size).astype(np.int32)
    backwards = csr_array((cost[arcs], (pairs % size).astype(np.int32), starts), (size, size))
    _, via = dijkstra(backwards, indices=arrival[destinations], return_predecessors=True)
    next_vertex = via[:, : graph.node_count].astype(np.intp)
    next_vertex[np.arange(len(destinations)), destinations] = -1
    arc_of_pair = np.zeros(size * size, dtype=np.int32)
    arc_of_pair[pairs] = arcs
    chosen = arc_of_pair[np.maximum(next_vertex, 0) * size + np.arange(graph.node_count)]
    return np.where(next_vertex >= 0, chosen, -1).astype(np.intp)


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
