"""The daemon: tells the controller what happens and when, and does what it asks."""

import asyncio
import secrets
import signal
import time
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from importlib import import_module
from math import inf

import structlog

from controller.control import events
from controller.control.controller import Controller, Start
from controller.control.events import Event, Instant, Output
from controller.control.saved import SavedState
from controller.daemon.answers.desk import Desk
from controller.daemon.config import Setup
from controller.daemon.gcpause import GcPause
from controller.daemon.historian import Historian
from controller.daemon.metrics import Metrics
from controller.daemon.recorder import Recorder
from controller.daemon.session import Session
from controller.daemon.solving import Workers
from controller.daemon.store import StateFile
from controller.errors import InputError
from controller.network.interference import uncounted_interference
from controller.protocol.topics import Topics
from controller.runtime import systemd
from controller.runtime.logs import configure_logs
from controller.runtime.settings import ClientSettings
from controller.runtime.tasks import first_of, is_set_within

log = structlog.get_logger()

QUIET = 0.02
MOST_QUESTIONS = 16
NEED_A_RESTART = "prefix", "topics", "state_dir", "http", "record", "history_limit"


def _now() -> Instant:
    return Instant(time.monotonic(), time.time())


async def _feed_watchdog() -> None:
    if (period := systemd.watchdog_period()) == inf:
        await asyncio.Event().wait()
    while True:
        systemd.notify("WATCHDOG=1")
        await asyncio.sleep(period)


