"""The daemon's side of the advice, which can take a minute.

It has a process of its own, so that no other question waits behind it. That runs only when somebody
asks, and rests between runs, however many ask and however fast the mesh changes.
"""

import asyncio
import time
from collections.abc import Callable
from typing import Any

from controller.control.events import View
from controller.daemon.answers import advice
from controller.daemon.answers.pacing import BusyError
from controller.daemon.answers.scene import Scene
from controller.daemon.worker import Worker, WorkerError
from controller.errors import InputError
from controller.protocol.payloads import compact
from controller.routing.state import Routing

SECONDS = 900
PATIENCE = 5.0
"""A request waits this long, and is then told to come again."""
FRESH_SECONDS = 300
"""Rates and demand drift, so advice for the same links is worked out again after this."""
REST = 3
"""The process rests this many times as long as it has worked."""


class Consultant:
    def __init__(self, view: Callable[[], View]) -> None:
        self._view, self._worker = view, Worker("advice process", advice.__name__)
        self._work: asyncio.Task[None] | None = None
        self._answer: dict[str, Any] | None = None
        self._subject: object = None
        self._rested_at = self._stale_at = 0.0

    async def answer(self, routing: Routing) -> bytes:
        """The latest advice as JSON, with whether the mesh is still the one that it is for."""
        graph, now = routing.graph, time.monotonic()
        live = frozenset(name for i, name in enumerate(graph.link_ids) if i not in routing.down)
        subject = live, graph.network.demand_source
        is_due = subject != self._subject or now > self._stale_at
        if is_due and now >= self._rested_at and (self._work is None or self._work.done()):
            self._work = asyncio.create_task(self._work_out(routing, subject))
        if self._work and subject != self._subject:
            await asyncio.wait([self._work], timeout=PATIENCE)
        if self._answer is None:
            raise BusyError("it is being worked out, which can take a minute on a large mesh")
        return compact(self._answer | {"is_current": subject == self._subject}).encode()

    async def _work_out(self, routing: Routing, subject: object) -> None:
        started, asked_at = time.monotonic(), time.time()
        asked = routing.graph.network, routing.down, Scene.of(self._view(), routing)
        try:
            answer = await self._worker.call(advice.first_advice, *asked, seconds=SECONDS)
        except (InputError, WorkerError) as error:
            answer = {"nodes": [], "text": [f"There is no advice: {error}."], "notes": []}
        finally:
            await self._worker.stop()
        self._answer, self._subject, now = answer | {"time": asked_at}, subject, time.monotonic()
        self._rested_at, self._stale_at = now + REST * (now - started), now + FRESH_SECONDS

    async def close(self) -> None:
        if self._work:
            self._work.cancel()
            await asyncio.wait([self._work])
        await self._worker.close()
