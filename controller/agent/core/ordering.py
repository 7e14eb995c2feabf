"""A change that can wait is made in an order that cannot loop (compare RFC 6976).

All nodes hear of it at nearly the same moment. For each destination, a node waits the longer the
farther away it is by the new routes, so it switches after its new next hops have. A packet then
follows old routes until it meets a node that has switched, and new ones from there on. Routes are
withdrawn in the opposite order, so that none points at a node that has none.
"""

from collections.abc import Mapping
from math import inf

from controller.agent.core.steering import Choice

LONGEST = 0.85
SHRINKING = 0.93
"""The first hop adds 60 ms, and each further one a little less, up to `LONGEST` in all."""
LATEST = 2 * LONGEST
"""Further news starts the wait again, but puts no change off for longer than this."""


class Ordering:
    def __init__(self) -> None:
        self.current: dict[str, Choice] = {}
        self._pending: dict[str, tuple[Choice | None, float, float]] = {}
        """Each destination has its next route, when that is due, and since when one has been."""
        self._lost: dict[str, float] = {}
        self.deadline = inf

    def aim(self, target: Mapping[str, Choice], is_urgent: bool, now: float) -> None:
        """After a failure nothing waits, and neither does a destination that comes back."""
        before, self._pending = self._pending, {}
        self._lost = {name: at for name, at in self._lost.items() if now < at + 60}
        for name in {**self.current, **target}:
            old, new = self.current.get(name), target.get(name)
            if old == new:
                continue
            if is_urgent and not new:
                self._lost[name] = now
            is_same = old and new and old.shares == new.shares
            if is_urgent or is_same or (not old and self._lost.pop(name, None)):
                wait = 0.0
            elif new and new.shares:
                wait = LONGEST * (1 - SHRINKING**new.depth)
            else:
                wait = LONGEST * SHRINKING**old.depth if old else 0.0
            since = before[name][2] if name in before else now
            self._pending[name] = new, min(now + wait, since + LATEST), since
        self.deadline = now

    def advance(self, now: float) -> None:
        for name, (choice, due, _) in list(self._pending.items()):
            if due <= now:
                del self._pending[name]
                if choice:
                    self.current[name] = choice
                else:
                    del self.current[name]
        self.deadline = min((due for _, due, _ in self._pending.values()), default=inf)
