"""A routing is written as one document for each node, with or without its stored entries."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from controller.network.graph import Graph
from controller.network.terms import INTERNET
from controller.protocol.plans import (
    Failure,
    MapLink,
    NodePlan,
    OwnLink,
    PlannedRoute,
    single_failures,
)
from controller.protocol.tables import Shares
from controller.routing.base import Route
from controller.routing.state import Routing

MAX_WORK, QUICK_WORK = 5_000_000, 20_000
"""Nodes × single failures are limited to the first. Up to the second, entries take no time."""


class Documents(NamedTuple):
    """These are the two parts that `NodePlan.joined` takes."""

    shared: bytes
    own: dict[str, bytes]


def work_of(routing: Routing) -> int:
    graph = routing.graph
    return graph.node_count * (graph.node_count + len(graph.link_ids))


def _map_of(routing: Routing) -> tuple[list[MapLink], dict[str, list[str]]]:
    graph, down = routing.graph, routing.down
    links = (k for i, k in enumerate(graph.network.links) if i not in down)
    risks = {name: graph.names(members - down) for name, members in graph.risks.items()}
    return [MapLink(link.id, link.source, link.target) for link in links], risks


def _no_transit(graph: Graph) -> dict[str, list[str]]:
    return {node.id: list(node.prefixes) for node in graph.network.nodes if not node.transit}


def _gateways(routing: Routing) -> dict[str, dict[str, float]]:
    """A node has shares only for the gateways that work, and none where there is no choice."""
    graph, down = routing.graph, routing.down
    arcs = graph.leaving[graph.node_index[INTERNET]] if INTERNET in graph.node_index else []
    working = {graph.node_ids[graph.heads[arc]] for arc in arcs if graph.links[arc] not in down}
    found = {}
    for node, shares in routing.solution.gateways.items() if len(working) > 1 else ():
        if total := sum(share for name, share in shares.items() if name in working):
            found[node] = {k: round(v / total, 3) for k, v in shares.items() if k in working}
    return found


def _shares(graph: Graph, route: Route) -> Shares:
    return {graph.link_ids[graph.links[arc]]: share for arc, share in route}


def documents_for(routing: Routing, with_entries: bool) -> Documents:
    graph, (links, risks) = routing.graph, _map_of(routing)
    routes_in_use = set[Route]().union(*routing.rows)
    used = {graph.link_ids[graph.links[arc]] for route in routes_in_use for arc, _ in route}
    own_links: dict[str, dict[str, OwnLink]] = {node: {} for node in graph.node_ids}
    for link in (graph.network.links[graph.link_index[each.id]] for each in links):
        capacity, use = float(f"{min(link.capacities):.2g}"), (link.id in used, link.backup)
        own_links[link.source][link.id] = OwnLink(capacity, *link.interfaces, *use)
        own_links[link.target][link.id] = OwnLink(capacity, *link.interfaces[::-1], *use)
    stored = _stored_entries(routing, single_failures(links, risks)) if with_entries else None
    own, gateways = {}, _gateways(routing)
    for i, routes in enumerate(_planned_routes(routing, links)):
        if (node := graph.node_ids[i]) != INTERNET:
            part = NodePlan(node=node, own=own_links[node], routes=routes)  # type: ignore[call-arg]
            part = part.replaced(gateways=gateways[node]) if node in gateways else part
            own[node] = (part.replaced(failures=stored[i]) if stored else part).encode()
    shared = NodePlan(links=links, risks=risks, no_transit=_no_transit(graph))  # type: ignore[call-arg]
    return Documents(shared.encode(), own)


def _planned_routes(routing: Routing, links: list[MapLink]) -> list[dict[str, PlannedRoute]]:
    graph, rows = routing.graph, routing.rows
    position = {graph.link_index[link.id]: i for i, link in enumerate(links)}
    tables: list[dict[str, PlannedRoute]] = [{} for _ in rows]
    for destination, name in enumerate(graph.node_ids):
        done = {destination: PlannedRoute({}, 0, [])}
        # Paths are too long to recurse.
        waiting = [node for node, row in enumerate(rows) if row[destination]]
        while waiting:
            route = rows[node := waiting[-1]][destination]
            if unknown := [graph.heads[arc] for arc, _ in route if graph.heads[arc] not in done]:
                waiting += unknown
            elif waiting.pop() not in done:
                onward = [done[graph.heads[arc]] for arc, _ in route]
                crossed = {position[graph.links[arc]] for arc, _ in route}
                crossed.update(*(each.links for each in onward))
                depth = 1 + max(each.depth for each in onward)
                planned = PlannedRoute(_shares(graph, route), depth, sorted(crossed))
                done[node] = tables[node][name] = planned
    return tables


def _stored_entries(
    routing: Routing, singles: dict[frozenset[str], str]
) -> list[dict[str, list[Failure]]]:
    """The entries are the tables that the controller publishes when it hears of the failure."""
    graph = routing.graph
    failures: list[dict[str, list[Failure]]] = [{} for _ in graph.node_ids]
    for links, name in sorted(singles.items(), key=lambda item: item[1]):
        by_node: dict[int, dict[Route, list[str]]] = {}
        for destination, patch in sorted(routing.solution.patches(graph.named(links)).items()):
            for node, route in {**patch.routes, **dict.fromkeys(patch.cut_off, ())}.items():
                if route != routing.rows[node][destination]:
                    targets = by_node.setdefault(node, {}).setdefault(route, [])
                    targets.append(graph.node_ids[destination])
        for node, routes in by_node.items():
            failures[node][name] = [(_shares(graph, k), targets) for k, targets in routes.items()]
    return failures


def _shape(routing: Routing) -> tuple[object, ...]:
    """Two routings of one shape have the same documents, apart from stored entries."""
    graph = routing.graph
    links = [(link.interfaces, link.backup) for link in graph.network.links]
    arcs = graph.node_ids, graph.link_ids, graph.links, graph.heads, links
    return routing.down, arcs, graph.risks, _no_transit(graph), routing.rows, _gateways(routing)


@dataclass(eq=False)
class WrittenPlan:
    routing: Routing
    documents: Documents
    has_entries: bool
    _asked: tuple[Routing | None, list[str] | None] = None, None

    @cached_property
    def _singles(self) -> dict[frozenset[str], str]:
        return single_failures(*_map_of(self.routing)) if self.has_entries else {}

    def failure_in(self, routing: Routing) -> list[str] | None:
        """With these links down the documents give the routing's tables, and with None never."""
        if routing is not self._asked[0]:
            failed = sorted(routing.graph.names(routing.failed))
            if routing.solution is self.routing.solution and frozenset(failed) in self._singles:
                self._asked = routing, failed
            else:
                self._asked = routing, [] if _shape(routing) == _shape(self.routing) else None
        return self._asked[1]
