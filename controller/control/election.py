"""The election decides which of the controllers on one prefix is in charge.

A controller connects as a *candidate*, and says hello. The echo of its own hello shows that the
broker has sent every retained message. If no senior controller has answered or published by then,
it becomes the *leader*. Otherwise it connects again as a *standby*, which has no last will, so that
its own death cannot mark the mesh offline. A standby follows the reports, and becomes a candidate
when the leader is gone.

A leader is senior to all others, and of two leaders, the one that has led for longer. Leadership
ends with the connection, so one that was cut off returns as a candidate. Among candidates, the one
that led last is senior, and then the one that started first.
"""

from contextlib import suppress
from math import inf
from typing import Literal, TypeVar

import structlog

from controller.control.events import (
    HangUp,
    Instant,
    Received,
    Request,
    Send,
    Subscribe,
    Unsubscribe,
)
from controller.errors import InputError
from controller.protocol.handover import DownNote, Hello, Yielded
from controller.protocol.payloads import Message, Payload
from controller.protocol.status import Status
from controller.protocol.tables import Table
from controller.protocol.topics import Topics

log = structlog.get_logger()

Role = Literal["offline", "candidate", "standby", "leader"]
ECHO_WAIT, ANSWER_WAIT, STANDBY_POLL = 2.0, 0.7, 2.0
REPAIR_DELAY = 0.5
"""Whoever wrote over the status may go on, and that must not become a shouting match."""
JUNIOR_TO_ALL = 1e18
MAX_EPOCH = 10**15
"""A higher epoch is damage, and would soon outgrow the 53 bits that readers of JSON have."""
Decoded = TypeVar("Decoded", bound=Payload)


def _decoded(kind: type[Decoded], payload: bytes) -> Decoded | None:
    with suppress(InputError):
        return kind.decode(payload)
    return None


