"""Routes that keep a packet from circling through a node whose agent is frozen or dead.

Its kernel goes on with the routes that it last had, and sends back whatever they lead to our side
of it. Shortest paths avoid such a node, but the routing daemon and the last resort do not.
"""

from collections.abc import Iterable, Iterator

from controller.agent.core.host import Host, Route, Routes
from controller.agent.core.linkstate.topology import Topology
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.prefixes import PrefixSet

LONGEST = 300.0
"""After so long, the node may as well have been restarted with no agent."""


def guarded(
    routes: Routes, neighbours: Iterable[Neighbour], topology: Topology, host: Host, now: float
) -> Routes:
    for each in neighbours:
        if 0 <= now - each.liveness.muted_at < LONGEST:
            barred = _sent_to(each, _sent_back(each, topology), routes, host)
            routes = routes | dict.fromkeys(barred, Route(kind="unreachable"))
    return routes


def _sent_back(neighbour: Neighbour, topology: Topology) -> Iterator[str]:
    """Its planned routes are not known here, so they are taken to begin as its shortest paths do."""
    if neighbour.agreed and neighbour.origin in neighbour.agreed.connected:
        theirs = Topology(neighbour.origin, neighbour.agreed.connected, {})
        near = topology.reach(without=neighbour.origin)
        for name, way in theirs.ways.items():
            if way.first in near and way.hops > 1:
                yield from theirs.nodes[name].prefixes


def _sent_to(
    neighbour: Neighbour, prefixes: Iterable[str], routes: Routes, host: Host
) -> Iterator[str]:
    places = {(neighbour.interface, address) for address in neighbour.addresses}
    ours, others = PrefixSet(routes), PrefixSet(host.routes)
    for prefix in prefixes:
        route, below = routes.get(ours.around(prefix) or "", Route()), others.around(prefix)
        hops = host.routes[below].hops if below and route.kind == "throw" else route.hops
        if not places.isdisjoint(hop[:2] for hop in hops):
            yield prefix
