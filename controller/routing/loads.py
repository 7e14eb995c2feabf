"""What the tables in force really put on each link and radio."""

from controller.network.graph import Floats, Graph, Matrix
from controller.routing.base import Forwarding


def loads_of(graph: Graph, shares: Matrix) -> Floats:
    """Mbit/s by arc. Traffic with no route is not carried."""
    return Forwarding(graph, shares).flows(graph.demand).sum(axis=0)
