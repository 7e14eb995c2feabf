"""What a round of the master minimises, and the columns that this adds to it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Graph
from controller.planning.preferences import FULL
from controller.planning.reserved.columns import Row

PENALTY = 1e3
"""The cost of passing the ceiling, next to the goal's weight."""


@dataclass(frozen=True)
class Goal:
    """Minimise `weight` × peak / `unit` + airtime / `airtime_unit` + `loss_price` × loss."""

    weight: float
    unit: float
    airtime_unit: float
    penalty: float = PENALTY
    """The cost of a reservation that falls short, next to the weight."""
    floor: float = 0.0
    """A lower peak than this is worth nothing."""
    ceiling: float = inf
    overloads: Floats | None = None
    """If given, the overload is minimised in place of the peak. By resource, its rough size."""
    loss_price: float = 0.0
    held: Mapping[int, float] = field(default_factory=dict)
    """These resources do not count towards the peak, and each has a ceiling of its own."""

    def peak_of(self, utilisation: Floats) -> float:
        return float(np.delete(utilisation, list(self.held)).max(initial=0))

    def tolls(self, graph: Graph) -> Floats:
        """By arc, what a Mbit/s pays for the loss there."""
        return self.loss_price * graph.loss

    def stakes(self, graph: Graph) -> float:
        """About the most that breaking a row could gain, which its penalty must outweigh."""
        return self.weight + float(self.tolls(graph).max() * graph.demand.sum())


class Slack:
    """The columns that loosen rows: the peak or the overloads, and those that break a row."""

    def __init__(self, goal: Goal, rows: list[Row], graph: Graph) -> None:
        self.goal, self.resources, stakes = goal, len(graph.resources), goal.stakes(graph)
        self.allowed = np.zeros(len(rows))
        """By row, its upper side."""
        columns: dict[object, tuple[float, float, float]] = {"excess": (PENALTY * stakes, 0, inf)}
        entries: list[tuple[int, object]] = []
        if goal.overloads is None:
            columns["peak"] = goal.weight, goal.floor / goal.unit, goal.ceiling / goal.unit
        for i, row in enumerate(rows):
            if row.reserves and not row.is_own:
                columns[row] = goal.penalty * stakes, 0, inf
                entries.append((i, row))
            elif not row.reserves and row.subject in goal.held:
                entries.append((i, "excess"))
                self.allowed[i] = 1
            elif not row.reserves and goal.overloads is None:
                entries += [(i, "excess"), (i, "peak")]
            elif not row.reserves:
                unit, name = self.unit(row.subject), (bool(row.failed), row.subject)
                columns[name] = goal.weight * unit, 0, (goal.ceiling - FULL) / unit
                entries += [(i, "excess"), (i, name)]
                self.allowed[i] = FULL / unit
        if goal.overloads is not None:
            columns["excess"] = PENALTY * stakes * goal.overloads.sum(), 0, inf
        self.names = list(columns)
        self.cost, self.lower, self.upper = np.array(list(columns.values()), dtype=float).T
        position = {name: i for i, name in enumerate(columns)}
        where = [row for row, _ in entries], [position[name] for _, name in entries]
        self.block = csr_array((-np.ones(len(entries)), where), shape=(len(rows), len(columns)))

    def unit(self, resource: int) -> float:
        """The utilisation that counts as 1 in this resource's rows."""
        if (overloads := self.goal.overloads) is not None:
            return float(overloads[resource])
        return self.goal.held.get(resource, self.goal.unit)

    def limits(self, values: Floats) -> Floats:
        """By [whether something has failed, resource], the utilisation that `values` allow."""
        if self.goal.overloads is None:
            limits = np.full((2, self.resources), (values[0] + values[1]) * self.goal.unit)
            limits[:, list(self.goal.held)] = (1 + values[0]) * np.array([*self.goal.held.values()])
            return limits
        over = np.full((2, self.resources), values[0])
        for name, value in zip(self.names[1:], values[1:].tolist(), strict=True):
            if isinstance(name, tuple) and not isinstance(name, Row):
                over[int(name[0]), name[1]] += value
        return np.asarray(FULL + over * self.goal.overloads)

    def broken(self, values: Floats) -> bool:
        """Whether some dead arc is handed more than its detour takes."""
        pairs = zip(self.names, values.tolist(), strict=True)
        return any(isinstance(name, Row) and value > 1e-9 for name, value in pairs)
