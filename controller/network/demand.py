"""Traffic between nodes: as given, or from a model."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.network.model import Demand, DemandModel, Network, Pair
from controller.network.terms import INTERNET

DAMPING = 0.85
FLOOR = 0.02
"""Beside measured demand, the share of the model that is kept."""
UPSTREAM = 0.25
"""What a node sends to the internet, as a share of what it receives."""


def demand_matrix(network: Network) -> NDArray[np.float64]:
    """Mbit/s by [destination, source]."""
    index = {node.id: i for i, node in enumerate(network.nodes)}
    if isinstance(network.demand, DemandModel):
        model = _gateway_demand if network.demand.kind == "gateway" else _pagerank_demand
        matrix = network.demand.scale * model(network, index)
        if network.demand.measured is not None:
            matrix = np.maximum(FLOOR * matrix, _listed(network.demand.measured, index))
        if network.demand.hopeless:
            matrix = np.maximum(matrix, _listed(network.demand.hopeless, index))
    else:
        matrix = _listed(network.demand, index)
    np.fill_diagonal(matrix, 0)
    return matrix


def with_fixed_demand(network: Network) -> Network:
    """The same demand as a list, so that it stays as it is when links are changed or added.

    A model's demand can grow with capacity, which would make an upgrade look like a loss.
    `demand_source` and `demand_model` still tell where the figures came from.
    """
    if not isinstance(model := network.demand, DemandModel):
        return network
    names, pinned = [node.id for node in network.nodes], pinned_demand(network)
    kept = tuple(pair.at(rate) for pair, rate in pinned.items())
    free = demand_matrix(network) - _listed(kept, {name: i for i, name in enumerate(names)})
    targets, sources = np.nonzero(free > 0)
    pairs = zip(sources.tolist(), targets.tolist(), free[targets, sources].tolist(), strict=True)
    listed = (Demand(names[source], names[target], rate) for source, target, rate in pairs)
    return replace(network, demand=(*listed, *kept), fixed_from=model)


def _listed(demands: tuple[Demand, ...], index: dict[str, int]) -> NDArray[np.float64]:
    matrix = np.zeros((len(index), len(index)))
    for demand in demands:
        source, target = demand.pair.ends
        matrix[index[target], index[source]] += demand.rate
    return matrix


def pinned_demand(network: Network) -> dict[Pair, float]:
    """The matrix has this traffic between its node and its gateway, and so on no uplink."""
    demand, rates = network.demand, dict[Pair, float]()
    if isinstance(demand, DemandModel):
        demand = (*(demand.measured or ()), *demand.hopeless)
    for each in demand:
        if each.via:
            rates[each.pair] = each.rate + rates.get(each.pair, 0)
    return rates


def _pagerank_demand(network: Network, index: dict[str, int]) -> NDArray[np.float64]:
    count = len(index)
    capacity = np.zeros((count, count))
    for link in network.links:
        source, target = index[link.source], index[link.target]
        capacity[target, source] += link.capacities[0]
        if not link.directed:
            capacity[source, target] += link.capacities[1]
    leaving = capacity.sum(axis=0)
    # A node with no way out hands its rank to all nodes alike, which only rescales the solution.
    step = capacity / np.where(leaving > 0, leaving, 1)
    rank = np.linalg.solve(np.eye(count) - DAMPING * step, np.ones(count))
    return np.outer(rank / rank.sum(), leaving)


def _gateway_demand(network: Network, index: dict[str, int]) -> NDArray[np.float64]:
    matrix = np.zeros((len(index), len(index)))
    if INTERNET in index:
        users = np.array([1.0 + node.clients for node in network.nodes])
        matrix[:, index[INTERNET]] = users
        matrix[index[INTERNET], :] = UPSTREAM * users
    return matrix
