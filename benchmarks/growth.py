"""The whole daemon as the network grows: time to first tables, the solve, a failure, and memory."""

import asyncio
import random
import time
from statistics import median

from benchmarks.failover import EAGER, probing
from benchmarks.meshes import Document, generated, named
from benchmarks.planning import peak_megabytes
from benchmarks.report import duration, header, row
from tests.support.brokers import Daemon
from tests.support.checker import Checker

SIZES = {"all pairs": (30, 100, 300, 1000), "gateways": (30, 100, 300, 1000, 2000)}
TIME_LIMIT = 100


async def measure(name: str, document: Document) -> None:
    checker = Checker(document)
    limits = {"WR3_TIME_LIMIT": str(TIME_LIMIT), **EAGER}
    async with probing() as (probe, broker):
        start = time.perf_counter()
        with Daemon(broker.folder, broker, "--settle", 1000, document=document, **limits) as daemon:
            first, _ = await probe.status()
            solved, status = await probe.status()
            refined = solved
            while not (status["optimal"] or status["problems"]):
                refined, status = await probe.status()
            probe.take()
            checker.check(probe.tables, [], status["bound"])
            await asyncio.sleep(1)
            waits = []
            protected = sorted(checker.links.keys() - status["unprotected"])
            for link in random.Random(0).sample(protected, 15):
                await asyncio.sleep(0.05)
                seconds, after = await probe.report(link, "down")
                waits.append(seconds)
                probe.take()
                if len(waits) == 15:
                    checker.check(probe.tables, [link], after["bound"])
                await probe.report(link, "up")
            processes = daemon.process, *daemon.children()
            memory = sum(peak_megabytes(process.pid) for process in processes)
    gap = f"{status['gap']:.2%}" + ("" if status["optimal"] else ", at the time limit")
    times = map(duration, (first - start, solved - first, refined - solved))
    row(name, len(checker.links), *times, gap, duration(median(waits)), f"{memory:.0f} MB")


def main() -> None:
    header(
        "Network",
        "Links",
        "First tables",
        "Solve",
        "Refining",
        "Proven gap",
        "Failure",
        "Peak memory",
    )
    for name, document in map(named, ("mesh-100", "berlin")):
        asyncio.run(measure(name, document))
    for demand, sizes in SIZES.items():
        for nodes in sizes:
            gateways = (2 + nodes // 100) * (demand == "gateways")
            asyncio.run(measure(f"{nodes} nodes, {demand}", generated(nodes, gateways=gateways)))
