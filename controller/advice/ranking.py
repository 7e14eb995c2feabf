"""Which candidate helps most, found without trying them all.

Every figure of every candidate has a floor, so every candidate has a best possible score. The one
that might be best gets an LP, whose prices raise the floors of all the others, until the one that
might be best has had all its LPs.
"""

import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from controller.advice.cutoffs import helped
from controller.advice.relaxation import GAP, Relaxation, Relaxed
from controller.network.graph import Bools, Floats, Graph, LinkSet
from controller.network.model import Link
from controller.routing.cuts import Cuts

CALM_WEIGHT = 0.25
"""With a failure budget, a fall in the peak counts for this much of the same fall in the bound."""
RELIEF_WEIGHT = 0.02
"""Relief for the fullest places only decides between candidates that are otherwise about equal."""
RISE_WEIGHT = 0.1
"""More traffic or more failures to cover can raise the bound, which matters little below 1."""
AMPLE = 0.5
"""Below this bound, a fall counts for less in proportion, unless the demand is only a model."""
CROWDED = 0.7
"""The fullest places are those above this share of the peak, and all that are overloaded."""
NOISE = 0.005
"""A figure that changes by a smaller share has stayed the same, as far as a solve can tell."""
LEAST_RELIEF = 0.02
CLOSE_ENOUGH = 0.998
MAX_CROWDED_CASES = 3
MAX_SOLVES = 200
"""After this many LPs, or at the deadline, no further candidate is taken up."""


def fall(before: float, after: ArrayLike) -> Floats:
    """The share by which a utilisation falls."""
    change, room = before - np.asarray(after), max(before, 1)
    rise = RISE_WEIGHT * -change + np.maximum(np.asarray(after) - room, 0)
    share = np.where(change > 0, change / (before or 1), -rise / room)
    return np.where(abs(change) > NOISE * before, share, 0)


class Pick(NamedTuple):
    position: int
    score: float
    connects: float
    protects: float
    """These are the Mbit/s that get a path, and a way round."""


@dataclass
class _Measure:
    """The least peak, or excess over a level, once some links have failed."""

    failed: LinkSet
    live: Bools
    level: float | None
    ceiling: float
    """No candidate makes it higher than this."""
    floors: Floats
    """By candidate, as is `solved`."""
    solved: Bools
    today: Relaxed | None = None


