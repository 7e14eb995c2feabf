"""How advertisements, and each node's work and memory, grow with the mesh.

A whole mesh of real agents costs the square of its size to simulate, so only small ones are run.
For all sizes, the copies that the rule of flooding makes are counted on the graph, and one real
agent is timed inside a mesh whose other nodes exist only as advertisements.
"""

import gc
import random
import sys
import time
from collections.abc import Callable
from math import inf
from statistics import mean, median
from types import FunctionType, ModuleType
from typing import Any

import networkx as nx

from benchmarks.meshes import generated
from benchmarks.report import duration, header, row
from controller.agent.core.linkstate import statement
from controller.agent.core.linkstate.statement import COSTS, FORWARDS, Statement, origin_of
from controller.agent.core.neighbours import wire
from controller.agent.core.neighbours.keys import Sealed
from tests.agent.adverts import database_of, heard_of, say, smuggle
from tests.sim.mesh import Mesh

SIMULATED, SIZES = (10, 30, 100), (10, 30, 100, 300, 1000, 2000)
CHANGES = 9
RUN = bytes(4)
IP_AND_UDP = 48
HOLDINGS = {1: (), 2: ()}
"""A node that has been sent a new plan holds it beside the one in force."""


def _graph(nodes: int) -> Any:
    graph = nx.Graph()
    for link in generated(nodes)["links"]:
        cost = statement.class_of(1000 / link["capacity"])
        graph.add_edge(link["source"], link["target"], cost=cost, weight=COSTS[cost])
    return graph


def _spare_links(graph: Any, count: int) -> list[tuple[str, str]]:
    bridges = set(map(frozenset, nx.bridges(graph)))
    return random.Random(0).sample([k for k in graph.edges if frozenset(k) not in bridges], count)


def _started(links: list[str]) -> Mesh:
    mesh = Mesh(links)
    mesh.is_busy, mesh.routing_daemon.up_after, mesh.medium.tape = False, inf, []
    mesh.broker.stop()
    for node in mesh.nodes.values():
        node.start()
    return mesh


def _sent_within(mesh: Mesh, seconds: float) -> tuple[str, str]:
    """The packets with advertisements that each node sends, and their bytes."""
    mesh.medium.tape = []
    mesh.wait(seconds)
    packets = (sent.payload for _, sent in mesh.medium.tape if not sent.is_ping)
    sizes = [IP_AND_UDP + len(k) for k in packets if wire.decode(Sealed.of(k).body).adverts]
    return f"{len(sizes) / len(mesh.nodes):,.1f}", _bytes(sum(sizes) / len(mesh.nodes))


def _bytes(count: float) -> str:
    return f"{count:.0f} B" if count < 1000 else f"{count / 1000:,.1f} kB"


def _simulate(nodes: int) -> None:
    graph = _graph(nodes)
    mesh = _started([f"{a}-{b}" for a, b in graph.edges])
    start = _sent_within(mesh, 4)
    assert all(len(database_of(node).topology.nodes) == nodes for node in mesh.nodes.values())
    mesh.medium.lose(*_spare_links(graph, 1)[0])
    change = _sent_within(mesh, 5)
    for node in mesh.nodes.values():
        say(node, holdings=HOLDINGS)
    row(nodes, *change, *start, *_sent_within(mesh, 1))


def _adverts(graph: Any, name: str, sequence: int, **more: Any) -> list[wire.Advert]:
    links = {
        graph.nodes[k].get("origin") or origin_of(k, RUN): v["cost"] for k, v in graph[name].items()
    }
    number = int(name[1:])
    prefixes = f"198.19.{number >> 8}.{number & 255}/32", f"2001:db8::{number + 1:x}/128"
    parts = statement.parts_of(Statement(name, RUN, FORWARDS, 0, links, prefixes=prefixes, **more))
    return [wire.Advert(origin_of(name, RUN), i, sequence, body) for i, body in enumerate(parts)]


def _copies(graph: Any, origin: str) -> int:
    """Each node passes it on to the neighbours that its own sender does not have."""
    onward = (graph[node].keys() - {by, *graph[by]} for by, node in nx.bfs_edges(graph, origin))
    return len(graph[origin]) + sum(map(len, onward))


