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


class SavedContingency(BaseModel):
    failed: list[int]
    """Links, by their position in the network."""
    routes: dict[int, dict[int, list[tuple[int, float]]]]
    """By destination and node, the arcs and their shares."""
    peak: float
    floor: float


class SavedRefinement(BaseModel):
    bound: float | None
    mu: float
    lower_bound: float | None
    finished: bool
    notes: tuple[str, ...]
    contingencies: list[SavedContingency] = []
    node_bound: float | None = None
    refining: bool = False
    corner: tuple[str, float, float | None] | None = None


class SavedSolution(SavedRefinement):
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
    gateways: dict[str, dict[str, float]] = {}


_SAME = "failures", "method", "settled", "gateways"
_TYPES = "<i8", "<i4", "<f8"


def saved_refinement(refinement: Refinement) -> SavedRefinement:
    contingencies = [
        {
            "failed": sorted(entry.failed),
            "routes": entry.routes,
            "peak": entry.peak,
            "floor": entry.floor,
        }
        for entry in refinement.contingencies
    ]
    return SavedRefinement.model_validate(refinement._asdict() | {"contingencies": contingencies})


def revive_refinement(saved: SavedRefinement, graph: Graph) -> Refinement:
    values = {name: getattr(saved, name) for name in SavedRefinement.model_fields}
    values["contingencies"] = tuple(_contingency(entry, graph) for entry in saved.contingencies)
    values["corner"] = saved.corner and Corner(*saved.corner)
    return Refinement(**values)


def _contingency(saved: SavedContingency, graph: Graph) -> Contingency:
    routes = {
        destination: {node: tuple(route) for node, route in entries.items()}
        for destination, entries in saved.routes.items()
    }
    for destination, entries in routes.items():
        for node, route in entries.items():
            known = 0 <= min(destination, node) <= max(destination, node) < graph.node_count
            if not known or any(arc not in graph.leaving[node] for arc, _ in route):
                raise InputError("the plan does not fit its network: a stored entry leaves it")
    return Contingency(frozenset(saved.failed), routes, saved.peak, saved.floor)


def saved_solution(solution: Solution) -> SavedSolution:
    graph, shares = solution.graph, solution.base.shares
    arrays = zip(map(np.asarray, (shares.indptr, shares.indices, shares.data)), _TYPES, strict=True)
    starts, arcs, data = (
        base64.b64encode(zlib.compress(array.astype(kind).tobytes(), 3)).decode()
        for array, kind in arrays
    )
    paths = solution.paths.items()
    return SavedSolution(
        absent=graph.names(solution.absent),
        unprotected=graph.names(solution.unprotected),
        starts=starts,
        arcs=arcs,
        shares=data,
        detours=[(arc, list(path), w) for arc, mixture in paths for path, w in mixture.items()],
        **dict(saved_refinement(solution.refinement)),
        **{name: getattr(solution, name) for name in _SAME},
    )


def revive(saved: SavedSolution, network: Network) -> Solution:
    graph = Graph(network)
    paths: dict[int, dict[tuple[int, ...], float]] = {}
    for arc, path, share in saved.detours:
        paths.setdefault(arc, {})[tuple(path)] = share
    try:
        starts, arcs, data = (
            np.frombuffer(zlib.decompress(base64.b64decode(text)), kind).copy()
            for text, kind in zip((saved.starts, saved.arcs, saved.shares), _TYPES, strict=True)
        )
        shares = csr_array((data, arcs, starts), shape=(graph.node_count, graph.arc_count))
        shares.check_format()
        if any(not 0 <= arc < graph.arc_count for _, path, _ in saved.detours for arc in path):
            raise ValueError("a detour leaves the network")
        detours = detour_matrix(paths, graph.arc_count)
    except (ValueError, zlib.error) as error:
        raise InputError(f"the plan does not fit its network: {error}") from None
    return Solution(
        BaseRouting(graph, shares),
        detours,
        graph.named(saved.absent),
        graph.named(saved.unprotected),
        paths=paths,
        **revive_refinement(saved, graph)._asdict(),
        **{name: getattr(saved, name) for name in _SAME},
    )
