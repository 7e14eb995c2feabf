"""The page reads the history in a thread, one question at a time."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from controller.daemon.answers.pacing import Pacer
from controller.errors import InputError
from controller.history.queries import History, Row, reading
from controller.history.schema import DAY
from controller.protocol.payloads import compact

MOST_OUTAGES = 200
LONGEST_PERIOD = 366 * DAY


class Past:
    def __init__(self, folder: Path | None) -> None:
        self._folder, self._pacer = folder, Pacer(rest=0.5)

    async def summary(self, period: str) -> bytes:
        seconds = _seconds(period)
        return await self._ask(lambda history: history.summary(history.now - seconds, MOST_OUTAGES))

    async def series(self, link: str, period: str) -> bytes:
        seconds = _seconds(period)
        return await self._ask(
            lambda history: {
                "since": history.now - seconds,
                "points": history.series(link, seconds),
            }
        )

    async def _ask(self, question: Callable[[History], Row]) -> bytes:
        if (folder := self._folder) is None:
            raise InputError(
                "no history is kept, because the controller has no state folder. "
                "To keep one, start it with `wr3 run --state-dir DIR`"
            )

        def answer() -> bytes:
            with reading(folder) as history:
                return compact(question(history) | {"now": history.now}).encode()

        async with self._pacer.turn():
            return await asyncio.to_thread(answer)


def _seconds(period: str) -> int:
    if not (period.isdecimal() and len(period) < 10 and 0 < int(period) <= LONGEST_PERIOD):
        raise InputError(f"seconds: expected a whole number from 1 to {LONGEST_PERIOD}")
    return int(period)
