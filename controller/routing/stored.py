"""A solution as plain data, for the state file and for recordings."""

import base64
import zlib

import numpy as np
from pydantic import BaseModel
from scipy.sparse import csr_array

from controller.errors import InputError
from controller.network.graph import Graph
from controller.network.model import Method, Network
from controller.routing.base import BaseRouting
from controller.routing.detours import detour_matrix
from controller.routing.solution import Solution


class StoredSolution(BaseModel):
    """Part of two file formats: a field may be added, with a default, and none may change.

    Arcs are numbered by (tail, head, link), each by its position in the network.
    """

    absent: list[str]
    unprotected: list[str]
    failures: int
    bound: float | None
    mu: float
    method: Method
    lower_bound: float | None
    finished: bool
    settled: bool
    notes: tuple[str, ...]
    starts: str
    arcs: str
    shares: str
    """The base routing, by [destination, arc], in compressed sparse rows."""
    detours: list[tuple[int, list[int], float]]
    """The arc, a path, and the path's share."""


_SAME = ("failures", "bound", "mu", "method", "lower_bound", "finished", "settled", "notes")
_TYPES = "<i8", "<i4", "<f8"


def store(solution: Solution) -> StoredSolution:
    graph, shares = solution.graph, solution.base.shares
    arrays = zip(map(np.asarray, (shares.indptr, shares.indices, shares.data)), _TYPES, strict=True)
    starts, arcs, data = (
        base64.b64encode(zlib.compress(array.astype(kind).tobytes(), 3)).decode()
        for array, kind in arrays
    )
    paths = solution.paths.items()
    return StoredSolution(
        absent=graph.names(solution.absent),
        unprotected=graph.names(solution.unprotected),
        starts=starts,
        arcs=arcs,
        shares=data,
        detours=[(arc, list(path), w) for arc, mixture in paths for path, w in mixture.items()],
        **{name: getattr(solution, name) for name in _SAME},
    )


def revive(stored: StoredSolution, network: Network) -> Solution:
    graph = Graph(network)
    paths: dict[int, dict[tuple[int, ...], float]] = {}
    for arc, path, share in stored.detours:
        paths.setdefault(arc, {})[tuple(path)] = share
    try:
        starts, arcs, data = (
            np.frombuffer(zlib.decompress(base64.b64decode(text)), kind).copy()
            for text, kind in zip((stored.starts, stored.arcs, stored.shares), _TYPES, strict=True)
        )
        shares = csr_array((data, arcs, starts), shape=(graph.node_count, graph.arc_count))
        shares.check_format()
        if any(not 0 <= arc < graph.arc_count for _, path, _ in stored.detours for arc in path):
            raise ValueError("a detour leaves the network")
        detours = detour_matrix(paths, graph.arc_count)
    except (ValueError, zlib.error) as error:
        raise InputError(f"the plan does not fit its network: {error}") from None
    return Solution(
        BaseRouting(graph, shares),
        detours,
        graph.named(stored.absent),
        graph.named(stored.unprotected),
        paths=paths,
        **{name: getattr(stored, name) for name in _SAME},
    )
