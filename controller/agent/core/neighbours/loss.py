"""The share of a neighbour's packets that are lost, from the gaps in their serial numbers.

A long window is steady, but slow to show a change. So two cumulative sums (Page's CUSUM) weigh the
evidence that the loss has risen or fallen, and the window is cut back to where the change began.
"""

from collections import deque
from math import inf, log

WINDOW, LEAST_WINDOW = 256, 16
EVIDENCE_OF_RISE, EVIDENCE_OF_FALL = 10.0, 10.0
"""These are logarithms of odds. Three packets that a clean link loses in short order suffice."""
MOST_FROM_A_GAP = 7.0
"""One gap is never evidence enough, since it may be one accident."""


class _Sum:
    def __init__(self) -> None:
        self.evidence, self.packets = 0.0, 0

    def add(self, usual: float, other: float, missed: int) -> None:
        self.evidence += min(missed * log(other / usual), MOST_FROM_A_GAP)
        self.evidence += log((1 - other) / (1 - usual))
        self.packets += missed + 1
        if self.evidence <= 0:
            self.evidence, self.packets = 0.0, 0


class LossMeter:
    def __init__(self) -> None:
        self._window: deque[bool] = deque(maxlen=WINDOW)
        self._lost, self.share, self.rose_at = 0, 0.0, -inf
        self._rise, self._fall, self._usual = _Sum(), _Sum(), 0.005

    def count(self, missed: int, now: float) -> None:
        """Takes one packet that has arrived, after a gap."""
        window, usual = self._window, self._usual
        if not (missed or self._lost):
            window.append(False)
            return
        for is_lost in [True] * min(missed, WINDOW) + [False]:
            self._lost += is_lost - (len(window) == WINDOW and window[0])
            window.append(is_lost)
        self._rise.add(usual, min(2 * usual + 0.2, 0.5 + usual / 2), missed)
        self._fall.add(usual, usual / 4, missed)
        if self._rise.evidence > EVIDENCE_OF_RISE:
            self._keep(self._rise.packets)
            self.rose_at = now
        elif self._fall.evidence > EVIDENCE_OF_FALL:
            self._keep(self._fall.packets)
        share = self._lost / max(len(window), LEAST_WINDOW)
        # One or two lost packets are no measurement.
        self.share = share if self._lost > 2 else 0.0
        # While a rise is suspected, it must not become what is usual.
        if not self._rise.packets:
            self._usual = min(max(self.share, 0.005), 0.9)

    def _keep(self, packets: int) -> None:
        while len(self._window) > packets:
            self._lost -= self._window.popleft()
        self._rise, self._fall = _Sum(), _Sum()
