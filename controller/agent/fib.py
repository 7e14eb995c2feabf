"""From the weights in force to the routes and rules that the kernel should have. No I/O.

wr3's table is consulted before the main one, so a wide route of wr3's would hide a narrower one of
anybody else's. A `throw` route is a hole in wr3's table, through which a lookup goes on to the
tables below. One is made for each such prefix, so the longest prefix wins whoever installed it.
"""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from math import gcd
from typing import Literal, NamedTuple

from controller.agent.config import AgentConfig, of_version
from controller.agent.host import (
    DEFAULT_ROUTES,
    Host,
    PrefixSet,
    is_link_local,
    span_of,
    version_of,
)
from controller.agent.steering import Shares, Steering
from controller.network.model import INTERNET

MAX_WEIGHT, MAIN_TABLE = 256, 254
LINK_LOCAL = "fe80::/10"
RouteKind = Literal["unicast", "throw", "unreachable"]


class Hop(NamedTuple):
    interface: str
    gateway: str
    weight: int


class Route(NamedTuple):
    hops: tuple[Hop, ...] = ()
    source: str | None = None
    kind: RouteKind = "throw"


Routes = dict[str, Route]
"""By prefix."""


class Rule(NamedTuple):
    version: int
    priority: int
    table: int
    skips_default: bool = False
    arriving: str | None = None
    leaving: str | None = None
    is_inverted: bool = False
    to: str | None = None


class NextHop(NamedTuple):
    """The far end of a link that is not down."""

    interface: str
    addresses: tuple[str, ...]
    may_lack_agent: bool = False

    def gateway(self, version: int) -> str | None:
        """IPv4 can go by way of an IPv6 next hop, but not the other way round."""
        usable = [each for each in self.addresses if version_of(each) >= version]
        return min(usable, key=version_of, default=None)


def destinations(config: AgentConfig, steering: Steering, host: Host) -> dict[str, str | None]:
    """By prefix, where to send it: to a node, to `internet`, to this node, or nowhere."""
    owners: dict[str, list[str]] = {}
    for node, prefixes in sorted(steering.prefixes.items()):
        for prefix in prefixes:
            owners.setdefault(prefix, []).append(node)
    chosen = {prefix: steering.nearest(nodes) for prefix, nodes in owners.items()}
    if INTERNET in steering.routes:
        announcing = {node for prefix in DEFAULT_ROUTES.values() for node in owners.get(prefix, ())}
        gateways = steering.gateways or announcing
        for prefix in DEFAULT_ROUTES.values():
            # A gateway that names no family has both, unless nobody has typed that in.
            unsaid = set() if config.discovers else gateways - announcing
            having = sorted(unsaid.union(gateways.intersection(owners.get(prefix, ()))))
            if not announcing and not (config.discovers and prefix in host.routes):
                chosen[prefix] = INTERNET
            elif having:
                chosen[prefix] = (
                    INTERNET if len(having) == len(gateways) else steering.nearest(having)
                )
    return chosen


def wanted_routes(
    config: AgentConfig, steering: Steering, host: Host, resolve: Callable[[str], NextHop | None]
) -> Routes:
    chosen, mesh = destinations(config, steering, host), config.mesh_interfaces
    owned = Counter(prefix for prefixes in steering.prefixes.values() for prefix in prefixes)
    foreign, routes = PrefixSet(host.routes), dict[str, Route]()
    sources = {v: str(a) for v in (4, 6) if (a := of_version(config.addresses, v))}
    for prefix, node in chosen.items():
        below, version = host.routes.get(prefix), version_of(prefix)
        is_default = prefix == DEFAULT_ROUTES[version]
        if node == config.node:
            # The rest of this node's own prefix must not follow a wider route back into the mesh.
            wider = None if below or not span_of(prefix).spare_bits else foreign.around(prefix)
            if wider and host.routes[wider].leads_into(mesh):
                routes[prefix] = Route(kind="unreachable")
        elif node and not (below and (below.is_selective or (below.leads_out(mesh) > is_default))):
            shares = steering.shares(node, is_shared=owned[prefix] > 1 or is_default)
            links = {link: hop for link in shares if (hop := resolve(link))}
            if _is_for_uplink(shares, links, steering):
                continue
            # A neighbour without wr3's routes might send it straight back.
            unsure = (k for k, hop in links.items() if hop.may_lack_agent)
            if any(steering.ends[k].node != node for k in unsure) and foreign.around(prefix):
                continue
            if hops := _hops([(hop, shares[link]) for link, hop in links.items()], version):
                source = sources.get(version) or (below.source if below else None)
                routes[prefix] = Route(
                    hops, source if source and host.has_address(source) else None, "unicast"
                )
    return with_holes(routes, [*chosen, *host.routes])


