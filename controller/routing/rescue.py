"""What ξ needs to know when it has no detour left: who can still reach whom, and by which path."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components

from controller.network.graph import Graph, LinkSet, Matrix
from controller.routing.paths import arrival_vertices, path_cost, shortest_trees


class Remains:
    """The network without the links `down`."""

    def __init__(self, graph: Graph, down: LinkSet) -> None:
        self.graph, self.live = graph, graph.live(down)
        self._arrival = arrival_vertices(graph)
        self._cut_off: dict[int, frozenset[int]] = {}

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

    def trees(self, destinations: list[int]) -> list[list[int]]:
        cost = path_cost(self.graph)
        return list(shortest_trees(self.graph, cost, self.live, np.array(destinations)).tolist())

    def outside_largest_part(self) -> list[int]:
        graph = self.graph
        ends = graph.tail[self.live], graph.head[self.live]
        joined = csr_array((np.ones(len(ends[0])), ends), shape=(graph.node_count,) * 2)
        labels = connected_components(joined, directed=False)[1]
        return list(np.flatnonzero(labels != np.bincount(labels).argmax()).tolist())
