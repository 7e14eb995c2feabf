"""The real daemon under a long, seeded storm, on loopback. Any broken promise ends it.

The first half has no kills of the daemon, so that one process lives long enough to show a leak.
"""

import asyncio
import json
import random
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

from benchmarks.meshes import generated
from controller.protocol.announcements import Message
from controller.protocol.topics import Topics
from controller.runtime.mqtt import Connection, Incoming, connect
from controller.runtime.settings import ClientSettings
from tests.support.brokers import Daemon, Mosquitto, eventually
from tests.support.checker import Checker
from tests.support.processes import has_ended

BAD = [b"sideways", b"{", b'{"up": 7}', b"\xff\xfe\x00", b'{"neighbours": []}', b"[" * 20_000]
LEAK = 8.0
"""MB of growth, from a warm process to the end of the first half, that counts as a leak."""


@dataclass(frozen=True)
class Storm:
    events: int = 20_000
    daemon_kills: int = 20
    solver_kills: int = 20
    broker_restarts: int = 10
    bad_messages: int = 1000
    seed: int = 0

    def steps(self) -> list[str]:
        rng, half = random.Random(self.seed), self.events // 2
        steps = [(i, "event") for i in range(self.events)]
        for name, count, first in (
            ("kill_daemon", self.daemon_kills, half + 1),
            ("kill_solver", self.solver_kills, 0),
            ("restart_broker", self.broker_restarts, 0),
            ("bad_message", self.bad_messages, 0),
        ):
            steps += [(rng.randrange(first, self.events), name) for _ in range(count)]
        steps += [(half // 3, "weigh"), (half, "weigh")]
        return [name for _, name in sorted(steps)]


class Soak:
    def __init__(self, storm: Storm, broker: Mosquitto) -> None:
        self.storm, self.broker, self.rng = storm, broker, random.Random(storm.seed)
        document = generated(20)
        self.checker, self.topics = Checker(document), Topics()
        flags = "--state-dir", broker.folder / "state", "--settle", 0.02
        holds = {"WR3_HOLD_DOWN": "0.002", "WR3_MAX_HOLD_DOWN": "0.01"}
        self.daemon = Daemon(broker.folder, broker, *flags, document=document, **holds)
        self.connection: Connection
        self.down: set[str] = set()
        self.tables: dict[str, Any] = {}
        self.status: dict[str, Any] = {}
        self.epochs: dict[int, int] = {}
        self.done, self.megabytes = Counter[str](), list[float]()
        self.fault: Exception | None = None

    def receive(self, message: Incoming) -> None:
        if node := self.topics.node_of_weights(message.topic):
            self.tables[node] = json.loads(message.payload)["routes"]
        elif message.topic == self.topics.status:
            self.status = status = json.loads(message.payload)
            # A retained status may come before the retained tables, and completes nothing.
            if status["state"] == "online" and not message.retained:
                try:
                    self._check(status)
                except AssertionError as error:
                    self.fault = self.fault or error

    def _check(self, status: dict[str, Any]) -> None:
        self.checker.check(self.tables, status["down"], status["bound"])
        epoch, tables = status["epoch"], hash(json.dumps(self.tables, sort_keys=True))
        assert epoch >= next(reversed(self.epochs), 0), f"epoch {epoch} after a later one"
        assert self.epochs.setdefault(epoch, tables) == tables, f"epoch {epoch} was used twice"

    async def _report(self, *links: str) -> None:
        states = ((link, b"down" if link in self.down else b"up") for link in links)
        messages = [Message(self.topics.input("link_state", link), state) for link, state in states]
        await self.connection.publish(messages, retain=False)

    async def _agreed(self) -> None:
        wanted = {"state": "online", "down": sorted(self.down)}
        await eventually(lambda: self.fault or self.status.items() >= wanted.items())

    async def event(self) -> None:
        # Mostly a few links are down, and now and then a great many.
        level = 25 if self.done["event"] % 1000 > 900 else 2
        mend = self.rng.random() < len(self.down) / (len(self.down) + level)
        link = self.rng.choice(sorted(self.down if mend else self.checker.links))
        (self.down.discard if mend else self.down.add)(link)
        await self._report(link)
        await asyncio.sleep(self.rng.choice([0] * 40 + [0.003] * 59 + [0.1]))

    async def bad_message(self) -> None:
        kind = self.rng.choice(["link_state", "node_status", "neighbors", "topology", "demands"])
        subject = next(iter(self.checker.links)) if kind == "link_state" else "n1"
        message = Message(self.topics.input(kind, subject), self.rng.choice(BAD))  # type: ignore[arg-type]
        await self.connection.publish([message], retain=False)

    async def kill_solver(self) -> None:
        while not (solver := self.daemon.solver()):
            await self.event()
            await asyncio.sleep(0.05)
        with suppress(psutil.NoSuchProcess):
            solver.kill()

    async def kill_daemon(self) -> None:
        """Every other kill is in mid-flight, and the reporters then speak again. After the others
        the daemon must come back right by itself."""
        if caught_up := self.done["kill_daemon"] % 2:
            await self._agreed()
            # A recovery is saved a moment after it is published. Only a failure is never lost.
            await asyncio.sleep(0.6)
            self.down.add(link := self.rng.choice(sorted(self.checker.links)))
            await self._report(link)
            await self._agreed()
        children, last = self.daemon.children(), self.status.get("controller")
        self.daemon.stop("kill")
        await eventually(lambda: all(map(has_ended, children)))
        self.daemon.start()
        await eventually(lambda: self.status["controller"] != last and "epoch" in self.status)
        if caught_up:
            assert self.status["down"] == sorted(self.down), "the links down were not restored"
        else:
            await self._report(*self.checker.links)

    async def weigh(self) -> None:
        self.megabytes.append(psutil.Process(self.daemon.process.pid).memory_info().rss / 2**20)

    async def run(self) -> None:
        settings = ClientSettings.model_validate({"broker": self.broker.url})
        steps = iter([*self.storm.steps(), "end"])
        while True:
            self.status, self.tables = {}, {}
            async with connect(settings, "soak", self.receive) as self.connection:
                await self.connection.subscribe([self.topics.all_weights, self.topics.status])
                await eventually(lambda: self.status.get("state") == "online")
                await self._report(*self.checker.links)
                while (step := next(steps)) not in ("restart_broker", "end"):
                    await getattr(self, step)()
                    self.done[step] += 1
                    if self.fault:
                        raise self.fault
                if step == "end":
                    await self._agreed()
                    await eventually(lambda: self.fault or self.status["optimal"])
                    break
            self.broker.stop(gracefully=self.done[step] % 2 == 1)
            self.broker.start()
            self.done[step] += 1
        if self.fault:
            raise self.fault
        assert self.status["down"] == sorted(self.down)
        assert self.megabytes[1] - self.megabytes[0] < LEAK, f"memory grew: {self.megabytes}"


async def soak(storm: Storm) -> Soak:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        run = Soak(storm, broker)
        with run.daemon:
            async with asyncio.timeout(120 + storm.events / 10):
                await run.run()
        return run


if __name__ == "__main__":
    start = time.monotonic()
    result = asyncio.run(soak(Storm(seed=int(sys.argv[1]) if sys.argv[1:] else 0)))
    print(f"Passed in {time.monotonic() - start:.0f} s: {dict(result.done)}")
    print(f"{len(result.epochs):,} epochs checked.")
    print("Daemon's resident memory: {:.1f} MB warm, {:.1f} MB later.".format(*result.megabytes))
