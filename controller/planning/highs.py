"""One linear program in, one answer out. All that wr3 knows about HiGHS is here."""

from dataclasses import dataclass, replace
from math import inf

import highspy
import numpy as np
from scipy.sparse import csc_array

from controller.errors import SolverError
from controller.network.graph import Floats, Ints

AT_LOWER, BASIC, AT_UPPER = 0, 1, 2
_STATUSES = [highspy.HighsBasisStatus(code) for code in (AT_LOWER, BASIC, AT_UPPER)]


class InfeasibleError(SolverError):
    """No point satisfies the rows."""


class OutOfTimeError(SolverError):
    """The time limit came before the optimum."""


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
    for name, value in ({"output_flag": False, "threads": 1} | options).items():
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
    highs.run()
    return _optimum(highs, cost_unit)


def _optimum(highs: highspy.Highs, cost_unit: float) -> Optimum:
    status = highs.getModelStatus()
    if status == highspy.HighsModelStatus.kTimeLimit:
        raise OutOfTimeError("the time limit came before the LP was solved")
    if status == highspy.HighsModelStatus.kInfeasible:
        raise InfeasibleError("the LP has no solution")
    if status != highspy.HighsModelStatus.kOptimal:
        raise SolverError(f"HiGHS stopped with: {highs.modelStatusToString(status)}")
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
