"""What failover at the nodes and staged changes cost, as the mesh grows."""

import asyncio
import json
import random
from functools import partial
from math import inf
from statistics import median

from benchmarks.failover import probing
from benchmarks.meshes import Document, generated, named
from benchmarks.report import duration, header, row, timed
from controller import Plan, solve
from controller.agent.core.neighbours.notices import origin_of
from controller.control.entries import fits, mesh_of, stored_entries
from controller.daemon.config import Config
from controller.formats.load import read_network
from controller.formats.rates import Rates
from controller.protocol.payloads import Message, compact
from controller.protocol.topics import Topics
from controller.runtime.mqtt import Connection, Incoming, connect
from tests.agent.notices import say
from tests.sim.mesh import Mesh
from tests.support.brokers import Daemon

ANSWER_DELAY = 0.01
SIZES = 25, 100, 300, 1000, 2000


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
    header("Network", "Map", "Entries per node: median", "Largest", "Working them out")
    grown = ((f"{n} nodes", generated(n, gateways=2 + n // 100)) for n in SIZES[2:])
    for name, document in (*map(named, ("mesh-100", "berlin")), *grown):
        routing = _plan(document)._routing
        seconds, stored = timed(partial(stored_entries, routing))
        sizes = [len(payload) for payload in stored.values()]
        figures = len(mesh_of(routing).encode()), median(sizes), max(sizes)
        name += "" if fits(routing) else " (past the limit)"
        row(name, *(f"{size / 1000:,.0f} kB" for size in figures), duration(seconds))


def _flood(nodes: int, loss: float) -> tuple[float, float]:
    """Seconds until the last node has a notice, and the extra packets per node, on a fake clock."""
    links = [f"{link['source']}-{link['target']}" for link in generated(nodes)["links"]]
    # Slow probes keep the simulation quick. They do not change the flood.
    mesh = Mesh(links, probe_interval=2)
    # The flood needs no routes. Those of the routing daemon, and every agent's notice that it has
    # none of its own, would each cost the square of the mesh's size.
    mesh.routing_daemon.up_after, first = inf, mesh.home
    for node in mesh.nodes.values():
        say(node.start())
    mesh.wait(3)
    assert not any(node.agent._neighbours.notices.by_origin for node in mesh.nodes.values())
    mesh.medium.everywhere, began, origin = loss, mesh.now, origin_of(first.name)
    for node in (waiting := list(mesh.nodes.values())):
        node.sent.clear()
    say(first, "any")
    while waiting and mesh.now < began + 10:
        mesh.wait(0.001)
        waiting = [k for k in waiting if origin not in k.agent._neighbours.notices.by_origin]
    took = mesh.now - began
    mesh.wait(0.03)
    return took, sum(node.sent.total() for node in mesh.nodes.values()) / nodes


def flooding() -> None:
    header("Nodes", "Last node has it", "Packets per node", "At 15% loss", "Packets per node")
    for nodes in SIZES:
        results = [_flood(nodes, loss) for loss in (0, 0.15)]
        row(nodes, *(cell for took, sent in results for cell in (duration(took), f"{sent:.1f}")))
