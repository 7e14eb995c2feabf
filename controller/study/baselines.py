"""What a plan is compared with."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from controller.network.graph import Graph, LinkSet, Matrix
from controller.planning.methods import find_solution
from controller.routing.base import slots_of
from controller.routing.paths import arrival_vertices
from controller.routing.state import Routing
from controller.study.replay import Outcome, replay


def shortest_path_shares(graph: Graph, down: LinkSet) -> Matrix:
    """Reconverged equal-cost paths at cost 1 / capacity, split evenly at each hop."""
    arrival, arcs = arrival_vertices(graph), np.flatnonzero(graph.live(down))
    cost = 1 / graph.capacity
    cost = (cost + graph.backup * cost.sum())[arcs]
    tail, head = graph.tail[arcs], arrival[graph.head[arcs]]
    backwards = np.full((arrival.max() + 1,) * 2, np.inf)
    np.minimum.at(backwards, (head, tail), cost)
    distance = dijkstra(csr_array(np.nan_to_num(backwards, posinf=0)), indices=arrival)
    near, far = distance[:, tail], distance[:, head]
    tight = (far < near) & (far + cost <= near * (1 + 1e-12))
    tight &= tail != np.arange(graph.node_count)[:, None]
    rows, columns = np.nonzero(tight)
    shares = csr_array((np.ones(len(rows)), (rows, arcs[columns])), (len(tight), graph.arc_count))
    slots = slots_of(graph, shares)
    shares.data[:] = 1 / np.bincount(slots)[slots]
    return shares


def with_hindsight(graph: Graph, known: list[Outcome], tick: Callable[[], None]) -> list[Outcome]:
    """The best re-route for each set, wherever it can change the worst case or the congested share.

    `known` has some routing's outcome for each set. One that is already at most 1, and at most the
    worst optimum so far, needs no solve.
    """
    links = tuple(replace(link, backup=False) for link in graph.network.links)
    free = graph.like(replace(graph.network, links=links))
    calm, worst = Routing(find_solution(free, 0)), 0.0
    outcomes = []
    for outcome in sorted(known, key=lambda outcome: -outcome.peak):
        down, peak, harmless = outcome.down, outcome.peak, min(worst * 1.001, 1)
        if peak > harmless:
            peak = min(peak, replay(free, calm.fail(down).shares(), down).peak)
        if peak > harmless:
            peak = min(peak, find_solution(free, 0, down=down).mu)
            worst = max(worst, peak)
        outcomes.append(Outcome(down, min(peak, worst)))
        tick()
    return outcomes
