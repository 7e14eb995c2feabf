"""Tables as differences from a base routing, and what traffic does in them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from controller.errors import InputError
from controller.network.graph import Floats, Ints, Matrix
from controller.routing.base import BaseRouting, Route, runs
from controller.routing.cycles import Outflow

NOBODY: frozenset[int] = frozenset()


class Patch(NamedTuple):
    """How one destination's routes differ from the base."""

    routes: dict[int, Route]
    cut_off: frozenset[int]
    """The nodes with no route. Destinations in one part of the network share this set."""
    added: Outflow
    """The flow put on live arcs. Another failure matters only if it hits this or the base."""
    rescued: bool
    shift: Outflow | None
    """By arc, the change of load, where that came with the routes at no cost."""


UNPATCHED = Patch({}, NOBODY, {}, False, {})


def cut_off_pairs(patches: Mapping[int, Patch]) -> list[tuple[Ints, Ints]]:
    """Groups of destinations, each with the nodes that have no route to any of them."""
    groups: dict[frozenset[int], list[int]] = {}
    for destination, patch in patches.items():
        groups.setdefault(patch.cut_off, []).append(destination)
    return [(np.array(group), np.fromiter(nodes, np.intp)) for nodes, group in groups.items()]


def load_with(base: BaseRouting, patches: Mapping[int, Patch]) -> Floats:
    """Mbit/s by arc."""
    arcs: list[int] = []
    changes: list[float] = []
    for patch in patches.values():
        if patch.shift:
            arcs += patch.shift
            changes += patch.shift.values()
    load = base.load + np.bincount(np.array(arcs, dtype=np.intp), changes, len(base.load))
    if unknown := {d: patch for d, patch in patches.items() if patch.shift is None}:
        load += PatchedTables(base, unknown).shift()
    return np.asarray(np.maximum(load, 0))


class PatchedTables:
    """Work here grows with the traffic that is followed, not with the size of the tables.

    A *slot* is one entry's place: destination × the number of nodes + node.
    """

    def __init__(self, base: BaseRouting, patches: Mapping[int, Patch]) -> None:
        self.base, self.graph, count = base, base.graph, base.graph.node_count
        routes = [route for patch in patches.values() for route in patch.routes.values()]
        rerouted = [d * count + node for d, patch in patches.items() for node in patch.routes]
        cut_off = [np.add.outer(d * count, nodes).ravel() for d, nodes in cut_off_pairs(patches)]
        # The last slot is past all real ones, so that every search ends at a valid position.
        slots = np.concatenate([np.array(rerouted, dtype=np.intp), *cut_off, [count * count]])
        counts = np.zeros(len(slots), dtype=np.intp)
        counts[: len(routes)] = [len(route) for route in routes]
        order = np.argsort(slots, kind="stable")
        self._slots, self._counts = slots[order], counts[order]
        self._firsts = (np.cumsum(counts) - counts)[order]
        self.arcs: Ints = np.array([arc for route in routes for arc, _ in route], dtype=np.intp)
        self._shares = np.array([share for route in routes for _, share in route])

    @property
    def replaced(self) -> Ints:
        """The slots that are patched, in order."""
        return self._slots[:-1]

    def entries(self, slots: Ints) -> tuple[Ints, Ints, Floats]:
        """The routes in these slots: for each next hop, its slot's position, arc and share."""
        found = np.searchsorted(self._slots, slots)
        patched = self._slots[found] == slots
        own, kept = np.flatnonzero(patched), np.flatnonzero(~patched)
        counts = self._counts[found[own]]
        new = runs(self._firsts[found[own]], counts)
        whose, old = self._base_entries(slots[kept])
        return (
            np.append(np.repeat(own, counts), kept[whose]),
            np.append(self.arcs[new], self.base.shares.indices[old]),
            np.append(self._shares[new], self.base.shares.data[old]),
        )

    def _base_entries(self, slots: Ints) -> tuple[Ints, Ints]:
        firsts = self.base.starts[slots]
        counts = self.base.starts[slots + 1] - firsts
        return np.repeat(np.arange(len(slots)), counts), runs(firsts, counts)

    def follow(
        self, destinations: Ints, rows: Ints, nodes: Ints, amounts: Floats
    ) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Hop by hop, the rows, arcs and amounts of traffic that starts at `nodes`.

        Traffic is kept apart by row, and `destinations` says where each row's is going.
        """
        count = self.graph.node_count
        for _ in range(count + 1):
            keys, merged = np.unique(rows * count + nodes, return_inverse=True)
            sums = np.bincount(merged, amounts)
            # Where traffic that was taken off meets what was put back, there is nothing to follow.
            left = np.abs(sums) > 1e-13 * np.bincount(merged, np.abs(amounts))
            rows, nodes = np.divmod(keys[left], count)
            whose, arcs, shares = self.entries(destinations[rows] * count + nodes)
            if not len(arcs):
                return
            amounts = sums[left][whose] * shares
            rows, nodes = rows[whose], self.graph.head[arcs]
            yield rows, arcs, amounts
        raise InputError("the tables have a loop")

    def flows(self, destinations: Ints, demand: Matrix) -> Matrix:
        """By [row, arc], the loads of `demand`, which is by [row, source]."""
        sent, shape = demand.tocoo(), (demand.shape[0], self.graph.arc_count)
        starts = sent.row.astype(np.intp), sent.col.astype(np.intp)
        if not (hops := list(self.follow(destinations, *starts, sent.data))):
            return csr_array(shape)
        rows, arcs, amounts = map(np.concatenate, zip(*hops, strict=True))
        return csr_array((amounts, (rows, arcs)), shape=shape)

    def shift(self) -> Floats:
        """By arc, how the load differs from the base's.

        What left each patched node is taken off its old next hops and all that follows them, and
        is sent again by the new ones.
        """
        base, graph = self.base, self.graph
        whose, old = self._base_entries(self.replaced)
        destinations, arcs = self.replaced[whose] // graph.node_count, base.flows.indices[old]
        real = base.flows.data[old] > graph.node_count * base.trickles[destinations]
        destinations, arcs, flows = destinations[real], arcs[real], base.flows.data[old][real]
        shift = -np.bincount(arcs, flows, graph.arc_count).astype(float)
        nodes = np.append(graph.tail[arcs], graph.head[arcs])
        traffic = np.tile(destinations, 2), nodes, np.append(flows, -flows)
        for _, used, amounts in self.follow(np.arange(graph.node_count), *traffic):
            shift += np.bincount(used, amounts, graph.arc_count)
        return shift
