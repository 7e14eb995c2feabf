"""What the tables in force really put on each link and radio."""

import numpy as np

from controller.network.graph import Floats, Graph, Matrix
from controller.routing.base import Forwarding


def loads_of(graph: Graph, shares: Matrix) -> Floats:
    """Mbit/s by arc. Traffic with no route is not carried."""
    return Forwarding(graph, shares).flows(graph.demand).sum(axis=0)


def by_link(graph: Graph, utilisation: Floats) -> Floats:
    """From utilisation by resource, each link's fullest direction or radio."""
    resource, arc = graph.usage.tocoo().coords
    fullest = np.zeros(len(graph.link_ids))
    np.maximum.at(fullest, np.array(graph.links)[arc], utilisation[resource])
    return fullest
