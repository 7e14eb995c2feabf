"""The protection routing as mixtures of paths."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Matrix
from controller.routing.cuts import Cuts, has_way_round
from controller.routing.paths import Path, backups_last, path_cost, shortest_detour

Mixture = dict[Path, float]
"""Paths from one arc's tail to its head, with shares that sum to 1."""


def shortest_detours(cuts: Cuts, known: Mapping[int, Mixture] | None = None) -> dict[int, Mixture]:
    """A detour for every live arc that has a way round: the known one, or the shortest."""
    graph, detours = cuts.graph, dict(known or {})
    cost = backups_last(graph, path_cost(graph)).tolist()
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
        _, path = shortest_detour(graph, arc, cost, mates.get(link, cuts.down))
        if path := path or shortest_detour(graph, arc, cost, cuts.down)[1]:
            detours[arc] = {path: 1.0}
    return detours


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
