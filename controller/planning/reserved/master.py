"""The restricted master LP: the best mixture of the columns found so far.

It is built afresh each round and started from the last basis. That costs little next to the
simplex, and lets idle rows and columns go and the scaling follow the solution.
"""

from dataclasses import dataclass
from math import inf

import numpy as np
from scipy.sparse import csc_array, csr_array, hstack, vstack

from controller.errors import OutOfTimeError, SolverError
from controller.network.graph import Floats, Graph, Ints, Matrix
from controller.planning.highs import (
    AT_LOWER,
    BASIC,
    PRIMAL_SIMPLEX,
    Basis,
    Optimum,
    Program,
    minimise,
)
from controller.planning.reserved.columns import FlowColumns, Protection, RowMatrices
from controller.planning.reserved.goal import Goal, Slack
from controller.routing.detours import Mixture, path_matrix

LENGTH_WEIGHT = 0.01
"""The cost of a detour's airtime, next to the same airtime with no failure."""
IDLE_ROOM = 0.06
"""A row is idle while it is this far from binding."""


@dataclass(frozen=True)
class Round:
    """The master's optimum, and its prices."""

    objective: float
    reserved: dict[int, float]
    """By arc, the flow of its detour."""
    limits: Floats
    broken: bool
    rows: RowMatrices
    prices: Floats
    """By row, per unit of utilisation or per Mbit/s."""
    goal: Goal
    effort: float
    """About the seconds that it took, counted in work so that a solve is repeatable."""


class _Flows:
    """The flow columns' part of the LP.

    Each commodity's heaviest flow is its key, and the others enter by how they differ from it.
    That is far sparser, and a commodity with one flow needs no row.
    """

    def __init__(self, columns: FlowColumns, coefficients: Matrix, costs: Floats) -> None:
        self.columns = columns
        order = np.lexsort((-columns.weight, columns.commodity))
        first = np.unique(columns.commodity[order], return_index=True)[1]
        self.keys, self.others = order[first], np.delete(order, first)
        self.key_of = self.keys[columns.commodity[self.others]]
        self.contested, self.choice_row = np.unique(self.key_of, return_inverse=True)
        differences = columns.flows[self.others] - columns.flows[self.key_of]
        self.block = csc_array(coefficients @ differences.T)
        is_key = np.bincount(self.keys, minlength=len(order))
        self.fixed: Floats = np.asarray(coefficients @ (is_key @ columns.flows))
        self.cost, self.fixed_cost = costs[self.others] - costs[self.key_of], costs[self.keys].sum()

    def update(self, values: Floats, status: Ints, choice_status: Ints) -> None:
        columns = self.columns
        weight = np.zeros(len(columns.weight))
        weight[self.others] = values
        weight[self.keys] = 1 - np.bincount(self.key_of, values, len(weight))[self.keys]
        weight[weight < 1e-11] = 0
        columns.weight = weight / np.bincount(columns.commodity, weight)[columns.commodity]
        # A key is in the basis exactly when the slack of its commodity's row is.
        columns.status = np.full(len(weight), BASIC)
        columns.status[self.contested[choice_status != BASIC]] = AT_LOWER
        columns.status[self.others] = status
        columns.idle = np.where((columns.status == BASIC) | (weight > 0), 0, columns.idle + 1)


class _Paths:
    """The path columns' part of the LP."""

    def __init__(
        self, protection: Protection, coefficients: Matrix, dead: Matrix, goal: Goal
    ) -> None:
        self.protection, graph = protection, protection.graph
        self.entries = [
            (arc, path, state)
            for arc, paths in protection.paths.items()
            for path, state in paths.items()
        ]
        owners = np.array([arc for arc, _, _ in self.entries], dtype=np.intp)
        paths = path_matrix([path for _, path, _ in self.entries], graph.arc_count)
        # A detour is measured in what its arc and its widest path can both carry, so that the
        # solver's tolerance is small on every link, however thin.
        widest = np.zeros(graph.arc_count)
        narrowest = np.minimum.reduceat(graph.capacity[paths.indices], paths.indptr[:-1])
        np.maximum.at(widest, owners, narrowest)
        self.units = goal.unit * np.minimum(widest, graph.capacity)
        own = [(row.subject,) if row.reserves else () for row in protection.rows]
        taken = csc_array(path_matrix(own, graph.arc_count))[:, owners]
        spilt = (coefficients @ paths.T) * csc_array(dead)[:, owners]
        self.block = csc_array((spilt - taken) * self.units[owners])
        length = graph.airtime(paths) / goal.airtime_unit + paths @ goal.tolls(graph)
        self.cost = LENGTH_WEIGHT * length * self.units[owners]

    def update(self, values: Floats, status: Ints) -> dict[int, float]:
        """Returns each detour's flow."""
        mixtures: dict[int, Mixture] = {}
        pairs = zip(values.tolist(), status.tolist(), strict=True)
        for (arc, path, state), (value, code) in zip(self.entries, pairs, strict=True):
            state.status, state.idle = code, 0 if code == BASIC else state.idle + 1
            if value > 1e-12:
                mixtures.setdefault(arc, {})[path] = value
        reserved = dict.fromkeys(self.protection.paths, 0.0)
        for arc, mixture in mixtures.items():
            total = sum(mixture.values())
            self.protection.detours[arc] = {path: value / total for path, value in mixture.items()}
            reserved[arc] = total * self.units[arc]
        return reserved


