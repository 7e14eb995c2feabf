"""From the weights in force to the routes that the kernel should have. No I/O.

wr3's table is consulted before the main one, so a wide route of wr3's would hide a narrower one of
anybody else's. A `throw` route is a hole in wr3's table, through which a lookup goes on to the
tables below. One is made for each such prefix, so the longest prefix wins whoever installed it.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from math import gcd
from typing import NamedTuple

from controller.agent.config import AgentConfig, of_version, version_of
from controller.agent.core.host import Hop, Host, Route, Routes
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
            if not announcing and not (config.discovers and prefix in host.routes):
                chosen[prefix] = INTERNET
            elif having:
                chosen[prefix] = (
                    INTERNET if len(having) == len(gateways) else steering.nearest(having)
                )
    return chosen


class Fib:
    """Works out afresh only the destinations whose weights have changed, if nothing else has."""

    def __init__(self, config: AgentConfig, host: Host) -> None:
        self._config, self._host = config, host
        self._sources = {v: a for v in (4, 6) if (a := of_version(config.addresses, v))}
        self._setting: object = None
        self._chosen: dict[str, str | None] = {}
        self._shared: set[str] = set()
        self._shares: dict[str, Shares] = {}
        self._routes: Routes = {}
        self._foreign = PrefixSet(())

    def wanted(self, steering: Steering, hops: Mapping[str, NextHop | None]) -> Routes:
        """`hops` has each link's far end, or None if the link is down."""
        owning = steering.prefixes, set(steering.routes), steering.gateways
        setting = self._host.revision, hops, steering.ends, *owning
        if setting != self._setting or self._shared:
            chosen = destinations(self._config, steering, self._host)
            if setting != self._setting or chosen != self._chosen:
                self._start_over(steering)
            self._setting, self._chosen = setting, chosen
        has_new_holes = not self._shares
        for prefix, node in self._chosen.items():
            is_remote = node and node != self._config.node
            shares = steering.shares(node, prefix in self._shared) if node and is_remote else {}
            if shares != self._shares.get(prefix):
                self._shares[prefix], old = shares, self._routes.pop(prefix, Route())
                if is_remote:
                    route = self._remote(prefix, shares, steering, hops)
                else:
                    route = self._own(prefix) if node else None
                self._routes |= {prefix: route} if route else {}
                has_new_holes |= not (route and old.hops)
        if has_new_holes:
            routes = {p: route for p, route in self._routes.items() if route != Route()}
            self._routes = _with_holes(routes, [*self._chosen, *self._host.routes])
        return self._routes

    def owners(self) -> dict[str, str]:
        """The destination that each prefix's traffic counts for."""
        return {prefix: node for prefix, node in self._chosen.items() if node}

    def _start_over(self, steering: Steering) -> None:
        owners = Counter(prefix for prefixes in steering.prefixes.values() for prefix in prefixes)
        self._shared = {p for p, count in owners.items() if count > 1 or not span_of(p).length}
        self._shares, self._routes, self._foreign = {}, {}, PrefixSet(self._host.routes)

    def _own(self, prefix: str) -> Route | None:
        """The rest of this node's own prefix must not follow a wider route back into the mesh."""
        wider = self._foreign.around(prefix) if span_of(prefix).spare_bits else None
        if wider is None or wider == prefix:
            return None
        is_mesh = self._host.routes[wider].leads_into(self._host.mesh)
        return Route(kind="unreachable") if is_mesh else None

    def _remote(
        self, prefix: str, shares: Shares, steering: Steering, hops: Mapping[str, NextHop | None]
    ) -> Route | None:
        below, version = self._host.routes.get(prefix), version_of(prefix)
        # A node's own default route is kept by the rules, which can tell whose packet it is.
        is_local = below and span_of(prefix).length and below.leads_out(self._host.mesh)
        links = {link: hop for link in shares if (hop := hops.get(link))}
        if is_local or (below and below.is_selective) or _is_for_uplink(shares, links, steering):
            return None
        # A neighbour without wr3's routes might send it straight back.
        unsure = (steering.ends.get(link) for link, hop in links.items() if hop.may_lack_agent)
        is_beyond = any(end is None or end.node != self._chosen[prefix] for end in unsure)
        weighted = _hops([(hop, shares[link]) for link, hop in links.items()], version)
        if not weighted or (is_beyond and self._foreign.around(prefix)):
            return None
        source = self._sources.get(version) or (below.source if below else None)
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


def as_command(config: AgentConfig, prefix: str, route: Route | None) -> str:
    """The command that would make this change by hand."""
    start = f"ip -{version_of(prefix)} route"
    place = f"{prefix} table {config.table} proto {config.protocol}"
    if route is None:
        return f"{start} del {place}"
    if not route.hops:
        return f"{start} replace {route.kind} {place}"
    return f"{start} replace {place} {described(route)}"
