"""The controller's MQTT connection. All that wr3 knows about aiomqtt is here."""

import asyncio
import selectors
import socket
from collections.abc import AsyncIterator, Callable, Iterable, Sequence
from contextlib import asynccontextmanager, suppress
from math import inf
from typing import Any, NamedTuple, NoReturn

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from controller.errors import InputError
from controller.protocol.payloads import Message
from controller.runtime import connecting
from controller.runtime.settings import ClientSettings

ANSWER_TIMEOUT, PUBLISH_TIMEOUT = 5.0, 60.0
BACKLOG_POLL = 0.1


class BrokerLostError(Exception):
    """The broker cannot be reached, or has gone. Trying again may help."""


class BrokerRefusedError(InputError):
    """The broker will not have this client, or the client will not have this broker."""


class Incoming(NamedTuple):
    topic: str
    payload: bytes
    retained: bool


def _write_when_ready(client: Any, _data: object, sock: Any) -> None:
    asyncio.get_running_loop().add_writer(sock.fileno(), client.loop_write)


class Connection:
    def __init__(self, client: aiomqtt.Client) -> None:
        self._client = client
        self._lost = asyncio.create_task(self._watch(), name="mqtt-watch")
        # aiomqtt's own publish takes a task for each message, which doubles the cost of an epoch.
        self._unacknowledged: dict[int, tuple[set[int], asyncio.Future[None]]] = {}
        client._client.on_publish = self._acknowledged
        # aiomqtt starts to watch the socket a turn of the loop later, when it may have been closed.
        client._client.on_socket_register_write = _write_when_ready

    def _acknowledged(self, _client: object, _data: object, number: int, *_: object) -> None:
        if number in self._unacknowledged:
            batch, done = self._unacknowledged.pop(number)
            batch.discard(number)
            if not batch:
                done.set_result(None)

    async def _watch(self) -> None:
        # Messages go straight to the handler, so this wakes only when the connection ends.
        with suppress(aiomqtt.MqttError):
            await anext(self._client.messages)

    def close(self) -> None:
        self._lost.cancel()

    async def lost(self) -> NoReturn:
        await asyncio.wait([self._lost])
        raise BrokerLostError("the connection was lost")

    def _has_backlog(self) -> bool:
        if (sock := self._client._client.socket()) is None:
            return False
        with selectors.DefaultSelector() as selector:
            selector.register(sock, selectors.EVENT_READ)
            return bool(selector.select(0))

    async def _wait(self, answer: asyncio.Future[Any], seconds: float) -> bool:
        """Whether the answer came. Time with messages still unread does not count.

        An answer queues behind a flood, and hanging up would lose the newest reports with it.
        """
        while seconds > 0 and not (answer.done() or self._lost.done()):
            await asyncio.wait(
                [answer, self._lost], timeout=BACKLOG_POLL, return_when=asyncio.FIRST_COMPLETED
            )
            if not (answer.done() or self._has_backlog()):
                seconds -= BACKLOG_POLL
        if self._lost.done() and not answer.done():
            await self.lost()
        return answer.done()

    async def _complete(self, call: asyncio.Task[Any]) -> None:
        """aiomqtt would wait out its timeout on a dead connection, and may swallow a cancel."""
        try:
            if not await self._wait(call, ANSWER_TIMEOUT):
                raise BrokerLostError(f"the broker did not answer in {ANSWER_TIMEOUT:g} s")
        finally:
            call.cancel()
        if error := call.exception():
            raise BrokerLostError(str(error))

    async def publish(self, messages: Iterable[Message], retain: bool = True) -> None:
        """Send in order without waiting, and return once the broker has them all."""
        send, done = self._client._client.publish, asyncio.get_running_loop().create_future()
        batch = {send(topic, payload, 1, retain).mid for topic, payload in messages}
        self._unacknowledged |= dict.fromkeys(batch, (batch, done))
        if batch and not await self._wait(done, PUBLISH_TIMEOUT):
            raise BrokerLostError(f"the broker did not answer in {PUBLISH_TIMEOUT:g} s")

    async def subscribe(self, filters: Sequence[str], qos: int = 1) -> None:
        wanted = [(topic, qos) for topic in filters]
        call = asyncio.create_task(self._client.subscribe(wanted, timeout=inf))
        await self._complete(call)
        codes: Sequence[Any] = call.result()
        for topic, code in zip(filters, codes, strict=False):
            if int(getattr(code, "value", code)) >= 0x80:
                raise BrokerRefusedError(f"the broker refused the subscription to {topic}")

    async def unsubscribe(self, filters: list[str]) -> None:
        call = asyncio.create_task(self._client.unsubscribe(filters, timeout=inf))
        await self._complete(call)


@asynccontextmanager
async def connect(
    settings: ClientSettings,
    identity: str,
    handler: Callable[[Incoming], None],
    will: Message | None = None,
    source: str = "",
) -> AsyncIterator[Connection]:
    """A new client each time: one that is reused sends its old publishes again."""

    class Unqueued(asyncio.Queue[aiomqtt.Message]):
        # With no queue there is nothing to grow or to overflow: a flood waits in TCP instead.
        def put_nowait(self, item: aiomqtt.Message) -> None:
            handler(Incoming(item.topic.value, item.payload, item.retain))

    five, broker = settings.mqtt_version == "5", settings.broker
    client = aiomqtt.Client(
        broker.host,
        broker.port,
        username=settings.user,
        password=settings.secret(),
        identifier=identity,
        queue_type=Unqueued,
        protocol=aiomqtt.ProtocolVersion.V5 if five else aiomqtt.ProtocolVersion.V311,
        will=will and aiomqtt.Will(will.topic, will.payload, qos=1, retain=True),
        timeout=ANSWER_TIMEOUT,
        bind_address=source,
        keepalive=int(settings.keepalive),
        max_inflight_messages=connecting.most_in_flight(settings),
        tls_context=connecting.tls_context(settings),
        socket_options=[(socket.IPPROTO_TCP, option, 1) for option in connecting.TCP_OPTIONS],
    )
    client.pending_calls_threshold = 2**16
    connected = False
    try:
        async with client:
            connected = True
            connection = Connection(client)
            try:
                yield connection
            finally:
                connection.close()
    except MqttConnectError as error:
        raise _error(*connecting.judge_login(settings, str(error))) from None
    except aiomqtt.MqttError as error:
        hung_up, reason = _abandon(client)
        cause = str(reason or error)
        if broker.tls and hung_up and cause == "Operation timed out" and not connected:
            cause = connecting.SILENT_REFUSAL
        raise _error(*connecting.judge_failure(settings, cause)) from None


def _error(cause: str, is_refusal: bool) -> Exception:
    return BrokerRefusedError(cause) if is_refusal else BrokerLostError(cause)


def _abandon(client: aiomqtt.Client) -> tuple[bool, BaseException | None]:
    """When a connect times out, aiomqtt leaves the socket open and keeps the cause to itself."""
    hung_up = client._client.socket() is None
    client._client.disconnect()
    ended = client._disconnected
    return hung_up, ended.exception() if ended.done() and not ended.cancelled() else None
