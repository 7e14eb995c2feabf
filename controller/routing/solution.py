"""What a planner hands over: a base routing, a protection routing and their guarantee."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from controller.network.graph import Floats, Graph, LinkSet, Matrix
from controller.network.model import Method
from controller.routing.base import BaseRouting, Route
from controller.routing.detours import Mixture
from controller.routing.reroute import Rerouter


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
    """No plan of this method has a smaller `mu`."""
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
    def left_bare(self) -> LinkSet:
        """Links that have a way round, but were given no detour."""
        bare = np.flatnonzero(np.diff(self.detours.indptr) == 0).tolist()
        return frozenset(self.graph.links[arc] for arc in bare) - self.unprotected - self.absent

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}
