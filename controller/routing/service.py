"""Who has lost service in a routing: nodes with no gateway, and demand with no path."""

from collections.abc import Container

import numpy as np

from controller.network.graph import Graph, LinkSet
from controller.network.terms import INTERNET
from controller.routing.rescue import Remains


def without_gateway(remains: Remains, drained: Container[str] = ()) -> list[str]:
    """These nodes reach neither the internet nor, in a network without that node, a gateway."""
    graph = remains.graph
    gateways = [INTERNET] if INTERNET in graph.node_index else []
    gateways = gateways or [node.id for node in graph.network.nodes if node.gateway]
    cut_off = set(range(graph.node_count) if gateways else ())
    for name in gateways:
        i = graph.node_index[name]
        cut_off = cut_off - {i} if name in drained else cut_off & remains.cut_off_from(i)
    return sorted(graph.node_ids[node] for node in cut_off)


def undelivered(remains: Remains, apart_from: Container[str] = ()) -> float:
    """The Mbit/s of demand that has no path. What those nodes send and receive is left out."""
    demand = remains.graph.demand
    if apart_from:
        counts = np.array([node not in apart_from for node in remains.graph.node_ids])
        demand = demand * np.outer(counts, counts)
    lost = (demand[group][:, list(cut_off)].sum() for cut_off, group in remains.cuts if cut_off)
    return float(f"{sum(lost):.6g}")


def lost_service(graph: Graph, down: LinkSet) -> tuple[list[str], float]:
    return without_gateway(remains := Remains(graph, down)), undelivered(remains)
