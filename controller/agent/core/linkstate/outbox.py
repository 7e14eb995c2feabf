"""The advertisements that one neighbour is owed."""

from collections.abc import Callable
from math import inf

from controller.agent.core.linkstate.database import Key
from controller.agent.core.neighbours.wire import ROOM_FOR_ADVERTS, Advert

FIRST_REPEAT, LAST_REPEAT = 0.02, 0.5
FIRST_SYNC, LAST_SYNC = 0.1, 10.0
RECENT = 5.0


class Outbox:
    """An advertisement stays here until the neighbour has echoed a probe that carried it."""

    def __init__(self) -> None:
        self._carried_by: dict[Key, set[int]] = {}
        self._send_at, self._repeat = inf, FIRST_REPEAT
        self._difference, self._sync_at, self._sync_wait, self._ask_at = 0, inf, FIRST_SYNC, inf

    @property
    def due(self) -> float:
        """It is then time for a probe that asks for an answer, even if it has nothing to carry."""
        return min(self._send_at, self._ask_at)

    def add(self, key: Key, now: float) -> None:
        self._carried_by[key] = set()
        self._send_at, self._repeat = now, FIRST_REPEAT

    def discard(self, key: Key) -> None:
        self._carried_by.pop(key, None)
        self._send_at = self._send_at if self._carried_by else inf

    def take(
        self, held: Callable[[Key], Advert | None], serial: int, now: float
    ) -> tuple[Advert, ...]:
        room, chosen = ROOM_FOR_ADVERTS, []
        for key, serials in list(self._carried_by.items()):
            if not (advert := held(key)):
                del self._carried_by[key]
            elif (room := room - advert.size) < 0:
                break
            else:
                serials -= {each for each in serials if each < serial - 64}
                serials.add(serial)
                chosen.append(advert)
        self._send_at, self._ask_at = now + self._repeat if chosen else inf, inf
        self._repeat = min(1.5 * self._repeat, LAST_REPEAT)
        return tuple(chosen)

    def acknowledge(self, serial: int, now: float) -> None:
        if done := [key for key, serials in self._carried_by.items() if serial in serials]:
            self._send_at, self._repeat = now, FIRST_REPEAT
            for key in done:
                self.discard(key)

    def compare(self, difference: int, is_quiet: bool, now: float) -> float | None:
        """Takes the XOR of the two ends' digests, which a flood that both have had leaves alone.

        If it stays, one end has missed something. The result is then the time since which all
        changes are to be sent: first only the recent ones, and then all.
        """
        if not difference:
            self._sync_wait = FIRST_SYNC
        if difference != self._difference:
            self._difference, self._sync_at, self._ask_at = difference, now + self._sync_wait, inf
        if not difference or self._carried_by:
            return None
        if now < self._sync_at:
            self._ask_at = self._sync_at if is_quiet else self._ask_at
            return None
        since = now - RECENT if self._sync_wait == FIRST_SYNC else -inf
        self._sync_wait = min(2 * self._sync_wait, LAST_SYNC)
        self._ask_at = self._sync_at = now + self._sync_wait
        return since
