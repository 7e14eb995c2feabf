"""A routing daemon would choose these routes. wr3's are compared with them."""

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Graph, Ints, LinkSet, Matrix
from controller.routing.base import slots_of
from controller.routing.paths import ShortestPaths


def transmissions(graph: Graph) -> Floats:
    """By arc, this is the ETX of Babel and OLSR, for which a packet and its receipt must arrive."""
    arriving = np.ones(len(graph.link_ids))
    np.multiply.at(arriving, graph.links, np.maximum(1 - graph.loss, 1e-3))
    return 1 / arriving[graph.links]


def shortest_path_shares(
    graph: Graph, down: LinkSet, destinations: Ints | None = None, cost: Floats | None = None
) -> Matrix:
    """Reconverged equal-cost paths, split evenly at each hop. The default cost is 1 / capacity."""
    targets = np.arange(graph.node_count) if destinations is None else destinations
    live, cost = graph.live(down), 1 / graph.capacity if cost is None else cost
    cost = cost + graph.backup * cost.sum()
    distance, _ = ShortestPaths(graph, cost, live).towards(targets)
    near, far = distance[:, graph.tail], distance[:, graph.head]
    tight = live & (far < near) & (far + cost <= near * (1 + 1e-12)) & np.isfinite(near)
    tight &= np.array(graph.transit)[graph.head] | (graph.head == targets[:, None])
    shares = csr_array(tight.astype(float))
    slots = slots_of(graph, shares)
    shares.data[:] = 1 / np.bincount(slots)[slots]
    return shares
