"""What a link carries, from the traffic that leaves a queue which never empties.

Drops alone prove nothing, since one burst can overflow the queue of a link that is nearly idle. So
nearly every reading must find a backlog, and the traffic must be steady meanwhile.
"""

from collections import deque
from math import inf
from typing import NamedTuple

SATURATED = "saturated"
IDLE = 0.1
"""Less traffic than this, in Mbit/s, is only probes and their answers."""
HOLD, GROWTH = 300.0, 1.5
"""A limit that has not been met for so many seconds is raised by this factor, again and again."""

# A queue overflows if it drops packets, or holds 10 ms of traffic and three packets.
_DELAY, _LONG, _PACKET = 0.01, 4500, 1000
_DISPROVED, _DEAD_BAND = 1.25, 0.1


class _Reading(NamedTuple):
    passed: float
    has_backlog: bool
    overflows: bool


class Queue(NamedTuple):
    octets: int
    """So many bytes have left the queue."""
    drops: int
    """Packets that were marked for congestion count too."""
    backlog: int
    """It is in bytes."""


class Saturation:
    def __init__(self) -> None:
        self._readings: deque[_Reading] = deque(maxlen=11)
        self._limit, self._met_at = inf, -inf
        self.has_backlog = False

    def note(self, passed: float, dropped: int, backlog: int, now: float, aside: float = 0) -> None:
        """`aside` is what more could have passed, in the airtime that went to other traffic."""
        self.has_backlog = passed > IDLE and backlog >= _PACKET
        overflows = dropped > 0 or backlog >= max(_LONG, 125_000 * passed * _DELAY)
        self._readings.append(_Reading(passed, self.has_backlog, self.has_backlog and overflows))
        if self.has_backlog and (steady := self._steady_traffic()):
            found = max(steady, passed) + aside
            has_moved = abs(found - self._limit) > _DEAD_BAND * found
            self._limit, self._met_at = found if has_moved else self._limit, now
        elif passed > self._limit:
            is_disproved = passed > _DISPROVED * self._limit and not self.has_backlog
            self._limit = inf if is_disproved else passed

    def _steady_traffic(self) -> float | None:
        """A sender such as BBR fills a link and keeps the queue short, which needs more proof."""
        overflowing = [each.passed for each in list(self._readings)[-9:] if each.overflows]
        waiting = [each.passed for each in self._readings if each.has_backlog]
        for rates, least, steadiness in (overflowing, 8, 0.7), (waiting, 11, 0.9):
            rates.sort()
            if len(rates) >= least and rates[1] >= steadiness * rates[-2]:
                return rates[-2]
        return None

    def forget(self) -> None:
        self._readings.clear()
        self._limit = inf

    def limit_on(self, capacity: float, now: float) -> float | None:
        """The lower figure that takes the place of `capacity`, if there is one."""
        if self._limit == inf:
            return None
        limit = self._limit * GROWTH ** min((now - self._met_at) // HOLD, 100)
        return float(f"{limit:.3g}") if limit < (1 - _DEAD_BAND) * capacity else None
