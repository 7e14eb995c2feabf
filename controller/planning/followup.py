"""What is left to do once a solution can be used. The daemon has it done a slice at a time."""

import time
from collections.abc import Callable, Iterator
from math import inf

from controller.errors import OutOfTimeError
from controller.planning.contingency.refinery import Refinery
from controller.routing.guarantee import Case
from controller.routing.solution import Corner, Refinement, Solution
from controller.routing.tightest import corner_of, death_peaks, worst_cases


class FollowUp:
    """Stores a contingency plan's entries, and with `report`, works out the other figures too."""

    def __init__(
        self, solution: Solution, seconds: float, report: bool, refinery: Refinery | None = None
    ) -> None:
        """`seconds` is for all slices together. Without a `refinery`, one is made if needed."""
        self.solution, self._seconds, self._refinery = solution, seconds, refinery
        self._node_bound = solution.node_bound
        self._corner: Corner | None = None
        self._cases: list[Case] = []
        self._refined = solution.method != "contingency" or not solution.failures
        self.activity = "starting"
        """What the last step was, for people."""
        self._deadline, self._steps = inf, self._work(report)

    def _work(self, report: bool) -> Iterator[None]:
        if not self._refined:
            self._refinery = self._refinery or Refinery(self.solution, self._deadline)
            yield
            for count, _ in enumerate(self._refinery.steps(), 1):
                self.activity = f"{count:,} failure cases examined"
                yield
            self._refined = True
        elif report:
            peaks = []
            for peak in death_peaks(self.solution):
                peaks.append(peak)
                self.activity = f"{len(peaks):,} nodes' deaths examined"
                yield
            self._node_bound = max(peaks, default=None)
        if report:
            solution = self.solution.refined(self._refinement(more=True))
            for count, cases in enumerate(worst_cases(solution, solution.graph), 1):  # noqa: B007
                self.activity = f"finding the tightest places, step {count:,}"
                yield
            self._corner, self._cases = corner_of(solution, cases), cases

    def advance(
        self, seconds: float = inf, show: Callable[[Refinement], None] | None = None
    ) -> Refinement:
        """Works for about this much processor time. A step that has begun is finished."""
        self._deadline, until = time.monotonic() + self._seconds, time.process_time() + seconds
        if self._refinery:
            self._refinery.deadline = self._deadline
        more = False
        try:
            while not more and time.monotonic() < self._deadline:
                next(self._steps)
                more = time.process_time() > until
                if show:
                    show(self._refinement(more=True))
        except (StopIteration, OutOfTimeError):
            pass
        self._seconds = self._deadline - time.monotonic()
        return self._refinement(more)

    def _refinement(self, more: bool) -> Refinement:
        if self._refinery:
            found = self._refinery.refinement(self._refined, more)
        else:
            found = self.solution.refinement._replace(node_bound=self._node_bound, refining=more)
        return found._replace(corner=self._corner, worst_cases=self._cases)
