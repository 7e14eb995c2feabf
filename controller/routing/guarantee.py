"""The bound that a base routing and a protection routing guarantee.

With L the base load, p_k the detour of arc k, and S a set of at most F failures that does not
split the network, let the *reservation* a be the least solution of

    a_l >= L(l) + sum over the arcs k of S of a_k p_k(l)        for every S and every arc l of S.

No dead arc then hands its detour more than a_k, so after ξ a live arc l carries at most
L(l) + sum over the arcs k of S of a_k p_k(l). The bound is the highest utilisation that gives.

The sets are never listed. Few detours touch any one resource, and a branch and bound over those
few finds its worst set.
"""

import time
from collections.abc import Callable, Iterator
from decimal import ROUND_CEILING, Context
from functools import cached_property, partial
from heapq import heappushpop
from math import inf
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from controller.errors import OutOfTimeError
from controller.network.graph import Floats, LinkSet, Matrix
from controller.routing.base import scaled, without_trickle
from controller.routing.cuts import Cuts

NOTHING: LinkSet = frozenset()


def stated(utilisation: float) -> float:
    """Rounded up to eight digits, after taking off about what the trickle has added."""
    rounding = Context(prec=8, rounding=ROUND_CEILING)
    return float(rounding.create_decimal(float(utilisation) * (1 - 2e-9)))


class Case(NamedTuple):
    """What a resource or an arc comes to carry while the links `failed` are down."""

    value: float
    subject: int
    failed: LinkSet


class Budget:
    """The failure sets to protect against: at most `size` failures, and no split."""

    def __init__(self, cuts: Cuts, size: int, deadline: float = inf) -> None:
        """Past the deadline, a search among sets of several failures raises `OutOfTimeError`."""
        self.cuts, self.size, self.graph = cuts, size, cuts.graph
        self._deadline = deadline if size > 1 else inf
        failures = cuts.survivable if size else []
        self.containing: dict[int, list[LinkSet]] = {}
        for failure in failures:
            for link in failure:
                self.containing.setdefault(link, []).append(failure)
        self.single_links = size <= 1 and all(len(failure) == 1 for failure in failures)
        """Whether no two links fail together, so that no detour carries another's traffic."""
        self.arcs = self.graph.arcs_of(self.containing)
        links = [self.graph.links[arc] for arc in self.arcs]
        shape = (len(self.graph.link_ids), self.graph.arc_count)
        self.link_arcs = csr_array((np.ones(len(links)), (links, self.arcs)), shape=shape)

    def worst(
        self,
        gains: dict[int, float],
        value: Callable[[LinkSet], float],
        floor: float,
        start: LinkSet = NOTHING,
        spare: int = 0,
    ) -> Iterator[tuple[float, LinkSet]]:
        """Sets above `floor`, each with the failure `start`: the worst, and `spare` or more others.

        Failing a link must add at most its gain to `value`.
        """
        candidates = {failure for link in gains for failure in self.containing[link]}
        ranked = sorted(
            ((sum([gains.get(link, 0) for link in f]), sorted(f), f) for f in candidates),
            reverse=True,
        )

        top = [floor] * spare

        def extend(failed: LinkSet, first: int, slots: int) -> Iterator[tuple[float, LinkSet]]:
            nonlocal floor
            if time.monotonic() > self._deadline:
                raise OutOfTimeError("the time limit came before the worst failures were found")
            reached = value(failed)
            if reached > floor and failed:
                floor = heappushpop(top, reached) if spare else reached
                yield reached, failed
            for i in range(first, len(ranked) if slots else 0):
                if reached + sum([entry[0] for entry in ranked[i : i + slots]]) <= floor:
                    return
                larger = failed | ranked[i][2]
                if larger != failed and not self.cuts.splits(larger):
                    yield from extend(larger, i + 1, slots - 1)

        return extend(start, 0, self.size - bool(start))


