"""From a failure's publication to the status, through Mosquitto, against a bare relay."""

import asyncio
import json
import random
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.meshes import Document, named
from benchmarks.report import duration, header, row
from controller.daemon import store
from controller.daemon.config import Config
from controller.history.queries import reading
from controller.protocol.payloads import Message
from controller.protocol.topics import Topics
from controller.runtime.mqtt import Connection, Incoming, connect
from tests.support.brokers import Daemon, Mosquitto
from tests.support.checker import Checker

ROUNDS = 200
PAUSE = 0.03
EAGER = {"WR3_HOLD_DOWN": "0"}


class Step(NamedTuple):
    label: str
    link: str
    state: str


class Probe:
    """Reports a link, and times the wait for the status. It parses nothing until it has that."""

    def __init__(self) -> None:
        self.topics = Topics()
        self.connection: Connection
        self.inbox: list[Incoming] = []
        self.tables: dict[str, Any] = {}
        self.bound: float | None = None
        self._statuses: asyncio.Queue[tuple[float, bytes]] = asyncio.Queue()

    def receive(self, message: Incoming) -> None:
        if (
            "/link/" not in message.topic
            and "/controller/" not in message.topic
            and not message.retained
        ):
            self.inbox.append(message)
            if message.topic == self.topics.status:
                self._statuses.put_nowait((time.perf_counter(), message.payload))

    async def status(self) -> tuple[float, dict[str, Any]]:
        arrived, payload = await asyncio.wait_for(self._statuses.get(), 120)
        return arrived, json.loads(payload)

    async def until_optimal(self) -> None:
        while not (await self.status())[1].get("optimal"):
            pass

    async def report(self, link: str, state: str) -> tuple[float, dict[str, Any]]:
        message = Message(self.topics.input("link_state", link), state.encode())
        sent = time.perf_counter()
        await self.connection.publish([message], retain=False)
        while True:
            arrived, status = await self.status()
            if (link in status["down"]) == (state == "down"):
                return arrived - sent, status

    def take(self) -> list[tuple[str, str]]:
        taken, self.inbox = [(m.topic, m.payload.decode()) for m in self.inbox], []
        for topic, payload in taken:
            if node := self.topics.node_of_weights(topic):
                self.tables[node] = json.loads(payload)["routes"]
            elif topic == self.topics.status:
                self.bound = json.loads(payload)["bound"]
        return taken


@asynccontextmanager
async def probing() -> AsyncIterator[tuple[Probe, Mosquitto]]:
    probe = Probe()
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        # Checking a large network's tables keeps the probe silent for longer than the default.
        settings = Config.read({"broker": broker.url, "keepalive": 3600})
        async with connect(settings, "probe", probe.receive) as probe.connection:
            await probe.connection.subscribe(["wr3/#"])
            yield probe, broker


def script(checker: Checker) -> list[Step]:
    """A first failure, a second on top of it before any re-solve, and both recoveries."""
    rng, steps = random.Random(0), []
    for _ in range(ROUNDS):
        first, later = rng.sample(list(checker.links), 2)
        steps += [Step("first", first, "down"), Step("later", later, "down")]
        steps += [Step("", later, "up"), Step("", first, "up")]
    return steps


async def idle_and_relayed(document: Document, checker: Checker) -> dict[str, list[float]]:
    times, answers = defaultdict(list), []
    async with probing() as (probe, broker):
        with Daemon(broker.folder, broker, "--settle", 1000, document=document, **EAGER) as daemon:
            await probe.until_optimal()
            probe.take()
            for i, step in enumerate(script(checker)):
                await asyncio.sleep(PAUSE)
                seconds, status = await probe.report(step.link, step.state)
                times[step.label].append(seconds)
                answers.append(probe.take())
                if i % 41 == 0:
                    checker.check(probe.tables, status["down"], status["bound"])
            daemon.stop()
            await probe.status()
        (broker.folder / "answers.json").write_text(json.dumps(answers))
        command = [sys.executable, "-m", "benchmarks.relay", str(broker.port)]
        relay = await asyncio.create_subprocess_exec(
            *command, str(broker.folder / "answers.json"), stdout=subprocess.PIPE
        )
        assert relay.stdout and await relay.stdout.readline()
        for step in script(checker):
            await asyncio.sleep(PAUSE)
            times[f"relay {step.label}"].append((await probe.report(step.link, step.state))[0])
            probe.take()
        relay.terminate()
        await relay.wait()
    return times


async def _in_quick_succession(
    probe: Probe, solver: psutil.Process, first: str, later: str
) -> tuple[float, bool]:
    """The later failure's time, and whether the solver was at work. Both links then return."""
    await probe.report(first, "down")
    probe.take()
    await asyncio.sleep(PAUSE / 3)
    at_work = solver.status() == psutil.STATUS_RUNNING
    seconds, _ = await probe.report(later, "down")
    solved = any('"cause":"solve"' in payload for _, payload in probe.take())
    await probe.report(later, "up")
    if not (await probe.report(first, "up"))[1]["optimal"]:
        await probe.until_optimal()
    probe.take()
    # A solve for links that have since returned runs on, and would disturb the next measurement.
    spent = None
    while spent != (spent := solver.cpu_times()):  # noqa: ASYNC110
        await asyncio.sleep(PAUSE)
    return seconds, at_work and not solved


