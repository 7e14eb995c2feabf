"""ξ: the paper's reconfiguration, for a whole set of dead arcs at once.

When arc k dies, the paper moves its flow onto its detour, ξ_k = p_k / (1 - p_k(k)), and does the
same to every other detour that used k. Arc by arc that is Gaussian elimination, so for a set S of
dead arcs it has a closed form that shows why the order of failures cannot matter:

    ξ_S = (I - P[S, S])^-1 P[S, live]

Row k of ξ_S takes what arc k carried from its tail to its head over live arcs. It exists if the
detours of S do not hand the traffic round among themselves for ever. Where they do, or where an
arc has no detour, the arc is *stranded*, and its traffic needs rescue.
"""

from typing import NamedTuple

import numpy as np

from controller.network.graph import Bools, Floats, Matrix


class Xi(NamedTuple):
    arcs: list[int]
    """The live arcs that some detour uses."""
    shares: Floats
    """By [dead arc, position in `arcs`]."""
    stranded: Bools
    """By dead arc."""


def xi(detours: Matrix, dead: list[int]) -> Xi:
    spans = [slice(detours.indptr[arc], detours.indptr[arc + 1]) for arc in dead]
    used = [detours.indices[span].tolist() for span in spans]
    live = sorted(set().union(*used).difference(dead))
    column = {arc: i for i, arc in enumerate(dead + live)}
    rows = np.zeros((len(dead), len(column)))
    for row, span, arcs in zip(rows, spans, used, strict=True):
        row[[column[arc] for arc in arcs]] = detours.data[span]
    among_dead, shares = rows[:, : len(dead)], rows[:, len(dead) :]
    stranded = np.array([not arcs for arcs in used], dtype=bool)
    if among_dead.any():
        reach = _closure(among_dead > 0)
        stranded = reach @ (stranded | _trapped(among_dead, reach))
        sound = np.ix_(~stranded, ~stranded)
        inverse = np.linalg.inv(np.eye(len(dead))[sound] - among_dead[sound]) * reach[sound]
        shares[~stranded] = inverse @ shares[~stranded]
        shares[stranded] = 0
    return Xi(live, shares, stranded)


def _closure(uses: Bools) -> Bools:
    """By [k, l], whether k is l or its detour leads to l's, directly or through others."""
    reach = uses | np.eye(len(uses), dtype=bool)
    while True:
        steps = reach.astype(np.float32)
        further = steps @ steps > 0
        if (further == reach).all():
            return reach
        reach = further


def _trapped(among_dead: Floats, reach: Bools) -> Bools:
    """The arcs in a ring of detours that hands back at least as much as it is given."""
    rings = reach & reach.T
    trapped = np.zeros(len(reach), dtype=bool)
    for first in np.unique(rings.argmax(axis=1)):
        ring = np.flatnonzero(rings[first])
        block = among_dead[np.ix_(ring, ring)]
        if block.any():
            trapped[ring] = np.abs(np.linalg.eigvals(block)).max() > 1 - 1e-7
    return trapped
