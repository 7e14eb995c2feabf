"""The columns and rows that the search has found and not yet forgotten."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from controller.network.graph import Bools, Floats, Graph, Ints, LinkSet, Matrix
from controller.planning.highs import AT_LOWER, AT_UPPER, BASIC
from controller.routing.detours import Mixture, path_matrix
from controller.routing.paths import Path

PATIENCE = 2
"""How many rounds a row or a column may sit idle."""


class Row(NamedTuple):
    """While the links `failed` are down, a cap on a resource, or on what a dead arc is handed."""

    reserves: bool
    """Whether the subject is a dead arc, and not a resource."""
    subject: int
    failed: LinkSet

    @property
    def is_own(self) -> bool:
        """Whether it only makes a detour take its own arc's base load. Each arc has one."""
        return self.reserves and len(self.failed) == 1


@dataclass(slots=True)
class RowState:
    arcs: tuple[int, ...]
    coefficients: list[float]
    dead: tuple[int, ...]
    """The arcs whose detours count in this row."""
    status: int = BASIC
    idle: int = 0


def state_of(graph: Graph, row: Row) -> RowState:
    dead = tuple(graph.arcs_of(row.failed))
    if row.reserves:
        return RowState((row.subject,), [1.0], () if row.is_own else dead)
    arcs = tuple(arc for arc in graph.resources[row.subject].arcs if arc not in dead)
    return RowState(arcs, [1 / graph.capacity[arc] for arc in arcs], dead)


class RowMatrices:
    def __init__(self, graph: Graph, rows: dict[Row, RowState]) -> None:
        self.rows, states = list(rows), rows.values()
        self.coefficients = path_matrix([state.arcs for state in states], graph.arc_count)
        """By [row, arc], the weight of the arc's load."""
        self.coefficients.data[:] = [c for state in states for c in state.coefficients]
        self.dead = path_matrix([state.dead for state in states], graph.arc_count)
        """By [row, arc], 1 where the arc's detour counts."""
        self.reserves: Bools = np.array([row.reserves for row in rows], dtype=bool)
        self.subjects: Ints = np.array([row.subject for row in rows], dtype=np.intp)


@dataclass(slots=True)
class PathState:
    status: int = AT_LOWER
    idle: int = 0


class FlowColumns:
    """Whole flows, each of one commodity. The arrays are replaced, never changed in place."""

    def __init__(self, flows: Matrix, airtime: Floats) -> None:
        """One flow per commodity, to start from."""
        self.flows, self.airtime = flows, airtime
        self.commodity: Ints = np.arange(flows.shape[0])
        self.weight: Floats = np.ones(flows.shape[0])
        self.status: Ints = np.full(flows.shape[0], BASIC)
        self.idle: Ints = np.zeros(flows.shape[0], dtype=np.intp)
        self.original = np.ones(flows.shape[0], dtype=bool)

    def add(self, commodities: Ints, flows: Matrix, airtime: Floats) -> None:
        zeros = np.zeros(len(commodities), dtype=np.intp)
        self.flows = csr_array(vstack([self.flows, flows], format="csr"))
        self.airtime = np.append(self.airtime, airtime)
        self.commodity = np.append(self.commodity, commodities)
        self.weight = np.append(self.weight, zeros)
        self.status = np.append(self.status, zeros + AT_LOWER)
        self.idle = np.append(self.idle, zeros)
        self.original = np.append(self.original, zeros > 0)

    def forget_idle(self) -> None:
        keep = (self.idle <= PATIENCE) | self.original
        self.flows, self.airtime = self.flows[keep], self.airtime[keep]
        self.commodity, self.weight = self.commodity[keep], self.weight[keep]
        self.status, self.idle = self.status[keep], self.idle[keep]
        self.original = self.original[keep]


class Protection:
    """The failure rows, and the paths on offer to the arcs that are dead in them.

    An arc that is dead in no row is not in the LP at all: it keeps the detour that it has.
    """

    def __init__(self, graph: Graph, detours: dict[int, Mixture]) -> None:
        self.graph, self.detours = graph, dict(detours)
        self.rows: dict[Row, RowState] = {}
        self.paths: dict[int, dict[Path, PathState]] = {}
        self._times_dropped: dict[Row, int] = {}

    def add_path(self, arc: int, path: Path) -> bool:
        if path in self.paths[arc]:
            return False
        self.paths[arc][path] = PathState()
        return True

    def add_rows(self, rows: Iterable[Row]) -> int:
        before = len(self.rows)
        for row in rows:
            if row not in self.rows and not row.is_own:
                self._add_row(row)
        return len(self.rows) - before

    def _add_row(self, row: Row) -> None:
        self.rows[row] = state_of(self.graph, row)
        for arc in self.rows[row].dead:
            if arc not in self.paths:
                mixture = self.detours[arc]
                self.paths[arc] = {path: PathState() for path in mixture}
                self.paths[arc][max(mixture, key=mixture.__getitem__)].status = BASIC
                self.rows[self._own_row(arc)] = RowState((arc,), [1.0], (), AT_UPPER)

    def _own_row(self, arc: int) -> Row:
        return Row(True, arc, frozenset({self.graph.links[arc]}))

    def forget_idle(self) -> None:
        for row, state in list(self.rows.items()):
            # A row that keeps coming back stays for longer each time, so the search cannot cycle.
            dropped = self._times_dropped.get(row, 0)
            if state.idle > PATIENCE << dropped and not row.is_own:
                self._times_dropped[row] = dropped + 1
                del self.rows[row]
        needed = {arc for state in self.rows.values() for arc in state.dead}
        for arc, paths in list(self.paths.items()):
            if arc not in needed:
                del self.paths[arc], self.rows[self._own_row(arc)]
                continue
            for path, state_of_path in list(paths.items()):
                if state_of_path.idle > 2 * PATIENCE and path not in self.detours[arc]:
                    del paths[path]
