"""Runs the controller's jobs, in threads and in child processes."""

import asyncio
import time

import structlog

from controller.control.events import Failed, Finished, Parsed
from controller.control.jobs import Job, make_documents, make_draft
from controller.daemon.metrics import Metrics
from controller.daemon.solver import PLANNER, refine_job, solve_job
from controller.daemon.worker import Worker
from controller.protocol.inputs import Parse, parse_report
from controller.routing.base import BaseRouting
from controller.routing.solution import Refinement
from controller.routing.state import Routing

log = structlog.get_logger()

PARSE_SECONDS, ENTRIES_SECONDS = 60, 1800


class Workers:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._solver = Worker("solver", PLANNER)
        self._parser = Worker("parser", parse_report.__module__)
        self._scribe = Worker("entries worker", make_documents.__module__)
        self._in_solver: BaseRouting | None = None
        """Of the solution that the solver can go on refining without being sent it."""

    async def stop(self) -> None:
        await asyncio.gather(self._solver.stop(), self._parser.stop(), self._scribe.stop())

    async def parse(self, parse: Parse) -> Parsed:
        try:
            return Parsed(await self._parser.call(parse_report, *parse, seconds=PARSE_SECONDS))
        except Exception as error:
            return Parsed(error)

    async def run(self, job: Job) -> Finished | Failed:
        try:
            if job.kind == "draft":
                return Finished(job.kind, await asyncio.to_thread(make_draft, job))
            if job.kind == "documents":
                return Finished(job.kind, await asyncio.to_thread(make_documents, job))
            if job.kind == "entries":
                return Finished(
                    job.kind, await self._scribe.call(make_documents, job, seconds=ENTRIES_SECONDS)
                )
            # The solver stops itself at the limit. One that runs far past it has hung.
            work = self._solve if job.kind == "solve" else self._refine
            return Finished(job.kind, await work(job, 1.5 * job.policy.time_limit + 10))
        except Exception as error:
            # Whatever went wrong, the tables in force are better than no controller.
            cause = str(error) or repr(error)
            log.error(f"{job.kind}_failed", cause=cause, action="tables stay; will retry")
            self._metrics.solve_failures.inc()
            return Failed(job.kind, cause)

    async def _solve(self, job: Job, seconds: float) -> Routing:
        started, self._in_solver = time.monotonic(), None
        found = await self._solver.call(solve_job, job, seconds=seconds)
        self._in_solver = found.base
        routing = await asyncio.to_thread(lambda: Routing(found).warmed_up())
        self._metrics.solve.observe(took := time.monotonic() - started)
        figures = {"bound": found.bound, "gap": found.gap, "failures": found.failures}
        log.info("solved", seconds=round(took, 3), **figures)
        return routing

    async def _refine(self, job: Job, seconds: float) -> Refinement:
        assert job.prior is not None
        base, call, refinement = job.prior.solution.base, self._solver.call, None
        held, self._in_solver = self._in_solver, None
        if held is base:
            refinement = await call(refine_job, None, seconds=seconds)
        refinement = refinement or await call(refine_job, job, seconds=seconds)
        assert refinement is not None
        self._in_solver = base
        return refinement
