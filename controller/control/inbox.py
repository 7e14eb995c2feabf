"""The inbox parses messages. Nothing that arrives can stop the controller or delay a failure."""

from collections import deque

import structlog

from controller.control.events import Instant, Received
from controller.control.lsdb import dispatch
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.lsdb.leftovers import Leftovers
from controller.control.lsdb.retained import Arrival, digest_of
from controller.errors import InputError, RefusedError
from controller.protocol.inputs import Parse, Report, parse_report
from controller.protocol.topics import InputKind

log = structlog.get_logger()

INLINE_BYTES = 8 * 2**10
"""A topology or demands larger than this is parsed in another process."""
BACKLOG = 3
"""A large message replaces the one before, but a few are kept in case the newest is broken."""
WARNINGS_PER_SECOND = 10


class Inbox:
    def __init__(self, lsdb: LinkStateDatabase, leftovers: Leftovers) -> None:
        self._lsdb, self._leftovers = lsdb, leftovers
        self.refused: list[tuple[str, str]] = []
        self._large: dict[InputKind, deque[tuple[Arrival, Parse]]] = {
            "topology": deque(maxlen=BACKLOG),
            "demands": deque(maxlen=BACKLOG),
        }
        self._parsing: Arrival | None = None
        self._second, self._warnings = 0, 0

    def receive(
        self, kind: InputKind, subjects: tuple[str, ...], message: Received, at: Instant
    ) -> None:
        self._leftovers.hear(kind, subjects, message, at.now)
        if not message.payload and kind != "applied":
            # An empty payload clears a retained message, and says nothing about the mesh.
            return
        arrival = Arrival(message.topic, digest_of(message.payload), message.retained, *at)
        parse = Parse(kind, subjects, message.payload, self._lsdb.policy.rates)
        is_busy = self._parsing or any(self._large.values())
        if kind in self._large and (len(message.payload) > INLINE_BYTES or is_busy):
            if not dispatch.skips(self._lsdb, arrival):
                self._large[kind].append((arrival, parse))
            return
        try:
            dispatch.receive(self._lsdb, arrival, parse_report(*parse))
        except Exception as error:
            self._refuse(arrival, error)

    def next_parse(self) -> Parse | None:
        waiting = [backlog for backlog in self._large.values() if backlog]
        if self._parsing or not waiting:
            return None
        self._parsing, parse = min(waiting, key=lambda backlog: backlog[0][0].now).popleft()
        return parse

    def parsed(self, outcome: Report | Exception, at: Instant) -> None:
        assert self._parsing is not None
        arrival, self._parsing = self._parsing._replace(now=at.now), None
        try:
            if isinstance(outcome, Exception):
                raise outcome
            dispatch.receive(self._lsdb, arrival, outcome)
        except Exception as error:
            self._refuse(arrival, error)

    def _refuse(self, arrival: Arrival, error: Exception) -> None:
        reason = "malformed" if isinstance(error, InputError) else "internal"
        reason = error.reason if isinstance(error, RefusedError) else reason
        self.refused.append((reason, str(error)))
        if int(arrival.now) != self._second:
            self._second, self._warnings = int(arrival.now), 0
        self._warnings += 1
        if self._warnings <= WARNINGS_PER_SECOND:
            details = {"topic": arrival.topic[:300], "reason": reason, "cause": str(error)}
            log.warning("message_refused", **details, exc_info=reason == "internal" and error)
