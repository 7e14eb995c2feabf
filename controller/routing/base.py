"""The base routing: per destination, a flow without cycles, and the table that it implies.

Every node offers every destination a trickle on top of its demand. So a node with nothing to send
has a flow, and thus a route, like any other, and ξ moves it like any other. The trickle is far
above rounding error and far below anything that shows in a utilisation.
"""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from controller.errors import InputError
from controller.network.graph import Bools, Floats, Graph, Ints, Matrix
from controller.routing.cycles import Outflow, cancel_cycles

TRICKLE = 1e-11
"""As a share of all the demand for the destination."""
NOISE = 1e-3
"""As a share of the trickle: a flow that is smaller than this is rounding error."""
MIN_SHARE = 1e-7

Route = tuple[tuple[int, float], ...]
"""One entry of a table: (arc, share) pairs. Empty where there is no route."""


def scaled(factors: Floats, matrix: Matrix) -> Matrix:
    """Each row times its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def runs(firsts: Ints, counts: Ints) -> Ints:
    """The ranges with these starts and lengths, one after another."""
    return np.asarray(
        np.repeat(firsts - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
    )


def trickles(graph: Graph) -> Floats:
    """By destination."""
    total: Floats = graph.demand.sum(axis=1)
    least = min(graph.capacity.min(initial=1), total[total > 0].min(initial=1))
    return TRICKLE * np.where(total > 0, total, least / graph.node_count)


def without_trickle(graph: Graph, load: Floats) -> Floats:
    """Loads by arc, with those that may be nothing but trickle set to zero."""
    return np.where(load > graph.node_count * trickles(graph).sum(), load, 0)


def offered(graph: Graph) -> Floats:
    """Demand and trickle, by [destination, source]."""
    return graph.demand + trickles(graph)[:, None]


def route_of(outflow: Outflow) -> Route:
    if len(outflow) == 1:
        return ((next(iter(outflow)), 1.0),)
    least = MIN_SHARE * sum(outflow.values())
    kept = sorted([pair for pair in outflow.items() if pair[1] > least])
    total = sum([flow for _, flow in kept])
    # Rounded, so that the last bits of a sum do not pass for a changed table.
    return tuple([(arc, round(flow / total, 12)) for arc, flow in kept])


def acyclic_shares(graph: Graph, flows: Matrix) -> Matrix:
    """The shares by [destination, arc] of flows that may have cycles and include the trickle."""
    flows = csr_array(flows, copy=True)
    flows.sum_duplicates()
    flows.eliminate_zeros()
    slots = slots_of(graph, flows)
    noise = (NOISE * trickles(graph)).tolist()
    # One arc out of every node, and a way to the destination from each, is a tree.
    for destination in np.unique(slots[1:][slots[1:] == slots[:-1]] // graph.node_count):
        span = slice(flows.indptr[destination], flows.indptr[destination + 1])
        arcs = flows.indices[span].tolist()
        outflows = defaultdict[int, Outflow](dict)
        for arc, flow in zip(arcs, flows.data[span].tolist(), strict=True):
            outflows[graph.tails[arc]][arc] = flow
        forks = [node for node, outflow in outflows.items() if len(outflow) > 1]
        cancel_cycles(forks, outflows, graph.heads, noise[destination])
        shares = {arc: share for out in outflows.values() for arc, share in route_of(out)}
        flows.data[span] = [shares.get(arc, 0.0) for arc in arcs]
    flows.eliminate_zeros()
    slots = slots_of(graph, flows)
    flows.data[np.bincount(slots)[slots] == 1] = 1.0
    return flows


def slots_of(graph: Graph, matrix: Matrix) -> Ints:
    """For each entry, its (row, node) as one index."""
    row = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    return row * graph.node_count + graph.tail[matrix.indices]


class Forwarding:
    """Tables as a matrix of shares by [row, arc], with sorted indices, and traffic through them."""

    def __init__(self, graph: Graph, shares: Matrix) -> None:
        self.graph, self.shares = graph, shares
        self._slots = slots_of(graph, shares)
        counts = np.bincount(self._slots, minlength=shares.shape[0] * graph.node_count)
        self.starts: Ints = np.append(0, np.cumsum(counts))
        """Where each (row, node)'s entries begin."""
        self._onward = self._slots - graph.tail[shares.indices] + graph.head[shares.indices]
        self._levels = self._sorted()

    def _sorted(self) -> list[Ints]:
        """The entries in batches, each after all that feed it."""
        feeding = np.bincount(self._onward, minlength=len(self.starts) - 1)
        ready = np.flatnonzero(feeding == 0)
        levels = []
        while len(ready):
            entries = runs(self.starts[ready], self.starts[ready + 1] - self.starts[ready])
            levels.append(entries)
            fed, times = np.unique(self._onward[entries], return_counts=True)
            feeding[fed] -= times
            ready = fed[feeding[fed] == 0]
        if feeding.any():
            raise InputError("the tables have a loop")
        return levels

    def flows(self, demand: Floats) -> Matrix:
        """The loads by [row, arc] when the nodes send `demand`, by [row, node]."""
        shares, carried, loads = self.shares, demand.flatten(), np.zeros(self.shares.nnz)
        for entries in self._levels:
            loads[entries] = carried[self._slots[entries]] * shares.data[entries]
            np.add.at(carried, self._onward[entries], loads[entries])
        return csr_array((loads, shares.indices, shares.indptr), shape=shares.shape)

    def crossing(self, arcs: Bools) -> Floats:
        """By [row, node], the share of what the node sends that crosses any of these arcs."""
        crossing, crosses = np.zeros(len(self.starts) - 1), arcs[self.shares.indices]
        for entries in reversed(self._levels):
            onward = np.maximum(crosses[entries], crossing[self._onward[entries]])
            np.add.at(crossing, self._slots[entries], self.shares.data[entries] * onward)
        return crossing.reshape(self.shares.shape[0], -1)

    def depth(self) -> NDArray[np.int32]:
        """By (row, node), the most hops to the destination. It falls along every arc."""
        depth = np.zeros(len(self.starts) - 1, dtype=np.int32)
        for entries in reversed(self._levels):
            np.maximum.at(depth, self._slots[entries], depth[self._onward[entries]] + 1)
        return depth