def _count(nodes: int) -> None:
    graph = _graph(nodes)
    copies = mean(_copies(graph, k) for k in random.Random(0).sample(sorted(graph), 10)) / nodes
    first = mean(_adverts(graph, k, 1, holdings=HOLDINGS)[0].size for k in graph)
    whole = sum(advert.size for k in graph for advert in _adverts(graph, k, 1))
    around = IP_AND_UDP + wire.MAX_PACKET - wire.ROOM_FOR_ADVERTS
    cells = [f"{2 * copies:.1f}", _bytes(2 * copies * (around + first))]
    for octets in (copies * whole, copies * nodes * first):
        packets = max(octets / wire.ROOM_FOR_ADVERTS, 1)
        cells += f"{packets:,.0f}", _bytes(octets + packets * around)
    row(nodes, *cells)


def _size_of(root: object) -> str:
    seen, waiting = dict[int, object](), [root]
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen[id(each)] = each
            waiting += gc.get_referents(each)
    return f"{sum(map(sys.getsizeof, seen.values())) / 1e6:.2f} MB"


class _Stopwatch:
    """It counts processor time, which other programs on the machine do not add to."""

    def __init__(self) -> None:
        self.seconds = 0.0

    def timing(self, function: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any) -> Any:
            began = time.process_time()
            result = function(*arguments)
            self.seconds += time.process_time() - began
            return result

        return timed


def _work(nodes: int) -> None:
    """The agent that is timed has two real neighbours, which lead into the rest."""
    graph, mesh = _graph(nodes - 3), _started(["a-b", "a-c"])
    rest, node, watch = list(graph), mesh["a"], _Stopwatch()
    links = _spare_links(graph, min(CHANGES, nodes // 2))
    mesh.wait(3)
    for name, far in (("b", "n0"), ("c", "n1")):
        (cost,) = (own := heard_of(mesh[name], node).links).values()
        graph.add_node(name, origin=database_of(mesh[name]).origin)
        graph.add_edges_from([(name, "a"), (name, far)], cost=cost, weight=COSTS[cost])
        say(mesh[name], links={**own, origin_of(far, RUN): cost})
    for advert in (advert for name in rest for advert in _adverts(graph, name, 1)):
        for each in mesh.nodes.values():
            database_of(each).receive(advert, mesh.now)
    mesh.wait(3)
    memory, database, own_times, baseline = _size_of(node.agent), database_of(node), [], []
    node.agent.handle, node.agent.poll = map(watch.timing, (node.agent.handle, node.agent.poll))
    for i, (a, b) in enumerate(links, 1):
        values = graph.edges[a, b]
        graph.remove_edge(a, b)
        before, watch.seconds = database.topology, 0.0
        smuggle(mesh["b"], [_adverts(graph, end, 2 * i)[0] for end in (a, b)])
        mesh.wait_until(lambda before=before: database.topology is not before)
        own_times.append(watch.seconds)
        watch.seconds = 0.0
        distances, _ = watch.timing(nx.single_source_dijkstra)(graph, "a")
        baseline.append(watch.seconds)
        assert {"a": 0} | {k: way.cost for k, way in database.topology.ways.items()} == distances
        graph.add_edge(a, b, **values)
        smuggle(mesh["b"], [_adverts(graph, end, 2 * i + 1)[0] for end in (a, b)])
        mesh.wait(1.5)
    times = median(own_times), max(own_times), median(baseline)
    row(nodes, *map(duration, times), memory, _size_of(graph))


def main() -> None:
    columns = "A link fails: packets", "Bytes", "The start", "Bytes", "A new plan", "Bytes"
    header("Nodes (simulated; sent by each)", *columns)
    for nodes in SIMULATED:
        _simulate(nodes)
    header("Nodes (counted, in full packets)", *columns)
    for nodes in SIZES:
        _count(nodes)
    header("Nodes", "One change: median", "Worst", "networkx's Dijkstra", "Memory", "Its graph")
    for nodes in SIZES:
        _work(nodes)
