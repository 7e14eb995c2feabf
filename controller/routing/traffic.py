"""What a routing puts on each link now, and whether the rates behind that are known."""

from controller.network.graph import Floats, Graph, Resource
from controller.routing.base import without_trickle
from controller.routing.patch import load_with
from controller.routing.state import Routing


def load_of(routing: Routing) -> Floats:
    """Mbit/s by arc."""
    graph = routing.graph
    load = without_trickle(graph, load_with(routing.solution.base, routing.patches)) + graph.pinned
    load[graph.arcs_of(routing.down)] = 0
    return load


def has_assumed_rate(graph: Graph, place: Resource) -> bool:
    """An assumed rate somewhere else makes a place's figure no less real."""
    return any(graph.network.links[graph.links[arc]].qualities is not None for arc in place.arcs)
