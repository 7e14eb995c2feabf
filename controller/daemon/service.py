"""The daemon: gives the core the time and the results of its jobs, and holds the parts together."""

import asyncio
import secrets
import signal
import time
from collections.abc import Callable
from contextlib import AsyncExitStack
from importlib import import_module

import structlog

from controller.control.feed import Feed
from controller.control.jobs import Job, make_draft
from controller.control.memory import Memory
from controller.daemon.config import Setup
from controller.daemon.intake import Intake
from controller.daemon.keeper import Keeper
from controller.daemon.metrics import Metrics
from controller.daemon.publisher import Publisher
from controller.daemon.recorder import Recorder
from controller.daemon.solving import PLANNER, refine_job, solve_job
from controller.daemon.worker import Worker
from controller.errors import InputError
from controller.network.interference import uncounted_interference
from controller.protocol.topics import Topics
from controller.routing.base import BaseRouting
from controller.routing.solution import Refinement
from controller.routing.state import Routing
from controller.runtime import systemd
from controller.runtime.logs import configure_logs
from controller.runtime.settings import ClientSettings
from controller.runtime.tasks import first_of, is_set_within

log = structlog.get_logger()

QUIET = 0.02
NEED_A_RESTART = "prefix", "topics", "state_dir", "http", "record"


