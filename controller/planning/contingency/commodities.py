"""The demand, cut into the parts that are moved as one, and the cheapest flow for each."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import depth_first_order

from controller.network.graph import Floats, Ints, Matrix
from controller.routing.base import BaseRouting
from controller.routing.patch import PatchedTables
from controller.routing.paths import ShortestPaths, tree_flows

PIECES = 100
"""No commodity holds much more than this part of all demand, unless it is a single pair."""


class Commodities:
    """A commodity is the demand for one destination, or the part of it from one neighbourhood."""

    def __init__(self, base: BaseRouting) -> None:
        self.graph = graph = base.graph
        routed = (np.diff(base.starts) > 0).reshape(graph.demand.shape)
        demand = graph.demand * routed
        piece = np.zeros(demand.shape, dtype=np.int8)
        for target in np.flatnonzero(demand.sum(axis=1) * PIECES > 2 * demand.sum()).tolist():
            order = _by_branch(base, target)
            rates = demand[target, order]
            piece[target, order] = (np.cumsum(rates) - rates) * PIECES // demand.sum()
        targets, sources = np.nonzero(demand)
        keys, rows = np.unique(targets * 128 + piece[targets, sources], return_inverse=True)
        self.destinations: Ints = keys // 128
        """By commodity, as are the rows below."""
        shape = len(keys), graph.node_count
        self.demand: Matrix = csr_array((demand[targets, sources], (rows, sources)), shape=shape)
        self.flows = PatchedTables(base, {}).flows(self.destinations, self.demand)
        """In the base routing."""

    def flows_in(self, tables: PatchedTables) -> Matrix:
        hit = np.isin(self.destinations, tables.replaced // self.graph.node_count)
        fresh = tables.flows(self.destinations[hit], self.demand[hit])
        order = np.argsort(np.append(np.flatnonzero(~hit), np.flatnonzero(hit)))
        return csr_array(vstack([self.flows[~hit], fresh], format="csr"))[order]


def _by_branch(base: BaseRouting, target: int) -> Ints:
    """The nodes in an order that keeps those on one branch of the routes together."""
    graph, arcs = base.graph, base.shares[[target]].indices
    ends = graph.head[arcs].astype(np.int32), graph.tail[arcs].astype(np.int32)
    upstream = csr_array((np.ones(len(arcs)), ends), shape=(graph.node_count,) * 2)
    return np.asarray(depth_first_order(upstream, target, return_predecessors=False), dtype=np.intp)


class Cheapest:
    """What some commodities pay on their cheapest paths. Demand that has no path pays nothing.

    Traffic from the internet is one pair for each node. A search from the one source serves all of
    those pairs, where a search from each destination would take a thousand times as long.
    """

    def __init__(self, commodities: Commodities, chosen: Ints, paths: ShortestPaths) -> None:
        self.graph, self._paths = commodities.graph, paths
        self._demand, self._targets = commodities.demand[chosen], commodities.destinations[chosen]
        alone = np.diff(self._demand.indptr) == 1
        self._first = self._demand.indptr[:-1]
        sources = self._demand.indices[self._first].astype(np.intp)
        if len(np.unique(sources[alone])) >= len(np.unique(self._targets[alone])):
            alone[:] = False
        self._outward, self._row = alone, np.zeros(len(chosen), dtype=np.intp)
        self.costs = np.zeros(len(chosen))

        ends, self._row[~alone] = np.unique(self._targets[~alone], return_inverse=True)
        distance, self._onward = paths.towards(ends)
        sent = self._demand[~alone].tocoo()
        paid = sent.data * _finite(distance[self._row[~alone][sent.row], sent.col])
        self.costs[~alone] = np.bincount(sent.row, paid, sent.shape[0])
        if alone.any():
            ends, self._row[alone] = np.unique(sources[alone], return_inverse=True)
            distance, self._last = paths.outwards(ends)
            lengths = _finite(distance[self._row[alone], self._targets[alone]])
            self.costs[alone] = self._demand.data[self._first[alone]] * lengths

    def flows(self, which: Ints) -> Matrix:
        """By [position in `which`, arc]."""
        outward = self._outward[which]
        trees = self._paths.first_arcs(self._onward[self._row[which[~outward]]])
        inward = tree_flows(self.graph, trees, self._demand[which[~outward]].toarray()).tocoo()
        parts = [(inward.data, np.flatnonzero(~outward)[inward.row], inward.col.astype(np.intp))]
        rows, nodes = np.flatnonzero(outward), self._targets[which[outward]]
        while len(rows):
            arcs = self._last[self._row[which[rows]], nodes]
            rows, arcs = rows[arcs >= 0], arcs[arcs >= 0]
            parts.append((self._demand.data[self._first[which[rows]]], rows, arcs))
            nodes = self.graph.tail[arcs]
        amounts, rows, arcs = map(np.concatenate, zip(*parts, strict=True))
        used = amounts > 0
        shape = len(which), self.graph.arc_count
        return csr_array((amounts[used], (rows[used], arcs[used])), shape=shape)


def _finite(distance: Floats) -> Floats:
    return np.where(np.isfinite(distance), distance, 0)
