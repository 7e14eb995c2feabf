"""From a base routing and a set of dead links to the table entries that differ from the base.

Per destination: move the dead arcs' flow by ξ, rescue what is stranded, cancel cycles, and read the
shares off what is left. The work starts from the base flows every time, so nothing that was
cancelled is ever built upon, and the result depends on the set of failures alone. It visits only
the destinations whose flow met a dead arc, and only the nodes between a detour and the place where
its traffic has rejoined the base routing.

Why no table loops or drops: what is left has no cycle, and every node that can reach the
destination sends out at least its own trickle, to a node that can reach it too.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.sparse import csc_array

from controller.network.graph import Floats, Graph, LinkSet, Matrix
from controller.routing.base import NOISE, BaseRouting, Route, route_of
from controller.routing.cycles import Outflow, cancel_cycles
from controller.routing.patch import NOBODY, Patch
from controller.routing.rescue import Remains
from controller.routing.xi import xi

MAX_PREPARED = 15_000
"""Patches, at about a kilobyte each."""
STEP = 32
"""Destinations per step of preparation. A real failure may have to wait for one step."""


class Rerouter:
    def __init__(self, base: BaseRouting, detours: Matrix, absent: LinkSet) -> None:
        """`absent` are links that the base routing was made without."""
        self.base, self.detours, self.absent = base, detours, absent
        self.graph: Graph = base.graph
        # A memoryview hands out Python numbers several times faster than an array does.
        self.starts, self.depth = base.starts.data, base.depth.data
        self.arcs, self.flows = base.flows.indices.data, base.flows.data.data
        self._by_arc = base.flows.tocsc()
        self.noise = (NOISE * base.trickles).tolist()
        self._prepared: dict[LinkSet, dict[int, Patch]] = {}
        self._steps = _steps(self.graph, base.load, self._by_arc)

    def patches(
        self, down: LinkSet, fresh: LinkSet, earlier: Mapping[int, Patch]
    ) -> dict[int, Patch]:
        """New patches for the destinations that the links `fresh`, which are among `down`, hit."""
        dead, fresh_arcs = self.graph.arcs_of(down), self.graph.arcs_of(fresh)
        hit = self.users(fresh_arcs)
        hit.update(
            [d for d, patch in earlier.items() if not patch.added.keys().isdisjoint(fresh_arcs)]
        )
        # A patch that was prepared for this link alone stands wherever no other failure is in play.
        patches = {
            destination: patch
            for destination, patch in self._prepared.get(fresh, {}).items()
            if destination not in earlier and patch.added.keys().isdisjoint(dead)
        }
        return patches | self.patches_for(down, sorted(hit - patches.keys()))

    def loaded_patches(self, down: LinkSet) -> dict[int, Patch]:
        """Only for the destinations with more than a trickle at stake. That gives the loads."""
        carried = self._carried(self.graph.arcs_of(down)).sum(axis=0)
        loaded = carried > 2 * len(down) * self.graph.node_count * self.base.trickles
        return self.patches_for(down, np.flatnonzero(loaded).tolist())

    def prepare(self) -> bool:
        """Work out a little of some single failure ahead of time. False once there is no more."""
        if step := next(self._steps, None):
            link, destinations = step
            self._prepared.setdefault(link, {}).update(self.patches_for(link, destinations))
        return step is not None

    def users(self, arcs: list[int]) -> set[int]:
        """The destinations with base flow on these arcs."""
        starts, users = self._by_arc.indptr, self._by_arc.indices
        return set().union(*(users[starts[arc] : starts[arc + 1]].tolist() for arc in arcs))

    def patches_for(self, down: LinkSet, destinations: list[int]) -> dict[int, Patch]:
        if not destinations:
            return {}
        dead, damage, patches = self.graph.arcs_of(down), _Damage(self, down), {}
        carried = self._carried(dead)[:, destinations].T
        arcs, shares, stranded = xi(self.detours, dead)
        moved = carried @ shares
        for i, needs_rescue in enumerate((carried @ stranded).tolist()):
            destination = destinations[i]
            if needs_rescue and (patch := damage.only_cut_off(destination)):
                patches[destination] = patch
                continue
            on_dead = carried[i].tolist()
            added = {a: flow for a, flow in zip(arcs, moved[i].tolist(), strict=True) if flow > 0}
            flow = _Flow(damage, destination, compress(dead, on_dead), added)
            if needs_rescue:
                lost = compress(zip(dead, on_dead, strict=True), stranded)
                flow.rescue({arc: amount for arc, amount in lost if amount})
            patches[destination] = flow.finish()
        return patches

    def _carried(self, arcs: list[int]) -> Floats:
        """Base flow by [position in `arcs`, destination]."""
        by_arc = self._by_arc
        carried = np.zeros((len(arcs), self.graph.node_count))
        for row, arc in zip(carried, arcs, strict=True):
            span = slice(by_arc.indptr[arc], by_arc.indptr[arc + 1])
            row[by_arc.indices[span]] = by_arc.data[span]
        return carried


def _steps(graph: Graph, load: Floats, by_arc: csc_array) -> Iterator[tuple[LinkSet, list[int]]]:
    """The busiest links first: their failures lose the most traffic, and take the most work."""
    room = MAX_PREPARED
    for link in np.argsort(-np.bincount(graph.links, load), kind="stable").tolist():
        spans = (slice(*by_arc.indptr[arc : arc + 2]) for arc in graph.link_arcs[link])
        users = np.unique(np.concatenate([by_arc.indices[span] for span in spans])).tolist()
        if (room := room - len(users)) < 0:
            return
        for first in range(0, len(users), STEP):
            yield frozenset({link}), users[first : first + STEP]


class _Damage:
    """What all destinations share about one set of dead links."""

    def __init__(self, rerouter: Rerouter, down: LinkSet) -> None:
        self.rerouter, self.down = rerouter, down | rerouter.absent
        self._dead = rerouter.graph.arcs_of(down)
        self._cuts: dict[frozenset[int], tuple[Patch, set[int]]] = {}

    @cached_property
    def remains(self) -> Remains:
        return Remains(self.rerouter.graph, self.down)

    def only_cut_off(self, destination: int) -> Patch | None:
        """The patch, if no node that still has a path loses a next hop. It is so for most."""
        cut_off = self.remains.cut_off_from(destination)
        if cut_off not in self._cuts:
            tails = self.rerouter.graph.tails
            lost = [arc for arc in self._dead if tails[arc] not in cut_off]
            users = self.rerouter.users(lost + self.remains.brink(cut_off))
            self._cuts[cut_off] = Patch({}, cut_off, {}, False, None), users
        patch, users = self._cuts[cut_off]
        return None if destination in users else patch


class _Flow(dict[int, Outflow]):
    """One destination's flow by node, copied from the base as the work reaches each node."""

    __slots__ = (
        *("added", "before", "conserved", "cut_off", "damage"),
        *("destination", "offset", "rerouter", "rescued"),
    )

    def __init__(
        self, damage: _Damage, destination: int, lost: Iterable[int], added: Outflow
    ) -> None:
        self.damage, self.rerouter = damage, damage.rerouter
        self.destination, self.added, self.cut_off = destination, added, NOBODY
        self.offset = destination * self.rerouter.graph.node_count
        self.before: Outflow = {}
        """The base flow of the nodes that have been copied."""
        self.rescued, self.conserved = False, True
        """After a rescue the flow is not conserved: it stays on the arcs past the failure too."""
        tails = self.rerouter.graph.tails
        for arc in lost:
            del self[tails[arc]][arc]
        for arc, flow in added.items():
            outflow = self[tails[arc]]
            outflow[arc] = outflow.get(arc, 0) + flow

    def __missing__(self, node: int) -> Outflow:
        rerouter, slot = self.rerouter, self.offset + node
        first, last = rerouter.starts[slot], rerouter.starts[slot + 1]
        if last == first + 1:
            outflow: Outflow = {rerouter.arcs[first]: rerouter.flows[first]}
        else:
            outflow = dict(zip(rerouter.arcs[first:last], rerouter.flows[first:last], strict=True))
        self[node] = outflow
        self.before.update(outflow)
        return outflow

    def rescue(self, stranded: Outflow) -> None:
        """Send flow with nowhere to go by a shortest path, from the last node that has one."""
        remains, tails = self.damage.remains, self.rerouter.graph.tails
        self.cut_off, self.conserved = remains.cut_off_from(self.destination), False
        for arc in remains.brink(self.cut_off):
            if flow := self[tails[arc]].pop(arc, 0):
                stranded[arc] = flow
        for lost, flow in stranded.items():
            if tails[lost] not in self.cut_off and tails[lost] != self.destination:
                self.rescued = True
                for arc in remains.path(tails[lost], self.destination):
                    outflow = self[tails[arc]]
                    outflow[arc] = outflow.get(arc, 0) + flow
                    self.added[arc] = self.added.get(arc, 0) + flow

    def finish(self) -> Patch:
        rerouter, graph = self.rerouter, self.rerouter.graph
        depth, tails, heads = rerouter.depth[self.offset :], graph.tails, graph.heads
        changed = {node for node in self if node not in self.cut_off}
        # Base arcs lead downhill. A cycle needs an added arc that does not, at its lowest node.
        if feet := [tails[arc] for arc in self.added if depth[heads[arc]] >= depth[tails[arc]]]:
            floor = min([depth[node] for node in feet])
            starts = [node for node in feet if node not in self.cut_off]
            noise = rerouter.noise[self.destination]
            changed |= cancel_cycles(sorted(starts), self, heads, noise, depth, floor)
        changed.discard(self.destination)
        routes = {node: route_of(self[node]) for node in changed}
        if () in routes.values():
            return self._reconverged()
        shift = self._shift() if self.conserved else None
        return Patch(routes, self.cut_off, self.added, self.rescued, shift)

    def _shift(self) -> Outflow:
        shift = {arc: -flow for arc, flow in self.before.items()}
        for outflow in self.values():
            for arc, flow in outflow.items():
                if change := shift.pop(arc, 0) + flow:
                    shift[arc] = change
        return shift

    def _reconverged(self) -> Patch:
        """Shortest paths: the last resort, should rounding have swallowed some node's trickle."""
        tree = self.damage.remains.tree(self.destination)
        routes: dict[int, Route] = {n: ((arc, 1.0),) for n, arc in enumerate(tree) if arc >= 0}
        added = self.added | dict.fromkeys(tree, 0.0)
        return Patch(routes, self.damage.remains.cut_off_from(self.destination), added, True, None)
