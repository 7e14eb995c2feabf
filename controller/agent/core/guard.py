"""Routes that keep a packet from circling through a node whose agent is frozen or dead.

Its kernel goes on with the routes that it last had, and would send back whatever was then on our
side of it. Shortest paths avoid such a node, but the routing daemon and the last resort do not.
"""

from collections.abc import Iterable

from controller.agent.core.host import Host, Route, Routes
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.prefixes import PrefixSet

LONGEST = 300.0
"""After so long, the node may as well have been restarted with no agent."""


def guarded(routes: Routes, neighbours: Iterable[Neighbour], host: Host, now: float) -> Routes:
    for each in neighbours:
        if each.agreed and 0 <= now - each.liveness.muted_at < LONGEST:
            near = each.agreed.reach(without=each.origin)
            prefixes = (
                p for origin in sorted(near) for p in each.agreed.connected[origin].prefixes
            )
            routes = routes | dict.fromkeys(
                _sent_to(each, prefixes, routes, host), Route(kind="unreachable")
            )
    return routes


def _sent_to(
    neighbour: Neighbour, prefixes: Iterable[str], routes: Routes, host: Host
) -> list[str]:
    places = {(neighbour.interface, address) for address in neighbour.addresses}
    ours, others, found = PrefixSet(routes), PrefixSet(host.routes), []
    for prefix in prefixes:
        route, below = routes.get(ours.around(prefix) or "", Route()), others.around(prefix)
        hops = host.routes[below].hops if below and route.kind == "throw" else route.hops
        if not places.isdisjoint(hop[:2] for hop in hops):
            found.append(prefix)
    return found
