"""Two real daemons under a long, seeded storm, on loopback. Any broken promise ends it.

The first half has no kills of a daemon, so that the processes live long enough to show a leak.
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
from controller.daemon.config import Config
from controller.protocol.payloads import Message
from controller.protocol.topics import Topics
from controller.runtime.mqtt import Connection, Incoming, connect
from tests.support.brokers import Daemon, Mosquitto, eventually
from tests.support.checker import Checker
from tests.support.processes import has_ended
from tests.support.proxy import Proxy

BAD = [b"sideways", b"{", b'{"up": 7}', b"\xff\xfe\x00", b'{"neighbours": []}', b"[" * 20_000]
LEAK = 8.0
"""MB of growth, from a warm process to the end of the first half, that counts as a leak."""
LISTING = "n1", "n2", "n3"
"""The nodes that send neighbour reports."""


@dataclass(frozen=True)
class Storm:
    events: int = 100_000
    daemon_kills: int = 100
    solver_kills: int = 20
    broker_restarts: int = 10
    cuts: int = 30
    bad_messages: int = 1000
    seed: int = 0

    def steps(self) -> list[str]:
        rng, half = random.Random(self.seed), self.events // 2
        steps = [(i, "event") for i in range(self.events)]
        for name, count, first in (
            ("kill_daemon", self.daemon_kills, half + 1),
            ("kill_solver", self.solver_kills, 0),
            ("restart_broker", self.broker_restarts, 0),
            ("cut", self.cuts, 0),
            ("bad_message", self.bad_messages, 0),
        ):
            steps += [(rng.randrange(first, self.events), name) for _ in range(count)]
        steps += [(half // 3, "weigh"), (half, "weigh")]
        return [name for _, name in sorted(steps)]


class Soak:
    def __init__(self, storm: Storm, broker: Mosquitto, proxies: list[Proxy]) -> None:
        self.storm, self.broker, self.rng = storm, broker, random.Random(storm.seed)
        self.document, self.proxies = generated(20), proxies
        self.checker, self.topics = Checker(self.document), Topics()
        timers = {"WR3_HOLD_DOWN": "0.002", "WR3_MAX_HOLD_DOWN": "0.01", "WR3_EXPIRY": "1e6"}
        flags = [("--state-dir", broker.folder / f"state-{i}", "--settle", 0.02) for i in (0, 1)]
        self.daemons = [
            Daemon(broker.folder, proxy, *own, document=self.document, **timers)
            for proxy, own in zip(proxies, flags, strict=True)
        ]
        self.connection: Connection
        self.reported: set[str] = set()
        self.omitted: dict[str, set[str]] = {source: set() for source in (*LISTING, "topology")}
        self.tables: dict[str, Any] = {}
        self.status: dict[str, Any] = {}
        self.epochs: dict[int, int] = {}
        self.done, self.megabytes = Counter[str](), list[list[float]]()
        self.fault: Exception | None = None
        self._must_be_down: tuple[str, set[str]] | None = None

    @property
    def down(self) -> list[str]:
        return sorted(self.reported.union(*self.omitted.values()))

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
                    error.add_note(f"The status was {status}.")
                    self.fault = self.fault or error

    def _check(self, status: dict[str, Any]) -> None:
        epoch, tables = status["epoch"], hash(json.dumps(self.tables, sort_keys=True))
        self.checker.check(self.tables, status["down"], status["bound"])
        assert epoch >= next(reversed(self.epochs), 0), f"epoch {epoch} after a later one"
        assert self.epochs.setdefault(epoch, tables) == tables, f"epoch {epoch} was used twice"
        assert "broker" not in status["problems"], status["problems"]
        if self._must_be_down and status["controller"] != self._must_be_down[0]:
            forgotten, self._must_be_down = self._must_be_down[1] - set(status["down"]), None
            assert not forgotten, f"a failure was forgotten: {forgotten}"

    async def _report(self, *links: str) -> None:
        """The reports of half of the links are retained."""
        for link in links:
            state = b"down" if link in self.reported else b"up"
            message = Message(self.topics.input("link_state", link), state)
            await self.connection.publish([message], retain=int(link[-1]) % 2 == 0)

    async def _list(self, source: str) -> None:
        links = {k: v for k, v in self.checker.links.items() if k not in self.omitted[source]}
        if source == "topology":
            topic, payload = self.topics.input("topology"), {"links": list(links.values())}
        else:
            heard = self.checker.ends(links.keys() & self.checker.links_of(source)) - {source}
            topic = self.topics.input("neighbors", source)
            payload = {"neighbors": [{"node": node} for node in sorted(heard)]}
        await self.connection.publish([Message(topic, json.dumps(payload).encode())])

    def _agrees(self) -> bool:
        return (
            bool(self.fault)
            or self.status.items() >= {"state": "online", "down": self.down}.items()
        )

    async def _repeat_everything(self) -> None:
        """As reporters do. What was not retained may have been missed while nobody listened."""
        await eventually(lambda: self.status.get("state") == "online")
        for source in self.omitted:
            await self._list(source)
        await self._report(*self.checker.links)
        await eventually(self._agrees)

    async def event(self) -> None:
        if self.rng.random() < 0.05:
            source = self.rng.choice(list(self.omitted))
            own = self.checker.links_of(source) or self.checker.links
            self.omitted[source] = set(self.rng.sample(sorted(own), self.rng.random() < 0.3))
            await self._list(source)
        else:
            # Mostly a few links are down, and now and then a great many.
            level, down = 25 if self.done["event"] % 1000 > 900 else 2, self.reported
            mend = self.rng.random() < len(down) / (len(down) + level)
            link = self.rng.choice(sorted(down if mend else self.checker.links))
            (down.discard if mend else down.add)(link)
            await self._report(link)
        await asyncio.sleep(self.rng.choice([0] * 240 + [0.002] * 159 + [0.1]))

    async def bad_message(self) -> None:
        kind = self.rng.choice(["link_state", "node_status", "neighbors", "topology", "demands"])
        subject = next(iter(self.checker.links)) if kind == "link_state" else "n1"
        message = Message(self.topics.input(kind, subject), self.rng.choice(BAD))  # type: ignore[arg-type]
        await self.connection.publish([message], retain=False)

    async def kill_solver(self) -> None:
        daemon = self.rng.choice(self.daemons)
        while not (solver := daemon.solver()):
            await self.event()
            await asyncio.sleep(0.05)
        with suppress(psutil.NoSuchProcess):
            solver.kill()

    def _leader(self) -> int:
        """The one that has published last."""
        published = (daemon.events("published", last=500) for daemon in self.daemons)
        times = [found[-1]["timestamp"] if found else "" for found in published]
        return times.index(max(times))

    async def cut(self) -> None:
        epoch, which = next(reversed(self.epochs)), self.rng.randrange(2)
        was_leader = which == self._leader()
        self.proxies[which].cut()
        if was_leader:
            await eventually(lambda: self.status["state"] == "offline")
            await eventually(lambda: self.status.get("epoch", 0) > epoch)
        await self._repeat_everything()

    async def kill_daemon(self) -> None:
        """Every other kill is in mid-flight. Before the others, a failure has just been published,
        and whoever takes over must know of it, and of all that was down before."""
        if self.done["kill_daemon"] % 2:
            await eventually(self._agrees)
            self.reported.add(link := self.rng.choice(sorted(self.checker.links)))
            await self._report(link)
            await eventually(self._agrees)
            self._must_be_down = self.status["controller"], set(self.down)
        daemon, last = self.daemons[self._leader()], self.status.get("controller")
        children = daemon.children()
        daemon.stop("kill")
        await eventually(lambda: all(map(has_ended, children)))
        daemon.start()
        await eventually(lambda: self.status["controller"] != last and "epoch" in self.status)
        await self._repeat_everything()

    async def weigh(self) -> None:
        processes = (psutil.Process(daemon.process.pid) for daemon in self.daemons)
        self.megabytes.append([process.memory_info().rss / 2**20 for process in processes])

    async def run(self) -> None:
        settings = Config.read({"broker": self.broker.url})
        steps = iter([*self.storm.steps(), "end"])
        while True:
            self.status, self.tables = {}, {}
            async with connect(settings, "soak", self.receive) as self.connection:
                await self.connection.subscribe([self.topics.all_weights, self.topics.status])
                await eventually(lambda: len(self.tables) == len(self.checker.nodes))
                await self._repeat_everything()
                while (step := next(steps)) not in ("restart_broker", "end"):
                    await getattr(self, step)()
                    self.done[step] += 1
                    if self.fault:
                        raise self.fault
                if step == "end":
                    await eventually(self._agrees)
                    await eventually(lambda: self.fault or self.status["optimal"])
                    break
            self.broker.stop(gracefully=self.done[step] % 2 == 1)
            self.broker.start()
            self.done[step] += 1
        if self.fault:
            raise self.fault
        assert self.status["down"] == self.down
        growth = [later - warm for warm, later in zip(*self.megabytes, strict=True)]
        assert max(growth) < LEAK, f"memory grew: {self.megabytes}"


async def soak(storm: Storm) -> Soak:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder)) as broker:
        async with Proxy(broker) as one, Proxy(broker) as two:
            run = Soak(storm, broker, [one, two])
            with run.daemons[0] as first:
                await eventually(lambda: first.events("published"))
                with run.daemons[1] as second:
                    await eventually(lambda: second.events("standing_by"))
                    await asyncio.wait_for(run.run(), 120 + storm.events / 10)
        return run


if __name__ == "__main__":
    start = time.monotonic()
    result = asyncio.run(soak(Storm(seed=int(sys.argv[1]) if sys.argv[1:] else 0)))
    print(f"Passed in {time.monotonic() - start:.0f} s: {dict(result.done)}")
    print(f"{len(result.epochs):,} epochs checked.")
    for warm, later in zip(*result.megabytes, strict=True):
        print(f"A daemon's resident memory: {warm:.1f} MB warm, {later:.1f} MB later.")
