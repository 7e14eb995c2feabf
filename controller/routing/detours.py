"""The protection routing as mixtures of paths."""

from collections.abc import Container, Mapping, Sequence
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Graph, Ints, LinkSet, Matrix
from controller.routing.cuts import Cuts, has_way_round
from controller.routing.paths import Path, ShortestPaths, backups_last, path_cost, shortest_detour

Mixture = dict[Path, float]
"""Paths from one arc's tail to its head, with shares that sum to 1."""
CROWDED = 24
"""From a node with more arcs than this, a search for each arc's detour takes too long."""


def shortest_detours(cuts: Cuts, known: Mapping[int, Mixture] | None = None) -> dict[int, Mixture]:
    """A detour for every live arc that has a way round: the known one, or the shortest."""
    graph, detours = cuts.graph, dict(known or {})
    costs = backups_last(graph, path_cost(graph))
    cost, guesses = costs.tolist(), _guesses(graph, costs, cuts.down, detours)
    mates: dict[int, set[int]] = {}
    for risk in graph.risks.values():
        for link in risk:
            mates.setdefault(link, set(cuts.down)).update(risk)
    for arc, link in enumerate(graph.links):
        if arc in detours or link in cuts.down:
            continue
        if link in cuts.unprotected and not has_way_round(graph, arc, cuts.down):
            continue
        # A detour is no use if it fails together with its link.
        barred, path = mates.get(link, cuts.down), guesses.get(arc)
        if not path or any(graph.links[a] == link or graph.links[a] in barred for a in path):
            _, path = shortest_detour(graph, arc, cost, barred)
        if path := path or shortest_detour(graph, arc, cost, cuts.down)[1]:
            detours[arc] = {path: 1.0}
    return detours


def _guesses(graph: Graph, cost: Floats, down: LinkSet, known: Container[int]) -> dict[int, Path]:
    """For the arcs of crowded nodes, the cheapest way to the head that starts with another arc.

    It may come back to the arc's own link. If it does not, no detour is shorter.
    """
    live = graph.live(down)
    crowded: list[Ints] = [
        np.array([arc for arc in arcs if live[arc]], dtype=np.intp)
        for arcs in graph.leaving
        if len(arcs) > CROWDED and not all(arc in known or not live[arc] for arc in arcs)
    ]
    if not crowded:
        return {}
    paths, goals = ShortestPaths(graph, cost, live), np.unique(graph.head[np.concatenate(crowded)])
    distance, onward = paths.towards(goals)
    trees, transit, guesses = paths.first_arcs(onward), np.array(graph.transit), {}
    for arcs in crowded:
        heads = graph.head[arcs]
        rows = np.searchsorted(goals, heads)
        lengths = cost[arcs] + distance[np.ix_(rows, heads)]
        lengths[~transit[heads] & (heads != heads[:, None])] = np.inf
        np.fill_diagonal(lengths, np.inf)
        for i in np.flatnonzero(np.isfinite(lengths.min(axis=1))).tolist():
            path = [int(arcs[lengths[i].argmin()])]
            while (step := int(trees[rows[i], graph.heads[path[-1]]])) >= 0:
                path.append(step)
            guesses[int(arcs[i])] = tuple(path)
    return guesses


def path_matrix(paths: Sequence[Path], arc_count: int) -> Matrix:
    """By [path, arc], 1 where the path uses the arc."""
    starts = np.append(0, np.cumsum([len(path) for path in paths], dtype=np.intp))
    arcs = np.fromiter(chain.from_iterable(paths), dtype=np.intp, count=starts[-1])
    return csr_array((np.ones(len(arcs)), arcs, starts), shape=(len(paths), arc_count))


def detour_matrix(detours: Mapping[int, Mixture], arc_count: int) -> Matrix:
    """The protection routing p, by [arc, arc]."""
    owners = [arc for arc, mixture in detours.items() for _ in mixture]
    paths = [path for mixture in detours.values() for path in mixture]
    shares = [share for mixture in detours.values() for share in mixture.values()]
    mixing = csr_array((shares, (owners, range(len(paths)))), shape=(arc_count, len(paths)))
    return csr_array(mixing @ path_matrix(paths, arc_count))
