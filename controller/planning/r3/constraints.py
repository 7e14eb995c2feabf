"""The paper's equation "routing", as R r = ρ, on a graph without parallel links.

A commodity is a flow to one target. In the paper it has one source; it may have several here.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import block_diag, csr_array
from scipy.sparse.csgraph import dijkstra

from controller.network.graph import Bools, Floats, Graph, Ints, Matrix
from controller.network.model import Variant
from controller.routing.paths import arrival_vertices


class Commodity(NamedTuple):
    target: int
    sources: dict[int, float]
    """Each source's share of the flow."""


@dataclass(frozen=True)
class Constraints:
    matrix: Matrix
    """The paper's R (or P), without the columns that must be zero."""
    totals: Floats
    """The paper's ρ."""
    commodity: Ints
    arc: Ints
    """By column, whose flow it is and on which arc."""


class Topology:
    def __init__(self, graph: Graph) -> None:
        self.graph, nodes = graph, graph.node_count
        arrival = arrival_vertices(graph)
        size = int(arrival.max()) + 1
        ends = graph.tail.astype(np.int32), arrival[graph.head].astype(np.int32)
        distance = dijkstra(csr_array((graph.backup + 1e-6, ends), shape=(size, size)))
        self.backups: Floats = np.floor(distance[:nodes, arrival])
        """By [a, b], the fewest backup links on a path; infinite if there is none."""
        np.fill_diagonal(self.backups, 0)
        self.reaches: Bools = np.isfinite(self.backups)
        self.transit = np.array(graph.transit, dtype=bool)
        ones, arcs, shape = (
            np.ones(graph.arc_count),
            np.arange(graph.arc_count),
            (nodes, len(graph.tail)),
        )
        self.leaving = csr_array((ones, (graph.tail, arcs)), shape=shape)
        self.entering = csr_array((ones, (graph.head, arcs)), shape=shape)

    def constraints(
        self, commodities: list[Commodity], variant: Variant, base: bool
    ) -> Constraints:
        """`base` keeps the flows off backup links where they can do without."""
        blocks = [self._block(commodity, variant, base) for commodity in commodities]
        if not blocks:
            nothing = np.zeros(0, dtype=np.intp)
            return Constraints(csr_array((0, 0)), np.zeros(0), nothing, nothing)
        matrices, totals, arcs = zip(*blocks, strict=True)
        return Constraints(
            csr_array(block_diag(matrices, format="csr")),
            np.concatenate(totals),
            np.repeat(np.arange(len(arcs)), [len(columns) for columns in arcs]),
            np.concatenate(arcs),
        )

    def _block(
        self, commodity: Commodity, variant: Variant, base: bool
    ) -> tuple[Matrix, Floats, Ints]:
        graph, target, sources = self.graph, commodity.target, list(commodity.sources)
        tail, head = graph.tail, graph.head
        # No extension past the target, and no return to the source.
        permitted = (tail != target) & (head != (sources[0] if len(sources) == 1 else -1))
        may_leave = self.transit[tail] | np.isin(tail, sources)
        on_the_way = (
            np.asarray(self.reaches[sources].any(axis=0))[tail] & self.reaches[head, target]
        )
        on_the_way &= permitted & may_leave & (self.transit[head] | (head == target))
        if base:
            on_the_way &= self.backups[tail, target] == self.backups[head, target] + graph.backup
        supply = np.zeros(graph.node_count)
        supply[sources] = list(commodity.sources.values())
        supply[target] = -1

        binding = np.ones(graph.node_count, dtype=bool)
        counted = on_the_way
        if not self.reaches[sources, target].all():
            # A routing demands a flow even here. It can end at a sink and start again at a source.
            sink, source = (np.diff(side.indptr) == 0 for side in (self.leaving, self.entering))
            binding = ~(sink | source)
            binding[sources], binding[target] = ~sink[sources], ~source[target]
            binding &= variant == "routing"
            counted = permitted & (variant == "routing")
        columns = np.flatnonzero(permitted if variant == "semirouting" else counted)
        balance = csr_array((self.leaving - self.entering) * counted)[:, columns]
        rows = np.flatnonzero(binding & ((np.diff(balance.indptr) > 0) | (supply != 0)))
        return balance[rows], supply[rows], columns
