"""The daemon's side of the what-if process.

A thread would not do: losing a hub of a large mesh takes seconds of Python to work out, and the
event loop would wait for the interpreter's lock after every system call in that time.
"""

import asyncio
import pickle
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import TypeVar, cast
from weakref import ref

from controller.control.events import View
from controller.daemon.answers import whatif
from controller.daemon.answers.pacing import Pacer
from controller.daemon.answers.scene import Scene
from controller.daemon.worker import Worker
from controller.errors import InputError
from controller.routing.base import BaseRouting
from controller.routing.solution import Solution
from controller.routing.state import Routing

Result = TypeVar("Result")
SECONDS = 120
IDLE_SECONDS = 120.0
"""The process holds a second copy of the tables, so it ends when nobody is asking."""
PIECE = 2**18
"""Bytes. A large plan is sent in pieces, each of which the event loop copies in no time."""


class Forecaster:
    def __init__(self, view: Callable[[], View]) -> None:
        self._view, self._pacer = view, Pacer(rest=1)
        self._worker = Worker("what-if process", whatif.__name__)
        self._sent: tuple[ref[BaseRouting], ref[Solution]] | None = None
        self._idle: asyncio.Task[None] | None = None

    def routing(self) -> Routing:
        if (routing := self._view().routing) is None:
            raise InputError("no network is known yet")
        return routing

    async def ask(self, question: Callable[..., Result], *subjects: object) -> Result:
        """The process calls `question` with the routing in force, the scene and the subjects."""
        async with self._pacer.turn():
            scene = Scene.of(self._view(), routing := self.routing())
            if self._idle:
                self._idle.cancel()
            try:
                await self._send(routing.solution)
                asked = question, routing.failed, scene, *subjects
                answer = await self._worker.call(whatif.answer, *asked, seconds=SECONDS)
            except BaseException as error:
                # A question that is refused leaves the process in good order.
                if not isinstance(error, InputError):
                    await self._stop()
                raise
            finally:
                self._idle = asyncio.create_task(self._stop_when_idle())
            return cast(Result, answer)

    async def close(self) -> None:
        await self._worker.close()
        if self._idle:
            self._idle.cancel()

    async def _stop(self) -> None:
        self._sent = None
        await self._worker.stop()

    async def _stop_when_idle(self) -> None:
        await asyncio.sleep(IDLE_SECONDS)
        await self._stop()

    async def _send(self, solution: Solution) -> None:
        base, sent = (each() for each in self._sent) if self._sent else (None, None)
        if sent is solution:
            return
        # What only the planner needs stays behind.
        bare = replace(solution, hints=None, paths={}, worst_cases=())
        news = bare.refinement if base is solution.base else bare
        for part in await asyncio.to_thread(_pickled, news):
            for start in range(0, len(part), PIECE):
                piece = bytes(part[start : start + PIECE])
                await self._worker.call(whatif.receive, piece, seconds=SECONDS)
        await self._worker.call(whatif.adopt, seconds=SECONDS)
        self._sent = ref(solution.base), ref(solution)


def _pickled(value: object) -> list[memoryview]:
    """Large arrays are referred to, not copied: a copy would hold the interpreter's lock."""
    parts: list[memoryview] = []
    sink = SimpleNamespace(write=lambda data: parts.append(pickle.PickleBuffer(data).raw()))
    pickle.dump(value, sink, protocol=5)
    return parts