class Election:
    def __init__(self, topics: Topics, identity: str, keepalive: float, at: Instant) -> None:
        self.topics, self.identity, self.keepalive = topics, identity, keepalive
        self.role: Role = "offline"
        self.rival: str | None = None
        """The rival is the controller that this one stands by for."""
        self.has_standby = False
        self.epoch = 0
        """This is the highest epoch that has been seen on the broker."""
        self.retained: set[str] = set()
        """On these topics the broker was found to have tables or prefixes."""
        self.requests: list[Request] = []
        self.echoed, self.is_deaf = 0, False
        """`echoed` numbers its last own hello to come back. It is deaf while one is overdue."""
        self._serial, self._seniority, self._has_connected = 0, at.wall, False
        self._must_listen = False
        self._timers: dict[str, float] = {}

    @property
    def will(self) -> Message | None:
        will = Message(self.topics.status, Status.last_will(self.identity).encode())
        return None if self.rival else will

    @property
    def deadline(self) -> float:
        return min(self._timers.values(), default=inf)

    def connected(self, now: float) -> None:
        topics = self.topics
        self.role = "standby" if self.rival else "candidate"
        # This controller's own will may have replaced the status of one that is working.
        self._must_listen, self._has_connected = self._has_connected, True
        # The note is first, so that any retained report that is newer overrules it.
        self.requests = [
            Subscribe([topics.down, topics.hello, topics.status]),
            Subscribe([topics.standing, topics.health, topics.order, topics.question], 1, True),
            Subscribe(topics.inputs),
        ]
        if self.rival:
            self._timers = {"poll": now, "silence": now + 2 * self.keepalive}
        else:
            self.requests.append(Subscribe([topics.all_weights, topics.prefixes], qos=0))
            self.say_hello(now)

    def disconnected(self, wall: float) -> None:
        if self.role == "leader":
            self._seniority = -wall
        self.role, self.requests, self._timers = "offline", [], {}

    def _hello(self) -> Hello:
        started = JUNIOR_TO_ALL if self.role == "standby" else self._seniority
        leading = self.role == "leader"
        return Hello(
            controller=self.identity, leading=leading, started=started, serial=self._serial
        )

    def say_hello(self, now: float) -> int:
        """`echoed` will reach the result once all that was sent before has come back."""
        self._serial += 1
        self._timers.setdefault("echo", now + ECHO_WAIT)
        self._send(self._hello())
        return self._serial

    def _send(self, payload: Hello | Yielded) -> None:
        self.requests.append(Send(Message(self.topics.hello, payload.encode())))

    def heard(self, message: Received, now: float) -> None:
        """Every message is noted here, since an echo is not late while it waits behind others."""
        if "echo" in self._timers and (message.retained or self.role == "leader"):
            self._timers["echo"] = now + ECHO_WAIT

    def receive(self, message: Received, at: Instant, own_epoch: int) -> None:
        """Every message that is not a report comes here."""
        topics, topic, payload = self.topics, message.topic, message.payload
        retained = message.retained
        if self.role == "offline":
            return
        if topic == topics.status:
            status = _decoded(Status, payload)
            if not (status and (status.controller, status.state) == (self.identity, "online")):
                self._written_over(status.epoch if status else None, retained, at.now)
                if status:
                    self._status(status, retained, at)
        elif topic == topics.hello:
            if yielded := _decoded(Yielded, payload):
                self._written_over(yielded.epoch, retained, at.now)
            elif not retained and (hello := _decoded(Hello, payload)):
                self._greeted(hello, at, own_epoch)
        elif topic == topics.down:
            self._saw_epoch(note.epoch if (note := _decoded(DownNote, payload)) else None)
        elif topic == topics.prefixes or topics.node_of_weights(topic) is not None:
            self._saw_epoch(Table.epoch_of(payload))
            if payload and self.role == "candidate":
                self.retained.add(topic)

    def _saw_epoch(self, epoch: int | None) -> None:
        if epoch and epoch < MAX_EPOCH:
            self.epoch = max(self.epoch, epoch)

    def _written_over(self, epoch: int | None, retained: bool, now: float) -> None:
        self._saw_epoch(epoch)
        if not retained and self.role == "leader":
            self._timers.setdefault("repair", now + REPAIR_DELAY)

    def _status(self, status: Status, retained: bool, at: Instant) -> None:
        if status.state == "online":
            # A retained "online" may be left over from a power cut. A living controller answers.
            self._must_listen = True
            if self.role == "standby" and not retained:
                self._leader_is(status.controller, at.now)
            elif self.role == "candidate" and not retained:
                # A leader that is behind with a flood of reports is slow to answer, but publishes.
                self._stand_by(status.controller, at.wall)
        elif self.role == "standby" and status.controller == self.rival:
            # A retained will may be from a connection that the rival has since made anew.
            self._timers["silence"] = at.now + (STANDBY_POLL if retained else 0)

    def _greeted(self, hello: Hello, at: Instant, own_epoch: int) -> None:
        if hello.controller == self.identity:
            self.echoed, self.is_deaf = hello.serial, False
            if hello.serial == self._serial:
                self._stop_waiting(at.now)
        elif self.role == "standby":
            if hello.leading:
                self._leader_is(hello.controller, at.now)
        elif hello.rank < self._hello().rank:
            if self.role == "leader":
                # Whatever this one has published, the other must now publish over.
                self._send(Yielded(yielded=self.identity, epoch=own_epoch))
            self._stand_by(hello.controller, at.wall)
        else:
            if not self.has_standby:
                log.warning("second_controller", other=hello.controller, action="told to stand by")
            self.has_standby = True
            self._send(self._hello())

    def _leader_is(self, name: str, now: float) -> None:
        self.rival, self._timers["silence"] = name, now + 2 * self.keepalive

    def _stop_waiting(self, now: float) -> None:
        self._timers.pop("echo", None)
        if self.role == "candidate":
            self._timers.setdefault("lead", now + (ANSWER_WAIT if self._must_listen else 0))

    def _stand_by(self, leader: str, wall: float) -> None:
        log.error("standing_by", cause=f"{leader} is in charge")
        self._reconnect(leader, wall)

    def _reconnect(self, rival: str | None, wall: float) -> None:
        requests, self.rival = [*self.requests, HangUp()], rival
        self.disconnected(wall)
        self.requests = requests

    def tick(self, at: Instant) -> bool:
        """The result is whether everything must be published, as at the start of a term."""
        timers, start_over = self._timers, False
        for name in ("echo", "poll", "lead", "repair", "silence"):
            if timers.get(name, inf) > at.now:
                continue
            del timers[name]
            if name == "echo":
                self.is_deaf = True
                self._stop_waiting(at.now)
            elif name == "poll":
                self._send(self._hello())
                timers["poll"] = at.now + STANDBY_POLL
            elif name == "silence":
                self._reconnect(None, at.wall)
            elif name == "lead":
                self.role, self._seniority, start_over = "leader", at.wall, True
                found = [self.topics.all_weights, self.topics.prefixes, self.topics.down]
                self.requests.append(Unsubscribe(found))
            else:
                log.warning("status_overwritten", action="publishing everything again")
                start_over = True
        if start_over:
            # Should there be a second leader, this is how the two find out.
            self._send(self._hello())
        return start_over
