"""The daemon's side of the broker: stay connected, stay in charge, and publish each epoch."""

import asyncio
import gc
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import structlog

from controller.control.feed import Feed
from controller.daemon.intake import Intake
from controller.daemon.keeper import Keeper
from controller.daemon.metrics import Metrics
from controller.daemon.presence import OutrankedError, Presence
from controller.errors import InputError
from controller.protocol.announcements import Message, compact, last_will
from controller.runtime import systemd
from controller.runtime.mqtt import BrokerLostError, Connection, Incoming, connect
from controller.runtime.settings import ClientSettings
from controller.runtime.tasks import first_of

log = structlog.get_logger()

FIRST_RETRY, LAST_RETRY, STANDBY_POLL = 0.1, 2.0, 2.0
REPAIR_DELAY = 0.5
"""Whoever wrote over the status may go on, and that must not become a shouting match."""
LONGEST_DEFERRAL = 0.25


class Publisher:
    def __init__(
        self,
        settings: ClientSettings,
        feed: Feed,
        intake: Intake,
        keeper: Keeper | None,
        metrics: Metrics,
        changed: Callable[[], None],
    ) -> None:
        self.settings, self.feed, self.intake = settings, feed, intake
        self.keeper, self.metrics, self._changed = keeper, metrics, changed
        self.announcer, self.topics = feed.core.announcer, feed.core.announcer.topics
        self.news, self.reconnect = asyncio.Event(), asyncio.Event()
        self._overwritten = asyncio.Event()
        self.presence = Presence(self.topics, self.announcer.identity, self._overwritten.set)
        self.trouble: str | None = "not connected yet"
        """Why the broker may not hold the current tables."""
        # Not the public identity: whoever knows a client's id can throw it off the broker.
        self._client_id = f"wr3-{secrets.token_hex(8)}"
        self._noted: list[str] | None = None
        self._has_connected = False

    async def run(self) -> None:
        delay, complaint = FIRST_RETRY, ""
        while True:
            began = time.monotonic()
            try:
                await self._session()
                continue
            except OutrankedError as error:
                event, cause, delay = "standing_by", f"{error} is in charge", STANDBY_POLL
            except BrokerLostError as error:
                event, cause = "broker_unreachable", str(error)
            except InputError as error:
                # At the start this is a mistake in the settings. Later it may pass.
                if not self._has_connected:
                    raise
                event, cause = "broker_refused", str(error)
            self.metrics.standby.set(event == "standing_by")
            if self.trouble is None and time.monotonic() - began > LAST_RETRY:
                delay, complaint = FIRST_RETRY, ""
            if cause != complaint:
                log.error(event, broker=str(self.settings.broker), cause=cause, action="will retry")
                systemd.notify(f"READY=1\nSTATUS={event}")
            self.trouble, complaint = f"{event.replace('_', ' ')}: {cause}", cause
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY)

    def _receive(self, message: Incoming) -> None:
        if not self.intake.receive(message):
            self.presence.receive(message)

    async def _session(self) -> None:
        self.reconnect.clear()
        will = Message(self.topics.status, last_will(self.announcer.identity))
        async with connect(self.settings, self._client_id, self._receive, will) as connection:
            await self.presence.take_floor(connection, 2 * self.settings.keepalive)
            # Before the retained reports, which may be newer than this.
            unsaved = self.keeper.unsaved_down(self.presence.note) if self.keeper else []
            self.feed.connected(time.monotonic(), self.presence.rival_down() + unsaved)
            lost = False
            try:
                await self.presence.catch_up(connection)
                await self._take_charge()
                await self._lead(connection)
            except BrokerLostError:
                lost = True
                raise
            finally:
                self.metrics.connected.set(0)
                self.feed.disconnected(time.monotonic(), lost)

    async def _lead(self, connection: Connection) -> None:
        try:
            await first_of(
                self._publish(connection),
                self._repair(),
                self.intake.check_retained(connection),
                self.presence.hold_floor(connection, lambda: self.announcer.epoch),
                self.reconnect.wait(),
                connection.lost(),
            )
        except asyncio.CancelledError:
            await self._say_goodbye(connection)
            raise
        await self._say_goodbye(connection)

    async def _take_charge(self) -> None:
        presence, keeper, feed = self.presence, self.keeper, self.feed
        log.info("connected", broker=str(self.settings.broker))
        deaf = "its own messages do not come back: the broker's ACL must allow this user the prefix"
        if not presence.echoed:
            log.error("not_heard", cause=deaf)
        feed.problem(time.monotonic(), "broker", None if presence.echoed else deaf)
        epoch = max(presence.epoch, self.announcer.epoch)
        if not self._has_connected:
            # Any one of the clock, the state file and the broker's memory keeps epochs rising.
            epoch = max(epoch, int(time.time() * 1000), keeper.ceiling if keeper else 0)
        if keeper:
            await keeper.save(feed, epoch)
        feed.start_over(time.monotonic(), epoch, sorted(presence.retained_nodes))
        presence.retained_nodes, self._noted = set(), None
        self._has_connected = True
        self._overwritten.clear()
        self.metrics.connected.set(1)
        self.metrics.standby.set(0)
        self._changed()

    def _down_note(self, down: list[str]) -> list[Message]:
        """For a restart, or a standby: a will replaces the status, and names no links."""
        if down == self._noted or not (self.keeper or self.presence.has_standby):
            return []
        self._noted, lineage = down, self.keeper.lineage if self.keeper else ""
        note = {"lineage": lineage, "epoch": self.announcer.epoch, "down": down}
        return [Message(self.topics.down, compact(note).encode())]

    async def _repair(self) -> None:
        while True:
            await self._overwritten.wait()
            await asyncio.sleep(REPAIR_DELAY)
            self._overwritten.clear()
            log.warning("status_overwritten", action="publishing everything again")
            self.feed.start_over(time.monotonic(), self.presence.epoch, [])
            self._changed()

    async def _publish(self, connection: Connection) -> None:
        """One epoch at a time. What happens while the broker takes one goes into the next."""
        while True:
            await self.news.wait()
            self.news.clear()
            with _collection_deferred():
                await self._publish_epoch(connection)
            if self.keeper:
                self.keeper.wake.set()

    async def _publish_epoch(self, connection: Connection) -> None:
        announcer = self.announcer
        now, epoch = time.monotonic(), announcer.epoch
        since = self.intake.take_first_arrival() or now
        if not ((messages := self.feed.messages(now)) and (status := announcer.status)):
            return
        tables = len(messages) - 1 - (messages[0].topic == self.topics.prefixes)
        messages[-1:-1] = self._down_note(status.down)
        await connection.publish(messages)
        if status.cause == "failure" and announcer.epoch != epoch:
            self.metrics.failover.observe(time.monotonic() - since)
        self.metrics.published(announcer.epoch, status)
        figures = {"down": status.down[:20], "bound": status.bound, "tables": tables}
        log.info("published", epoch=announcer.epoch, cause=status.cause, **figures)
        if self.trouble:
            self.trouble = None
            systemd.notify("READY=1\nSTATUS=publishing")

    async def _say_goodbye(self, connection: Connection) -> None:
        """A clean disconnect sends no will."""
        with suppress(BrokerLostError, TimeoutError):
            async with asyncio.timeout(2):
                await connection.publish([self.announcer.farewell()])


@contextmanager
def _collection_deferred() -> Iterator[None]:
    """A failure allocates enough to set off the garbage collector, which can take 30 ms.

    Not for long: receipts can wait behind a flood, and refused messages leave cycles to collect.
    """
    gc.disable()
    limit = asyncio.get_running_loop().call_later(LONGEST_DEFERRAL, gc.enable)
    try:
        yield
    finally:
        limit.cancel()
        gc.enable()
