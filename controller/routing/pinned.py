"""Pinned traffic loads its gateway's uplink whatever the routes are, so no planner sees that load.

It is added to the figures here. It ends if that uplink fails, as its connections do.
"""

from collections.abc import Mapping

import numpy as np

from controller.network.graph import Graph, LinkSet
from controller.network.terms import INTERNET
from controller.routing.base import BaseRouting
from controller.routing.guarantee import stated
from controller.routing.patch import Patch, load_with


def peak_of_pins(base: BaseRouting, patches: Mapping[int, Patch], down: LinkSet) -> float:
    """The highest utilisation among the uplinks that have pinned traffic."""
    graph = base.graph
    if not graph.pinned.any():
        return 0.0
    pinned = graph.utilisation(graph.pinned * graph.live(down))
    return stated((pinned + graph.utilisation(load_with(base, patches)))[pinned > 0].max(initial=0))


def bound_with_pins(graph: Graph, bound: float | None) -> float | None:
    """`bound` holds for the traffic that is routed."""
    if bound is None or not graph.pinned.any():
        return bound
    pinned, internet = graph.utilisation(graph.pinned), graph.node_index[INTERNET]
    unpinned = max(graph.demand[internet].sum(), graph.demand[:, internet].sum())
    worst = bound
    for i in np.flatnonzero(pinned).tolist():
        arcs, routed = graph.resources[i].arcs, bound
        if len(arcs) == 1 and not graph.transit[internet]:
            routed = min(bound, unpinned / graph.capacity[arcs[0]])
        worst = max(worst, stated(pinned[i] + routed))
    return worst
