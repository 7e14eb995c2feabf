"""The notices that one neighbour is owed."""

from math import inf

from controller.agent.core.neighbours.wire import MAX_PACKET, Notice

FIRST_REPEAT, LAST_REPEAT = 0.01, 0.5
FIRST_SYNC, LAST_SYNC = 0.25, 10.0
ROOM_FOR_NOTICES = MAX_PACKET - 100


class Outbox:
    """A notice stays here until the neighbour has echoed a probe that carried it."""

    def __init__(self) -> None:
        self._carried_by: dict[bytes, set[int]] = {}
        self.due, self._repeat = inf, FIRST_REPEAT
        self._sync_at, self._sync_wait = inf, FIRST_SYNC

    def add(self, origin: bytes, now: float) -> None:
        self._carried_by[origin] = set()
        self.due, self._repeat = now, FIRST_REPEAT

    def discard(self, origin: bytes) -> None:
        self._carried_by.pop(origin, None)
        self.due = self.due if self._carried_by else inf

    def take(self, held: dict[bytes, Notice], serial: int, now: float) -> tuple[Notice, ...]:
        room, chosen = ROOM_FOR_NOTICES, []
        for origin, serials in list(self._carried_by.items()):
            if origin not in held:
                del self._carried_by[origin]
            elif (room := room - held[origin].size) >= 0:
                serials -= {each for each in serials if each < serial - 64}
                serials.add(serial)
                chosen.append(held[origin])
        self.due = now + self._repeat if chosen else inf
        self._repeat = min(1.5 * self._repeat, LAST_REPEAT)
        return tuple(chosen)

    def acknowledge(self, serial: int, now: float) -> None:
        if done := [origin for origin, serials in self._carried_by.items() if serial in serials]:
            self.due, self._repeat = now, FIRST_REPEAT
            for origin in done:
                self.discard(origin)

    def compare(self, is_same: bool, held: dict[bytes, Notice], now: float) -> None:
        """If the two ends' digests stay apart, the neighbour is sent all that we hold."""
        if is_same:
            self._sync_at, self._sync_wait = inf, FIRST_SYNC
        elif self._sync_at == inf:
            self._sync_at = now + self._sync_wait
        elif now >= self._sync_at and not self._carried_by:
            self._sync_at, self._sync_wait = inf, min(2 * self._sync_wait, LAST_SYNC)
            for origin in held:
                self.add(origin, now)
