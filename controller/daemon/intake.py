"""From MQTT messages to reports. Nothing that arrives can stop the daemon or hold up a failure."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from math import inf

import structlog

from controller.control.feed import Feed
from controller.control.mesh import RefusedError
from controller.control.retention import is_bad_news
from controller.daemon.metrics import Metrics
from controller.daemon.worker import Worker, WorkerError
from controller.errors import InputError
from controller.network.model import MAX_PLANNED_NODES
from controller.protocol.reports import Report, parse_report
from controller.protocol.topics import InputKind
from controller.runtime.mqtt import Connection, Incoming

log = structlog.get_logger()

INLINE_BYTES = 8 * 2**10
"""A topology or demands larger than this is parsed in another process."""
BACKLOG = 3
"""Each replaces the one before, but the newest may be the broken one."""
WARNINGS_PER_SECOND = 10
AFTER_FAILOVER = 0.05


class Intake:
    def __init__(self, feed: Feed, metrics: Metrics, changed: Callable[[], None]) -> None:
        self.feed, self.metrics, self._changed = feed, metrics, changed
        self.mesh, self.topics = feed.mesh, feed.core.announcer.topics
        self._first_arrival: float | None = None
        self.parser = Worker("parser", parse_report.__module__)
        self._large: dict[InputKind, deque[Incoming]] = {
            "topology": deque(maxlen=BACKLOG),
            "demands": deque(maxlen=BACKLOG),
        }
        self._seen: dict[str, dict[bool, int]] = {}
        """By topic, the hash of the last retained message and of the last live one."""
        self._waiting = asyncio.Event()
        self._second, self._warnings = 0, 0
        self._doubts: set[str] = set()
        self._has_doubts = asyncio.Event()

    async def check_retained(self, connection: Connection) -> None:
        """Have the broker send what it retains on the topics that brought live bad news."""
        while True:
            await self._has_doubts.wait()
            await asyncio.sleep(AFTER_FAILOVER)
            self._has_doubts.clear()
            topics, self._doubts = sorted(self._doubts), set()
            # A broker may allow the wildcard and refuse these. It then goes unchecked.
            with suppress(InputError):
                await connection.subscribe(topics)
            await connection.unsubscribe(topics)

    def take_first_arrival(self) -> float | None:
        """When the first report came that the core has not yet been asked about."""
        first, self._first_arrival = self._first_arrival, None
        return first

    def receive(self, message: Incoming) -> bool:
        """False if the message is no report."""
        if not (found := self.topics.classify(message.topic)):
            return False
        kind, subjects = found
        if not message.payload:
            # That is how a retained message is cleared. It says nothing about the mesh.
            return True
        if kind in ("topology", "neighbors") and self._is_repeat(message):
            return True
        if kind in self._large and (len(message.payload) > INLINE_BYTES or self._waiting.is_set()):
            self._large[kind].append(message)
            self._waiting.set()
            return True
        try:
            self._apply(
                parse_report(kind, subjects, message.payload, self.mesh.policy.rates), message
            )
        except Exception as error:
            self._refuse(message, error)
        return True

    def _is_repeat(self, message: Incoming) -> bool:
        """Each new connection brings the retained messages again. They are no sign of life."""
        if len(self._seen) > 2 * MAX_PLANNED_NODES:
            self._seen.clear()
        digest, seen = hash(message.payload), self._seen.setdefault(message.topic, {})
        repeat = message.retained and digest in seen.values()
        seen[message.retained] = digest
        return repeat

    async def parse_large(self) -> None:
        while True:
            await self._waiting.wait()
            for kind, backlog in self._large.items():
                if backlog:
                    await self._parse_apart(kind, backlog.popleft())
            if not any(self._large.values()):
                self._waiting.clear()

    async def _parse_apart(self, kind: InputKind, message: Incoming) -> None:
        arguments = kind, (), message.payload, self.mesh.policy.rates
        try:
            self._apply(await self.parser.call(parse_report, *arguments, seconds=60), message)
        except Exception as error:
            self._refuse(message, error)

    def _apply(self, report: Report, message: Incoming) -> None:
        # Only a retained report can be old. A live one is fresh, whatever anybody's clock says.
        cutoff = time.time() - self.mesh.policy.expiry if message.retained else -inf
        now = time.monotonic()
        self.feed.report(now, message.topic, message.payload, report, cutoff)
        self._first_arrival = self._first_arrival or now
        self._changed()
        if not message.retained and is_bad_news(report):
            self._doubts.add(message.topic)
            self._has_doubts.set()

    def _refuse(self, message: Incoming, error: Exception) -> None:
        reason = "malformed" if isinstance(error, InputError) else "internal"
        reason = error.reason if isinstance(error, RefusedError) else reason
        self.metrics.refused.labels(reason).inc()
        if (second := int(time.monotonic())) != self._second:
            self._second, self._warnings = second, 0
        self._warnings += 1
        if self._warnings <= WARNINGS_PER_SECOND:
            surprise = not isinstance(error, InputError | WorkerError)
            details = {"topic": message.topic[:300], "reason": reason, "cause": str(error)}
            log.warning("message_refused", **details, exc_info=surprise and error)
