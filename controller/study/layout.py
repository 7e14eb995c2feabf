"""Where a picture puts the nodes: on the map where it can, and otherwise by their links."""

from cmath import rect
from collections import Counter
from collections.abc import Iterable
from math import cos, radians, sqrt
from statistics import median

import networkx as nx

from controller.network.model import Node

Spots = dict[str, complex]
"""By node, east + north × j."""
METRES_PER_DEGREE = 111_200
GOLDEN_ANGLE = 2.39996
MAX_EXACT = 250
"""A larger part gets a quicker and rougher layout."""


def by_links(mesh: "nx.Graph[str]") -> Spots:
    """Each part is laid out alone, with links about 1 long. The parts fill rows, largest first."""
    parts = sorted(nx.connected_components(mesh), key=lambda part: (-len(part), min(part)))
    drawn = [_part(mesh, sorted(part)) for part in parts]
    sizes = [complex(*(max(v) + 1 for v in zip(*map(_xy, s.values()), strict=True))) for s in drawn]
    width = max(sizes[0].real, sqrt(1.3 * sum(size.real * size.imag for size in sizes)))
    spots, corner, height = Spots(), 0j, 0.0
    for part, size in zip(drawn, sizes, strict=True):
        if corner.real + size.real > width:
            corner, height = complex(0, corner.imag + height), 0
        spots |= {node: (corner + spot).conjugate() for node, spot in part.items()}
        corner, height = corner + size.real, max(height, size.imag)
    return spots


def _xy(spot: complex) -> tuple[float, float]:
    return spot.real, spot.imag


def _part(mesh: "nx.Graph[str]", nodes: list[str]) -> Spots:
    part: nx.Graph[str] = nx.Graph()
    part.add_nodes_from(nodes)
    part.add_edges_from(sorted(mesh.edges(nodes)))
    is_small = len(nodes) <= MAX_EXACT
    places = nx.kamada_kawai_layout(part) if is_small else nx.spring_layout(part, seed=0)
    spots = {node: complex(*place) for node, place in places.items()}
    unit = median([abs(spots[a] - spots[b]) for a, b in part.edges] or [1]) or 1
    corner = complex(*map(min, zip(*map(_xy, spots.values()), strict=True)))
    return {node: (spot - corner) / unit for node, spot in spots.items()}


def by_positions(mesh: "nx.Graph[str]", nodes: Iterable[Node]) -> Spots:
    """In metres. A node with no position goes among its neighbours, if any of those has a spot."""
    known = {n.id: (n.latitude, n.longitude or 0) for n in nodes if n.latitude is not None}
    north, east = (sorted(each)[len(each) // 2] for each in zip(*known.values(), strict=True))
    spots = {
        node: METRES_PER_DEGREE
        * complex(((longitude - east + 180) % 360 - 180) * cos(radians(north)), latitude - north)
        for node, (latitude, longitude) in known.items()
    }
    step = (median(map(abs, spots.values())) or 100) / sqrt(len(mesh)) / 4
    for layer in list(nx.bfs_layers(mesh, list(spots)))[1:]:
        for node in layer:
            near = [_xy(spots[other]) for other in mesh[node] if other in spots]
            spots[node] = complex(*map(median, zip(*near, strict=True)))
    # Nodes on one roof are fanned out, so that each can be seen.
    roofs = Counter[tuple[int, int]]()
    for node, spot in spots.items():
        roof = round(spot.real / step), round(spot.imag / step)
        spots[node] += rect(step * sqrt(roofs[roof]), roofs[roof] * GOLDEN_ANGLE)
        roofs[roof] += 1
    return spots
