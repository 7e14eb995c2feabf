"""The demand that has no path, or loses it to one failure, and the new links that would mend it."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from controller.advice.relaxation import Pairs
from controller.network.graph import Bools, Floats, Graph, Ints, LinkSet
from controller.routing.cuts import Cuts
from controller.routing.paths import arrival_vertices


class _Parts:
    """The nodes in groups that all reach each other, and which groups reach which."""

    def __init__(self, graph: Graph, down: LinkSet) -> None:
        live, arrival = graph.live(down), arrival_vertices(graph)
        tails, heads, size = graph.tail[live], arrival[graph.head[live]], int(arrival.max()) + 1
        joined = csr_array((np.ones(len(tails)), (tails, heads)), shape=(size, size))
        count, part = connected_components(joined, connection="strong")
        self.sending, self.receiving = part[: graph.node_count], part[arrival]
        onward = csr_array((np.ones(len(tails)), (part[tails], part[heads])), shape=(count, count))
        self.reaches: Bools = np.isfinite(shortest_path(onward, "D", unweighted=True))

    def serves(self, pairs: Pairs) -> Bools:
        return self.reaches[self.sending[pairs.sources], self.receiving[pairs.targets]]

    def rejoined(self, pairs: Pairs, lost: Bools, tails: Ints, heads: Ints) -> Floats:
        """By link, the Mbit/s of the lost pairs to which one of its two arcs gives a path."""
        ends = self.sending[pairs.sources[lost]], self.receiving[pairs.targets[lost]]
        demand = csr_array((pairs.rates[lost], ends), shape=self.reaches.shape)
        through = self.reaches.T @ (demand @ self.reaches.T)
        return np.asarray(through[self.sending[tails], self.receiving[heads]].sum(axis=1))


def helped(cuts: Cuts, pairs: Pairs, links: Ints, failures: int) -> tuple[Floats, Floats]:
    """By link, which is a row of its two arcs, the Mbit/s that get a path and a way round.

    The second is the most that one failure cuts off today, and would not with that link.
    """
    graph = cuts.graph
    ends, whole = (graph.tail[links], graph.head[links]), _Parts(graph, cuts.down)
    served, way_round = whole.serves(pairs), np.zeros(len(links))
    for failed in filter(cuts.splits, cuts.failures if failures else ()):
        left = _Parts(graph, cuts.down | failed)
        way_round = np.maximum(way_round, left.rejoined(pairs, served & ~left.serves(pairs), *ends))
    return whole.rejoined(pairs, ~served, *ends), way_round