class Exposure:
    """The worst that a budget can do to base loads L and detour flows q, by [arc, arc]."""

    def __init__(self, budget: Budget, load: Floats, detoured: Matrix) -> None:
        self.budget, self.graph, self.load = budget, budget.graph, load
        self.calm = self.graph.utilisation(load)
        """Utilisation by resource with no failure."""
        self._spill = budget.link_arcs @ detoured
        moved = self._spill - budget.link_arcs * load
        self._gains = csr_array(self.graph.usage @ moved.T)

    @cached_property
    def _spilt_on(self) -> list[dict[int, float]]:
        """By arc, what each link's failure sends over it."""
        return _positive_rows(csr_array(self._spill.T))

    def above(self, floors: Floats, spare: int = 0) -> list[Case]:
        """Cases with a failure in which a resource passes its floor, its worst among them."""
        if self.budget.single_links:
            gains = self._gains.tocoo()
            resources, links = gains.coords
            values = self.calm[resources] + gains.data
            found = (values > floors[resources]) & (gains.data > 0)
            columns = values[found].tolist(), resources[found].tolist(), links[found].tolist()
            return [Case(v, r, frozenset((k,))) for v, r, k in zip(*columns, strict=True)]
        return [
            Case(value, resource, failed)
            for resource, gains in enumerate(_positive_rows(self._gains))
            if self.calm[resource] + sum(gains.values()) > floors[resource]
            for value, failed in self.budget.worst(
                gains, self._meter(resource), floors[resource], spare=spare
            )
        ]

    def _meter(self, resource: int) -> Callable[[LinkSet], float]:
        graph = self.graph
        arcs = [
            (graph.links[a], float(self.load[a]), self._spilt_on[a], float(graph.capacity[a]))
            for a in graph.resources[resource].arcs
        ]
        return lambda failed: sum(
            [
                _handed(load, spilt, failed) / capacity
                for own, load, spilt, capacity in arcs
                if own not in failed
            ]
        )

    @cached_property
    def peaks(self) -> list[Case]:
        """Each resource's worst case."""
        worst = [Case(value, i, NOTHING) for i, value in enumerate(self.calm.tolist())]
        for case in self.above(self.calm):
            if case.value > worst[case.subject].value:
                worst[case.subject] = case
        return worst

    @cached_property
    def worst(self) -> Floats:
        """By resource, the highest utilisation with or without a failure."""
        worst = self.calm.copy()
        if self.budget.single_links:
            gains = self._gains.tocoo()
            np.maximum.at(worst, gains.row, self.calm[gains.row] + gains.data)
            return worst
        return np.array([case.value for case in self.peaks])

    @cached_property
    def bound(self) -> float:
        return stated(self.worst.max()) if without_trickle(self.graph, self.load).any() else 0.0

    @property
    def overload(self) -> float:
        """The sum over the resources of utilisation above 1, at worst and with no failure."""
        return float(np.maximum(self.worst - 1, 0).sum() + np.maximum(self.calm - 1, 0).sum())

    def inflows(self, floors: Floats, spare: int = 0) -> list[Case]:
        """Cases in which a dead arc is handed more than its floor, its worst among them."""
        cases = []
        for arc in [] if self.budget.single_links else self.budget.arcs:
            spilt, load, floor = self._spilt_on[arc], float(self.load[arc]), float(floors[arc])
            if load + sum(spilt.values()) > floor:
                handed = partial(_handed, load, spilt)
                for start in self.budget.containing[self.graph.links[arc]]:
                    found = self.budget.worst(spilt, handed, floor, start, spare)
                    cases += [Case(value, arc, failed) for value, failed in found]
        return cases


def _handed(load: float, spilt: dict[int, float], failed: LinkSet) -> float:
    return load + sum([spilt.get(link, 0) for link in failed])


def _positive_rows(matrix: Matrix) -> list[dict[int, float]]:
    starts, columns, values = matrix.indptr.tolist(), matrix.indices.tolist(), matrix.data.tolist()
    return [
        {columns[i]: values[i] for i in range(starts[row], starts[row + 1]) if values[i] > 0}
        for row in range(len(starts) - 1)
    ]


def exposure_of(budget: Budget, load: Floats, detours: Matrix) -> Exposure | None:
    """The exposure under the least reservation, or None if some set traps real traffic."""
    graph = budget.graph
    # A trickle that is trapped is rescued, and weighs nothing.
    real = without_trickle(graph, load)
    reservation = real
    policy: dict[int, LinkSet] = {}
    # Policy iteration: fix each arc's worst set, solve for the reservation, and look again.
    for _ in range(50):
        exposure = Exposure(budget, real, scaled(reservation, detours))
        short = exposure.inflows(reservation * (1 + 1e-9) + 1e-13 * real.max(initial=0))
        if not short:
            bare = np.diff(detours.indptr)[budget.arcs] == 0
            if reservation[budget.arcs][bare].any():
                return None
            return Exposure(budget, load, scaled(reservation + load - real, detours))
        policy.update({case.subject: case.failed for case in sorted(short, key=itemgetter(0))})
        pairs = np.array([(arc, k) for arc, down in policy.items() for k in graph.arcs_of(down)])
        chosen = csr_array((np.ones(len(pairs)), (pairs[:, 0], pairs[:, 1])), detours.shape)
        # Just short of singular, so that a closed loop shows as a huge reservation.
        system = (1 + 1e-12) * eye_array(graph.arc_count) - chosen * detours.T
        try:
            reservation = splu(system.tocsc()).solve(real)
        except RuntimeError:
            return None
        if not (-1e-9 * real.max() <= reservation.min() <= reservation.max() < 1e5 * real.sum()):
            return None
        reservation = np.maximum(reservation, real)
    return None


def best_guarantee(cuts: Cuts, failures: int, load: Floats, detours: Matrix) -> Exposure:
    """The exposure under the largest budget, up to `failures`, that these routings can meet."""
    for size in range(failures, 0, -1):
        if exposure := exposure_of(Budget(cuts, size), load, detours):
            return exposure
    return Exposure(Budget(cuts, 0), load, detours)
