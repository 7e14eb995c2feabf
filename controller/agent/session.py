"""The agent's connection to the broker: tables in, reports out."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

import structlog

from controller.agent.config import AgentConfig, of_version
from controller.agent.host import Host, version_of
from controller.agent.lease import Lease
from controller.errors import InputError
from controller.protocol.payloads import Message
from controller.protocol.topics import Topics, encode_id
from controller.runtime.mqtt import BrokerLostError, Connection, Incoming, connect
from controller.runtime.tasks import first_of, is_set_within

log = structlog.get_logger()

REFRESH = 10.0
"""How often reports are repeated, well within their expiry."""
FIRST_RETRY, LAST_RETRY = 0.2, 1.0


class Session:
    def __init__(
        self, config: AgentConfig, host: Host, lease: Lease, changed: Callable[[], None]
    ) -> None:
        self._config, self._host, self._lease, self._changed = config, host, lease, changed
        self._topics = Topics(config.prefix, config.topics)
        self.trouble: str | None = "not connected yet"
        self.connected_at = 0.0
        self._connection: Connection | None = None
        self._reports: dict[str, bytes] = {}
        self._has_news = asyncio.Event()

    def report(self, reports: dict[str, bytes]) -> None:
        """All that stands, by topic. What differs from the last is sent at once."""
        if reports != self._reports:
            self._reports = reports
            self._has_news.set()

    async def say(self, *messages: Message, patience: float = 1.0) -> None:
        """Once, if the broker is there."""
        with suppress(BrokerLostError, TimeoutError):
            async with asyncio.timeout(patience):
                if self._connection:
                    await self._connection.publish(messages)

    async def run(self, suffix: str, will: Message | None) -> None:
        """A new connection with the same `suffix` ends the old, whose will could else come late."""
        config, delay, has_connected = self._config, FIRST_RETRY, False
        identity = f"wr3-agent-{encode_id(config.node)}{suffix}"
        while True:
            own = str(of_version(config.addresses, version_of(config.broker.host)))
            source = own if self._host.has_address(own) else ""
            try:
                async with connect(config, identity, self._receive, will, source) as connection:
                    await self._subscribe(connection)
                    delay, has_connected = FIRST_RETRY, True
                    self._connection, self.trouble = connection, None
                    await first_of(self._keep_reporting(connection), connection.lost())
            except (BrokerLostError, InputError) as error:
                if isinstance(error, InputError) and not has_connected:
                    if not (fallback := config.under_own_id()):
                        raise
                    config = fallback
                    continue
                if str(error) != self.trouble:
                    log.warning("broker_unreachable", cause=str(error), action="will retry")
                self.trouble = str(error)
            self._connection = None
            self._lease.disconnected(time.monotonic())
            self._changed()
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY)

    async def _subscribe(self, connection: Connection) -> None:
        topics, node = self._topics, self._config.node
        self._lease.connected()
        self.connected_at = time.monotonic()
        # The status first: it says whether a retained table is worth following.
        await connection.subscribe([topics.status, topics.prefixes])
        own = Topics(topics.prefix, spelling=self._config.spelling)
        await connection.subscribe([own.weights(node)])
        with suppress(InputError):
            await connection.subscribe([topics.mesh, own.entries(node)])
            # A controller of the first release has only this spelling.
            if own.weights(node) != topics.weights(node):
                await connection.subscribe([topics.weights(node)])
        log.info("connected", broker=str(self._config.broker))

    def _receive(self, message: Incoming) -> None:
        lease, topics, (topic, payload, retained) = self._lease, self._topics, message
        try:
            if topic == topics.status:
                lease.take_status(payload, time.monotonic())
            elif topic == topics.prefixes:
                lease.take_prefixes(payload)
            elif topic == topics.mesh:
                lease.take_mesh(payload, retained)
            elif topics.is_for_failover(topic):
                lease.take_entries(payload, retained)
            else:
                lease.take_table(payload, retained)
        except InputError as error:
            log.warning("message_refused", topic=topic, cause=str(error))
        self._changed()

    async def _keep_reporting(self, connection: Connection) -> None:
        sent: dict[str, bytes] = {}
        refresh_at = 0.0
        # No report waits for the last one's receipt: that may be on its way over the dead link.
        async with asyncio.TaskGroup() as sending:
            while True:
                self._has_news.clear()
                if time.monotonic() >= refresh_at:
                    sent, refresh_at = {}, time.monotonic() + REFRESH
                news = [
                    Message(t, said) for t, said in self._reports.items() if sent.get(t) != said
                ]
                sent = self._reports
                sending.create_task(_send(connection, news))
                await is_set_within(self._has_news, refresh_at - time.monotonic())


async def _send(connection: Connection, messages: list[Message]) -> None:
    # A connection that is dead ends by its keepalive, and everything is then reported afresh.
    with suppress(BrokerLostError):
        await connection.publish(messages)
