"""The links that could be built. A gateway is a link to the node `internet`."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Literal

import numpy as np
from scipy.spatial import KDTree

from controller.network.graph import Floats
from controller.network.model import Link, Network, Node
from controller.network.terms import INTERNET, MAX_PLANNED_LINKS

Kind = Literal["link", "gateway"]
EARTH_RADIUS = 6_371_000.0


@dataclass(frozen=True)
class Offer:
    """What the operator is prepared to build."""

    kind: Kind
    capacity: float
    reach: float | None

    def candidates(self, network: Network) -> list[Link]:
        """The likeliest come first, which settles ties: short links, and gateways that are new."""
        pairs = _uplinks(network) if self.kind == "gateway" else _pairs(network, self.reach)
        taken = {each.id for each in network.links} | {risk.id for risk in network.risks}
        links = []
        # The ranking has all of them in one graph.
        for source, target in pairs[: MAX_PLANNED_LINKS - len(network.links)]:
            names = (f"{source}-{target}" + (f"-new{n}" if n else "") for n in count())
            taken.add(name := next(name for name in names if name not in taken))
            links.append(Link(name, source, target, self.capacity))
        return links


def with_link(network: Network, link: Link) -> Network:
    nodes = network.nodes
    if link.target == INTERNET:
        nodes = tuple(replace(n, gateway=True) if n.id == link.source else n for n in nodes)
    return replace(network, nodes=nodes, links=(*network.links, link))


def metres_between(one: Node, other: Node) -> float | None:
    if one.latitude is None or other.latitude is None:
        return None
    return float(np.linalg.norm(_point(one) - _point(other)))


def _point(node: Node) -> Floats:
    """In metres from the middle of the earth, since a radio link is a straight line."""
    north, east = np.radians([node.latitude or 0, node.longitude or 0])
    ring = EARTH_RADIUS * np.cos(north)
    return np.array([ring * np.cos(east), ring * np.sin(east), EARTH_RADIUS * np.sin(north)])


def _uplinks(network: Network) -> list[tuple[str, str]]:
    nodes = sorted(network.nodes, key=lambda node: node.gateway)
    return [(node.id, INTERNET) for node in nodes if node.id != INTERNET]


def _pairs(network: Network, reach: float | None) -> list[tuple[str, str]]:
    nodes = {node.id: node for node in network.nodes if node.id != INTERNET}
    ends = ((link.source, link.target) for link in network.links)
    pairs = {frozenset(pair): pair for pair in ends if INTERNET not in pair}
    neighbours = sorted(
        pairs.values(), key=lambda pair: metres_between(nodes[pair[0]], nodes[pair[1]]) or 0
    )
    placed = [node for node in nodes.values() if node.latitude is not None]
    if reach is None or len(placed) < 2:
        return neighbours
    points = np.array([_point(node) for node in placed])
    near = KDTree(points).query_pairs(reach, output_type="ndarray")
    lengths = np.linalg.norm(points[near[:, 0]] - points[near[:, 1]], axis=1)
    nearest = near[np.lexsort((*near.T, lengths))[:MAX_PLANNED_LINKS]].tolist()
    others = ((placed[a].id, placed[b].id) for a, b in nearest)
    return neighbours + [pair for pair in others if frozenset(pair) not in pairs]
