"""What a planner hands over: a base routing, a protection routing and their guarantee."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from controller.network.graph import Floats, Graph, LinkSet, Matrix
from controller.network.model import Method
from controller.routing.base import BaseRouting, Route, trickles
from controller.routing.contingency import Contingency, ContingencyIndex
from controller.routing.cuts import Cuts
from controller.routing.detours import Mixture
from controller.routing.guarantee import Case, stated
from controller.routing.patch import UNPATCHED, Patch, load_with
from controller.routing.reroute import Rerouter
from controller.routing.rescue import Remains


class Corner(NamedTuple):
    """The place that sets the bound, and how the rest of the network fares."""

    place: str
    share: float
    """Of all the demand that has a path, what crosses the place in its worst case."""
    bound_elsewhere: float | None
    """None if that demand is most of all, or mainly fills every place that is in use."""


class Refinement(NamedTuple):
    """The fields of a solution that further work changes. Its base and its detours stay."""

    contingencies: tuple[Contingency, ...]
    bound: float | None
    node_bound: float | None
    mu: float
    lower_bound: float | None
    finished: bool
    refining: bool
    notes: tuple[str, ...]
    corner: Corner | None = None
    worst_cases: Sequence[Case] = ()


@dataclass(frozen=True, eq=False)
class Solution:
    base: BaseRouting
    detours: Matrix
    """The protection routing p, by [arc, arc]. An arc with no detour has an empty row."""
    absent: LinkSet
    """The links that were down, and so were planned without."""
    unprotected: LinkSet
    failures: int
    bound: float | None
    mu: float
    method: Method = "reserved"
    lower_bound: float | None = None
    """No plan of this method that avoids loss while there is room has a smaller `mu`."""
    finished: bool = False
    settled: bool = False
    """Whether the tables came from a solver, so that a re-solve should be slow to change them."""
    notes: tuple[str, ...] = ()
    maximum_load: float | None = None
    """For the paper's method, its evaluation that sets aside p_l(l) = 1."""
    pressure: Floats | None = field(default=None, repr=False)
    """From the LP's duals: by arc, the share of `mu` that would go per share of added capacity."""
    hints: Any = field(default=None, repr=False)
    """The planner's own, to speed up its next solve."""
    paths: Mapping[int, Mixture] = field(default_factory=dict, repr=False)
    """The detours as paths, where they were made that way."""
    contingencies: tuple[Contingency, ...] = field(default=(), repr=False)
    node_bound: float | None = None
    """The highest utilisation after one node's death that cuts nobody else off, if known."""
    corner: Corner | None = None
    worst_cases: Sequence[Case] = field(default=(), repr=False)
    """By resource, if they have been worked out. They are not saved."""
    refining: bool = False
    """Whether there is work left that can be done while this solution is in force."""
    gateways: Mapping[str, dict[str, float]] = field(default_factory=dict, repr=False)
    """By node and gateway, the share of that node's new hosts."""

    @property
    def refinement(self) -> Refinement:
        return Refinement._make(getattr(self, name) for name in Refinement._fields)

    def refined(self, refinement: Refinement) -> "Solution":
        """What has been built for the base and the detours is shared, not built again."""
        solution = replace(self, **refinement._asdict())
        for name, value in list(vars(self).items()):
            if name != "index":
                vars(solution).setdefault(name, value)
        return solution

    @property
    def graph(self) -> Graph:
        return self.base.graph

    @property
    def gap(self) -> float | None:
        """How far above the optimum `mu` may be, as a share of it."""
        if self.lower_bound is None:
            return None
        return max(0.0, 1 - self.lower_bound / self.mu) if self.mu else 0.0

    @cached_property
    def rerouter(self) -> Rerouter:
        return Rerouter(self.base, self.detours, self.absent)

    @cached_property
    def rows(self) -> list[list[Route]]:
        return self.base.rows()

    @cached_property
    def detours_by_use(self) -> csc_array:
        return csc_array(self.detours)

    @cached_property
    def with_detour(self) -> LinkSet:
        """Links with a detour for at least one direction."""
        arcs = np.flatnonzero(np.diff(self.detours.indptr)).tolist()
        return frozenset(self.graph.links[arc] for arc in arcs)

    @cached_property
    def bridges(self) -> LinkSet:
        """Links with no way round in either direction."""
        return self.unprotected - self.with_detour

    @cached_property
    def index(self) -> ContingencyIndex:
        deaths = Cuts(self.graph, self.absent).deaths if self.contingencies else []
        return ContingencyIndex(self.contingencies, self.bridges, deaths)

    @cached_property
    def _trickle(self) -> float:
        return float(2 * self.graph.node_count * trickles(self.graph).sum())

    def utilisation_with(self, patches: Mapping[int, Patch]) -> Floats:
        """By resource. It is 0 if there is nothing but trickle."""
        load = load_with(self.base, patches)
        return self.graph.utilisation(load * (load.max() > self._trickle))

    def peak_with(self, patches: Mapping[int, Patch]) -> float:
        return stated(self.utilisation_with(patches).max())

    def stored_patches(self, failed: LinkSet, by_xi: Mapping[int, Patch]) -> dict[int, Patch]:
        """The patches that take the place of ξ's after these failures."""
        if (stored := self.index.find(failed)) is None:
            return {}
        patches, tails = stored.patches(by_xi), self.graph.tails
        if bridges := self.graph.arcs_of(failed - stored.failed):
            # Past a one-way link or a non-transit node, a bridge's traffic may still have a path.
            remains = Remains(self.graph, failed | self.absent)
            for destination, patch in patches.items():
                for arc in bridges + remains.brink(patch.cut_off):
                    route = patch.routes.get(tails[arc], self.rows[tails[arc]][destination])
                    if tails[arc] not in patch.cut_off and arc in dict(route):
                        fallback = by_xi.get(destination, UNPATCHED)
                        patches[destination] = fallback._replace(rescued=True)
        return patches

    def patches(self, failed: LinkSet) -> dict[int, Patch]:
        patches = self.rerouter.patches(failed, failed, {})
        return patches | self.stored_patches(failed, patches)

    def loaded_patches(self, failed: LinkSet) -> dict[int, Patch]:
        """Enough of `patches` to give the loads, which is much quicker where demand is sparse."""
        if (stored := self.index.find(failed)) and stored.failed != failed:
            return self.patches(failed)
        patches = self.rerouter.loaded_patches(failed)
        return patches | self.stored_patches(failed, patches)

    @cached_property
    def left_bare(self) -> LinkSet:
        """Links that have a way round, but were given no detour."""
        bare = np.flatnonzero(np.diff(self.detours.indptr) == 0).tolist()
        return frozenset(self.graph.links[arc] for arc in bare) - self.unprotected - self.absent

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
