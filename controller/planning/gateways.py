"""Each node's new hosts are shared among the gateways before anybody knows what they will fetch.

A node's shares are those of the largest download that it could have, were its hosts to turn greedy
now. They leave the nearest gateway only for a real gain.
"""

from contextlib import suppress
from math import inf

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array

from controller.errors import SolverError
from controller.network.graph import Bools, Floats, Graph
from controller.network.model import DemandModel
from controller.network.terms import INTERNET
from controller.planning.highs import Program, minimise
from controller.planning.throughput import incidence, usable_arcs
from controller.routing.base import Forwarding
from controller.routing.paths import ShortestPaths, backups_last, path_cost
from controller.routing.solution import Solution

WORTHWHILE = 1.25
"""Farther gateways must multiply a node's throughput by this."""
COMPANY = 3
"""A gateway's own links are shared by all who turn greedy, and a node expects so many to."""
LEAST_SHARE = 0.05
MAX_WORK = 100_000
"""Nodes × arcs are limited to this. A node beyond it has the shares of the one before it."""


def gateway_shares(solution: Solution) -> dict[str, dict[str, float]]:
    """There are none unless several gateways work."""
    graph = solution.graph
    if (internet := graph.node_index.get(INTERNET)) is None:
        return {}
    live = graph.live(solution.absent)
    uplinks = [arc for arc in graph.leaving[internet] if live[arc]]
    if len({graph.heads[arc] for arc in uplinks}) < 2:
        return {}
    uplinks = [arc for arc in uplinks if not graph.backup[arc]] or uplinks
    # The nearest gateway is the nearest within the mesh, however slow its uplink is.
    cost = path_cost(graph)
    cost[uplinks] = 1e-9 * cost.min()
    paths = ShortestPaths(graph, backups_last(graph, cost), live)
    distance, last = (each[0] for each in paths.outwards(np.array([internet])))
    download, budget = _Download(solution, uplinks), MAX_WORK // graph.arc_count
    heads, shares = graph.head[uplinks], dict[int, dict[int, float]]()
    away = np.where(heads[:, None] == np.arange(graph.node_count), 0, paths.outwards(heads)[0])
    for node in np.argsort(distance, kind="stable").tolist():
        if node == internet or last[node] < 0:
            continue
        before = graph.tails[last[node]]
        nearest = np.unique(heads[away[:, node] <= 1.001 * away[:, node].min()]).tolist()
        rates = _planned_split(solution, node, uplinks)
        if not rates and (budget := budget - 1) >= 0:
            rates = download.best(node, nearest)
        shares[node] = rates or shares.get(before) or {nearest[0]: 1.0}
    return {graph.node_ids[node]: _rounded(graph, rates) for node, rates in sorted(shares.items())}


def _rounded(graph: Graph, rates: dict[int, float]) -> dict[str, float]:
    least = min(LEAST_SHARE * sum(rates.values()), max(rates.values()))
    kept = {gateway: rate for gateway, rate in sorted(rates.items()) if rate >= least}
    return {graph.node_ids[k]: round(rate / sum(kept.values()), 2) for k, rate in kept.items()}


def _planned_split(solution: Solution, node: int, uplinks: list[int]) -> dict[int, float]:
    """By gateway, how the plan splits the larger of a node's given download and upload."""
    graph, internet = solution.graph, solution.graph.tails[uplinks[0]]
    down, up = graph.demand[node, internet], graph.demand[internet, node]
    if isinstance(graph.network.demand, DemandModel) or not (down or up):
        return {}
    source, target = (internet, node) if down >= up else (node, internet)
    sent = 1.0 * (np.arange(graph.node_count) == source)
    flow = Forwarding(graph, solution.base.shares[[target]]).flows(sent[None]).toarray()[0]
    by_link = np.bincount(graph.links, flow).astype(float)
    return _by_gateway(graph, uplinks, by_link[[graph.links[arc] for arc in uplinks]])


def _by_gateway(graph: Graph, uplinks: list[int], rates: Floats) -> dict[int, float]:
    found: dict[int, float] = {}
    for arc, rate in zip(uplinks, rates.tolist(), strict=True):
        if rate > 1e-9:
            found[graph.heads[arc]] = found.get(graph.heads[arc], 0) + rate
    return found


def _room(solution: Solution, uplinks: list[int]) -> Floats:
    """By resource, a newcomer can have all that is free, and half of what greedy pairs take."""
    graph, base = solution.graph, solution.base
    wanted, load = np.zeros((graph.node_count,) * 2), np.zeros(graph.arc_count)
    for each in graph.network.greedy:
        source, target = (graph.node_index[end] for end in each.pair.ends)
        wanted[target, source] += each.rate
        for arc, share in graph.uplink_arcs(each.pair):
            load[arc] += share * each.rate
    load += Forwarding(graph, base.shares).flows(wanted).sum(axis=0)
    free = np.maximum(1 - graph.utilisation(base.load + graph.pinned), 0.1)
    room = free - np.minimum(graph.utilisation(load), free) / 2
    exits = {*uplinks, *(arc for uplink in uplinks for arc in graph.leaving[graph.heads[uplink]])}
    is_exit = [each.kind != "channel" and exits.issuperset(each.arcs) for each in graph.resources]
    return np.where(is_exit, room / COMPANY, room)


class _Download:
    """The LP for the largest flow from the internet to one node. Its columns are the arcs."""

    def __init__(self, solution: Solution, uplinks: list[int]) -> None:
        self._graph, self._uplinks = (graph := solution.graph), uplinks
        self._open = usable_arcs(graph, solution.absent) & np.array(graph.transit)[graph.tail]
        self._open[graph.entering[graph.tails[uplinks[0]]]] = False
        self._matrix = csc_array(block_array([[incidence(graph)], [csr_array(graph.usage)]]))
        self._room = _room(solution, uplinks)
        # Among equal flows the shortest wins, and a path of any length is worth having.
        airtime = np.where(np.isin(np.arange(graph.arc_count), uplinks), 0, 1 / graph.capacity)
        self._cost = 1e-3 * np.minimum(airtime * np.median(graph.capacity), 10)
        self._cost[uplinks] = -1

    def best(self, node: int, nearest: list[int]) -> dict[int, float]:
        """Mbit/s by gateway. There are none if the solver fails.

        Gateways that are equally near all get hosts, since others may come to fill any of them.
        """
        heads = self._graph.head[self._uplinks]
        with suppress(SolverError):
            rates = self._largest(node, heads >= 0)
            if [*rates] != nearest:
                alone = {k: self._largest(node, heads == k).get(k, 0.0) for k in nearest}
                if sum(rates.values()) < WORTHWHILE * max(alone.values()):
                    return alone
            return rates
        return {}

    def _largest(self, node: int, used: Bools) -> dict[int, float]:
        graph, upper = self._graph, np.where(self._open, inf, 0)
        upper[self._uplinks] = np.where(used, inf, 0)
        balance = np.zeros(graph.node_count)
        balance[[node, graph.tails[self._uplinks[0]]]] = inf
        rows = np.append(-balance, np.full(len(self._room), -inf)), np.append(balance, self._room)
        upper[graph.leaving[node]] = 0
        found = minimise(Program(self._cost, self._matrix, *rows, np.zeros(len(upper)), upper))
        return _by_gateway(graph, self._uplinks, found.values[self._uplinks])
