"""Agents are given a map and stored entries, so that they can answer a failure by themselves."""

from zlib import crc32

from controller.network.terms import INTERNET
from controller.protocol.mesh import Entries, Mesh, MeshLink, digest_of
from controller.protocol.payloads import Message
from controller.protocol.tables import Shares
from controller.protocol.topics import Topics
from controller.routing.base import Route
from controller.routing.paths import backups_last, path_cost
from controller.routing.state import Routing

MAX_WORK = 5_000_000
"""This limits nodes × single failures. Nodes of a larger mesh fail over by shortest paths."""
BATCH_BYTES = 2**18
"""Entries go out in batches of this size, since a failure's tables may have to wait for one."""
EntryPayloads = dict[str, bytes]
"""Each node's stored entries are kept as the payload that it is sent."""


def mesh_of(routing: Routing) -> Mesh:
    graph, absent = routing.graph, routing.solution.absent
    costs = backups_last(graph, path_cost(graph))
    scaled = (10 * costs / costs.min()).tolist()
    links = []
    for i, link in enumerate(graph.network.links):
        arcs = sorted(
            graph.link_arcs[i], key=lambda a: graph.node_ids[graph.tails[a]] != link.source
        )
        forward, *reverse = (round(float(f"{scaled[arc]:.2g}")) for arc in arcs)
        if i not in absent:
            both = forward, next(iter(reverse), None)
            links.append(MeshLink(link.id, link.source, link.target, *both, *link.interfaces))
    risks = {name: graph.names(members - absent) for name, members in graph.risks.items()}
    no_transit = [node.id for node in graph.network.nodes if not node.transit]
    return Mesh(version=1, links=links, no_transit=no_transit, risks=risks)


def fits(routing: Routing) -> bool:
    graph = routing.graph
    return graph.node_count * (graph.node_count + len(graph.link_ids)) <= MAX_WORK


def stored_entries(routing: Routing) -> EntryPayloads:
    """The entries are what the controller would publish, so nothing changes when it does."""
    graph = routing.graph
    failures: list[dict[str, list[tuple[Shares, list[str]]]]] = [{} for _ in graph.node_ids]
    for links, name in sorted(mesh_of(routing).single_failures.items(), key=lambda item: item[1]):
        by_node: dict[int, dict[Route, list[str]]] = {}
        for destination, patch in sorted(routing.solution.patches(graph.named(links)).items()):
            for node, route in patch.routes.items():
                if node not in patch.cut_off and route != routing.rows[node][destination]:
                    by_node.setdefault(node, {}).setdefault(route, []).append(
                        graph.node_ids[destination]
                    )
        for node, routes in by_node.items():
            failures[node][name] = [
                ({graph.link_ids[graph.links[arc]]: share for arc, share in route}, targets)
                for route, targets in routes.items()
            ]
    return {
        node: Entries(version=1, node=node, failures=entries).encode()
        for node, entries in zip(graph.node_ids, failures, strict=True)
        if node != INTERNET
    }


class EntryAdverts:
    """This publishes the map and the entries, and has the two numbers that put them in force."""

    def __init__(self, topics: Topics) -> None:
        self._topics = topics
        self.mesh: int | None = None
        self.plan: int | None = None
        self._retained: dict[str, bytes] = {}
        self._mapped: tuple[object, bytes] = None, b""
        self._in_force: EntryPayloads | None = None

    def start_over(self, broker_has_forgotten: bool) -> None:
        if broker_has_forgotten:
            self._retained.clear()
        self.withdraw()

    def withdraw(self, mesh_too: bool = True) -> None:
        self.plan = self._in_force = None
        self.mesh = None if mesh_too else self.mesh

    def announce(
        self, routing: Routing, stored: EntryPayloads | None, tables: dict[str, str]
    ) -> list[Message]:
        """Call it only once the nodes have this routing's tables."""
        if self._mapped[0] is not routing.solution:
            self._mapped = routing.solution, mesh_of(routing).encode()
        wanted = {self._topics.mesh: self._mapped[1]}
        if self.mesh != (mesh := digest_of(self._mapped[1])):
            self.withdraw()
            self.mesh = mesh
        is_news = stored is not None and stored is not self._in_force and not routing.failed
        if stored and is_news:
            wanted |= {self._topics.entries(node): payload for node, payload in stored.items()}
            wanted |= dict.fromkeys(sorted(self._retained.keys() - wanted.keys()), b"")
        messages, room = list[Message](), BATCH_BYTES
        for topic, payload in wanted.items():
            if self._retained.get(topic, b"") != payload:
                if room < 0:
                    self.withdraw(mesh_too=False)
                    return messages
                messages.append(Message(topic, payload))
                self._retained[topic], room = payload, room - len(payload)
                if not payload:
                    del self._retained[topic]
        if stored and is_news:
            digest = mesh
            for node in sorted(stored):
                digest = crc32(stored[node], crc32(tables.get(node, "").encode(), digest))
            self.plan, self._in_force = digest or 1, stored
        return messages
