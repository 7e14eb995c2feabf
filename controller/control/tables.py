"""Tables are written as JSON from parts that are encoded ahead."""

from typing import NamedTuple

from controller.network.graph import Graph
from controller.protocol.payloads import compact
from controller.protocol.tables import Table
from controller.routing.base import Route

MAX_CACHED_ROUTES = 100_000


class NamedArc(NamedTuple):
    """The first three fields are JSON text, ready to be joined into a table."""

    link: str
    next_hop: str
    interfaces: str
    head: str


class NamedRoute(NamedTuple):
    """A named route means the same in any graph, so tables of two graphs can be mixed."""

    text: str
    arcs: tuple[NamedArc, ...]


class TableEncoder(dict[Route, NamedRoute]):
    """Most routes recur, so each is encoded once."""

    def __init__(self, graph: Graph) -> None:
        links = graph.network.links
        interfaces = [link.interfaces for link in links]
        self.naming = graph.node_ids, graph.link_ids, graph.links, graph.heads, interfaces
        nodes, names = ([compact(name) for name in ids] for ids in self.naming[:2])
        self._keys = [f"{node}:" for node in nodes]
        self._arcs = []
        for link, head in zip(graph.links, graph.heads, strict=True):
            ends = interfaces[link][:: 1 if links[link].target == graph.node_ids[head] else -1]
            named_ends = f"{names[link]}:{compact(ends)}" if any(ends) else ""
            parts = f"{names[link]}:{nodes[head]}", named_ends
            self._arcs.append(NamedArc(names[link], *parts, graph.node_ids[head]))

    def __missing__(self, route: Route) -> NamedRoute:
        if len(self) > MAX_CACHED_ROUTES:
            self.clear()
        shares = ",".join([f"{self._arcs[arc].link}:{share!r}" for arc, share in route])
        self[route] = named = NamedRoute(f"{{{shares}}}", tuple([self._arcs[a] for a, _ in route]))
        return named

    def body(self, row: list[Route]) -> str:
        routes = [key + self[route][0] for key, route in zip(self._keys, row, strict=True) if route]
        arcs = sorted({arc for route in set(row) for arc, _ in route})
        return _body([self._arcs[arc] for arc in arcs], routes)

    def named(self, rows: list[list[Route]]) -> dict[str, dict[str, NamedRoute]]:
        nodes = self.naming[0]
        return {
            node: {target: self[route] for target, route in zip(nodes, row, strict=True) if route}
            for node, row in zip(nodes, rows, strict=True)
        }


def mixed_body(table: dict[str, NamedRoute]) -> str:
    arcs = {arc.link: arc for route in dict.fromkeys(table.values()) for arc in route.arcs}
    routes = [f"{compact(target)}:{route.text}" for target, route in table.items()]
    return _body(list(arcs.values()), routes)


def _body(arcs: list[NamedArc], routes: list[str]) -> str:
    interfaces = [arc.interfaces for arc in arcs if arc.interfaces]
    return Table.body_of([arc.next_hop for arc in arcs], routes, interfaces)
