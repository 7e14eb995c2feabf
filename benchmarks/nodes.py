"""What failover at the nodes and staged changes cost, as the mesh grows."""

import asyncio
import json
import random
from functools import partial
from statistics import median

from benchmarks.failover import probing
from benchmarks.meshes import Document, generated, named
from benchmarks.report import duration, header, row, timed
from controller import Plan, solve
from controller.control.documents import MAX_WORK, documents_for, work_of
from controller.daemon.config import Config
from controller.formats.load import read_network
from controller.formats.rates import Rates
from controller.protocol.payloads import Message, compact
from controller.protocol.topics import Topics
from controller.runtime.mqtt import Connection, Incoming, connect
from tests.support.brokers import Daemon

ANSWER_DELAY = 0.01
SIZES = 300, 1000, 2000


async def _staging(name: str, document: Document) -> None:
    topics, rng, tasks = Topics(), random.Random(0), set()
    nodes = sorted({link[end] for link in document["links"] for end in ("source", "target")})
    agents: Connection

    async def answer(node: str, epoch: int) -> None:
        await asyncio.sleep(ANSWER_DELAY)
        await agents.publish(
            [Message(topics.input("applied", node), compact({"epoch": epoch}).encode())]
        )

    def receive(message: Incoming) -> None:
        table = json.loads(message.payload)
        tasks.add(task := asyncio.create_task(answer(table["node"], table["epoch"])))
        task.add_done_callback(tasks.discard)

    async with probing() as (probe, broker):
        settings = Config.read({"broker": broker.url})
        async with connect(settings, "agents", receive) as agents:
            await agents.subscribe([topics.all_weights])
            with Daemon(broker.folder, broker, "--settle", 0.2, document=document):
                await probe.until_optimal()
                spans, counts = [], []
                for _ in range(5):
                    pairs = [rng.sample(nodes, 2) for _ in range(200)]
                    demands = [{"source": a, "target": b, "rate": 0.2} for a, b in pairs]
                    await probe.connection.publish(
                        [Message("wr3/demands", compact({"demands": demands}).encode())]
                    )
                    while (status := (await probe.status())[1])["bound"] is not None:
                        pass
                    epoch, first = status["epoch"], None
                    while not status["optimal"]:
                        arrived, status = await probe.status()
                        if status["epoch"] > epoch:
                            epoch, first, last = (
                                status["epoch"],
                                first or (arrived, status["epoch"]),
                                arrived,
                            )
                    assert first is not None
                    spans.append(last - first[0])
                    counts.append(epoch - first[1] + 1)
                    probe.take()
    row(name, f"{min(counts)} to {max(counts)}", duration(median(spans)), duration(max(spans)))


def staging() -> None:
    header("Network", "Stages", "First to last: median", "Worst")
    asyncio.run(_staging(*named("mesh-100")))


def _plan(document: Document) -> Plan:
    return solve(read_network(json.dumps(document).encode(), Rates()), failures=1, time_limit=60)


def entries() -> None:
    header("Network", "Map", "The rest per node: median", "Largest", "Working them out")
    grown = ((f"{n} nodes", generated(n, gateways=2 + n // 100)) for n in SIZES)
    for name, document in (*map(named, ("mesh-100", "berlin")), *grown):
        routing = _plan(document)._routing
        fits = work_of(routing) <= MAX_WORK
        seconds, documents = timed(partial(documents_for, routing, with_entries=fits))
        sizes = [len(payload) for payload in documents.own.values()]
        figures = len(documents.shared), median(sizes), max(sizes)
        name += "" if fits else " (no stored entries)"
        row(name, *(f"{size / 1000:,.0f} kB" for size in figures), duration(seconds))
