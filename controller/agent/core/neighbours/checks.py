"""What probes cannot show: that a link carries large frames, and that a neighbour forwards.

The first is tested by a ping that fills the interface's MTU. The second is tested, for each IP
version, by an echo as in RFC 9747: a packet from and to an address of this node's, which is handed
to the neighbour and comes back only if that routes it. Echoes are small, so that the two faults are
told apart.

Loss must not pass for either fault. So when a test goes unanswered, it is repeated side by side
with a small packet, and fails only if many of those are answered while none of its own is.

Size is not tested where pings go unanswered, nor is an older agent's forwarding. An echo leaves a
node by the interface that it came in on, so a firewall that forwards only within an interface
passes the test.
"""

from math import inf
from typing import NamedTuple

SIZE = 0
"""This names the check of size. The others are named by their IP version."""
PATIENCE, SPACING = 0.3, 0.05
ENOUGH_CONTROLS, MOST_TRIES, BLIND_TRIES = 24, 64, 10
"""If large frames alone lost 30% each way, a check would fail once in ten million times."""


class Rests(NamedTuple):
    """These are the seconds until a check is made again."""

    passed: float
    failed: float


class Check:
    def __init__(self, answers_to_heal: int) -> None:
        self.passes: bool | None = None
        """It is None until the first check has ended. One that cannot tell has passed."""
        self.tries = self._controls = self._answers = 0
        self._answers_to_heal, self._is_answered = answers_to_heal, False
        self._ended_at, self._next_at, self._control_at = -inf, inf, -inf

    def due(self, rests: Rests) -> float:
        if self._next_at < inf:
            return self._next_at
        return self._ended_at + (rests.passed if self.passes else rests.failed)

    def start_over(self) -> None:
        self.end(self.passes, -inf)

    def end(self, passes: bool | None, now: float) -> None:
        self.passes, self._ended_at, self._next_at = passes, now, inf
        self.tries = self._controls = 0

    def wants_try(self, control_at: float, now: float) -> bool:
        """Call it when it is due. A small packet was last answered at `control_at`."""
        if self.passes is False:
            self._answers, self._is_answered = self._answers * self._is_answered, False
            self.end(False, now)
            return True
        if self._controls >= ENOUGH_CONTROLS:
            self._answers = 0
            self.end(False, now)
            return False
        self._controls += self.tries > 0 and control_at > self._control_at
        if self.tries >= (MOST_TRIES if self._controls else BLIND_TRIES):
            self.end(True, now)
            return False
        self.tries, self._control_at = self.tries + 1, control_at
        is_usual = self.passes and self.tries == 1
        waits = is_usual or self._controls >= ENOUGH_CONTROLS
        self._next_at = now + (PATIENCE if waits else SPACING)
        return True

    def answered(self, now: float) -> None:
        self._answers, self._is_answered = self._answers + 1, True
        if self.passes is False and self._answers < self._answers_to_heal:
            self._next_at = now + SPACING
        else:
            self.end(True, now)


def new_checks() -> dict[int, Check]:
    """A link that lets a large frame through now and then must not come and go with each."""
    return {SIZE: Check(3), 4: Check(1), 6: Check(1)}
