"""Epochs: what subscribers hold, and the fewest messages that bring them up to date."""

from collections.abc import Collection
from functools import partial

from controller.network.graph import Graph
from controller.protocol.announcements import (
    Message,
    Status,
    compact,
    prefixes_payload,
    weights_payload,
)
from controller.protocol.topics import Topics
from controller.routing.base import Route
from controller.routing.state import Routing

MAX_CACHED_ROUTES = 100_000


class TableEncoder(dict[Route, str]):
    """Writes a graph's tables as JSON. Most routes recur, so each is encoded once."""

    def __init__(self, graph: Graph) -> None:
        self.naming = graph.node_ids, graph.link_ids, graph.links, graph.heads
        nodes, links = ([compact(name) for name in ids] for ids in self.naming[:2])
        self._keys = [f"{node}:" for node in nodes]
        self._links = [links[link] for link in graph.links]
        self._hops = [f"{k}:{nodes[h]}" for k, h in zip(self._links, graph.heads, strict=True)]

    def __missing__(self, route: Route) -> str:
        if len(self) > MAX_CACHED_ROUTES:
            self.clear()
        shares = ",".join([f"{self._links[arc]}:{share!r}" for arc, share in route])
        self[route] = text = f"{{{shares}}}"
        return text

    def body(self, row: list[Route]) -> str:
        routes = [key + self[route] for key, route in zip(self._keys, row, strict=True) if route]
        arcs = sorted({arc for route in set(row) for arc, _ in route})
        hops = ",".join([self._hops[arc] for arc in arcs])
        return f'"next_hops":{{{hops}}},"routes":{{{",".join(routes)}}}'


class Adverts:
    def __init__(self, topics: Topics, identity: str) -> None:
        self.topics, self.identity = topics, identity
        self.epoch = 0
        self.status: Status | None = None
        self.routing: Routing | None = None
        """As subscribers have it."""
        self._encoder: TableEncoder | None = None
        self._bodies: dict[str, str] = {}
        self._prefixes: dict[str, tuple[str, ...]] | None = {}
        """None if the broker may hold others."""
        self._resend = True

    def start_over(self, epoch: int, retained: Collection[str]) -> None:
        """Send everything again, after `epoch`. The broker has something on these topics."""
        self.epoch, self._resend = max(self.epoch, epoch), True
        nodes = filter(None, map(self.topics.node_of_weights, sorted(retained)))
        self._bodies = dict.fromkeys([*self._bodies, *nodes], "")
        if self._prefixes or self.topics.prefixes in retained:
            self._prefixes = None

    def status_alone(self, status: Status, again: bool) -> list[Message]:
        """For a broker that will not take the tables."""
        if status == self.status and not again:
            return []
        self.status, self.epoch = status, self.epoch + 1
        return [Message(self.topics.status, status.payload(self.epoch, self.identity))]

    def announce(
        self, routing: Routing | None, status: Status, new_epoch: bool, home: str | None
    ) -> list[Message]:
        """The status is last."""
        bodies = self._changed(routing, home) if routing else {}
        gone = []
        if routing and (
            self._resend or not self.routing or routing.graph is not self.routing.graph
        ):
            gone = [node for node in self._bodies if node not in routing.graph.node_index]
        elif not routing and self.routing:
            gone = list(self._bodies)
        addresses = self._new_prefixes(routing)
        if bodies or gone or addresses or new_epoch or self._resend:
            self.epoch += 1
        elif status == self.status:
            self.routing = routing
            return []
        self._bodies |= bodies
        for node in gone:
            del self._bodies[node]
        self.routing, self.status, self._resend = routing, status, False
        topic, epoch = self.topics.weights, self.epoch
        return [
            *addresses,
            *(Message(topic(n), weights_payload(n, epoch, body)) for n, body in bodies.items()),
            *(Message(topic(node), b"") for node in gone),
            Message(self.topics.status, status.payload(epoch, self.identity)),
        ]

    def _new_prefixes(self, routing: Routing | None) -> list[Message]:
        graph = routing and routing.graph
        # With no network yet, what another run has left may well be right, and is better than none.
        if graph is (self.routing and self.routing.graph) and not (graph and self._resend):
            return []
        before, nodes = self._prefixes, graph.network.nodes if graph else ()
        self._prefixes = {node.id: node.prefixes for node in nodes if node.prefixes}
        if self._prefixes == before:
            return []
        return [Message(self.topics.prefixes, prefixes_payload(self._prefixes))]

    def farewell(self) -> Message:
        status = self.status or Status()
        return Message(self.topics.status, status.payload(self.epoch, self.identity, "offline"))

    def _changed(self, routing: Routing, home: str | None) -> dict[str, str]:
        graph, held = routing.graph, None if self._resend else self.routing
        if self._encoder is None or not self.routing or graph is not self.routing.graph:
            encoder = TableEncoder(graph)
            if self._encoder is None or encoder.naming != self._encoder.naming:
                self._encoder, held = encoder, None
        nodes = list(range(graph.node_count))
        if held:
            old, new = held.rows, routing.rows
            nodes = [i for i in nodes if old[i] is not new[i] and old[i] != new[i]]
        home = home or next((node.id for node in graph.network.nodes if node.gateway), None)
        if home in graph.node_index:
            # A table travels by the new routes of the nodes on its way, so theirs go first.
            nodes.sort(key=partial(_hops, routing, graph.node_index[home]))
        bodies = ((graph.node_ids[i], self._encoder.body(routing.rows[i])) for i in nodes)
        return {node: body for node, body in bodies if body != self._bodies.get(node)}


def _hops(routing: Routing, node: int, destination: int) -> int:
    count = 0
    while route := routing.rows[node][destination]:
        node, count = routing.graph.heads[route[0][0]], count + 1
    return count
