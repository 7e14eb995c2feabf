"""The controller checks that the broker has kept what was published, and which reports it retains.

An acknowledgement proves little: Mosquitto acknowledges a message that its ACL or its size limit
has made it drop, or else hangs up with no reason. So a moment after each epoch, off the path of a
failure, the controller subscribes to what it has published and sees whether that comes back.
"""

from itertools import islice
from math import inf

from controller.control.election import Election
from controller.control.events import Received, Subscribe, Unsubscribe
from controller.control.lsdb.retained import RetainedLog
from controller.protocol.payloads import Message

AUDIT_DELAY, REPORT_CHECK_DELAY = 0.3, 0.05
TOPICS_PER_AUDIT = 500
"""Mosquitto by default drops what would make more than 1,000 messages wait."""
RETRY, HANG_UP_RETRY = 5.0, 30.0
HANG_UPS = 3
"""The tables are suspected once this many connections in a row end during their first epoch."""
_PAUSES = "hang_up", "plans"


class Delivery:
    def __init__(self, election: Election) -> None:
        self._election, self._topics = election, election.topics
        self.in_flight: list[Message] = []
        self._unconfirmed: dict[str, bytes] = {}
        self._refused: set[str] = set()
        self._audit: tuple[int, dict[str, bytes]] | None = None
        self._timers: dict[str, float] = {}
        self._hang_ups, self._has_delivered, self._largest = 0, False, ""
        self._plan_hang_ups = 0

    @property
    def deadline(self) -> float:
        return min(self._timers.values(), default=inf)

    @property
    def pauses_tables(self) -> bool:
        """Tables pause while sending them would only make the broker hang up again."""
        return "hang_up" in self._timers

    @property
    def problem(self) -> str | None:
        if self._hang_ups >= HANG_UPS:
            return f"the broker hangs up on the tables, {self._largest}: check its limits on size"
        if not (refused := [t for t in self._refused if not self._topics.is_for_plans(t)]):
            return None
        more = f" and {len(refused) - 1} more" if len(refused) > 1 else ""
        return f"the broker has not kept {min(refused)}{more}: check its ACL and size limits"

    @property
    def takes_plans(self) -> bool:
        """The plans' documents are offered until refused. Tables work without them."""
        is_refused = any(map(self._topics.is_for_plans, self._refused))
        return not is_refused and "plans" not in self._timers

    def sending(self, messages: list[Message]) -> None:
        self.in_flight = messages
        for topic, payload in messages:
            if payload and topic != self._topics.down:
                self._unconfirmed[topic] = payload
            else:
                self._confirm(topic)

    def delivered(self, now: float) -> None:
        if self._has_plans_in_flight():
            self._plan_hang_ups = 0
        self.in_flight = []
        if not self.pauses_tables:
            self._hang_ups, self._has_delivered = 0, True
        if not self._audit:
            self._timers.setdefault("audit", now + AUDIT_DELAY)

    def _has_plans_in_flight(self) -> bool:
        return any(self._topics.is_for_plans(topic) for topic, _ in self.in_flight)

    def disconnected(self, now: float, lost: bool) -> None:
        if lost and self._has_plans_in_flight():
            self._plan_hang_ups += 1
            if (doublings := self._plan_hang_ups - HANG_UPS) >= 0:
                self._timers["plans"] = now + HANG_UP_RETRY * 2 ** min(doublings, 7)
        elif lost and self.in_flight and not self._has_delivered:
            topic, payload = max(self.in_flight, key=lambda message: len(message.payload))
            self._largest = f"of which {topic} is the largest, with {len(payload):,} bytes"
            self._hang_ups += 1
            if self._hang_ups >= HANG_UPS:
                self._timers["hang_up"] = now + HANG_UP_RETRY
        self.in_flight, self._unconfirmed, self._refused = [], {}, set()
        self._audit, self._has_delivered = None, False

    def receive(self, message: Received) -> None:
        if self._unconfirmed.get(message.topic) == message.payload:
            self._confirm(message.topic)

    def _confirm(self, topic: str) -> None:
        self._unconfirmed.pop(topic, None)
        self._refused.discard(topic)

    def repeats(self, now: float) -> list[Message]:
        """What the broker refused is sent again every few seconds."""
        if self._timers.get("retry", inf) > now:
            return []
        del self._timers["retry"]
        topics = sorted(self._refused, key=lambda topic: (topic == self._topics.status, topic))
        # Documents are large, so one is tried for all.
        spared = set([topic for topic in topics if self._topics.is_for_plans(topic)][1:])
        for topic in spared:
            self._confirm(topic)
        return [Message(topic, self._unconfirmed[topic]) for topic in topics if topic not in spared]

    def tick(self, now: float, reports: RetainedLog) -> bool:
        """The result is whether the tables are to be tried again after a pause."""
        election, timers = self._election, self._timers
        if election.role == "offline":
            self._timers = {k: at for k, at in timers.items() if k in _PAUSES and at > now}
            return False
        if not reports.unchecked:
            timers.pop("reports", None)
        elif timers.setdefault("reports", now + REPORT_CHECK_DELAY) <= now:
            topics, reports.unchecked = sorted(reports.unchecked), set()
            election.requests.append(Subscribe(topics, optional=True))
            if own := sorted(set(topics).difference(self._topics.inputs)):
                election.requests.append(Unsubscribe(own))
            del timers["reports"]
        if self._audit and election.echoed >= self._audit[0]:
            self._end_audit(now, self._audit[1])
        if timers.get("audit", inf) <= now:
            del timers["audit"]
            self._begin_audit(now)
        if timers.get("plans", inf) <= now:
            del timers["plans"]
        if is_due := timers.get("hang_up", inf) <= now:
            del timers["hang_up"]
        return is_due

    def _begin_audit(self, now: float) -> None:
        # What is known to be refused comes last, so that it cannot keep the rest from being asked.
        waiting = sorted(self._unconfirmed.items(), key=lambda item: item[0] in self._refused)
        if asked := dict(islice(waiting, TOPICS_PER_AUDIT)):
            if topics := self._apart_from_status(asked):
                self._election.requests.append(Subscribe(topics, optional=True))
            self._audit = self._election.say_hello(now), asked

    def _end_audit(self, now: float, asked: dict[str, bytes]) -> None:
        self._audit = None
        if topics := self._apart_from_status(asked):
            self._election.requests.append(Unsubscribe(topics))
        self._refused |= {t for t, payload in asked.items() if self._unconfirmed.get(t) is payload}
        if self._refused:
            self._timers.setdefault("retry", now + RETRY)
        if self._unconfirmed.keys() - asked.keys() or self._unconfirmed.keys() - self._refused:
            self._timers["audit"] = now + AUDIT_DELAY

    def _apart_from_status(self, topics: dict[str, bytes]) -> list[str]:
        """The status comes back anyway, by a subscription that must stay."""
        return sorted(topics.keys() - {self._topics.status})
