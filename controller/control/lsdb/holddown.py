"""Flap damping: bad news acts at once, and good news waits longer with every flap."""

from dataclasses import dataclass
from math import inf

from controller.control.policy import Policy


@dataclass(slots=True)
class HoldDown:
    up: bool = False
    """Whether the link may be used."""
    reported_up: bool = False
    since: float = 0.0
    """When `reported_up` last changed."""
    flaps: int = 0
    has_been_up: bool = False
    forgotten: bool = False

    @property
    def counts(self) -> bool:
        """Whether the link is part of the network, be it up or down."""
        return self.has_been_up and not self.forgotten

    def _wait(self, policy: Policy) -> float:
        if not self.has_been_up or not self.flaps:
            return 0.0
        return min(policy.hold_down * 2.0 ** min(self.flaps - 1, 40), policy.max_hold_down)

    def observe(self, reported_up: bool, now: float, policy: Policy) -> None:
        if reported_up != self.reported_up:
            if not reported_up:
                was_steady = now - self.since > 2 * policy.max_hold_down
                self.flaps = 1 if was_steady else self.flaps + 1
            self.reported_up, self.since = reported_up, now
        if not reported_up:
            self.up = False
            self.forgotten |= now >= self.since + policy.forget
        elif now >= self.since + self._wait(policy):
            self.release()

    def release(self) -> None:
        self.up, self.has_been_up, self.forgotten = True, True, False

    def next_change(self, policy: Policy) -> float:
        if self.up or (self.forgotten and not self.reported_up):
            return inf
        return self.since + (self._wait(policy) if self.reported_up else policy.forget)
