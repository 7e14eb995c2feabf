"""R3LP in the paper's block form, over x = r ⊕ p ⊕ π ⊕ λ ⊕ μ.

               r        p          π        λ       μ
    R r = ρ  [ R                                      ]
    P p = ρσ [          P                             ]
    load     [ d ⊗ I               I ⊗ 1    F I    −c ]  <= 0
    virtual  [          Δ(c) ⊗ I   −S       −1 ⊗ I    ]  <= 0
    wireless [ W                                      ]  <= 1

The virtual rows are by failure f and link l, where the paper's are by link and link: a two-way
link or a risk puts the capacity of all its arcs on their detours at once. Each row about a link is
divided by that link's capacity, and π and λ with it.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, eye_array, kron

from controller.errors import InputError
from controller.network.graph import Floats, Graph, LinkSet, Matrix
from controller.network.model import Variant
from controller.planning.highs import Program
from controller.planning.r3.constraints import Commodity, Topology
from controller.planning.r3.virtual import virtualise
from controller.routing.cuts import Cuts
from controller.routing.detours import path_matrix

MAX_VARIABLES = 1_000_000


@dataclass(frozen=True)
class Group:
    """A point-to-multipoint group: two or more arcs that leave on one radio."""

    name: str
    arcs: list[int]


def groups_of(graph: Graph, down: LinkSet) -> list[Group]:
    found: dict[str, list[int]] = {}
    for arc in np.flatnonzero(graph.live(down)).tolist():
        for node, radio in graph.radios(arc):
            if node == graph.tails[arc]:
                found.setdefault(f"{graph.node_ids[node]}/{radio}", []).append(arc)
    return [Group(name, arcs) for name, arcs in found.items() if len(arcs) > 1]


class R3Program:
    def __init__(
        self, graph: Graph, down: LinkSet, failures: int, variant: Variant, per_pair: bool = False
    ) -> None:
        """Unless `per_pair`, the restricted variant shares one flow among a target's sources.

        That has the same optimum, with a fraction of the columns.
        """
        self.graph, self.failures = graph, failures
        self.virtual = virtual = virtualise(graph, down)
        self.groups = groups_of(graph, down)
        topology, links = Topology(virtual.graph), virtual.graph.arc_count
        self.commodities, self.rates = self._commodities(
            topology, per_pair or variant != "restricted"
        )
        if (size := links * (len(self.commodities) + 2 * links)) > MAX_VARIABLES:
            raise InputError(
                f"the paper's LP would have about {size:,} variables here, and wr3 takes at most "
                f"{MAX_VARIABLES:,}; use another method"
            )
        self.r = topology.constraints(self.commodities, variant, base=True)
        ends = zip(virtual.graph.heads, virtual.graph.tails, strict=True)
        self.p = topology.constraints([Commodity(b, {a: 1.0}) for b, a in ends], variant, False)
        link_of = np.array(graph.links)[virtual.origin]
        members = [np.flatnonzero(np.isin(link_of, list(f))) for f in Cuts(graph, down).failures]
        self.members = path_matrix([tuple(arcs) for arcs in members], links)
        """By [failure, virtual arc]."""

    def _commodities(self, topology: Topology, per_pair: bool) -> tuple[list[Commodity], Floats]:
        graph, count = self.graph, self.graph.node_count
        demand = graph.demand * topology.reaches[:count, :count].T
        # The wireless rows are about single pairs, so those keep flows of their own.
        alone = {(graph.heads[arc], graph.tails[arc]) for g in self.groups for arc in g.arcs}
        commodities, rates = [], []
        for target in range(count):
            shared = {}
            for source, rate in enumerate(demand[target].tolist()):
                if source != target and (per_pair or (rate and (target, source) in alone)):
                    commodities.append(Commodity(target, {source: 1.0}))
                    rates.append(rate)
                elif rate:
                    shared[source] = rate
            if total := sum(shared.values()):
                commodities.append(Commodity(target, {s: r / total for s, r in shared.items()}))
                rates.append(total)
        return commodities, np.array(rates)

    def _wireless(self) -> Matrix:
        """Σ d_jt r_jt(σ(l)) / c(l) over each group's links l, from j to t."""
        graph, virtual, r = self.graph, self.virtual, self.r
        sigma = dict(zip(virtual.arcs.tolist(), virtual.sigma.tolist(), strict=True))
        pair = {(c.target, *c.sources): i for i, c in enumerate(self.commodities)}
        rows = np.zeros((len(self.groups), len(r.arc)))
        for row, group in zip(rows, self.groups, strict=True):
            for arc in group.arcs:
                if (i := pair.get((graph.heads[arc], graph.tails[arc]))) is not None:
                    row[(r.commodity == i) & (r.arc == sigma[arc])] = (
                        self.rates[i] / graph.capacity[arc]
                    )
        return csr_array(rows)

    def program(self) -> Program:
        r, p, capacity = self.r, self.p, self.virtual.graph.capacity
        links, failures = len(capacity), self.members.shape[0]
        load = csr_array(
            (self.rates[r.commodity] / capacity[r.arc], (r.arc, np.arange(len(r.arc)))),
            shape=(links, len(r.arc)),
        )
        spill = csr_array(
            (
                capacity[p.commodity] / capacity[p.arc],
                (p.commodity * links + p.arc, np.arange(len(p.arc))),
            ),
            shape=(links * links, len(p.arc)),
        )
        identity = eye_array(links, format="csr")
        # π is ordered as the virtual rows are, which makes the paper's swap S the identity.
        each_failure = csr_array(kron(csr_array(np.ones((1, failures))), identity))
        virtual = csr_array(kron(self.members, identity, format="csr") @ spill)
        blocks = [
            [r.matrix, None, None, None, None],
            [None, p.matrix, None, None, None],
            [load, None, each_failure, self.failures * identity, csr_array(-np.ones((links, 1)))],
            [None, virtual, -eye_array(failures * links), -each_failure.T, None],
            [self._wireless(), None, None, None, None],
        ]
        matrix = csc_array(block_array(blocks, format="csc"))  # type: ignore[call-overload]
        totals = np.append(r.totals, p.totals)
        limits = np.append(np.zeros(links + failures * links), np.ones(len(self.groups)))
        upper = np.full(matrix.shape[1], inf)
        upper[: len(r.arc) + len(p.arc)] = 1
        cost = np.zeros(matrix.shape[1])
        cost[-1] = 1
        row_lower = np.append(totals, np.full(len(limits), -inf))
        return Program(cost, matrix, row_lower, np.append(totals, limits), 0 * cost, upper)

    def split(self, x: Floats) -> tuple[Matrix, Matrix]:
        """r by [commodity, virtual arc], and p by [virtual arc, virtual arc]."""
        r, p, links = self.r, self.p, self.virtual.graph.arc_count
        r_values, p_values = np.split(x, np.cumsum([len(r.arc), len(p.arc)]))[:2]
        return (
            csr_array((r_values, (r.commodity, r.arc)), shape=(len(self.commodities), links)),
            csr_array((p_values, (p.commodity, p.arc)), shape=(links, links)),
        )

    def maximum_load(self, r: Matrix, p: Matrix) -> float:
        """Real plus worst virtual utilisation, with p_l(l) = 1 set aside as in the paper."""
        capacity, shares = self.virtual.graph.capacity, p.toarray()
        ignorable = np.flatnonzero(shares.diagonal() > 1 - 1e-7)
        shares[ignorable, ignorable] = 0
        spilt = np.asarray(self.members @ (capacity[:, None] * shares))
        worst = np.sort(spilt, axis=0)[::-1][: self.failures].sum(axis=0)
        return float(((np.asarray(self.rates @ r) + worst) / capacity).max(initial=0))
