"""The daemon: feeds the core with messages, results and the time, and carries out what it asks."""

import asyncio
import secrets
import signal
import time
from contextlib import suppress
from math import inf

import structlog

from controller.control.core import Core
from controller.control.jobs import Job, make_draft
from controller.control.mesh import Mesh
from controller.daemon.config import Setup
from controller.daemon.intake import Intake
from controller.daemon.presence import OutrankedError, Presence
from controller.daemon.solving import PLANNER, solve_job
from controller.daemon.worker import Worker
from controller.errors import InputError
from controller.protocol.announcements import Message, last_will
from controller.protocol.topics import Topics
from controller.routing.state import Routing
from controller.runtime.mqtt import (
    BrokerLostError,
    Connection,
    Incoming,
    connect,
)
from controller.runtime.tasks import first_of, is_set_within

log = structlog.get_logger()

FIRST_RECONNECT, LAST_RECONNECT, STANDBY_POLL = 0.1, 3.0, 2.0
QUIET = 0.02


class Service:
    def __init__(self, setup: Setup) -> None:
        self.config = config = setup.config
        self.identity = f"wr3-{secrets.token_hex(6)}"
        self.topics = Topics(config.prefix, config.topics)
        self.core = Core(Mesh(config.policy), self.topics, self.identity)
        self.core.mesh.set_file(setup.network, time.monotonic())
        self._wake, self._news, self._stop = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self.intake = Intake(self.core.mesh, self.topics, self._changed)
        self.presence = Presence(self.topics, self.identity, self._overwritten)
        self.solver = Worker("solver", PLANNER)
        self._republish_at = inf
        self._has_connected = False

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._stop.set)
        log.info("starting", broker=str(self.config.broker), prefix=self.config.prefix)
        try:
            await first_of(
                self._keep_time(),
                self._keep_connected(),
                self.intake.parse_large(),
                self._stop.wait(),
            )
        finally:
            await asyncio.gather(self.solver.stop(), self.intake.parser.stop())
        log.info("stopped")

    def _changed(self) -> None:
        # In this order, so that a failure is published before anything else is thought about.
        self._news.set()
        self._wake.set()

    async def _keep_time(self) -> None:
        async with asyncio.TaskGroup() as jobs:
            while True:
                self._wake.clear()
                for job in self._step():
                    jobs.create_task(self._work(job), name=job.kind)
                await self._idle_until(min(self.core.deadline, self._republish_at))

    async def _idle_until(self, deadline: float) -> None:
        # Failures come in bursts, and the broker needs the processor for the tables just sent.
        await is_set_within(self._wake, min(deadline - time.monotonic(), QUIET))
        while not self._wake.is_set() and time.monotonic() < deadline:
            if not self.core.prepare():
                break
            await asyncio.sleep(0)
        await is_set_within(self._wake, min(deadline - time.monotonic(), 60))

    def _step(self) -> list[Job]:
        now = time.monotonic()
        if now >= self.core.mesh.deadline:
            self.core.mesh.tick(now)
            self._news.set()
        if now >= self._republish_at:
            self._republish_at = inf
            self.core.start_over(self.presence.epoch, [])
            self._news.set()
        return self.core.jobs(now)

    async def _work(self, job: Job) -> None:
        started = time.monotonic()
        try:
            if job.kind == "draft":
                routing = await asyncio.to_thread(make_draft, job)
            else:
                # The solver stops itself at the limit. One that runs far past it has hung.
                seconds = 1.5 * job.policy.time_limit + 10
                solution = await self.solver.call(solve_job, job, seconds=seconds)
                routing = await asyncio.to_thread(lambda: Routing(solution).warmed_up())
        except Exception as error:
            # Whatever went wrong, the tables in force are better than no controller.
            log.error(f"{job.kind}_failed", cause=str(error), action="tables stay; will retry")
            self.core.failed(job, str(error) or repr(error), time.monotonic())
        else:
            now, found = time.monotonic(), routing.solution
            self.core.finished(job, routing, now)
            figures = {"bound": found.bound, "gap": found.gap, "failures": found.failures}
            log.info(f"{job.kind}_done", seconds=round(now - started, 3), **figures)
        self._changed()

    def _receive(self, message: Incoming) -> None:
        if not self.intake.receive(message):
            self.presence.receive(message)

    def _overwritten(self) -> None:
        # Not at once: whoever wrote there may go on, and this must not become a shouting match.
        self._republish_at = min(self._republish_at, time.monotonic() + 0.5)
        self._wake.set()

    async def _keep_connected(self) -> None:
        delay, complaint = FIRST_RECONNECT, ""
        while True:
            began = time.monotonic()
            try:
                await self._session()
            except OutrankedError as error:
                event, cause, delay = "standing_by", f"{error} is in charge", STANDBY_POLL
            except BrokerLostError as error:
                event, cause = "broker_unreachable", str(error)
            except InputError as error:
                # At the start this is a mistake in the settings. Later it may pass.
                if not self._has_connected:
                    raise
                event, cause = "broker_refused", str(error)
            if time.monotonic() - began > 2 * LAST_RECONNECT:
                delay, complaint = FIRST_RECONNECT, ""
            if cause != complaint:
                log.error(event, broker=str(self.config.broker), cause=cause, action="will retry")
            complaint = cause
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RECONNECT)

    async def _session(self) -> None:
        will = Message(self.topics.status, last_will(self.identity))
        async with connect(self.config, self.identity, self._receive, will) as connection:
            await self.presence.take_floor(connection)
            self._take_charge()
            try:
                await first_of(
                    self._publish(connection),
                    self.presence.hold_floor(connection, lambda: self.core.announcer.epoch),
                    connection.lost(),
                )
            except asyncio.CancelledError:
                await self._say_goodbye(connection)
                raise
            finally:
                self.core.mesh.disconnected(time.monotonic())

    def _take_charge(self) -> None:
        presence, now = self.presence, time.monotonic()
        log.info("connected", broker=str(self.config.broker))
        if not presence.echoed:
            log.error("not_heard", cause="the broker's ACL may deny this client the prefix")
        # With nothing else to go by, the clock in milliseconds is above every earlier epoch.
        floor = 0 if self._has_connected else int(time.time() * 1000)
        self.core.start_over(max(presence.epoch, floor), sorted(presence.retained_nodes))
        self.core.mesh.connected(now)
        self.core.mesh.recall_down(presence.rival_down, now)
        presence.retained_nodes, presence.rival_down = set(), []
        self._has_connected, self._republish_at = True, inf
        self._changed()

    async def _publish(self, connection: Connection) -> None:
        """One epoch at a time. What happens while the broker takes one goes into the next."""
        while True:
            await self._news.wait()
            self._news.clear()
            if messages := self.core.messages(time.monotonic()):
                await connection.publish(messages)
                self._log_epoch(len(messages) - 1)

    def _log_epoch(self, tables: int) -> None:
        announcer = self.core.announcer
        if status := announcer.status:
            figures = {"down": status.down[:20], "bound": status.bound, "tables": tables}
            log.info("published", epoch=announcer.epoch, cause=status.cause, **figures)

    async def _say_goodbye(self, connection: Connection) -> None:
        """A clean disconnect sends no will."""
        with suppress(BrokerLostError, TimeoutError):
            async with asyncio.timeout(2):
                await connection.publish([self.core.announcer.farewell()])
