"""From a table to the routes that the kernel should have. No I/O."""

from collections import Counter
from collections.abc import Container, Iterator, Mapping
from math import gcd
from typing import NamedTuple

from controller.agent.config import AgentConfig, LocalLink, of_version
from controller.network.model import INTERNET
from controller.protocol.tables import Table

MAX_WEIGHT = 256
DEFAULT_ROUTES = "0.0.0.0/0", "::/0"


class Hop(NamedTuple):
    interface: str
    gateway: str
    weight: int


Routes = dict[str, tuple[Hop, ...]]
"""By prefix. With no hop it is a `throw` route, which leaves the prefix to the tables below."""


def version_of(prefix: str) -> int:
    return 6 if ":" in prefix else 4


def wanted_routes(
    config: AgentConfig, table: Table, prefixes: Mapping[str, list[str]], dead: Container[str]
) -> Routes:
    links = {link.id: link for link in config.links}
    # Where `internet` can be reached, the default route is its alone, whoever else claims it.
    taken = DEFAULT_ROUTES if INTERNET in table.routes else ()
    # Or another node's wider prefix, or the default route, would take this node's own traffic away.
    routes: Routes = {p: () for p in prefixes.get(config.node, ()) if p not in taken}
    # In one order on every node, so that a prefix with two owners is routed without a loop.
    for destination, shares in sorted(table.routes.items()):
        owned = [p for p in prefixes.get(destination, ()) if p not in taken]
        if destination == INTERNET:
            owned = [*owned, *DEFAULT_ROUTES]
            # An uplink with no address here is left to the main table's default route.
            busiest = max(shares, key=shares.__getitem__)
            has_address = busiest in links and links[busiest].addresses
            if table.next_hops.get(busiest) == INTERNET and not has_address:
                continue
        usable = [(links[k], share) for k, share in shares.items() if k in links and k not in dead]
        for prefix in owned:
            if prefix not in routes and (hops := _hops(usable, version_of(prefix))):
                routes[prefix] = hops
    return routes


def _hops(shares: list[tuple[LocalLink, float]], version: int) -> tuple[Hop, ...]:
    amounts: dict[tuple[str, str], float] = {}
    for link, share in shares:
        if gateway := of_version(link.addresses, version):
            key = link.interface, str(gateway)
            amounts[key] = amounts.get(key, 0) + share
    largest = max(amounts.values(), default=1)
    weights = +Counter({key: round(MAX_WEIGHT * share / largest) for key, share in amounts.items()})
    common = gcd(*weights.values())
    return tuple(sorted(Hop(*key, weight // common) for key, weight in weights.items()))


def changes(old: Routes, new: Routes) -> Iterator[tuple[str, tuple[Hop, ...] | None]]:
    """Each prefix that differs, with its new hops, or None to remove it. Removals come last."""
    yield from ((prefix, hops) for prefix, hops in new.items() if old.get(prefix) != hops)
    yield from ((prefix, None) for prefix in old if prefix not in new)


def as_command(config: AgentConfig, prefix: str, hops: tuple[Hop, ...] | None) -> str:
    """What `ip` would be told."""
    start = f"ip -{version_of(prefix)} route"
    route = f"{prefix} table {config.table} proto {config.protocol}"
    if hops is None:
        return f"{start} del {route}"
    each = (f" nexthop via {hop.gateway} dev {hop.interface} weight {hop.weight}" for hop in hops)
    return f"{start} replace {'' if hops else 'throw '}{route}{''.join(each)}"
