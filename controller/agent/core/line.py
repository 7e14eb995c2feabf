"""Whether an uplink's line works in one IP version, and when to ping for the answer.

A line is left alone while it is heard from, by an answer or by the traffic that it brings. After a
rest, one ping goes out. If that stays unanswered, a quick round of them follows, and the line is
dead only if all are lost. So a sound line costs one ping in two seconds, and one that loses 10%
each way fails fewer than one round in a billion.
"""

from math import inf

REST, SHORTEST_REST, STANDBY_REST = 2.0, 0.5, 60.0
TRIES, HURRIED, UNHURRIED, PATIENCE = 14, 0.125, 1.0, 1.75
"""A round has so many pings, so far apart. It fails after the last figure and one round trip."""
LONG_DEAD, LONG_DEAD_REST = 60.0, 5.0
FIRST_HOLD, LONGEST_HOLD, MEMORY = 10.0, 320.0, 600.0
"""A line that returns must be steady for a time, which doubles if it fails again within the last.
A deep queue is remembered for as long."""
LONGEST_TRIP = 10.0


class Line:
    def __init__(self, hosts: list[str]) -> None:
        """With no hosts, the line is taken to work whenever it has a route."""
        self.hosts = hosts
        self.works: bool | None = None
        """It is None until the first verdict."""
        self.has_answered = self.has_had_route = False
        self._has_route = self._is_used = self._stands_by = False
        self._heard_at = self._pinged_at = self._failed_at = self._taken_at = -inf
        self._round_at, self._tries, self._turn = inf, 0, 0
        self._steady_since, self._hold = inf, 0.0
        self._trip = self._queue = self._earlier_trip = 0.0
        self._queue_at = self._earlier_at = -inf

    @property
    def is_returning(self) -> bool:
        return self.works is False and self._steady_since < inf

    @property
    def is_ignored(self) -> bool:
        """Its traffic shows that it works, but no host has answered any of a round's pings."""
        return bool(self.works) and not self.has_answered and self._turn >= TRIES

    def hear(self, at: float) -> None:
        """Something came from beyond the modem at that time."""
        if self._has_route and at > self._heard_at:
            self._heard_at, self._round_at, self._tries = at, inf, 0
            self._steady_since = min(self._steady_since, at)

    def hear_answer(self, host: str, trip: float, now: float) -> None:
        if host not in self.hosts or trip > LONGEST_TRIP:
            return
        self.hosts = [host, *(each for each in self.hosts if each != host)]
        self.has_answered, self._trip = True, trip
        # Pings that waited out a failure come back in one burst, whereas a queue's delay lasts.
        if now >= self._earlier_at + SHORTEST_REST:
            lasting = min(trip, self._earlier_trip)
            if lasting >= self._queue or now > self._queue_at + MEMORY:
                self._queue, self._queue_at = lasting, now
            self._earlier_trip, self._earlier_at = trip, now
        self.hear(now)

    def judge(self, has_route: bool, is_used: bool, stands_by: bool, now: float) -> None:
        if self._stands_by and not stands_by:
            self._round_at, self._tries = inf, 0
        self._has_route, self._is_used, self._stands_by = has_route, is_used, stands_by
        self.has_had_route |= has_route
        if not self.hosts:
            self.hear(now)
        if (self.has_had_route and not has_route) or now >= self._fails_at:
            self._fail(now)
        elif self._is_proven:
            self.works, self._taken_at = True, now

    @property
    def _is_proven(self) -> bool:
        """A line that is in use for want of a better one need not wait when it returns."""
        hold = 0 if self._is_used else self._hold
        return not self.works and self._heard_at >= self._steady_since + hold

    def _fail(self, now: float) -> None:
        if self.works:
            is_relapse = now < self._taken_at + MEMORY
            self._hold = min(max(2 * self._hold * is_relapse, FIRST_HOLD), LONGEST_HOLD)
        if self.works is not False:
            self._failed_at = now
        self.works, self._steady_since, self._round_at, self._tries = False, inf, inf, 0

    @property
    def _fails_at(self) -> float:
        """An agent that was held up still sends the whole round before it judges."""
        if self._tries < TRIES:
            return inf
        patience = max(PATIENCE + self._trip, self._queue + 1)
        return max(self._round_at + patience, self._pinged_at + self._gap)

    @property
    def _gap(self) -> float:
        """A mobile modem that has been idle takes a moment to wake."""
        if self._stands_by:
            return UNHURRIED
        return min(1.5 * self._trip + HURRIED, 0.75) if self._tries == 1 else HURRIED

    @property
    def _is_silent(self) -> bool:
        return self.works is False and not self.is_returning

    @property
    def _ping_at(self) -> float:
        if not (self.hosts and self._has_route) or self._tries >= TRIES:
            return inf
        if self._tries:
            return self._pinged_at + self._gap
        if self._is_silent:
            is_long = self._pinged_at > self._failed_at + LONG_DEAD
            slow = STANDBY_REST if self._stands_by else LONG_DEAD_REST
            return self._pinged_at + (slow if is_long else REST)
        if self._stands_by and self.works:
            return self._heard_at + STANDBY_REST
        # The answer should arrive at the end of the rest, however long it is on its way.
        rested = self._heard_at + max(REST - self._trip, SHORTEST_REST)
        # Traffic must not hide a mistaken address until the line next falls idle.
        again = self._pinged_at + (STANDBY_REST if self.is_ignored else REST)
        return rested if self.has_answered else min(rested, again)

    @property
    def due(self) -> float:
        return self._heard_at if self._is_proven else min(self._ping_at, self._fails_at)

    def to_ping(self, now: float) -> list[str]:
        """The host that answered last is asked first, and the others in turn beside it."""
        if now < self._ping_at:
            return []
        self._pinged_at, self._turn = now, self._turn + 1
        if self._is_silent:
            return [self.hosts[self._turn % len(self.hosts)]]
        self._round_at, self._tries = min(self._round_at, now), self._tries + 1
        first, *others = self.hosts
        return [first, others[self._turn % len(others)]] if others and self._tries > 1 else [first]
