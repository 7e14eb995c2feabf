"""Stopping. The routes stay until the other nodes have stopped relying on them."""

from math import inf
from typing import Literal

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.lease import Lease
from controller.agent.core.reports import Reports
from controller.agent.core.session import Session
from controller.protocol.payloads import Message

Phase = Literal["running", "telling", "draining", "withdrawing", "flooding", "done"]
_LONGEST: dict[Phase, float] = {
    "telling": 1.0,
    "draining": 8.0,
    "withdrawing": 0.5,
    "flooding": 0.2,
}


class Departure:
    """The agent tells the controller, waits to be gone round, and says that it has no routes."""

    def __init__(
        self, config: AgentConfig, lease: Lease, session: Session, reports: Reports
    ) -> None:
        self._config, self._lease, self._session, self._reports = config, lease, session, reports
        self.phase: Phase = "running"
        self.due, self._is_understood = inf, False

    @property
    def has_left(self) -> bool:
        return self.phase in ("withdrawing", "flooding", "done")

    def begin(self, now: float) -> None:
        if self.phase == "running":
            self._is_understood = older.understands_stopping(self._lease.status, self._config)
            self._session.say(self._reports.offline("stopped" if self._is_understood else None))
            self._enter("telling", now)

    def advance(self, now: float) -> None:
        session = self._session
        if self.phase == "telling" and (now >= self.due or not session.undelivered):
            self._enter("draining", now)
        if self.phase == "draining" and (now >= self.due or not self._is_relied_on()):
            session.say(Message(self._reports.applied_topic, b""))
            self._enter("withdrawing", now)
        if self.phase == "withdrawing" and (now >= self.due or not session.undelivered):
            self._enter("flooding", now)
        if self.phase == "flooding" and now >= self.due:
            self._enter("done", now)

    def _is_relied_on(self) -> bool:
        lease = self._lease
        is_planned_for = bool(lease.table) and self._config.node not in lease.status.unsteered
        return self._is_understood and lease.is_renewed and is_planned_for

    def _enter(self, phase: Phase, now: float) -> None:
        self.phase, self.due = phase, now + _LONGEST.get(phase, inf)

    def still_said(self, reports: dict[str, bytes]) -> dict[str, bytes]:
        """An agent that is leaving only acknowledges its tables, or it would seem to be back."""
        if self.phase == "running":
            return reports
        topic = self._reports.applied_topic
        return {} if self.has_left else {topic: reports.get(topic, b"")}
