"""Stopping. The routes stay until the other nodes have stopped relying on them."""

from math import inf
from typing import Literal

from controller.agent.config import AgentConfig
from controller.agent.core import older, ordering
from controller.agent.core.lease import Lease
from controller.agent.core.reports import Reports
from controller.agent.core.session import Session

Phase = Literal["running", "telling", "draining", "withdrawing", "done"]
_LONGEST: dict[Phase, float] = {"telling": 1.0, "draining": 8.0, "withdrawing": 0.5}
GONE_ROUND = ordering.LATEST + 0.25
"""So long after a node has said that it is leaving, the others have changed their routes."""


class Departure:
    """The agent tells the controller and the other nodes, and waits to be gone round."""

    def __init__(
        self, config: AgentConfig, lease: Lease, session: Session, reports: Reports
    ) -> None:
        self._config, self._lease, self._session, self._reports = config, lease, session, reports
        self.phase: Phase = "running"
        self._ends_at, self._gone_round_at, self._is_understood = inf, inf, False

    @property
    def has_left(self) -> bool:
        return self.phase in ("withdrawing", "done")

    def due(self, now: float) -> float:
        return min(self._ends_at, self._gone_round_at if self._gone_round_at > now else inf)

    def begin(self, has_company: bool, now: float) -> None:
        if self.phase == "running":
            self._is_understood = older.understands_stopping(self._lease.status, self._config)
            self._session.say(self._reports.offline("stopped" if self._is_understood else None))
            self._gone_round_at = now + GONE_ROUND * has_company
            self._enter("telling", now)

    def advance(self, now: float) -> None:
        session = self._session
        if self.phase == "telling" and (now >= self._ends_at or not session.undelivered):
            self._enter("draining", now)
        if self.phase == "draining" and (now >= self._ends_at or not self._is_relied_on(now)):
            for message in self._reports.last_words():
                session.say(message)
            self._enter("withdrawing", now)
        if self.phase == "withdrawing" and (now >= self._ends_at or not session.undelivered):
            self._enter("done", now)

    def _is_relied_on(self, now: float) -> bool:
        lease = self._lease
        has_table = bool(lease.tables.table) and older.is_by_tables(lease.status)
        is_planned_for = has_table and self._config.node not in lease.status.unsteered
        is_heard = self._is_understood and lease.is_renewed
        return now < self._gone_round_at or (is_heard and is_planned_for)

    def _enter(self, phase: Phase, now: float) -> None:
        self.phase, self._ends_at = phase, now + _LONGEST.get(phase, inf)

    def still_said(self, reports: dict[str, bytes]) -> dict[str, bytes]:
        """An agent that is leaving only acknowledges its tables, or it would seem to be back."""
        if self.phase == "running":
            return reports
        topic = self._reports.applied_topic
        return {} if self.has_left else {topic: reports.get(topic, b"")}
