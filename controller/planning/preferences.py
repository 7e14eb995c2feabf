"""What a routing should be best at, and the weights that put those wishes in order.

First comes the peak utilisation, as far as it is above `ROOM`. Then come overload, loss, the rest
of the peak, and airtime. A planner has several of them in one objective, in which the whole airtime
costs 1.
"""

import numpy as np

from controller.network.graph import Graph

ROOM = 0.8
"""Traffic is kept off lossy links until the peak reaches this."""
LIGHT = 0.05
"""Measured demand is worth no detour while shortest paths keep the peak below this."""
FULL = 1 - 1e-6
"""Overload is counted from here, so that rounding leaves a full link below 1."""
NO_ROOM = 0.99
"""A place that the best routing leaves this full does not set the peak for the others."""
PEAK_WEIGHT = 20.0
"""0.1% of the peak is worth 2% of the airtime, until a proof needs more."""
LOSS_WEIGHT = 1e4
OVERLOAD_WEIGHT = 30.0
"""The airtime that is worth spending to take as much overload away."""


def loss_price(graph: Graph, peak: float) -> float:
    """The cost of losing 1 Mbit/s, or 0 if no link is lossy.

    A loss of a fraction of a point costs more than that Mbit/s could take off a peak of this size,
    even on the slowest link. Freak rates are passed over, to keep the LP well scaled.
    """
    if not graph.loss.any():
        return 0.0
    slowest = max(graph.capacity.min(), 1e-3 * float(np.median(graph.capacity)))
    return float(LOSS_WEIGHT / (peak * slowest))


def overload_weight(graph: Graph, airtime_unit: float, loss_price: float) -> float:
    """The cost of a unit of overload: more than the airtime and the loss of relieving it."""
    most_lost = float(graph.loss.max() * graph.capacity.max())
    return OVERLOAD_WEIGHT / airtime_unit + 10 * loss_price * most_lost
