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
from controller.routing.contingency import Contingency
from controller.routing.detours import detour_matrix
from controller.routing.solution import Corner, Refinement, Solution


class StoredContingency(BaseModel):
    failed: list[int]
    """Links, by their position in the network."""
    routes: dict[int, dict[int, list[tuple[int, float]]]]
    """By destination and node, the arcs and their shares."""
    peak: float
    floor: float


class StoredRefinement(BaseModel):
    bound: float | None
    mu: float
    lower_bound: float | None
    finished: bool
    notes: tuple[str, ...]
    contingencies: list[StoredContingency] = []
    node_bound: float | None = None
    refining: bool = False
    corner: tuple[str, float, float | None] | None = None


class StoredSolution(StoredRefinement):
    """Part of two file formats: a field may be added, with a default, and none may change.

    Arcs are numbered by (tail, head, link), each by its position in the network.
    """

    absent: list[str]
    unprotected: list[str]
    failures: int
    method: Method
    settled: bool
    starts: str
    arcs: str
    shares: str
    """The base routing, by [destination, arc], in compressed sparse rows."""
    detours: list[tuple[int, list[int], float]]
    """The arc, a path, and the path's share."""


_SAME = "failures", "method", "settled"
_TYPES = "<i8", "<i4", "<f8"


def store_refinement(refinement: Refinement) -> StoredRefinement:
    contingencies = [
        {
            "failed": sorted(entry.failed),
            "routes": entry.routes,
            "peak": entry.peak,
            "floor": entry.floor,
        }
        for entry in refinement.contingencies
    ]
    return StoredRefinement.model_validate(refinement._asdict() | {"contingencies": contingencies})


def revive_refinement(stored: StoredRefinement, graph: Graph) -> Refinement:
    values = {name: getattr(stored, name) for name in StoredRefinement.model_fields}
    values["contingencies"] = tuple(_contingency(entry, graph) for entry in stored.contingencies)
    values["corner"] = stored.corner and Corner(*stored.corner)
    return Refinement(**values)


def _contingency(stored: StoredContingency, graph: Graph) -> Contingency:
    routes = {
        destination: {node: tuple(route) for node, route in entries.items()}
        for destination, entries in stored.routes.items()
    }
    for destination, entries in routes.items():
        for node, route in entries.items():
            known = 0 <= min(destination, node) <= max(destination, node) < graph.node_count
            if not known or any(arc not in graph.leaving[node] for arc, _ in route):
                raise InputError("the plan does not fit its network: a stored entry leaves it")
    return Contingency(frozenset(stored.failed), routes, stored.peak, stored.floor)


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
        **dict(store_refinement(solution.refinement)),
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
        **revive_refinement(stored, graph)._asdict(),
        **{name: getattr(stored, name) for name in _SAME},
    )
