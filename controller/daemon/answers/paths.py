"""Which ways does the traffic from one node to another go?"""

import heapq
from collections import Counter
from collections.abc import Iterator
from graphlib import TopologicalSorter
from itertools import islice
from math import inf

from controller.daemon.answers.scene import Scene, listed
from controller.errors import InputError
from controller.network.terms import INTERNET
from controller.protocol.questions import Path, Paths, caveat_of
from controller.routing.state import Routing

MOST = 64
"""Paths multiply at every fork, so only this many of the largest are listed."""

Way = tuple[float, tuple[int, ...]]
"""It has a share of the traffic, and its arcs."""


def paths_between(routing: Routing, scene: Scene, first: str, last: str) -> Paths:
    graph, names = routing.graph, scene.names
    source, target, notes = _ends(routing, scene, first, last)
    if source == target:
        raise InputError(f"both ends are {names.node(graph.node_ids[source])}")
    pinned = _by_gateways(routing, source, target) if _has_agents(scene) else []
    ways = sorted(pinned or _largest(routing, source, target), key=lambda way: -way[0])[:MOST]
    paths = [
        Path(
            nodes=[graph.node_ids[n] for n in (source, *(graph.heads[arc] for arc in arcs))],
            links=[graph.link_ids[graph.links[arc]] for arc in arcs],
            share=float(f"{share:.9g}"),
        )
        for share, arcs in ways
    ]
    passed = sorted({node for path in paths for node in path.nodes})
    doubt = _doubt(scene, sorted({node for path in paths for node in path.nodes[:-1]}))
    if not (doubt or pinned) and _has_agents(scene) and len(_uplinks(routing, source, target)) > 1:
        doubt = "No gateway's share is planned yet, so new hosts use their nearest gateway."
    notes = [doubt, *notes] if doubt else [*caveat_of(scene.status), *notes]
    if pinned:
        notes.append(
            "Each host keeps its gateway, so these shares are for new hosts. "
            "A node that cannot pin its hosts uses only its nearest gateway."
        )
    return Paths(
        source=graph.node_ids[source],
        target=graph.node_ids[target],
        paths=paths,
        omitted=max(0.0, round(1 - sum(share for share, _ in ways), 6)) if ways else 0.0,
        followed=not doubt,
        notes=notes,
        names={
            key: names.node(key)
            for key in (graph.node_ids[source], graph.node_ids[target], *passed)
        },
        link_names=_among_parallels(scene, {link for path in paths for link in path.links}),
    )


def _ends(routing: Routing, scene: Scene, first: str, last: str) -> tuple[int, int, list[str]]:
    """A network may have gateways, and no node for what lies behind them."""
    graph = routing.graph
    gateways = [i for i, node in enumerate(graph.network.nodes) if node.gateway]
    if INTERNET in graph.node_index or not gateways or (first == INTERNET) == (last == INTERNET):
        return scene.planned_node(first, routing), scene.planned_node(last, routing), []
    node = scene.planned_node(first if last == INTERNET else last, routing)

    def hops(gateway: int) -> float:
        return next((len(arcs) for _, arcs in _ways(routing, node, gateway)), inf)

    gateway = min(gateways, key=hops)
    name = scene.names.node(graph.node_ids[gateway])
    if gateway == node:
        raise InputError(f"{name} is a gateway itself")
    note = f"The network has no node {INTERNET}, so the nearest gateway, {name}, stands for it."
    return (node, gateway, [note]) if last == INTERNET else (gateway, node, [note])


def _largest(routing: Routing, source: int, target: int) -> list[Way]:
    return list(islice(_ways(routing, source, target), MOST))


def _ways(routing: Routing, source: int, target: int) -> Iterator[Way]:
    """The largest come first. Knowing each node's best way onward spares the search all others."""
    heads = routing.graph.heads
    routes = [() if node == target else row[target] for node, row in enumerate(routing.rows)]
    onward = {node: [heads[arc] for arc, _ in route] for node, route in enumerate(routes)}
    best: dict[int, float] = {}
    for node in TopologicalSorter(onward).static_order():
        choices = (share * best[heads[arc]] for arc, share in routes[node])
        best[node] = max(choices, default=float(node == target))
    # Among equals the longest start goes on first, or an even grid would be searched in full.
    queue: list[tuple[float, int, float, tuple[int, ...]]] = [(0.0, 0, 1.0, ())]
    while queue:
        _, _, share, arcs = heapq.heappop(queue)
        if (node := heads[arcs[-1]] if arcs else source) == target:
            yield share, arcs
        for arc, part in routes[node]:
            if promise := float(f"{share * part * best[heads[arc]]:.6g}"):
                heapq.heappush(queue, (-promise, -len(arcs) - 1, share * part, (*arcs, arc)))


def _has_agents(scene: Scene) -> bool:
    """Only agents that follow plans pin their hosts. Others take the table's word."""
    return scene.status.mesh is not None and not scene.status.by_tables


def _uplinks(routing: Routing, source: int, target: int) -> dict[int, int]:
    """If either end is the internet, each working gateway has here its arc to it or from it."""
    graph = routing.graph
    if (internet := graph.node_index.get(INTERNET)) not in (source, target):
        return {}
    arcs = graph.entering[target] if internet == target else graph.leaving[source]
    return {
        graph.tails[arc] if internet == target else graph.heads[arc]: arc
        for arc in sorted(arcs, key=lambda arc: not graph.backup[arc])
        if graph.links[arc] not in routing.down
    }


def _by_gateways(routing: Routing, source: int, target: int) -> list[Way]:
    """With several gateways, a host's traffic is routed to its own, and not to the internet."""
    graph, uplinks = routing.graph, _uplinks(routing, source, target)
    is_upload = graph.node_ids[target] == INTERNET
    node, found = source if is_upload else target, list[Way]()
    shares = routing.solution.gateways.get(graph.node_ids[node], {}) if len(uplinks) > 1 else {}
    total = 0.0
    for name, share in shares.items():
        if (gateway := graph.node_index[name]) in uplinks:
            ends = (node, gateway) if is_upload else (gateway, node)
            ways, line = _largest(routing, *ends), uplinks[gateway]
            total += share * bool(ways)
            found += [
                (share * k, (*arcs, line) if is_upload else (line, *arcs)) for k, arcs in ways
            ]
    return [(share / total, arcs) for share, arcs in found]


def _doubt(scene: Scene, senders: list[str]) -> str | None:
    status = scene.status
    if status.paused:
        return "wr3 is paused, so the routing daemon chooses the way. This is only the plan."
    if scene.trouble:
        return f"The nodes may not have these tables: {scene.trouble}."
    if status.peak is None:
        return (
            "The nodes are not known to follow these tables at the moment, "
            "and may be on their own shortest paths."
        )
    if astray := [scene.names.node(node) for node in senders if node in status.unsteered]:
        return f"No agent steers {listed(astray)}, so the routing daemon chooses the way there."
    return None


def _among_parallels(scene: Scene, used: set[str]) -> dict[str, str]:
    pairs = Counter(frozenset((link.source, link.target)) for link in scene.links)
    titles = scene.names.links(scene.links)
    return {
        link.id: titles[link.id]
        for link in scene.links
        if link.id in used and pairs[frozenset((link.source, link.target))] > 1
    }
