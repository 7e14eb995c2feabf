"""What the tables in force really put on each link, radio and channel."""

import numpy as np

from controller.network.graph import Floats, Graph, Ints, Matrix
from controller.routing.base import Forwarding


def loads_of(graph: Graph, shares: Matrix) -> Floats:
    """Mbit/s by arc. Traffic with no route is not carried."""
    return Forwarding(graph, shares).flows(graph.demand).sum(axis=0)


def fullest_resources(graph: Graph, utilisation: Floats) -> Ints:
    """By link, the fullest of the resources that it uses."""
    resource, arc = graph.usage.tocoo().coords
    link = np.array(graph.links)[arc]
    order = np.lexsort((-utilisation[resource], link))
    return np.asarray(resource[order[np.unique(link[order], return_index=True)[1]]], dtype=np.intp)


def by_link(graph: Graph, utilisation: Floats) -> Floats:
    """From utilisation by resource, each link's fullest direction, radio or channel."""
    return utilisation[fullest_resources(graph, utilisation)]
