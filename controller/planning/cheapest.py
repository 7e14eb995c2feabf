"""The cheapest flows for given costs, which is how every search finds its columns and its proof."""

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Ints, Matrix
from controller.routing.paths import ShortestPaths, tree_flows


class Cheapest:
    """What some commodities pay on their cheapest paths. Demand that has no path pays nothing.

    Traffic from the internet is one pair for each node. A search from the one source serves all of
    those pairs, where a search from each destination would take a thousand times as long.
    """

    def __init__(self, paths: ShortestPaths, targets: Ints, demand: Matrix) -> None:
        """`demand` is by [commodity, source], and no row of it is empty."""
        self.graph, self._paths, self._demand, self._targets = paths.graph, paths, demand, targets
        counts = np.diff(demand.indptr)
        alone, self._first = counts == 1, demand.indptr[:-1]
        sources = demand.indices[self._first].astype(np.intp)
        if len(np.unique(sources[alone])) >= len(np.unique(targets[alone])):
            alone[:] = False
        self._outward, self._row = alone, np.zeros(len(targets), dtype=np.intp)
        owners, lengths = np.repeat(np.arange(len(targets)), counts), np.zeros(demand.nnz)

        ends, self._row[~alone] = np.unique(targets[~alone], return_inverse=True)
        distance, self._onward = paths.towards(ends)
        inward = ~alone[owners]
        lengths[inward] = distance[self._row[owners[inward]], demand.indices[inward]]
        if alone.any():
            ends, self._row[alone] = np.unique(sources[alone], return_inverse=True)
            distance, self._last = paths.outwards(ends)
            lengths[~inward] = distance[self._row[alone], targets[alone]]
        paid = demand.data * np.where(np.isfinite(lengths), lengths, 0)
        self.costs: Floats = np.bincount(owners, paid, len(targets)).astype(float)

    def trees(self, which: Ints) -> Ints:
        """By [position in `which`, node], the first arc towards that commodity's destination."""
        outward = self._outward[which]
        trees = np.empty((len(which), self.graph.node_count), dtype=np.intp)
        _, onward = self._paths.towards(self._targets[which[outward]])
        trees[outward] = self._paths.first_arcs(onward)
        searches, copies = np.unique(self._row[which[~outward]], return_inverse=True)
        trees[~outward] = self._paths.first_arcs(self._onward[searches])[copies]
        return trees

    def flows(self, which: Ints) -> Matrix:
        """By [position in `which`, arc]."""
        outward = self._outward[which]
        parts = [(np.zeros(0), np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))]
        if len(inward := which[~outward]):
            flows = tree_flows(self.graph, self.trees(inward), self._demand[inward].toarray())
            rows = np.repeat(np.flatnonzero(~outward), np.diff(flows.indptr))
            parts.append((flows.data, rows, flows.indices.astype(np.intp)))
        rows, nodes = np.flatnonzero(outward), self._targets[which[outward]]
        searches, rates = self._row[which], self._demand.data[self._first[which]]
        while len(rows):
            arcs = self._last[searches[rows], nodes]
            rows, arcs = rows[arcs >= 0], arcs[arcs >= 0]
            parts.append((rates[rows], rows, arcs))
            nodes = self.graph.tail[arcs]
        amounts, rows, arcs = map(np.concatenate, zip(*parts, strict=True))
        used = amounts > 0
        shape = len(which), self.graph.arc_count
        return csr_array((amounts[used], (rows[used], arcs[used])), shape=shape)