def _is_for_uplink(shares: Shares, links: Mapping[str, NextHop], steering: Steering) -> bool:
    """An uplink with no address here is left to the main table's default route."""
    busiest = max(shares, key=shares.__getitem__, default="")
    return (
        busiest not in links
        and busiest in steering.ends
        and steering.ends[busiest].node == INTERNET
    )


def with_holes(routes: Routes, prefixes: list[str]) -> Routes:
    wide = PrefixSet(prefix for prefix in routes if span_of(prefix).spare_bits)
    return {p: Route() for p in prefixes if p not in routes and wide.around(p)} | routes


def _hops(shares: list[tuple[NextHop, float]], version: int) -> tuple[Hop, ...]:
    amounts: dict[tuple[str, str], float] = {}
    for hop, share in shares:
        if gateway := hop.gateway(version):
            amounts[hop.interface, gateway] = amounts.get((hop.interface, gateway), 0) + share
    if len(amounts) < 2:
        return tuple(Hop(*key, 1) for key in amounts)
    largest = max(amounts.values())
    weights = +Counter({key: round(MAX_WEIGHT * share / largest) for key, share in amounts.items()})
    common = gcd(*weights.values())
    return tuple(sorted(Hop(*key, weight // common) for key, weight in weights.items()))


def onlink_table(config: AgentConfig) -> int:
    return config.table + 2**30


def onlink_routes(config: AgentConfig, host: Host) -> Routes:
    """IPv6 sends to a global address only by a route, even when told the interface."""
    return {
        f"{address}/128": Route((Hop(link.interface, "", 1),), kind="unicast")
        for link in config.fixed_links
        if (address := of_version(link.addresses, 6))
        and not is_link_local(str(address))
        and host.has_carrier(link.interface)
    }


def wanted_rules(config: AgentConfig, host: Host, is_gateway: bool) -> set[Rule]:
    """A node that has its own way out keeps it, so that a tunnel over it does not swallow itself.

    wr3's default route is then for what arrives from the mesh. At a gateway it is also for the
    local clients, who would otherwise be left with an uplink that has failed.
    """
    first, table, mesh = config.priority, config.table, config.mesh_interfaces
    leaving = {
        hop.interface for route in onlink_routes(config, host).values() for hop in route.hops
    }
    rules = {Rule(6, first, onlink_table(config), leaving=name) for name in leaving}
    # IPv6 passes over a hole when the sender names the interface, as it must for these.
    rules.add(Rule(6, first, MAIN_TABLE, to=LINK_LOCAL))
    for version, default in DEFAULT_ROUTES.items():
        rules.add(Rule(version, first + 1, table, skips_default=True))
        if default not in host.routes or not host.routes[default].leads_out(mesh):
            rules.add(Rule(version, first + 2, table))
        elif is_gateway:
            rules.add(Rule(version, first + 2, table, arriving="lo", is_inverted=True))
        else:
            rules.update(Rule(version, first + 2, table, arriving=name) for name in mesh)
    return rules


def changes(old: Routes, new: Routes) -> Iterator[tuple[str, Route | None]]:
    """Each prefix that differs, with its new route, or None to remove it.

    Narrow routes are added first and removed last, so that no wide one ever hides another's.
    """
    added = [prefix for prefix, route in new.items() if old.get(prefix) != route]
    yield from ((p, new[p]) for p in sorted(added, key=lambda p: span_of(p).spare_bits))
    yield from ((p, None) for p in sorted(old.keys() - new.keys(), key=span_of))


def described(route: Route) -> str:
    each = (
        f"nexthop via {hop.gateway} dev {hop.interface} weight {hop.weight}" for hop in route.hops
    )
    return " ".join(each) or route.kind


def as_command(config: AgentConfig, prefix: str, route: Route | None) -> str:
    """What `ip` would be told."""
    start = f"ip -{version_of(prefix)} route"
    place = f"{prefix} table {config.table} proto {config.protocol}"
    if route is None:
        return f"{start} del {place}"
    if not route.hops:
        return f"{start} replace {route.kind} {place}"
    return f"{start} replace {place} {described(route)}"
