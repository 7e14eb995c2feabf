"""A solution together with the links that have failed since: the routing in force."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import compress
from operator import is_not
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import LinkSet, Matrix
from controller.routing.base import Route, slots_of
from controller.routing.contingency import Contingency
from controller.routing.cuts import count_failures, is_protected
from controller.routing.patch import UNPATCHED, Patch
from controller.routing.pinned import bound_with_pins, peak_of_pins
from controller.routing.rescue import Remains
from controller.routing.service import lost_service
from controller.routing.solution import Refinement, Solution

TOLERANCE = 1e-6
"""How far, as a share, rounding may take a utilisation past a limit."""


class Routing:
    """Never changed once made. Routings of one solution share the rows that they have in common."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.graph = solution, solution.graph
        self.failed: LinkSet = frozenset()
        self._by_xi: Mapping[int, Patch] = {}
        self.contingency: Contingency | None = None
        self.patches: Mapping[int, Patch] = {}
        """By destination: the contingency's where it has one, and otherwise ξ's."""
        self.rows: list[list[Route]] = solution.rows
        """By [node][destination]."""
        self.unprotected = solution.unprotected
        self.split = False
        """Whether the failures have cut some node off from another."""
        self.unreachable = Remains(self.graph, solution.absent).outside_largest_part()
        self._service: list[tuple[list[str], float]] = []
        """It is shared with the routings in which no more is cut off, and is filled when asked."""

    def warmed_up(self) -> Self:
        """Build now what the first failure would otherwise have to wait for."""
        solution = self.solution
        _ = solution.rerouter, solution.detours_by_use, solution.left_bare, solution.index
        _ = self.peak, self.lost_service
        return self

    def refined(self, refinement: Refinement) -> "Routing":
        return Routing(self.solution.refined(refinement)).fail(self.failed).warmed_up()

    @property
    def down(self) -> LinkSet:
        return self.failed | self.solution.absent

    def fail(self, links: LinkSet) -> Self:
        fresh = links - self.down
        if not fresh:
            return self
        after = object.__new__(type(self))
        after.solution, after.graph, after.failed = self.solution, self.graph, self.failed | fresh
        moved = self.solution.rerouter.patches(after.failed, fresh, self._by_xi)
        after._by_xi = {**self._by_xi, **moved}
        after.contingency = self.solution.index.find(after.failed)
        stored = self.solution.stored_patches(after.failed, after._by_xi)
        after.patches = {**after._by_xi, **stored}
        changed = [*moved, *stored, *(self.contingency.routes if self.contingency else ())]
        after.rows = self._rows_with({d: after.patches.get(d, UNPATCHED) for d in changed})

        down = after.down
        if len(fresh) == 1:
            splits = fresh <= self.unprotected
        else:
            splits = not all(is_protected(self.graph, link, down) for link in fresh)
        after.split = self.split or splits
        after.unreachable, after._service = self.unreachable, [] if splits else self._service
        if splits:
            after.unreachable = Remains(self.graph, down).outside_largest_part()
        exposed = after._relying_on_the_dead() - self.unprotected - down
        after.unprotected = (self.unprotected - fresh) | {
            link for link in exposed if not is_protected(self.graph, link, down)
        }
        return after

    @property
    def lost_service(self) -> tuple[list[str], float]:
        """These are the nodes that reach no gateway, and the Mbit/s of demand with no path."""
        if not self._service:
            self._service.append(lost_service(self.graph, self.down))
        return self._service[0]

    def _rows_with(self, patches: Mapping[int, Patch]) -> list[list[Route]]:
        before, base, rows = self.rows, self.solution.rows, list(self.rows)
        for destination, patch in patches.items():
            old = self.patches.get(destination, UNPATCHED)
            routes = patch.routes
            if old.routes or patch.cut_off:
                routes = {node: base[node][destination] for node in old.routes} | routes
                routes |= dict.fromkeys(patch.cut_off, ())
            for node, route in routes.items():
                if rows[node][destination] != route:
                    if rows[node] is before[node]:
                        rows[node] = before[node].copy()
                    rows[node][destination] = route
        return rows

    def _relying_on_the_dead(self) -> set[int]:
        """The links whose planned detour is no proof that they still have a way round."""
        uses, links = self.solution.detours_by_use, self.graph.links
        return {
            links[user]
            for arc in self.graph.arcs_of(self.failed)
            for user in uses.indices[uses.indptr[arc] : uses.indptr[arc + 1]].tolist()
        }.union(self.solution.left_bare)

    @cached_property
    def failures(self) -> int:
        """How many more failures the bound covers."""
        if self.bound is None:
            return 0
        return max(0, self.solution.failures - self._count(self.failed))

    @cached_property
    def bound(self) -> float | None:
        return bound_with_pins(self.graph, self._bound_of_routes())

    def _bound_of_routes(self) -> float | None:
        solution, failed = self.solution, self.failed
        if self.split:
            # Losing a bridge only takes traffic away, unless some of it had to be sent elsewhere.
            failed -= solution.bridges
            gone = solution.absent | failed
            if any(patch.rescued for patch in self.patches.values()):
                return None
            if not all(is_protected(self.graph, link, gone) for link in failed):
                return None
            if self._peak > (solution.bound or 0) * (1 + TOLERANCE):
                return None
        return solution.bound if self._count(failed) <= solution.failures else None

    @cached_property
    def _peak(self) -> float:
        if self.contingency and self.contingency.failed == self.failed:
            return self.contingency.peak
        return self.solution.peak_with(self.patches)

    @cached_property
    def _peak_of_pins(self) -> float:
        return peak_of_pins(self.solution.base, self.patches, self.down)

    @property
    def peak(self) -> float:
        """The highest utilisation now. Rounding alone never shows it above the bound."""
        peak, bound = max(self._peak, self._peak_of_pins), self.bound
        return bound if bound is not None and bound < peak <= bound * (1 + TOLERANCE) else peak

    @property
    def node_bound(self) -> float | None:
        return None if self.failed else bound_with_pins(self.graph, self.solution.node_bound)

    def _count(self, links: LinkSet) -> int:
        return count_failures(self.graph, links, self.solution.absent)

    def shares(self) -> Matrix:
        """The tables as a matrix by [destination, arc]."""
        base, count = self.solution.base.shares, self.graph.node_count
        replaced, destinations, arcs, shares = [], [], [], []
        for node, (row, planned) in enumerate(zip(self.rows, self.solution.rows, strict=True)):
            if row is not planned:
                for destination in compress(range(count), map(is_not, row, planned)):
                    replaced.append(destination * count + node)
                    for arc, share in row[destination]:
                        destinations.append(destination)
                        arcs.append(arc)
                        shares.append(share)
        kept = np.ones(count * count)
        kept[replaced] = 0
        unchanged = base.data * kept[slots_of(self.graph, base)], base.indices, base.indptr
        changed = np.array(shares, dtype=float), (destinations, arcs)
        result: Matrix = csr_array(unchanged, shape=base.shape) + csr_array(
            changed, shape=base.shape
        )
        result.sort_indices()
        return result

    def __reduce__(self) -> tuple[Callable[[Solution, LinkSet], "Routing"], tuple[object, ...]]:
        return _rebuilt, (self.solution, self.failed)


def _rebuilt(solution: Solution, failed: LinkSet) -> Routing:
    return Routing(solution).fail(failed)
