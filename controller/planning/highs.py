"""One linear program in, one answer out. All that wr3 knows about HiGHS is here."""

from dataclasses import dataclass, replace
from math import inf

import highspy
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

from controller.errors import OutOfTimeError, SolverError
from controller.network.graph import Floats, Ints, Matrix

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2
DUAL_SIMPLEX, PRIMAL_SIMPLEX = 1, 4
_STATUSES = [highspy.HighsBasisStatus(code) for code in (AT_LOWER, BASIC, AT_UPPER)]


class InfeasibleError(SolverError):
    """No point satisfies the rows."""


@dataclass(frozen=True)
class Program:
    """Minimise cost @ x, with row_lower <= matrix @ x <= row_upper and lower <= x <= upper."""

    cost: Floats
    matrix: csc_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats


@dataclass(frozen=True)
class Basis:
    columns: Ints
    rows: Ints


@dataclass(frozen=True)
class Optimum:
    objective: float
    values: Floats
    row_values: Floats
    prices: Floats
    """By row, how much the objective falls per unit that its upper side is raised."""
    basis: Basis
    iterations: int


def load(program: Program, **options: str | float) -> highspy.Highs:
    highs = highspy.Highs()
    # HiGHS has one pool of threads per process, and refuses to run if `threads` differs from the
    # size that its first user gave it. So that option is left alone.
    usual: dict[str, str | float] = {"output_flag": False, "parallel": "off"}
    for name, value in (usual | options).items():
        _check(highs.setOptionValue(name, value), f"set {name}")
    matrix = program.matrix
    sizes = matrix.shape[1], matrix.shape[0], matrix.nnz
    status = highs.passModel(
        *sizes,
        int(highspy.MatrixFormat.kColwise),
        int(highspy.ObjSense.kMinimize),
        0.0,
        program.cost,
        program.lower,
        program.upper,
        program.row_lower,
        program.row_upper,
        matrix.indptr.astype(np.int32),
        matrix.indices.astype(np.int32),
        matrix.data,
        np.zeros(matrix.shape[1], dtype=np.int32),
    )
    _check(status, "take the model")
    return highs


def minimise(
    program: Program, seconds: float = inf, start: Basis | None = None, **options: str | float
) -> Optimum:
    # HiGHS's tolerances are absolute, and it loses its way among very large costs.
    cost_unit = max(1.0, np.abs(program.cost).max(initial=0) / 1e8)
    program = replace(program, cost=program.cost / cost_unit)
    highs = load(program, time_limit=max(seconds, 1e-3), **options)
    if start is not None:
        basis = highspy.HighsBasis()
        basis.col_status = [_STATUSES[code] for code in start.columns.tolist()]
        basis.row_status = [_STATUSES[code] for code in start.rows.tolist()]
        # An "alien" basis may be singular or of the wrong size, and HiGHS mends it.
        basis.alien = True
        _check(highs.setBasis(basis), "take the basis")
    _run(highs)
    return _optimum(highs, cost_unit)


class GrowingProgram:
    """An LP that gains rows and columns, each solve going on from the last.

    Rows have only an upper side, and columns start with the bounds 0 and infinity.
    """

    def __init__(self) -> None:
        none = np.zeros(0)
        empty = Program(none, csc_array((0, 0)), none, none, none, none)
        # New columns leave the last basis feasible, so the primal simplex needs half the steps.
        self._highs = load(empty, presolve="off", simplex_strategy=PRIMAL_SIMPLEX)

    @property
    def rows(self) -> int:
        return self._highs.getNumRow()

    @property
    def columns(self) -> int:
        return self._highs.getNumCol()

    def add_rows(self, rows: Matrix, upper: Floats) -> Ints:
        """Returns their positions."""
        lower = np.full(len(upper), -inf)
        _check(self._highs.addRows(len(upper), lower, upper, *_entries(rows)), "take the rows")
        return np.arange(self.rows - len(upper), self.rows)

    def add_columns(self, columns: Matrix, cost: Floats) -> Ints:
        """`columns` has a row for each. Returns their positions."""
        lower, upper = np.zeros(len(cost)), np.full(len(cost), inf)
        status = self._highs.addCols(len(cost), cost, lower, upper, *_entries(columns))
        _check(status, "take the columns")
        return np.arange(self.columns - len(cost), self.columns)

    def set_column(self, column: int, cost: float, lower: float) -> None:
        _check(self._highs.changeColCost(column, cost), "change a cost")
        _check(self._highs.changeColBounds(column, lower, inf), "change a bound")

    def minimise(self) -> tuple[Floats, Floats]:
        """The columns' values, and the rows' prices as in `Optimum`."""
        try:
            _run(self._highs)
        except SolverError:
            # The last basis is now and then too ill-conditioned to go on from.
            self._highs.clearSolver()
            _check(
                self._highs.setOptionValue("simplex_strategy", DUAL_SIMPLEX), "change its method"
            )
            _run(self._highs)
        solution = self._highs.getSolution()
        return np.array(solution.col_value), -np.array(solution.row_dual)


def _entries(matrix: Matrix) -> tuple[int, NDArray[np.int32], NDArray[np.int32], Floats]:
    return matrix.nnz, matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data


def _run(highs: highspy.Highs) -> None:
    """Returns only with an optimum."""
    outcome, status = highs.run(), highs.getModelStatus()
    if status == highspy.HighsModelStatus.kTimeLimit:
        raise OutOfTimeError("the time limit came before the LP was solved")
    if status == highspy.HighsModelStatus.kMemoryLimit:
        raise MemoryError
    if status == highspy.HighsModelStatus.kInfeasible:
        raise InfeasibleError("the LP has no solution")
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS stopped with: {highs.modelStatusToString(status)}")
    _check(outcome, "solve the LP")


def _optimum(highs: highspy.Highs, cost_unit: float) -> Optimum:
    solution, basis, info = highs.getSolution(), highs.getBasis(), highs.getInfo()
    return Optimum(
        info.objective_function_value * cost_unit,
        np.array(solution.col_value),
        np.array(solution.row_value),
        -np.array(solution.row_dual) * cost_unit,
        Basis(_codes(basis.col_status), _codes(basis.row_status)),
        info.simplex_iteration_count,
    )


def _codes(statuses: list[highspy.HighsBasisStatus]) -> Ints:
    codes = np.array([int(status) for status in statuses], dtype=np.intp)
    return np.where(codes > AT_UPPER, AT_LOWER, codes)


def _check(status: highspy.HighsStatus, action: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS would not {action}")