class Ranking:
    def __init__(
        self,
        today: Graph,
        candidates: Sequence[Link],
        failures: int,
        cases: Iterable[tuple[LinkSet, float]],
    ) -> None:
        """`cases` are the failures to mind, each with a peak that some routing keeps to."""
        network, first = today.network, len(today.link_ids)
        graph = today.like(replace(network, links=(*network.links, *candidates)))
        self._relaxation, self._failures = Relaxation(graph), failures
        self._cuts = Cuts(graph, frozenset(range(first, len(graph.link_ids))))
        self._links = np.array(graph.link_arcs[first:], dtype=np.intp)
        pairs, self.solves = self._relaxation.pairs, 0
        self._connects, self._protects = helped(self._cuts, pairs, self._links, failures)
        self._shares = (self._connects + self._protects) / pairs.rates.sum()
        self._open = np.ones(len(candidates), dtype=bool)
        """The candidates that can still be picked."""

        self._calm = self._measure(frozenset(), None, inf)
        self._peaks = [self._calm]
        self._peak = self._bound = self._today(self._calm).floor
        # The new link may be the one that fails, which leaves the mesh as it is today.
        self._least_bound = self._peak if failures else 0.0
        for failed, ceiling in cases:
            self.mind(failed, ceiling)
        for measure in self._peaks:
            if measure.ceiling > self._bound * (1 - NOISE):
                self._bound = max(self._bound, self._today(measure).floor)
        is_modelled = network.demand_source == "modelled"
        self.urgency = 1.0 if is_modelled else min(self._bound / AMPLE, 1)
        worst = [m for m in self._peaks[1:] if m.ceiling > self._bound * (1 - NOISE)]
        self._excesses = [
            self._measure(measure.failed, min(CROWDED * measure.ceiling, 1), inf)
            for measure in (self._calm, *worst[:MAX_CROWDED_CASES])
            if measure.ceiling
        ]
        self._excess = sum(self._today(m).floor / (m.level or 1) for m in self._excesses)

    def mind(self, failed: LinkSet, ceiling: float) -> None:
        """A set that only a candidate makes survivable says nothing of the other candidates."""
        is_new = all(measure.failed != failed for measure in self._peaks)
        if is_new and failed.isdisjoint(self._cuts.down) and not self._cuts.splits(failed):
            self._peaks.append(self._measure(failed, None, ceiling))

    def _measure(self, failed: LinkSet, level: float | None, ceiling: float) -> _Measure:
        cuts, count = self._cuts, len(self._links)
        live = cuts.graph.live(cuts.down | failed | cuts.idle_backups(failed))
        return _Measure(failed, live, level, ceiling, np.zeros(count), np.zeros(count, dtype=bool))

    def _today(self, measure: _Measure) -> Relaxed:
        if measure.today is None:
            same = (m.today for m in self._peaks if m.failed == measure.failed and m.today)
            start = next(same, self._calm.today)
            measure.today = self._relaxation.solve(measure.live, measure.level, start)
            measure.ceiling = measure.today.reached
            self._raise_floors(measure, measure.today, None, self._open)
        return measure.today

    def _raise_floors(self, measure: _Measure, by: Relaxed, tried: int | None, of: Bools) -> None:
        self.solves += 1
        arcs = self._links[:0, 0] if tried is None else self._links[tried]
        if of.any():
            given = measure.live, measure.level, by.prices, self._links[of], arcs
            measure.floors[of] = np.maximum(measure.floors[of], self._relaxation.floors(*given))

    def _bounds(self) -> Floats:
        return np.asarray(np.max([m.floors for m in self._peaks], 0, initial=self._least_bound))

    def _scores(self) -> Floats:
        return self.scores((self._bound, self._bounds()), (self._peak, self._calm.floors))

    def scores(self, bound: tuple[float, ArrayLike], peak: tuple[float, ArrayLike]) -> Floats:
        """By candidate, if it takes the bound and the peak from the first figure to the second."""
        relief = self._excess - sum(m.floors / (m.level or 1) for m in self._excesses)
        counts = relief > max(LEAST_RELIEF, 3 * GAP * self._excess)
        eased = fall(*bound) + RELIEF_WEIGHT * counts * relief / (self._excess or 1)
        eased += CALM_WEIGHT * bool(self._failures) * fall(*peak)
        return np.asarray(np.minimum(self.urgency * eased, eased) + self._shares)

    def _unsolved(self, position: int) -> _Measure | None:
        """The failures come first that are most likely to set this candidate's bound."""
        bound = self._bounds()[position] * (1 + GAP)
        cases = (m for m in self._peaks[1:] if m.ceiling > bound)
        ranked = sorted(cases, key=lambda m: (-m.floors[position], -m.ceiling))
        measures = (*ranked[:1], self._calm, *self._excesses)
        waiting = (m for m in (*measures, *ranked[1:]) if not m.solved[position])
        return next(waiting, None)

    def _solve(self, measure: _Measure, position: int, to_beat: float) -> None:
        def is_beaten(floor: float) -> bool:
            measure.floors[position] = max(measure.floors[position], floor)
            return bool(self._scores()[position] < to_beat)

        if measure.today is None:
            self._today(measure)
            return
        live = measure.live.copy()
        live[self._links[position]] = measure.solved[position] = True
        found = self._relaxation.solve(live, measure.level, measure.today, is_beaten)
        is_beaten(found.floor)
        self._raise_floors(measure, found, position, self._open & (self._scores() > to_beat))

    def best(self, to_beat: float, deadline: float) -> Pick | None:
        """None if no candidate has a higher score than this."""
        best, taken_up = None, np.zeros(len(self._links), dtype=bool)
        while True:
            is_tired = (self.solves > MAX_SOLVES or time.monotonic() > deadline) and taken_up.any()
            scores = np.where(self._open & (taken_up | (not is_tired)), self._scores(), -inf)
            position = int(scores.round(9).argmax())
            if scores[position] * CLOSE_ENOUGH <= to_beat:
                return best
            if measure := self._unsolved(position):
                taken_up[position] = True
                self._solve(measure, position, to_beat)
            else:
                best = self._pick(position)
                to_beat = best.score

    def settle(self, position: int) -> Pick:
        """This candidate's own score, however low."""
        while measure := self._unsolved(position):
            self._solve(measure, position, -inf)
        return self._pick(position)

    def _pick(self, position: int) -> Pick:
        figures = self._scores(), self._connects, self._protects
        return Pick(position, *(float(each[position]) for each in figures))

    def strike(self, position: int, least_bound: float) -> None:
        """This candidate is not picked again, and no other can have a lower bound than this."""
        self._open[position], self._least_bound = False, max(self._least_bound, least_bound)
