"""To answer a failure by themselves, agents need a map of the mesh and stored entries."""

from collections.abc import Callable, Container, Iterable
from functools import cached_property, lru_cache
from heapq import heappop, heappush
from typing import Annotated, Literal, NamedTuple
from zlib import crc32

from controller.formats.values import at_most, between
from controller.network.terms import INTERNET, MAX_PLANNED_LINKS
from controller.protocol.payloads import Payload
from controller.protocol.tables import Shares

Cost = Annotated[int, between(1)]


class MeshLink(NamedTuple):
    id: str
    source: str
    target: str
    cost: Cost
    reverse_cost: Cost | None
    """It is None for a link that is one-way."""
    source_interface: str | None = None
    target_interface: str | None = None


class Way(NamedTuple):
    cost: int
    first_link: str


class Mesh(Payload):
    """The map has the links that the plan in force was made for."""

    version: Literal[1] = 1
    links: Annotated[list[MeshLink], at_most(MAX_PLANNED_LINKS)]
    no_transit: list[str] = []
    risks: dict[str, list[str]] = {}

    @cached_property
    def by_id(self) -> dict[str, MeshLink]:
        return {link.id: link for link in self.links}

    @cached_property
    def at_node(self) -> dict[str, list[MeshLink]]:
        found: dict[str, list[MeshLink]] = {}
        for link in self.links:
            for end in (link.source, link.target):
                found.setdefault(end, []).append(link)
        return found

    def links_of(self, node: str) -> frozenset[str]:
        """Neighbours would report these links if the node died. Nobody would report an uplink."""
        links = self.at_node.get(node, ())
        return frozenset(k.id for k in links if INTERNET not in (k.source, k.target))

    @cached_property
    def single_failures(self) -> dict[frozenset[str], str]:
        """These sets of links have stored entries, each under the name given here."""
        named = [(frozenset([link.id]), f"link {link.id}") for link in self.links]
        named += [(frozenset(links), f"risk {name}") for name, links in self.risks.items()]
        named += [(self.links_of(node), f"node {node}") for node in self.at_node]
        return {links: name for links, name in reversed(named) if links}

    @cached_property
    def ways_from(self) -> Callable[[str, frozenset[str]], dict[str, Way]]:
        """Ways are shortest paths. Costs are whole and positive, so nodes that agree never loop."""
        return lru_cache(maxsize=2)(self._ways_from)

    def _ways_from(self, start: str, down: frozenset[str]) -> dict[str, Way]:
        ways, no_transit = dict[str, Way](), set(self.no_transit) - {start}
        waiting = [(0, "", start)]
        while waiting:
            cost, first, node = heappop(waiting)
            if node in ways:
                continue
            ways[node] = Way(cost, first)
            for link in () if node in no_transit else self.at_node.get(node, ()):
                is_forward = link.source == node
                far, step = (
                    (link.target, link.cost) if is_forward else (link.source, link.reverse_cost)
                )
                if step and far not in ways and link.id not in down:
                    heappush(waiting, (cost + step, first or link.id, far))
        del ways[start]
        return ways

    def neighbours_of(self, node: str, down: Container[str]) -> set[str]:
        links: Iterable[MeshLink] = self.at_node.get(node, ())
        return {end for link in links if link.id not in down for end in (link.source, link.target)}


class Entries(Payload):
    """These are one node's routes after each single failure, where they differ from its table.

    A destination that the failure cuts off is not listed: the node can tell that from the mesh.
    """

    version: Literal[1] = 1
    node: str
    failures: dict[str, list[tuple[Shares, list[str]]]]
    """Each failure has its sets of weights, each with the destinations that get it."""


def digest_of(payload: bytes) -> int:
    """The digest names a map. It is never 0, which in a notice stands for no map."""
    return crc32(payload) or 1
