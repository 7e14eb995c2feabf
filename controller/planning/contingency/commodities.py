"""The demand, cut into the parts that are moved as one."""

import numpy as np
from scipy.sparse import csr_array, vstack
from scipy.sparse.csgraph import depth_first_order

from controller.network.graph import Ints, Matrix
from controller.routing.base import BaseRouting
from controller.routing.patch import PatchedTables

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