class Service:
    def __init__(self, load: Callable[[], Setup]) -> None:
        """`load` reads the settings, now and at each SIGHUP."""
        self._load, setup = load, load()
        self.config = config = setup.config
        configure_logs(config.log_format, config.log_level)
        self.store = StateFile(config.state_dir) if config.state_dir else None
        self.recorder = Recorder(config.record) if config.record else None
        topics, identity = Topics(config.prefix, config.topics), f"wr3-{secrets.token_hex(4)}"

        def begin(state: SavedState | None) -> Controller:
            setting = config.policy, setup.network, config.keepalive, bool(self.store), state
            controller = Controller(start := Start(topics, identity, *setting), at := _now())
            self._record(start, at)
            return controller

        self.controller = self.store.restore(begin) if self.store else begin(None)
        self.metrics, self._gc = Metrics(), GcPause()
        self.metrics.follow(self.controller.view, lambda: self.config)
        self.historian = Historian(config, self.controller.view, self.tell)
        self.desk, self._topics = Desk(topics, self.controller.view, config.state_dir), topics
        self.workers = Workers(self.metrics)
        self.session = Session(config, self._hear, self.controller.view, self._leave)
        self._wake, self._stop, self._hangup = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._tasks, self._replies = asyncio.TaskGroup(), set[asyncio.Task[None]]()
        self._last = Output()
        self._waiting_since: float | None = None
        self._in_flight: tuple[float, int, events.View] | None = None
        self._condition: tuple[str, str | None, str | None] = "", "", None
        if network := setup.network:
            for note in filter(None, (*network.notes, uncounted_interference(network))):
                log.info("network_note", note=note)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        loop.add_signal_handler(signal.SIGINT, self._stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._hangup.set)
        async with AsyncExitStack() as cleanup:
            cleanup.push_async_callback(self._wind_up)
            if address := self.config.http:
                web = import_module("controller.daemon.web.server")
                sources = self.controller.view, self.metrics, self.desk, self.config.state_dir
                site = web.serving(address, *sources)
                await cleanup.enter_async_context(site)
            log.info("starting", broker=str(self.config.broker), prefix=self.config.prefix)
            await first_of(
                self._keep_polling(),
                self.session.run(),
                self._reload_when_asked(),
                self.historian.run(),
                _feed_watchdog(),
                self._stop.wait(),
                *([self._keep_recording(self.recorder)] if self.recorder else []),
            )
        log.info("stopped")

    async def _wind_up(self) -> None:
        systemd.notify("STOPPING=1")
        await self.workers.stop()
        self._leave()
        if self.store and self._last.checkpoint:
            await self.store.save(self._last.checkpoint)
        if self.recorder:
            await self.recorder.flush()
        await self.historian.close()
        await self.desk.close()

    def _record(self, happened: Start | Event | Output, at: Instant) -> None:
        if self.recorder:
            self.recorder.note(happened, at)

    def _hear(self, event: Event) -> None:
        """A question changes nothing, so the controller need not know of it."""
        if not (isinstance(event, events.Received) and event.topic == self._topics.question):
            self.tell(event)
        elif not event.retained and len(self._replies) < MOST_QUESTIONS:
            self._replies.add(task := asyncio.create_task(self._reply(event.payload)))
            task.add_done_callback(self._replies.discard)

    async def _reply(self, question: bytes) -> None:
        if answer := await self.desk.reply(question):
            self.session.take(Output(requests=[events.Send(answer)]))

    def tell(self, event: Event) -> None:
        self._record(event, at := _now())
        self.controller.handle(event, at)
        if isinstance(event, events.Received):
            self._waiting_since = self._waiting_since or at.now
        elif isinstance(event, events.Delivered | events.Disconnected):
            if self._in_flight and isinstance(event, events.Delivered):
                self.metrics.published(at.now - self._in_flight[0], *self._in_flight[1:])
                self.historian.saw(self._in_flight[2], self._in_flight[0])
            self._in_flight = None
        self._wake.set()

    def _poll(self) -> Output:
        self._last = output = self.controller.poll(at := _now())
        self.session.take(output)
        self._record(output, at)
        if not self._in_flight:
            since, self._waiting_since = self._waiting_since or at.now, None
            if output.messages:
                tables = sum("/weights/" in topic for topic, _ in output.messages)
                self._in_flight = since, tables, self.controller.view()
        return output

    def _leave(self) -> None:
        self.tell(events.Leaving())
        self._poll()

    async def _keep_polling(self) -> None:
        async with self._tasks as tasks:
            while True:
                self._wake.clear()
                self._gc.begin()
                output = self._poll()
                for work in self._work_in(output):
                    tasks.create_task(self._report_on(work))
                self.metrics.count_refused(output.refused)
                if not self._in_flight:
                    self._gc.end()
                    self._show_condition()
                    self.historian.look()
                await self._idle_until(output.deadline)

    def _work_in(self, output: Output) -> list[Awaitable[Event]]:
        work: list[Awaitable[Event]] = [self.workers.run(job) for job in output.jobs]
        work += [self.workers.parse(output.parse)] if output.parse else []
        return work + (
            [self.store.save(output.checkpoint)] if self.store and output.checkpoint else []
        )

    async def _report_on(self, work: Awaitable[Event]) -> None:
        self.tell(await work)

    def _show_condition(self) -> None:
        view = self.controller.view()
        broker = view.problems.get("broker")
        if (view.role, view.trouble, broker) != self._condition:
            if broker and broker != self._condition[2]:
                log.error("not_heard", cause=broker)
            self._condition = view.role, view.trouble, broker
            self.metrics.connected.set(view.role == "leader")
            self.metrics.standby.set(view.role == "standby")
            if view.role == "standby" or (view.role == "leader" and view.status):
                systemd.notify(f"READY=1\nSTATUS={view.trouble or 'publishing'}")

    async def _idle_until(self, deadline: float) -> None:
        # Failures come in bursts, and the broker needs the processor for the tables just sent.
        if await is_set_within(self._wake, min(deadline - time.monotonic(), QUIET)):
            return
        while not self._wake.is_set() and time.monotonic() < deadline:
            if not self.controller.prepare():
                break
            await asyncio.sleep(0)
        await is_set_within(self._wake, min(deadline - time.monotonic(), 60))

    async def _keep_recording(self, recorder: Recorder) -> None:
        cause = await recorder.run()
        log.error("recording_stopped", cause=cause)
        self.tell(events.Problem("record", cause))
        await self._stop.wait()

    async def _reload_when_asked(self) -> None:
        while True:
            await self._hangup.wait()
            self._hangup.clear()
            try:
                self._reload(await asyncio.to_thread(self._load))
            except InputError as error:
                log.error("reload_refused", cause=str(error), action="the old settings stay")
                self.tell(events.Problem("reload", str(error)))

    def _reload(self, setup: Setup) -> None:
        old, new = self.config, setup.config
        different = {name for name, value in new if getattr(old, name) != value}
        if fixed := [name for name in NEED_A_RESTART if name in different]:
            raise InputError(f"{', '.join(fixed)}: can be changed only by a restart")
        configure_logs(new.log_format, new.log_level)
        self.config = self.session.settings = new
        self.tell(events.Reloaded(new.policy, setup.network, new.keepalive))
        self.tell(events.Problem("reload", None))
        if different & (ClientSettings.__annotations__.keys() - {"log_format", "log_level"}):
            self.session.reconnect.set()
        log.info("reloaded", changed=sorted(different))
