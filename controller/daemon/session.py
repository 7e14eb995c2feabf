"""Stays connected to the broker, and carries out what the controller asks of it."""

import asyncio
import secrets
import time
from collections.abc import Callable
from contextlib import suppress

import structlog

from controller.control import events
from controller.control.events import Event, HangUp, Output, Request, Send, Subscribe, View
from controller.errors import InputError
from controller.protocol.payloads import Message
from controller.runtime import systemd
from controller.runtime.mqtt import BrokerLostError, Connection, Incoming, connect
from controller.runtime.settings import ClientSettings
from controller.runtime.tasks import first_of

log = structlog.get_logger()

FIRST_RETRY, LAST_RETRY = 0.1, 2.0


class Session:
    def __init__(
        self,
        settings: ClientSettings,
        tell: Callable[[Event], None],
        view: Callable[[], View],
        leave: Callable[[], None],
    ) -> None:
        """`leave` has the controller give its last messages, at once."""
        self.settings, self._tell, self._view, self._leave = settings, tell, view, leave
        self.reconnect = asyncio.Event()
        self._epochs: asyncio.Queue[list[Message]] = asyncio.Queue()
        self._requests: asyncio.Queue[Request] = asyncio.Queue()
        # Not the public identity: whoever knows a client's id can throw it off the broker.
        self._client_id = f"wr3-{secrets.token_hex(8)}"
        self._has_subscribed = False

    def take(self, output: Output) -> None:
        if output.messages:
            self._epochs.put_nowait(output.messages)
        for request in output.requests:
            self._requests.put_nowait(request)

    async def run(self) -> None:
        delay, complaint = FIRST_RETRY, ""
        while True:
            began = time.monotonic()
            try:
                await self._connection()
                self._tell(events.Disconnected(None))
                continue
            except BrokerLostError as error:
                event, cause = "broker_unreachable", str(error)
            except InputError as error:
                # At the start this is a mistake in the settings. Later it may pass.
                if not self._has_subscribed:
                    raise
                event, cause = "broker_refused", str(error)
            if not self._view().trouble and time.monotonic() - began > LAST_RETRY:
                delay, complaint = FIRST_RETRY, ""
            self._tell(events.Disconnected(f"{event.replace('_', ' ')}: {cause}"))
            if cause != complaint:
                log.error(event, broker=str(self.settings.broker), cause=cause, action="will retry")
                systemd.notify(f"READY=1\nSTATUS={event}")
            complaint = cause
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY)

    def _receive(self, message: Incoming) -> None:
        self._tell(events.Received(*message))

    async def _connection(self) -> None:
        self.reconnect.clear()
        self._epochs, self._requests = asyncio.Queue(), asyncio.Queue()
        will = self._view().will
        async with connect(self.settings, self._client_id, self._receive, will) as connection:
            log.info("connected", broker=str(self.settings.broker))
            self._tell(events.Connected())
            duties = self._publish(connection), self._ask(connection), self.reconnect.wait()
            try:
                await first_of(*duties, connection.lost())
            except asyncio.CancelledError:
                await self._say_goodbye(connection)
                raise
            if self.reconnect.is_set():
                await self._say_goodbye(connection)

    async def _publish(self, connection: Connection) -> None:
        while True:
            await connection.publish(await self._epochs.get())
            self._tell(events.Delivered())

    async def _ask(self, connection: Connection) -> None:
        while not isinstance(request := await self._requests.get(), HangUp):
            if isinstance(request, Send):
                self._has_subscribed = True
                await connection.publish([request.message], request.retain)
            elif isinstance(request, Subscribe):
                with suppress(*[InputError] * request.optional):
                    await connection.subscribe(request.filters, request.qos)
            else:
                await connection.unsubscribe(request.filters)

    async def _say_goodbye(self, connection: Connection) -> None:
        self._leave()
        with suppress(BrokerLostError, TimeoutError):
            async with asyncio.timeout(2):
                while not self._epochs.empty():
                    await connection.publish(self._epochs.get_nowait())
