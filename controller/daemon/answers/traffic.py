"""The page's picture and the answers both need to know where a routing puts its traffic."""

from typing import Any, NamedTuple

import numpy as np

from controller.network.graph import Floats, Graph, Ints, Resource
from controller.routing.loads import fullest_resources
from controller.routing.state import Routing
from controller.routing.traffic import load_of


class Traffic(NamedTuple):
    load: Floats
    """Mbit/s by arc."""
    utilisation: Floats
    """By resource."""
    fullest: Ints
    """By link, the fullest resource that it uses."""
    airtime: Floats
    """By link, the share of the time that its own traffic takes."""


def traffic_of(routing: Routing) -> Traffic:
    graph, load = routing.graph, load_of(routing)
    utilisation = graph.utilisation(load)
    airtime = np.asarray(np.bincount(graph.links, load / graph.capacity), dtype=float)
    return Traffic(load, utilisation, fullest_resources(graph, utilisation), airtime)


def place(graph: Graph, resource: Resource) -> dict[str, Any]:
    """A resource in parts, because its own name has ids where the page wants names."""
    arc = resource.arcs[0]
    nodes = [
        graph.node_ids[node] for node in resource.nodes or (graph.tails[arc], graph.heads[arc])
    ]
    titles = {
        "channel": resource.name.partition(" around ")[0],
        "radio": resource.name.removeprefix(f"{nodes[0]}/"),
    }
    return {"kind": resource.kind, "title": titles.get(resource.kind), "nodes": nodes}


def rounded(value: float) -> float:
    return float(f"{value:.4g}")
