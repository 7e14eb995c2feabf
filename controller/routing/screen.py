"""Quick upper bounds on the peak after ξ, for every set of failures within a budget.

Before its cycles are cancelled, ξ is linear in the base loads, and cancelling only lowers loads. So
the linear figure clears most sets without working out a single table.
"""

from collections.abc import Iterator
from math import comb, inf
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array

from controller.network.graph import Floats, Ints, LinkSet, Matrix
from controller.routing.cuts import Cuts
from controller.routing.detours import path_matrix
from controller.routing.xi import xi


class Batch(NamedTuple):
    """The sets that are `parent` and one failure more."""

    parent: LinkSet
    size: int
    """How many failures each of the sets has."""
    failures: Ints
    """Positions in `Cuts.survivable`."""
    peaks: Floats
    """Infinite where ξ strands traffic. Only such a set can split the network."""
    common: Floats
    gains: Matrix
    """A set's utilisation by resource is at most `common` + its row here."""


def count_batches(cuts: Cuts, budget: int) -> int:
    """At most. The work of screening grows with this."""
    count = len(cuts.survivable)
    return sum(comb(count, size) for size in range(min(budget, count)))


class Screen:
    def __init__(self, cuts: Cuts, load: Floats, detours: Matrix) -> None:
        self.cuts, self.load, self.detours = cuts, load, detours
        self.graph = graph = cuts.graph
        self._arcs = path_matrix(
            [tuple(graph.arcs_of(f)) for f in cuts.survivable], graph.arc_count
        )
        """By [failure, arc], 1 where the arc dies."""
        self._moves = csr_array((detours - eye_array(graph.arc_count)) @ graph.usage.T)
        """By [arc, resource], the utilisation that 1 Mbit/s adds by taking the arc's detour."""
        relied_on = csr_array(self._arcs @ detours)
        self._relying = csc_array(relied_on + self._arcs)
        bare = self._arcs @ (np.diff(detours.indptr) == 0)
        self._tangled = np.asarray((relied_on * self._arcs).sum(axis=1) + bare) > 0
        """By failure, whether its own detours are not enough for it, as within a risk."""

    def batches(self, budget: int) -> Iterator[Batch]:
        """Every set of at most `budget` failures that splits nothing, and some that do."""
        return self._extended(frozenset(), 0, 1, budget) if budget else iter(())

    def _extended(self, parent: LinkSet, first: int, size: int, budget: int) -> Iterator[Batch]:
        survivable = self.cuts.survivable
        if first < len(survivable):
            yield self._batch(parent, size, np.arange(first, len(survivable)))
        for i in range(first, len(survivable) if size < budget else 0):
            larger = parent | survivable[i]
            if larger != parent and not self.cuts.splits(larger):
                yield from self._extended(larger, i + 1, size + 1, budget)

    def _batch(self, parent: LinkSet, size: int, failures: Ints) -> Batch:
        graph, load = self.graph, self._load_after(parent)
        tangled = self._tangled.copy()
        tangled[self._relying[:, graph.arcs_of(parent)].indices] = True
        tangled = tangled[failures] | (load is None)
        load = self.load if load is None else load
        common = graph.utilisation(load)
        # A failure whose detours do not meet the parent's links just adds its own effect.
        gains = csr_array((self._arcs[failures] * load) @ self._moves)
        rows = np.repeat(np.arange(len(failures)), np.diff(gains.indptr))
        plain = ~tangled[rows]
        parts = [(gains.data[plain], rows[plain], gains.indices[plain].astype(np.intp))]
        peaks = np.full(len(failures), common.max())
        for row in np.flatnonzero(tangled).tolist():
            after = self._load_after(parent | self.cuts.survivable[failures[row]])
            if after is None:
                peaks[row] = inf
                continue
            change = graph.utilisation(after) - common
            resources = np.flatnonzero(change > 0)
            parts.append((change[resources], np.full(len(resources), row), resources))
        changes, rows, resources = map(np.concatenate, zip(*parts, strict=True))
        np.maximum.at(peaks, rows, common[resources] + changes)
        gains = csr_array((changes, (rows, resources)), shape=gains.shape)
        return Batch(parent, size, failures, peaks, common, gains)

    def _load_after(self, failed: LinkSet) -> Floats | None:
        load, dead = self.load.copy(), self.graph.arcs_of(failed)
        if dead:
            arcs, shares, stranded = xi(self.detours, dead)
            if stranded.any():
                return None
            load[arcs] += load[dead] @ shares
            load[dead] = 0
        return load
