"""From the weights in force to the routes that the kernel should have. No I/O.

Each of wr3's tables is consulted before another's, so a wide route of wr3's would hide a narrower
one of anybody else's. A `throw` route is a hole in wr3's table, through which a lookup goes on to
the tables below. One is made for each such prefix, so the longest prefix wins whoever installed it.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import gcd
from typing import NamedTuple

from controller.agent.config import AgentConfig, of_version, version_of
from controller.agent.core.host import Hop, Host, Route, Routes
from controller.agent.core.policy.layers import Layer
from controller.agent.core.policy.policy import Policy
from controller.agent.core.prefixes import DEFAULT_ROUTES, PrefixSet, is_routable, span_of
from controller.agent.core.steering import Shares, Steering
from controller.network.terms import INTERNET

MAX_WEIGHT = 256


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
    """Where to send each prefix: to a node, to `internet`, to this node, or nowhere."""
    owners: dict[str, list[str]] = {}
    for node, prefixes in sorted(steering.prefixes.items()):
        for prefix in filter(is_routable, prefixes):
            owners.setdefault(prefix, []).append(node)
    chosen = {prefix: steering.nearest(nodes) for prefix, nodes in owners.items()}
    if INTERNET in steering.routes:
        announcing = {node for prefix in DEFAULT_ROUTES.values() for node in owners.get(prefix, ())}
        gateways = set(steering.gateways) or announcing
        for prefix in DEFAULT_ROUTES.values():
            # A gateway that names no family has both, unless nobody has typed that in.
            unsaid = set() if config.discovers else gateways - announcing
            having = sorted(unsaid.union(gateways.intersection(owners.get(prefix, ()))))
            is_routed = any(prefix in table for table in host.tables.values())
            if not announcing and not (config.discovers and is_routed):
                chosen[prefix] = INTERNET
            elif having:
                chosen[prefix] = (
                    INTERNET if len(having) == len(gateways) else steering.nearest(having)
                )
    return chosen


class Fib:
    """Works out afresh only the destinations whose weights have changed, if nothing else has."""

    def __init__(self, config: AgentConfig, host: Host, policy: Policy) -> None:
        self._config, self._host, self._policy = config, host, policy
        self._sources = {v: a for v in (4, 6) if (a := of_version(config.addresses, v))}
        self._owning: object = None
        self._setting: object = None
        self._chosen: dict[str, str | None] = {}
        self._shared: set[str] = set()
        self._shares: dict[str, Shares] = {}
        self._routes: dict[Layer, Routes] = {}
        self.tables: dict[int, Routes] = {}

    def choose(self, steering: Steering) -> None:
        owning = self._host.revision, steering.prefixes, set(steering.routes), steering.gateways
        if owning != self._owning:
            owners = Counter(prefix for each in steering.prefixes.values() for prefix in each)
            self._shared = {p for p, count in owners.items() if count > 1 or not span_of(p).length}
        if owning != self._owning or self._shared:
            self._owning, self._chosen = owning, destinations(self._config, steering, self._host)

    def owners(self) -> dict[str, str]:
        """The destination that each prefix's traffic counts for."""
        return {prefix: node for prefix, node in self._chosen.items() if node}

    def wanted(self, steering: Steering, hops: Mapping[str, NextHop | None]) -> dict[int, Routes]:
        """Call `choose` first. `hops` has each link's far end, or None if the link is down."""
        layers = self._policy.layers
        setting = self._owning, self._chosen, self._policy.revision, hops, steering.ends
        if has_new_holes := setting != self._setting:
            self._setting, self._shares, self._routes = setting, {}, {k: {} for k in layers}
        for prefix, node in self._chosen.items():
            is_remote = node and node != self._config.node
            shares = steering.shares(node, prefix in self._shared) if node and is_remote else {}
            if shares == self._shares.get(prefix):
                continue
            self._shares[prefix] = shares
            for layer, routes in self._routes.items():
                route, old = None, routes.pop(prefix, None)
                if is_remote and prefix in layer.admitted:
                    route = self._remote(prefix, layer, shares, steering, hops)
                elif node == self._config.node and layer.would_loop(prefix):
                    route = Route(kind="unreachable")
                if route:
                    routes[prefix] = self.tables.setdefault(layers[layer], {})[prefix] = route
                has_new_holes |= bool(route) != bool(old)
        if has_new_holes:
            self.tables = {}
            for layer, routes in self._routes.items():
                holed = _with_holes(routes, [*self._chosen, *layer.entries])
                self.tables.setdefault(layers[layer], {}).update(holed)
        return self.tables

    def _remote(
        self,
        prefix: str,
        layer: Layer,
        shares: Shares,
        steering: Steering,
        hops: Mapping[str, NextHop | None],
    ) -> Route | None:
        links = {link: hop for link in shares if (hop := hops.get(link))}
        if _is_for_uplink(shares, links, steering):
            return None
        # A neighbour without wr3's routes might send it straight back.
        unsure = (steering.ends.get(link) for link, hop in links.items() if hop.may_lack_agent)
        is_beyond = any(end is None or end.node != self._chosen[prefix] for end in unsure)
        weighted = _hops([(hop, shares[link]) for link, hop in links.items()], layer.version)
        if not weighted or (is_beyond and layer.routed.around(prefix)):
            return None
        below = layer.entries.get(prefix)
        source = self._sources.get(layer.version) or (below.source if below else None)
        return Route(
            weighted, source if source and self._host.has_address(source) else None, "unicast"
        )


def _is_for_uplink(shares: Shares, links: Mapping[str, NextHop], steering: Steering) -> bool:
    """An uplink with no address here is left to the main table's default route."""
    busiest = max(shares, key=shares.__getitem__, default="")
    return (
        busiest not in links
        and busiest in steering.ends
        and steering.ends[busiest].node == INTERNET
    )


def _with_holes(routes: Routes, prefixes: list[str]) -> Routes:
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


def as_command(table: int, protocol: int, prefix: str, route: Route | None) -> str:
    """The command that would make this change by hand."""
    start = f"ip -{version_of(prefix)} route"
    place = f"{prefix} table {table} proto {protocol}"
    if route is None:
        return f"{start} del {place}"
    if not route.hops:
        return f"{start} replace {route.kind} {place}"
    return f"{start} replace {place} {described(route)}"
