"""Keeps the history, off the path of a failure."""

import asyncio
from collections.abc import Callable

from controller.control.events import Event, View
from controller.daemon.config import Config


class Historian:
    def __init__(
        self, config: Config, view: Callable[[], View], tell: Callable[[Event], None]
    ) -> None:
        self._config, self._view, self._tell = config, view, tell

    def look(self) -> None:
        """The daemon calls this after each poll that leaves no epoch on its way."""

    def saw(self, view: View, now: float) -> None:
        """The daemon calls this with what it has published, and the monotonic time of that."""

    async def run(self) -> None:
        await asyncio.Event().wait()

    async def close(self) -> None:
        """The daemon is stopping."""
