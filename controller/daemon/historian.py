"""The historian notes what the controller knows, and has a thread make history of it later."""

import asyncio
import time
from collections.abc import Callable

import structlog

from controller.control.events import Event, Instant, Problem, View
from controller.daemon.config import Config
from controller.history.scene import Map, Scene
from controller.history.writer import MOST_LOOKS, Look, Writer
from controller.runtime.tasks import is_set_within, to_thread_uninterrupted

log = structlog.get_logger()

DELAY = 0.25
"""Failures come in bursts, and have the processor to themselves for so long."""
FIRST_REST, LONGEST_REST = 1.0, 30.0
"""With no news, the time is entered ever more seldom, which spares a flash card."""
ASLEEP = 2 * LONGEST_REST
"""A daemon that has not looked for so long was frozen, and so was not watching."""


class Historian:
    def __init__(
        self, config: Config, view: Callable[[], View], tell: Callable[[Event], None]
    ) -> None:
        self._view, self._tell = view, tell
        folder, limit = config.state_dir, 1e6 * config.history_limit
        self._writer = Writer(folder, limit) if folder and limit else None
        self._looks: list[Look] = []
        self._scene: Scene | None = None
        self._looked, self._news = time.monotonic(), asyncio.Event()
        self._map = Map({}, {})
        self._problem: str | None = None

    def look(self) -> None:
        """The daemon calls this after each poll that leaves no epoch on its way."""
        if self._writer:
            self.saw(self._view(), time.monotonic())

    def saw(self, view: View, now: float) -> None:
        """The daemon calls this with what it has published, and the monotonic time of that."""
        if not self._writer or (scene := Scene.of(view)) == (last := self._scene):
            return
        if not (scene and last and scene.gist == last.gist):
            self._note(scene, now)
            self._news.set()

    def _note(self, scene: Scene | None, now: float) -> None:
        """What cannot be vouched for is entered as time that nobody watched."""
        at = Instant(now, time.time() - (time.monotonic() - now))
        if len(self._looks) >= MOST_LOOKS - 3:
            self._looks[MOST_LOOKS - 4 :] = [(None, at)]
        elif now - self._looked > ASLEEP:
            self._looks.append((None, at))
        elif self._scene and not scene:
            self._looks.append((self._scene, at))
        self._looks.append((scene, at))
        self._scene, self._looked = scene, now

    async def run(self) -> None:
        rest = FIRST_REST
        while self._writer:
            self._news.clear()
            self._note(self._scene, time.monotonic())
            if (problem := await self._write(self._writer)) != self._problem:
                if problem:
                    log.error("history_problem", cause=problem)
                self._problem = problem
                self._tell(Problem("history", problem))
            has_news = await is_set_within(self._news, rest)
            rest = FIRST_REST if has_news else min(2 * rest, LONGEST_REST)
            await asyncio.sleep(DELAY)
        await asyncio.Event().wait()

    async def _write(self, writer: Writer) -> str | None:
        view, looks, self._looks, found = self._view(), self._looks, [], []
        at = Instant(time.monotonic(), time.time())
        self._map = self._map.updated(view)
        batch = looks, self._map, dict(view.carried), view.policy, at
        try:
            await to_thread_uninterrupted(lambda: found.append(writer.write(*batch)))
        except Exception as error:
            # Nothing that goes wrong here is a reason to stop routing.
            log.exception("history_failed")
            return f"it cannot be kept: {error!r}"
        return found[0]

    async def close(self) -> None:
        """The daemon is stopping."""
        if self._writer:
            self._note(None, time.monotonic())
            await self._write(self._writer)
            await asyncio.to_thread(self._writer.close)
