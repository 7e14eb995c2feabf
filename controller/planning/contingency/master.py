"""The LP that mixes new flows into the ones in force. It has only the rows that have come close."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, vstack

from controller.network.graph import Bools, Floats, Graph, Ints, Matrix
from controller.planning.highs import GrowingProgram
from controller.planning.preferences import FULL, PEAK_WEIGHT

PEAK_COLUMN = 0


def _matrix(
    values: ArrayLike, rows: ArrayLike, columns: ArrayLike, shape: tuple[int, int]
) -> Matrix:
    where = np.asarray(rows, dtype=np.intp), np.asarray(columns, dtype=np.intp)
    return csr_array((np.asarray(values, dtype=np.float64), where), shape=shape)


class Master:
    """Minimise a weight × the peak + the cost of the moves, and of any overload that is charged.

    A *move* takes one commodity from the flow that it starts with to another, and may be made in
    part. Utilisation is counted in `unit`s, so that the solver's tolerances are relative to it.
    """

    def __init__(self, graph: Graph, start: Matrix) -> None:
        self.graph, self.start = graph, start
        self._initial = graph.utilisation(np.asarray(start.sum(axis=0)))
        self.utilisation = self._initial
        """By resource, with the moves as they are."""
        self.unit = self.peak = float(self._initial.max())
        """`peak` is the highest utilisation that the LP knows of."""
        self.prices = np.zeros(len(self._initial))
        """By resource, per unit of utilisation."""

        self.commodity: Ints = np.zeros(0, dtype=np.intp)
        """By move, as is all in this group."""
        self.flows: Matrix = csr_array((0, graph.arc_count))
        self.costs, self.shares, self._scale = np.zeros(0), np.zeros(0), np.zeros(0)
        self._effects: Matrix = csr_array((0, len(self._initial)))
        self._column: Ints = np.zeros(0, dtype=np.intp)

        self._lp = GrowingProgram()
        self._lp.add_columns(csr_array((1, 0)), np.ones(1))
        self._resource_rows: Ints = np.zeros(0, dtype=np.intp)
        self._resources: Ints = np.zeros(0, dtype=np.intp)
        """Those rows' subjects. A resource can have a row for the peak, and one for overload."""
        self._watched, self._charged = np.zeros((2, len(self._initial)), dtype=bool)
        self._commodity_row = np.full(start.shape[0], -1)

    def aim(self, peak: float, weight: float) -> None:
        """A lower peak than this is worth nothing."""
        self._lp.set_column(PEAK_COLUMN, weight, peak / self.unit)

    def watch(self, level: float, most: int) -> int:
        """Hold the fullest resources above `level` to the peak. Returns how many are past it."""
        chosen = self._fullest(~self._watched & (self.utilisation > level), most)
        self._watched[chosen] = True
        self._add_rows(chosen, np.full(len(chosen), PEAK_COLUMN), 0.0)
        return int((self.utilisation[chosen] > self.peak * (1 + 1e-7)).sum())

    def charge(self, resources: Bools, most: int) -> int:
        """Charge for overload on the fullest of these. Returns how many are overloaded."""
        chosen = self._fullest(~self._charged & resources, most)
        self._charged[chosen] = True
        nothing = csr_array((len(chosen), self._lp.rows))
        overloads = self._lp.add_columns(nothing, np.full(len(chosen), PEAK_WEIGHT * self.unit))
        self._add_rows(chosen, overloads, FULL)
        return int((self.utilisation[chosen] > 1).sum())

    def _fullest(self, among: Bools, most: int) -> Ints:
        resources = np.flatnonzero(among)
        return resources[np.argsort(-self.utilisation[resources], kind="stable")[:most]]

    def _add_rows(self, resources: Ints, loosened_by: Ints, allowed: float) -> None:
        if count := len(resources):
            effects = self._effects[:, resources].tocoo()
            values = np.append(effects.data / (self.unit * self._scale[effects.row]), [-1] * count)
            rows = np.append(effects.col, np.arange(count))
            columns = np.append(self._column[effects.row], loosened_by)
            matrix = _matrix(values, rows, columns, (count, self._lp.columns))
            added = self._lp.add_rows(matrix, (allowed - self._initial[resources]) / self.unit)
            self._resource_rows = np.append(self._resource_rows, added)
            self._resources = np.append(self._resources, resources)

    def offer(self, commodities: Ints, flows: Matrix, costs: Floats) -> None:
        """One move for each of these commodities, with what it costs beyond the start."""
        fresh, count = commodities[self._commodity_row[commodities] < 0], len(costs)
        nothing = csr_array((len(fresh), self._lp.columns))
        self._commodity_row[fresh] = self._lp.add_rows(nothing, np.ones(len(fresh)))
        effects = csr_array((flows - self.start[commodities]) @ self.graph.usage.T)
        scale = np.ones(count)
        np.maximum.at(scale, effects.tocoo().row, np.abs(effects.data) / self.unit)
        seen = effects[:, self._resources].tocoo()
        values = np.append(seen.data / (self.unit * scale[seen.row]), 1 / scale)
        moves = np.append(seen.row, np.arange(count))
        rows = np.append(self._resource_rows[seen.col], self._commodity_row[commodities])
        matrix = _matrix(values, moves, rows, (count, self._lp.rows))
        self._column = np.append(self._column, self._lp.add_columns(matrix, costs / scale))
        self.commodity = np.append(self.commodity, commodities)
        self.costs, self._scale = np.append(self.costs, costs), np.append(self._scale, scale)
        self.flows = csr_array(vstack([self.flows, flows], format="csr"))
        self._effects = csr_array(vstack([self._effects, effects], format="csr"))

    def solve(self) -> None:
        values, prices = self._lp.minimise()
        self.peak, moves = float(values[PEAK_COLUMN]) * self.unit, values[self._column]
        shares = np.where(moves > 1e-10, moves / self._scale, 0)
        self.shares = shares / np.maximum(np.bincount(self.commodity, shares), 1)[self.commodity]
        self.utilisation = self._initial + self.shares @ self._effects
        prices = np.maximum(prices[self._resource_rows], 0) / self.unit
        self.prices = np.bincount(self._resources, prices, len(self._initial)).astype(float)

    def cheapest_known(self, arc_prices: Floats) -> Floats:
        """By commodity, the least that it pays at these prices, with the cost of its move."""
        cheapest = np.asarray(self.start @ arc_prices)
        np.minimum.at(cheapest, self.commodity, self.flows @ arc_prices + self.costs)
        return cheapest

    def mixture(self, shares: Floats, destinations: Ints) -> dict[int, Floats]:
        """With the first moves made to these shares, the flow by arc of each moved destination."""
        commodity = self.commodity[: len(shares)]
        staying = 1 - np.bincount(commodity, shares, len(destinations))
        staying[staying < 1e-10] = 0
        moved = np.unique(destinations[commodity[shares > 0]])
        belongs = moved[:, None] == np.append(destinations, destinations[commodity])
        weights = csr_array(np.append(staying, shares) * belongs)
        flows = weights @ vstack([self.start, self.flows[: len(shares)]], format="csr")
        return dict(zip(moved.tolist(), flows.toarray(), strict=True))