class Service:
    def __init__(self, load: Callable[[], Setup]) -> None:
        """`load` reads the settings, now and at each SIGHUP."""
        self._load, setup = load, load()
        self.config = config = setup.config
        configure_logs(config.log_format, config.log_level)
        self.keeper = Keeper(config.state_dir) if config.state_dir else None
        self.recorder = Recorder(config.record) if config.record else None
        topics, identity = Topics(config.prefix, config.topics), f"wr3-{secrets.token_hex(4)}"
        notes = (self.recorder.note,) if self.recorder else ()

        def start(memory: Memory | None) -> Feed:
            now = time.monotonic()
            return Feed(now, config.policy, topics, identity, setup.network, memory, *notes)

        self.feed = feed = self.keeper.restore(start) if self.keeper else start(None)
        self.metrics, self.solver = Metrics(), Worker("solver", PLANNER)
        self._in_solver: BaseRouting | None = None
        """Of the solution that the solver can go on refining without being sent it."""
        self.intake = Intake(feed, self.metrics, self._changed)
        self.publisher = Publisher(
            config, feed, self.intake, self.keeper, self.metrics, self._changed
        )
        self._wake, self._stop, self._hangup = asyncio.Event(), asyncio.Event(), asyncio.Event()
        for note in setup.network.notes if setup.network else ():
            log.info("network_note", note=note)
        if setup.network and (warning := uncounted_interference(setup.network)):
            log.info("network_note", note=warning)

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_signal_handler(signal.SIGTERM, self._stop.set)
        loop.add_signal_handler(signal.SIGINT, self._stop.set)
        loop.add_signal_handler(signal.SIGHUP, self._hangup.set)
        async with AsyncExitStack() as cleanup:
            cleanup.push_async_callback(self._wind_up)
            if address := self.config.http:
                web = import_module("controller.daemon.web.server")
                await cleanup.enter_async_context(web.serving(address, self.publisher))
            log.info("starting", broker=str(self.config.broker), prefix=self.config.prefix)
            await first_of(
                self._keep_time(),
                self.publisher.run(),
                self.intake.parse_large(),
                self._reload_when_asked(),
                systemd.feed_watchdog(),
                self._stop.wait(),
                *([self.keeper.run(self.feed, self._changed)] if self.keeper else []),
                *([self._record(self.recorder)] if self.recorder else []),
            )
        log.info("stopped")

    async def _wind_up(self) -> None:
        systemd.notify("STOPPING=1")
        await asyncio.gather(self.solver.stop(), self.intake.parser.stop())
        if self.keeper:
            await self.keeper.save(self.feed, self.feed.core.announcer.epoch)
        if self.recorder:
            await self.recorder.flush()

    def _changed(self) -> None:
        # In this order, so that a failure is published before anything else is thought about.
        self.publisher.news.set()
        self._wake.set()

    async def _keep_time(self) -> None:
        feed = self.feed
        async with asyncio.TaskGroup() as jobs:
            while True:
                self._wake.clear()
                if (now := time.monotonic()) >= feed.mesh.deadline:
                    feed.tick(now)
                    self.publisher.news.set()
                for job in feed.jobs(now):
                    jobs.create_task(self._work(job), name=job.kind)
                if self.keeper and self.publisher.trouble:
                    self.keeper.wake.set()
                await self._idle_until(feed.core.deadline)

    async def _idle_until(self, deadline: float) -> None:
        # Failures come in bursts, and the broker needs the processor for the tables just sent.
        await is_set_within(self._wake, min(deadline - time.monotonic(), QUIET))
        while not self._wake.is_set() and time.monotonic() < deadline:
            if not self.feed.core.prepare():
                break
            await asyncio.sleep(0)
        await is_set_within(self._wake, min(deadline - time.monotonic(), 60))

    async def _work(self, job: Job) -> None:
        started = time.monotonic()
        try:
            outcome = await self._outcome(job)
        except Exception as error:
            # Whatever went wrong, the tables in force are better than no controller.
            cause = str(error) or repr(error)
            log.error(f"{job.kind}_failed", cause=cause, action="tables stay; will retry")
            self.metrics.solve_failures.inc()
            if self.feed.is_awaited(job):
                self.feed.failed(time.monotonic(), job.kind, cause)
        else:
            now = time.monotonic()
            if isinstance(outcome, Refinement):
                self.feed.refined(now, outcome)
            elif self.feed.is_awaited(job):
                self.feed.finished(now, job.kind, outcome)
            if job.kind == "solve" and isinstance(outcome, Routing):
                found = outcome.solution
                self.metrics.solve.observe(now - started)
                figures = {"bound": found.bound, "gap": found.gap, "failures": found.failures}
                log.info("solved", seconds=round(now - started, 3), **figures)
        self._changed()

    async def _outcome(self, job: Job) -> Routing | Refinement:
        if job.kind == "draft":
            return await asyncio.to_thread(make_draft, job)
        # The solver stops itself at the limit. One that runs far past it has hung.
        call, seconds = self.solver.call, 1.5 * job.policy.time_limit + 10
        held, self._in_solver = self._in_solver, None
        if job.kind == "refine":
            assert job.prior is not None
            base = job.prior.solution.base
            refinement = await call(refine_job, None, seconds=seconds) if held is base else None
            refinement = refinement or await call(refine_job, job, seconds=seconds)
            assert refinement is not None
            self._in_solver = base
            return refinement
        solution = await call(solve_job, job, seconds=seconds)
        self._in_solver = solution.base
        return await asyncio.to_thread(lambda: Routing(solution).warmed_up())

    async def _record(self, recorder: Recorder) -> None:
        cause = await recorder.run()
        log.error("recording_stopped", cause=cause)
        self.feed.problem(time.monotonic(), "record", cause)
        self._changed()
        await self._stop.wait()

    async def _reload_when_asked(self) -> None:
        while True:
            await self._hangup.wait()
            self._hangup.clear()
            try:
                self._reload(await asyncio.to_thread(self._load))
            except InputError as error:
                log.error("reload_refused", cause=str(error), action="the old settings stay")
                self.feed.problem(time.monotonic(), "reload", str(error))
            self._changed()

    def _reload(self, setup: Setup) -> None:
        old, new = self.config, setup.config
        different = {name for name, value in new if getattr(old, name) != value}
        if fixed := [name for name in NEED_A_RESTART if name in different]:
            raise InputError(f"{', '.join(fixed)}: can be changed only by a restart")
        configure_logs(new.log_format, new.log_level)
        self.config = self.publisher.settings = new
        self.feed.reload(time.monotonic(), new.policy, setup.network)
        self.feed.problem(time.monotonic(), "reload", None)
        if different & (ClientSettings.model_fields.keys() - {"log_format", "log_level"}):
            self.publisher.reconnect.set()
        log.info("reloaded", changed=sorted(different))
