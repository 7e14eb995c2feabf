"""Taking the floor on a prefix: find out what the broker holds, and that nobody else is speaking.

A controller says hello when it connects. One that hears a hello from a junior answers with its
own; one that hears a senior leaves. A controller in charge is senior to one that is not, and then
the earlier start wins. A hello's echo also shows that the broker has sent every retained message.
"""

import asyncio
import re
import time
from collections.abc import Callable
from contextlib import suppress

import structlog

from controller.errors import InputError
from controller.formats.fields import Foreign, Name, Number, validated
from controller.formats.text import decode, parse_json
from controller.protocol.announcements import Message, compact
from controller.protocol.topics import Topics
from controller.runtime.mqtt import Connection, Incoming
from controller.runtime.tasks import is_set_within

log = structlog.get_logger()

ECHO_WAIT, ANSWER_WAIT = 2.0, 0.7
_EPOCH = re.compile(rb'"epoch":\s*(\d{1,15})\b')


class OutrankedError(Exception):
    """Another controller is in charge of this prefix."""


class Hello(Foreign):
    controller: Name
    leading: bool
    started: Number

    @property
    def rank(self) -> tuple[bool, float, str]:
        return not self.leading, self.started, self.controller


class DownNote(Foreign):
    """Goes out, retained, just before a status in which the links down have changed."""

    lineage: str
    epoch: int
    down: list[str]


class _Status(Foreign):
    state: Name
    controller: Name = "unknown"
    epoch: int = 0
    down: list[str] | None = None


class Presence:
    def __init__(self, topics: Topics, identity: str, overwritten: Callable[[], None]) -> None:
        """`overwritten` is called when the broker may no longer hold what was published."""
        self.topics, self.identity, self._overwritten = topics, identity, overwritten
        self.leading = False
        self.epoch = 0
        """The highest that anyone else has been seen to publish."""
        self.retained_nodes: set[str] = set()
        self.has_standby = False
        self.note = b""
        """The retained note of the links down."""
        self.echoed = True
        self._started = time.time()
        self._status: _Status | None = None
        self._last_down: tuple[int, list[str]] = 0, []
        self._last_senior = "", 0.0
        self._senior: str | None = None
        self._owes_answer = False
        self._heard, self._echo = asyncio.Event(), asyncio.Event()

    def receive(self, message: Incoming) -> None:
        own_status = message.payload.endswith(f'"controller":"{self.identity}"}}'.encode())
        if own_status and message.payload.startswith(b'{"version":1,"state":"online"'):
            return
        if message.topic == self.topics.down:
            self.note = message.payload
        if match := _EPOCH.search(message.payload[:2000]):
            self.epoch = max(self.epoch, int(match[1]))
        if (node := self.topics.node_of_weights(message.topic)) is not None:
            if message.payload:
                self.retained_nodes.add(node)
            return
        rewritten = message.topic == self.topics.status or b'"yielded"' in message.payload[:12]
        if rewritten and not message.retained:
            self._overwritten()
        with suppress(InputError):
            document = parse_json(decode(message.payload))
            if message.topic == self.topics.hello and not message.retained:
                self._hear(validated(Hello, document))
            elif message.topic == self.topics.status:
                self._status = status = validated(_Status, document)
                if status.down is not None:
                    self._last_down = status.epoch, status.down

    def _hear(self, hello: Hello) -> None:
        if hello.controller == self.identity:
            self._echo.set()
            return
        if hello.rank < self._hello().rank:
            self._senior = hello.controller
        else:
            log.warning("second_controller", other=hello.controller, action="told to stand by")
            self._owes_answer = self.has_standby = True
        self._heard.set()

    def _hello(self) -> Hello:
        return Hello(controller=self.identity, leading=self.leading, started=self._started)

    async def _say_hello(self, connection: Connection) -> None:
        payload = compact(self._hello().model_dump()).encode()
        await connection.publish([Message(self.topics.hello, payload)], retain=False)

    async def _round_trip(self, connection: Connection) -> None:
        self._echo.clear()
        await self._say_hello(connection)
        self.echoed = await connection.brings(self._echo, ECHO_WAIT)

    async def take_floor(self, connection: Connection, patience: float) -> None:
        """Returns once it is clear that no other controller is in charge.

        One that has answered before gets `patience` seconds: if it is dead, its will comes by then.
        """
        self._senior = self._status = None
        self._heard.clear()
        await connection.subscribe([self.topics.hello, self.topics.status, self.topics.down])
        await self._round_trip(connection)
        await connection.unsubscribe([self.topics.down])
        if self._status and self._status.state == "online":
            # An "online" may be left over from a power cut. A living controller answers.
            name, since = self._last_senior
            known = self._status.controller == name and time.monotonic() < since + patience
            if not await is_set_within(self._heard, ANSWER_WAIT) and known:
                raise OutrankedError(name)
        self._yield_if_outranked()

    def rival_down(self) -> list[str]:
        """The links down, by the last word of the controller that this one has stood by for."""
        if self.leading or not self._last_senior[0]:
            return []
        with suppress(InputError):
            note = validated(DownNote, parse_json(decode(self.note)))
            if note.epoch >= self._last_down[0]:
                return note.down
        return self._last_down[1]

    async def catch_up(self, connection: Connection) -> None:
        """Returns with the inputs subscribed to, and their retained messages delivered."""
        if not self.leading:
            await connection.subscribe([self.topics.all_weights], qos=0)
        await connection.subscribe(self.topics.inputs)
        await self._round_trip(connection)
        if not self.leading:
            await connection.unsubscribe([self.topics.all_weights])
        self._yield_if_outranked()
        self.leading = True

    async def hold_floor(self, connection: Connection, epoch: Callable[[], int]) -> None:
        while True:
            await self._heard.wait()
            self._heard.clear()
            if self._senior:
                # Whatever this one has published, the other must now publish over.
                notice = compact({"yielded": self.identity, "epoch": epoch()}).encode()
                await connection.publish([Message(self.topics.hello, notice)], retain=False)
            self._yield_if_outranked()
            if self._owes_answer:
                self._owes_answer = False
                await self._say_hello(connection)

    def _yield_if_outranked(self) -> None:
        if self._senior:
            self.leading = False
            self._last_senior = self._senior, time.monotonic()
            raise OutrankedError(self._senior)
