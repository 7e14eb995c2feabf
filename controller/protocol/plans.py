"""A plan reaches each node as one document, which has all that the node needs to follow it."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

from controller.formats.values import Prefix, at_most, between
from controller.network.terms import INTERNET, MAX_PLANNED_LINKS
from controller.protocol.payloads import Payload
from controller.protocol.tables import Shares, check_shares

Failure = tuple[Shares, list[str]]
"""These destinations get these weights. There are no weights if the failure cuts them off."""


class MapLink(NamedTuple):
    id: str
    source: str
    target: str

    def far_end(self, node: str) -> str:
        return self.target if self.source == node else self.source


class OwnLink(NamedTuple):
    capacity: Annotated[float, between(1e-12, 1e12)]
    """Shortest paths go by it, unless the node knows better."""
    interface: str | None
    peer_interface: str | None
    is_used: bool
    """Some node's table has a route over it."""
    is_backup: bool = False


class PlannedRoute(NamedTuple):
    shares: Shares
    depth: Annotated[int, between(0, MAX_PLANNED_LINKS)]
    """The longest way that a packet may take has so many hops."""
    links: list[int]
    """These are the positions on the map of all the links that a packet may cross."""


class NodePlan(Payload):
    version: Literal[2]
    number: Annotated[int, between(1, 2**63)]
    """It is the epoch in which the plan was first published."""
    links: Annotated[list[MapLink], at_most(MAX_PLANNED_LINKS)]
    risks: dict[str, list[str]]
    no_transit: dict[str, list[Prefix]]
    """No route leads through these nodes. They may have no agent, so their prefixes are given."""
    node: str
    own: dict[str, OwnLink]
    routes: dict[str, PlannedRoute]
    failures: dict[str, list[Failure]] | None = None
    """These are the stored entries: for each single failure, the routes that then differ."""
    gateways: dict[str, Annotated[float, between(0, 1)]] = {}
    """Each gateway has its share of this node's hosts that are new or have been idle."""

    def check(self) -> None:
        own = self.own.keys()
        if sorted(own) != sorted(self.links[i].id for i in self.at_node.get(self.node, ())):
            raise ValueError(f"own: must list the links that {self.node!r} has on the map")
        stored = (shares for entries in (self.failures or {}).values() for shares, _ in entries)
        for shares in [*(route.shares for route in self.routes.values()), *filter(None, stored)]:
            check_shares("a destination", shares)
            if strange := shares.keys() - own:
                raise ValueError(f"{min(strange)!r} is no link of {self.node!r}")

    @staticmethod
    def joined(number: int, shared: bytes, own: bytes) -> bytes:
        """The map is the same for all nodes, so it is encoded once, as an object of its own."""
        return b'{"version":2,"number":%d,%b,%b' % (number, shared[1:-1], own[1:])

    @cached_property
    def at_node(self) -> dict[str, list[int]]:
        found: dict[str, list[int]] = {}
        for i, link in enumerate(self.links):
            for end in (link.source, link.target):
                found.setdefault(end, []).append(i)
        return found

    @cached_property
    def single_failures(self) -> dict[frozenset[str], str]:
        return single_failures(self.links, self.risks)

    def routes_through(self, node: str) -> bool:
        return len(self.at_node.get(node, ())) > 1 and node not in self.no_transit


def single_failures(
    links: Iterable[MapLink], risks: Mapping[str, list[str]]
) -> dict[frozenset[str], str]:
    """These sets of links have stored entries, each under the name given here."""
    named, at_node = [], dict[str, list[str]]()
    for link in links:
        named.append(([link.id], f"link {link.id}"))
        # If a node died, its neighbours would tell of their links. Nobody would tell of an uplink.
        for end in () if INTERNET in link[1:] else link[1:]:
            at_node.setdefault(end, []).append(link.id)
    named += [(members, f"risk {name}") for name, members in risks.items()]
    named += [(members, f"node {node}") for node, members in at_node.items()]
    return {frozenset(members): name for members, name in reversed(named) if members}
