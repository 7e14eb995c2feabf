"""The daemon's side of the what-if process.

A thread would not do: losing a hub of a large mesh takes seconds of Python to work out, and the
event loop would wait for the interpreter's lock after every system call in that time.
"""

import asyncio
import pickle
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from weakref import ref

from controller.daemon.answers import whatif
from controller.daemon.answers.pacing import Pacer
from controller.daemon.worker import Worker
from controller.errors import InputError
from controller.network.graph import Graph, LinkSet
from controller.routing.base import BaseRouting
from controller.routing.solution import Solution
from controller.routing.state import Routing

SECONDS = 120
IDLE_SECONDS = 120.0
"""The process holds a second copy of the tables, so it ends when nobody is asking."""
PIECE = 2**18
"""Bytes. A large plan is sent in pieces, each of which the event loop copies in no time."""


class Forecaster:
    def __init__(self, routing: Callable[[], Routing]) -> None:
        self._routing, self._pacer = routing, Pacer(rest=1)
        self._worker = Worker("what-if process", whatif.__name__)
        self._sent: tuple[ref[BaseRouting], ref[Solution]] | None = None
        self._idle: asyncio.Task[None] | None = None

    async def ask(self, link: str | None, node: str | None) -> bytes:
        """`whatif.effect` as JSON, for the link or else the node."""
        # A wrong name is refused before it takes a turn. The mesh may change during the wait.
        _loss(self._routing().graph, link, node)
        async with self._pacer.turn():
            routing = self._routing()
            loss = _loss(routing.graph, link, node)
            if self._idle:
                self._idle.cancel()
            try:
                await self._send(routing.solution)
                answer = await self._worker.call(
                    whatif.answer, routing.failed, *loss, seconds=SECONDS
                )
            except BaseException:
                await self._stop()
                raise
            self._idle = asyncio.create_task(self._stop_when_idle())
            return answer

    async def close(self) -> None:
        if self._idle:
            self._idle.cancel()
        await self._stop()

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


def _loss(graph: Graph, link: str | None, node: str | None) -> tuple[LinkSet, int | None]:
    if link in graph.link_index:
        return frozenset({graph.link_index[link]}), None
    if node in graph.node_index:
        dead = graph.node_index[node]
        arcs = graph.leaving[dead] + graph.entering[dead]
        return frozenset(graph.links[arc] for arc in arcs), dead
    raise InputError("there is no such link or node")
