"""The sets of failures of one kind, the worst first, and how good each must be."""

from collections.abc import Iterator
from heapq import heappop, heappush
from math import inf

from controller.network.graph import LinkSet
from controller.planning.contingency.search import Target

TIGHT_GAP, LOOSE_GAP = 1e-3, 5e-3
"""How far above W the bound may be: at first, and after a long search."""
SLACK = 0.025
"""How far above max(H, min(1, W)) any one link, risk or node may leave the peak."""


class Worklist:
    def __init__(
        self,
        screened: Iterator[tuple[float, LinkSet]],
        calm: tuple[float, float] | None,
        each_counts: bool,
        excused: float,
    ) -> None:
        """`screened` has upper bounds, the largest first.

        For failures of links, `calm` is the least peak that is possible with nothing down, and the
        peak of the base. No set that leaves all demand in place can do better than the first. With
        `each_counts`, a set is held to its own optimum too, and to overloading nothing needlessly.
        No set needs a lower peak than `excused`.
        """
        self._screened, self.each_counts = screened, each_counts
        self._next, self._excused = next(screened, None), excused
        self._exact: list[tuple[float, list[int], LinkSet]] = []
        self.floor, self.settled = calm or (0.0, 0.0)
        """W is at least the first, and the second is the highest peak that has been accepted."""
        self._least = self.floor

    @property
    def _tops(self) -> tuple[float, float]:
        return self._next[0] if self._next else -inf, -self._exact[0][0] if self._exact else -inf

    @property
    def bound(self) -> float:
        return max(self.settled, *self._tops)

    @property
    def done(self) -> bool:
        harmless = self.settled
        if self.each_counts:
            harmless = min(harmless, self.own_target(0).enough, 1)
        return max(self._tops) <= harmless * (1 + 1e-9)

    def pop(self) -> tuple[LinkSet, float | None]:
        """The set that may be the worst, and its exact peak if that has been put back."""
        screened, exact = self._tops
        if self._next and screened > exact:
            failed, self._next = self._next[1], next(self._screened, None)
            return failed, None
        return heappop(self._exact)[2], exact

    def put_back(self, failed: LinkSet, peak: float) -> None:
        heappush(self._exact, (-peak, sorted(failed), failed))

    def accept(self, peak: float, floor: float) -> None:
        self.settled, self.floor = max(self.settled, peak), max(self.floor, floor)

    def own_target(self, floor: float) -> Target:
        """For a set whose H is at least `floor`, whether or not it counts towards W."""
        aim = max(floor, self._excused, min(1 - 1e-6, self.floor))
        return Target(aim, aim * (1 + SLACK))

    def target(self, floor: float, tired: bool) -> Target:
        worst, gap = max(self.floor, floor, self._excused), LOOSE_GAP if tired else TIGHT_GAP
        shared = Target(worst, max(self.settled * (1 + 1e-9), worst * (1 + gap)))
        if not self.each_counts:
            return shared
        own = self.own_target(max(floor, self._least))
        return Target(min(shared.aim, own.aim), min(shared.enough, own.enough))
