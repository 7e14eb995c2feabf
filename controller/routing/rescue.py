"""What ξ needs to know when it has no detour left: who can still reach whom, and by which path."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from controller.network.graph import Graph, Ints, LinkSet, Matrix
from controller.routing.paths import ShortestPaths, arrival_vertices, backups_last, path_cost


class Remains:
    """The network without the links `down`."""

    def __init__(self, graph: Graph, down: LinkSet) -> None:
        self.graph, self.live = graph, graph.live(down)
        self._arrival = arrival_vertices(graph)
        self._cut_off: dict[int, frozenset[int]] = {}
        self._brinks: dict[frozenset[int], list[int]] = {}
        self._last_arcs: dict[int, list[int]] = {}

    @cached_property
    def _backwards(self) -> Matrix:
        size = int(self._arrival.max()) + 1
        ends = self._arrival[self.graph.head[self.live]], self.graph.tail[self.live]
        return csr_array((np.ones(len(ends[0])), ends), shape=(size, size))

    @cached_property
    def _part(self) -> list[int]:
        labels = connected_components(self._backwards, connection="strong")[1]
        return list(labels[self._arrival].tolist())

    def cut_off_from(self, destination: int) -> frozenset[int]:
        """The nodes with no path to the destination."""
        part = self._part[destination]
        if part not in self._cut_off:
            start = int(self._arrival[destination])
            reach = breadth_first_order(self._backwards, start, return_predecessors=False)
            everyone = frozenset(range(self.graph.node_count))
            self._cut_off[part] = everyone.difference(reach.tolist(), [destination])
        return self._cut_off[part]

    @cached_property
    def cuts(self) -> list[tuple[frozenset[int], Ints]]:
        """Each set of nodes that have no path to some destinations, with those destinations."""
        parts = np.array(self._part)
        groups = (np.flatnonzero(parts == part) for part in set(self._part))
        return [(self.cut_off_from(int(group[0])), group) for group in groups]

    def brink(self, cut_off: frozenset[int]) -> list[int]:
        """The live arcs that lead into these nodes from the others."""
        if cut_off not in self._brinks:
            graph = self.graph
            inside = np.zeros(graph.node_count, dtype=bool)
            inside[list(cut_off)] = True
            leading_in = self.live & inside[graph.head] & ~inside[graph.tail]
            self._brinks[cut_off] = np.flatnonzero(leading_in).tolist()
        return self._brinks[cut_off]

    @cached_property
    def _paths(self) -> ShortestPaths:
        return ShortestPaths(self.graph, backups_last(self.graph, path_cost(self.graph)), self.live)

    def path(self, start: int, destination: int) -> list[int]:
        """A shortest one. The search is from the start: few nodes strand traffic, for many."""
        if start not in self._last_arcs:
            self._last_arcs[start] = self._paths.outwards(np.array([start]))[1][0].tolist()
        last, tails, arcs = self._last_arcs[start], self.graph.tails, []
        while (arc := last[destination]) >= 0:
            arcs.append(arc)
            destination = tails[arc]
        return arcs[::-1]

    def tree(self, destination: int) -> list[int]:
        """By node, the arc that starts a shortest path, or -1."""
        _, onward = self._paths.towards(np.array([destination]))
        return list(self._paths.first_arcs(onward)[0].tolist())

    def outside_largest_part(self) -> list[int]:
        graph = self.graph
        ends = graph.tail[self.live], graph.head[self.live]
        joined = csr_array((np.ones(len(ends[0])), ends), shape=(graph.node_count,) * 2)
        labels = connected_components(joined, directed=False)[1]
        return list(np.flatnonzero(labels != np.bincount(labels).argmax()).tolist())
