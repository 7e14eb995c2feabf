"""A limit on the work that visitors can cause."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

MAX_WAITING = 8
LONGEST_REST = 2.0


class BusyError(Exception):
    """Too many requests are waiting already."""


class Pacer:
    """Gives one turn at a time, and then rests for `rest` times as long as the turn took."""

    def __init__(self, rest: float) -> None:
        self._rest, self._rested_at = rest, 0.0
        self._lock, self._waiting = asyncio.Lock(), 0

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        if self._waiting >= MAX_WAITING:
            raise BusyError("the controller is busy with other visitors")
        self._waiting += 1
        try:
            async with self._lock:
                await asyncio.sleep(self._rested_at - time.monotonic())
                started = time.monotonic()
                try:
                    yield
                finally:
                    now = time.monotonic()
                    self._rested_at = now + min(self._rest * (now - started), LONGEST_REST)
        finally:
            self._waiting -= 1