class BaseRouting:
    def __init__(self, graph: Graph, shares: Matrix) -> None:
        """`shares` is by [destination, arc], with sorted indices."""
        forwarding = Forwarding(graph, shares)
        self.graph, self.shares = graph, shares
        self.starts, self.depth = forwarding.starts, forwarding.depth()
        self.flows = forwarding.flows(offered(graph))
        self.trickles = trickles(graph)
        self.load: Floats = np.asarray(self.flows.sum(axis=0))
        """Mbit/s by arc."""

    @property
    def airtime(self) -> float:
        """The sum of load / capacity with no failure."""
        return float(without_trickle(self.graph, self.load) @ (1 / self.graph.capacity))

    @property
    def lost(self) -> float:
        """About the Mbit/s that lossy links drop, with no failure."""
        return float(without_trickle(self.graph, self.load) @ self.graph.loss)

    @property
    def undeliverable(self) -> float:
        """The Mbit/s of demand that has no path."""
        return float(self.graph.demand.ravel()[self.starts[1:] == self.starts[:-1]].sum())

    def rows(self) -> list[list[Route]]:
        """Every route, by [node][destination]."""
        graph, arcs, shares = self.graph, self.shares.indices, self.shares.data
        counts = np.diff(self.starts)
        routes: list[Route] = [((arc, 1.0),) for arc in range(graph.arc_count)]
        routes.append(())
        chosen = np.full(len(counts), graph.arc_count)
        chosen[counts == 1] = arcs[self.starts[:-1][counts == 1]]
        for slot in np.flatnonzero(counts > 1):
            span = slice(self.starts[slot], self.starts[slot + 1])
            chosen[slot] = len(routes)
            routes.append(tuple(zip(arcs[span].tolist(), shares[span].tolist(), strict=True)))
        table = np.fromiter(routes, dtype=object)[chosen]
        return list(table.reshape(graph.node_count, -1).T.tolist())