async def solving_and_idle(document: Document, checker: Checker) -> list[tuple[float, float]]:
    """Two daemons take turns, so that a change in the machine's speed hits both alike.

    The one with no time to settle starts a solve at each first failure. The other never does.
    """
    async with AsyncExitStack() as stack:
        rivals = []
        for settle in (0, 1000):
            probe, broker = await stack.enter_async_context(probing())
            daemon = Daemon(broker.folder, broker, "--settle", settle, document=document, **EAGER)
            stack.enter_context(daemon)
            await probe.until_optimal()
            rivals.append((probe, daemon.solver()))
        steps, pairs = script(checker), []
        for first, later in zip(steps[::4], steps[1::4], strict=True):
            (solving, at_work), (idle, _) = [
                await _in_quick_succession(*rival, first.link, later.link) for rival in rivals
            ]
            if at_work:
                pairs.append((solving, idle))
        for probe, _ in rivals:
            checker.check(probe.tables, [], probe.bound)
    return pairs


async def stored_and_by_xi(document: Document) -> tuple[list[float], list[float]]:
    """Times the links that have stored entries, on one daemon with them and one without."""
    flags = "--settle", 1000, "--state-dir"
    async with AsyncExitStack() as stack:
        (probe, broker), (plain, other) = [await stack.enter_async_context(probing()) for _ in "ab"]
        with Daemon(
            broker.folder, broker, *flags, broker.folder, document=document, **EAGER
        ) as daemon:
            await probe.until_optimal()
            await asyncio.sleep(5)
            daemon.stop()
            await probe.status()
        state = store.decode((broker.folder / "state.json").read_bytes())
        assert state.plan is not None
        solution, links = state.plan.solution, state.plan.network.links
        names = [links[e.failed[0]].id for e in solution.contingencies if len(e.failed) == 1]
        solution.contingencies, solution.refining = [], False
        (other.folder / "state.json").write_bytes(store.encode(state.model_dump_json().encode()))
        for each, at in ((probe, broker), (plain, other)):
            stack.enter_context(
                Daemon(at.folder, at, *flags, at.folder, document=document, **EAGER)
            )
            await each.until_optimal()
        await asyncio.sleep(5)
        times: tuple[list[float], list[float]] = [], []
        for name in names * 5:
            for each, found in zip((probe, plain), times, strict=True):
                await asyncio.sleep(PAUSE)
                found.append((await each.report(name, "down"))[0])
                await each.report(name, "up")
                each.take()
    return times


async def with_and_without_history(document: Document, checker: Checker) -> list[list[float]]:
    """Three daemons take turns. The last two keep no history, so they differ only by noise."""
    async with AsyncExitStack() as stack:
        probes, folders = [], []
        for limit in ("200", "0", "0"):
            probe, broker = await stack.enter_async_context(probing())
            flags = "--settle", 1000, "--state-dir", broker.folder
            settings = {"WR3_HISTORY_LIMIT": limit, **EAGER}
            stack.enter_context(
                Daemon(broker.folder, broker, *flags, document=document, **settings)
            )
            await probe.until_optimal()
            probes.append(probe)
            folders.append(broker.folder)
        await asyncio.sleep(5)
        times: list[list[float]] = [[] for _ in probes]
        rng = random.Random(0)
        for step in script(checker):
            for probe, found in rng.sample(list(zip(probes, times, strict=True)), len(probes)):
                await asyncio.sleep(PAUSE / 3)
                seconds, _ = await probe.report(step.link, step.state)
                found += [seconds] * bool(step.label)
                probe.take()
        with reading(folders[0]) as history:
            assert history.count_outages(0) > ROUNDS
    return times


def _row(what: str, times: list[float], baseline: list[float]) -> None:
    mine, theirs = (np.percentile(sample, [50, 99]) for sample in (times, baseline))
    cells = (" / ".join(map(duration, pair)) for pair in (mine, theirs))
    row(what, *cells, " / ".join(f"{ratio:.2f} ×" for ratio in mine / theirs))


def main() -> None:
    header("Failure to status", "wr3: median / 99th", "Baseline", "Ratio")
    for name, document in map(named, ("mesh-100", "leipzig")):
        checker = Checker(document)
        times = asyncio.run(idle_and_relayed(document, checker))
        for label in ("first", "later"):
            _row(
                f"{name}, {label} failure, against the relay", times[label], times[f"relay {label}"]
            )
        pairs = asyncio.run(solving_and_idle(document, checker))
        what = f"{name}, during a solve, against idle ({len(pairs)} failures)"
        _row(what, [pair[0] for pair in pairs], [pair[1] for pair in pairs])
    name, document = named("mesh-100")
    _row(f"{name}, stored entries, against ξ alone", *asyncio.run(stored_and_by_xi(document)))


def history_cost() -> None:
    header("Failure to status", "wr3: median / 99th", "Baseline", "Ratio")
    for name, document in map(named, ("mesh-100", "leipzig")):
        on, off, other = asyncio.run(with_and_without_history(document, Checker(document)))
        _row(f"{name}, history on, against off", on, off)
        _row(f"{name}, off, against off", other, off)
