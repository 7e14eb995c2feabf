"""Other demands that are as likely as a modelled one."""

import numpy as np

from controller.network.graph import Floats, Graph
from controller.network.terms import INTERNET

VARIATIONS = 4
SPREAD = 3.0
"""A node's traffic is multiplied or divided by up to this."""


def varied(graph: Graph, seed: int) -> Floats:
    """Mbit/s by [destination, source], with the same total as the graph's own."""
    factors = SPREAD ** np.random.default_rng(seed).uniform(-1, 1, graph.node_count)
    if INTERNET in graph.node_index:
        factors[graph.node_index[INTERNET]] = 1
    demand = graph.demand * np.outer(factors, factors)
    return np.asarray(demand * graph.demand.sum() / demand.sum())
