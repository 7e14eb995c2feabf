"""A failure allocates enough to set off the garbage collector, which can take 30 ms."""

import asyncio
import gc

LONGEST = 0.25
"""Receipts can wait behind a flood, and refused messages leave cycles to collect."""


class GcPause:
    def __init__(self) -> None:
        self._limit: asyncio.TimerHandle | None = None

    def begin(self) -> None:
        if self._limit is None:
            gc.disable()
            self._limit = asyncio.get_running_loop().call_later(LONGEST, gc.enable)

    def end(self) -> None:
        if self._limit:
            self._limit.cancel()
        self._limit = None
        gc.enable()