class Master:
    def __init__(self, graph: Graph, columns: FlowColumns, protection: Protection) -> None:
        self.graph, self.columns, self.protection = graph, columns, protection
        self._slack_status: dict[object, int] = {}

    def solve(self, goal: Goal, seconds: float) -> Round:
        """Solve, and leave the optimum in the columns' weights and the detours."""
        rows, states = list(self.protection.rows), list(self.protection.rows.values())
        matrices = RowMatrices(self.graph, self.protection.rows)
        tolls = self.columns.flows @ goal.tolls(self.graph)
        costs = np.asarray(self.columns.airtime / goal.airtime_unit + tolls)
        flows = _Flows(self.columns, matrices.coefficients, costs)
        paths = _Paths(self.protection, matrices.coefficients, matrices.dead, goal)
        slack = Slack(goal, rows, self.graph)
        units = np.array(
            [paths.units[row.subject] if row.reserves else slack.unit(row.subject) for row in rows]
        )

        program, scale = _assemble(flows, paths, slack, units)
        others = [state.status for _, _, state in paths.entries]
        others += [self._slack_status.get(name, AT_LOWER) for name in slack.names]
        start = Basis(
            np.append(self.columns.status[flows.others], others),
            np.array([state.status for state in states] + [BASIC] * len(flows.contested)),
        )
        optimum = _minimise(program, seconds, start)

        parts = np.cumsum([len(flows.others), len(paths.entries)])
        values = np.split(np.maximum(optimum.values / scale, 0), parts)
        status = np.split(optimum.basis.columns, parts)
        flows.update(values[0], status[0], optimum.basis.rows[len(rows) :])
        self._slack_status = dict(zip(slack.names, status[2].tolist(), strict=True))
        rooms = (program.row_upper - optimum.row_values).tolist()
        for state, code, room in zip(states, optimum.basis.rows.tolist(), rooms, strict=False):
            state.status, state.idle = code, state.idle + 1 if room > IDLE_ROOM else 0
        return Round(
            optimum.objective + flows.fixed_cost,
            paths.update(values[1], status[1]),
            slack.limits(values[2]),
            slack.broken(values[2]),
            matrices,
            np.maximum(optimum.prices[: len(rows)], 0) / units,
            goal,
            5e-3 + 1e-9 * optimum.iterations * (program.matrix.nnz + 50 * len(rows)),
        )


def _assemble(flows: _Flows, paths: _Paths, slack: Slack, units: Floats) -> tuple[Program, Floats]:
    """The LP, and what each of its columns has been divided by."""
    inner = hstack([flows.block, paths.block], format="csr") / units[:, None]
    count = inner.shape[1]
    choices = csr_array(
        (np.ones(len(flows.others)), (flows.choice_row, np.arange(len(flows.others)))),
        shape=(len(flows.contested), count + len(slack.names)),
    )
    matrix = csc_array(vstack([hstack([inner, slack.block]), choices]))
    column = np.repeat(np.arange(matrix.shape[1]), np.diff(matrix.indptr))
    scale = np.ones(matrix.shape[1])
    np.maximum.at(scale, column, np.abs(matrix.data))
    matrix.data[:] = matrix.data / scale[column]
    matrix.data[np.abs(matrix.data) < 1e-9] = 0
    matrix.eliminate_zeros()
    return Program(
        np.concatenate([flows.cost, paths.cost, slack.cost]) / scale,
        matrix,
        np.full(matrix.shape[0], -inf),
        np.append(slack.allowed - flows.fixed / units, np.ones(len(flows.contested))),
        np.append(np.zeros(count), slack.lower),
        np.append(np.full(count, inf), slack.upper),
    ), scale


def _minimise(program: Program, seconds: float, start: Basis) -> Optimum:
    # A basis from another scaling is now and then too ill-conditioned to go on from.
    for basis, options in ((start, {"simplex_strategy": PRIMAL_SIMPLEX}), (None, {})):
        try:
            return minimise(program, seconds, basis, **options)
        except OutOfTimeError:
            raise
        except SolverError:
            continue
    return minimise(program, seconds, solver="ipx")
