"""Column and row generation, in the order of preference: peak, overload, loss, airtime.

Airtime is in the objective from the first round, with a small weight. Only a few resources have a
price at any time, so without it most paths would tie, and new columns would wander all over the
network and break a new row each.
"""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from controller.errors import OutOfTimeError
from controller.network.graph import Floats, Ints, Matrix
from controller.planning.preferences import NO_ROOM, PEAK_WEIGHT, ROOM, loss_price, overload_weight
from controller.planning.reserved.columns import FlowColumns, Protection, Row, RowMatrices, state_of
from controller.planning.reserved.goal import PENALTY, Goal
from controller.planning.reserved.master import LENGTH_WEIGHT, Master, Round
from controller.planning.reserved.pricing import Pricer
from controller.routing.base import scaled
from controller.routing.detours import Mixture, detour_matrix
from controller.routing.guarantee import NOTHING, Case, Exposure, exposure_of

MAX_WEIGHT = 1e10
TIGHT_GAP, LOOSE_GAP = 1e-3, 8e-3
"""A search aims at the tight gap, and settles for the loose one once it has used its `EFFORT`."""
EFFORT = 0.25
SMOOTHING = 0.7
NEAR, NEAR_RESERVATION = 0.05, 0.3
"""A row this close to being broken is added along with those that are."""
ROWS_PER_RESOURCE, ROWS_PER_ARC = 3, 5
FLOWS_PER_ROUND = 80
MAX_ROUNDS = 2000
MAX_LEVELS = 12
GIVE = 1e-3
"""An overloaded resource may get this much fuller for the sake of the rest."""
IDLE = 0.01
"""A peak this low is not worth lowering."""

Progress = Callable[[float, float], None]
"""Is told the best peak so far, and the lower bound."""


@dataclass(frozen=True)
class Candidate:
    flows: Matrix
    commodity: Ints
    weight: Floats
    original: np.ndarray
    detours: dict[int, Mixture]
    exposure: Exposure
    airtime: float


class Search:
    def __init__(
        self,
        pricer: Pricer,
        columns: FlowColumns,
        protection: Protection,
        deadline: float,
        progress: Progress | None = None,
    ) -> None:
        self.pricer, self.columns, self.protection = pricer, columns, protection
        self.budget, self.graph = pricer.budget, pricer.graph
        self.deadline, self.progress = deadline, progress
        self.master = Master(self.graph, columns, protection)
        self.lower_bound = self.sparing_bound = self.effort = 0.0
        self.solved: Round | None = None
        self._smoothed: Floats | None = None
        self._penalty, self._patience = PENALTY, EFFORT
        self.proof: dict[Row, float] = {}
        self._look()
        # Working out the bound now shows whether there is time for that at all.
        self.best = self.latest if self.latest.exposure.bound < inf and self.sound else None
        self._airtime_unit = self.latest.airtime

    @property
    def gap(self) -> float:
        return TIGHT_GAP if self.effort < self._patience else LOOSE_GAP

    @property
    def floor(self) -> float:
        """No plan that avoids loss while there is room has a lower peak."""
        return max(self.lower_bound, self.sparing_bound)

    @property
    def costly(self) -> bool:
        """Whether this search, or the one that it resumes, took more than its `EFFORT`."""
        return self.effort > EFFORT or self._patience < EFFORT

    def recall(self, proof: dict[Row, float]) -> None:
        """Any prices give a lower bound. Those of the last solve are often still the best."""
        rows = RowMatrices(self.graph, {row: state_of(self.graph, row) for row in proof})
        self._prove(rows, np.array(list(proof.values())), self._keep_if_lower())

    def resume(self, rows: list[Row], guide: Floats | None) -> None:
        """Start from the rows and prices of the last solve, and be quicker to settle."""
        self.protection.add_rows(rows)
        self._smoothed = None if guide is None else guide / self._airtime_unit
        self._patience = EFFORT / 5

    def _prove(self, rows: RowMatrices, prices: Floats, known: float) -> None:
        if (bound := self.pricer.lower_bound(rows, prices, known)) > self.lower_bound:
            self.lower_bound = bound
            self.proof = {row: p for row, p in zip(rows.rows, prices.tolist(), strict=True) if p}

    def _prove_by_mean(self, solved: Round, known: float) -> None:
        """The bound is concave in the prices, so a mix of two good sets often beats both."""
        rows, total = solved.rows, solved.prices[~solved.rows.reserves].sum()
        known_total = sum(price for row, price in self.proof.items() if not row.reserves)
        if not total or not known_total:
            return
        mean = {row: price * SMOOTHING / known_total for row, price in self.proof.items()}
        for row, price in zip(
            rows.rows, (solved.prices * (1 - SMOOTHING) / total).tolist(), strict=True
        ):
            mean[row] = mean.get(row, 0.0) + price
        self.recall({row: price for row, price in mean.items() if price})

    def lessons(self) -> tuple[list[Row], Floats | None]:
        """What `resume` takes."""
        rows = [row for row, state in self.protection.rows.items() if not state.idle]
        return rows, None if self._smoothed is None else self._smoothed * self._airtime_unit

    def least_peak(self) -> None:
        """Ends with `best` within the gap, or None if no plan can meet the budget."""
        goal = Goal(PEAK_WEIGHT, self.latest.exposure.bound, self._airtime_unit)
        self._add_rows()
        saving, hopeless = 0.0, 0
        for _ in range(MAX_ROUNDS):
            solved = self._solve(goal)
            peak, known = float(solved.limits.max()), self._keep_if_lower()
            # While much is still to be gained the prices prove little, and short solves skip that.
            if proved := saving < 0.05 * goal.weight or self.effort > EFFORT:
                self._prove(solved.rows, solved.prices, known)
            if self.effort > 4 * EFFORT:
                self._prove_by_mean(solved, known)
            if self.progress:
                self.progress(known, self.lower_bound)
            if known <= self.lower_bound * (1 + self.gap):
                return
            rows, saving = self._add_rows(), self._add_paths(solved)
            # Once the master's peak is good enough, new flows would only break new rows.
            close = peak <= self.lower_bound * (1 + 0.7 * self.gap) and not solved.broken
            if not (close and rows):
                saving += self._add_flows(solved)
            if solved.broken:
                # More rows cannot mend what no column can, so there is no need to wait for them.
                shortfall = (solved.objective - 2 * saving) / (goal.weight * self._penalty)
                hopeless = hopeless + 1 if shortfall > 0.1 else 0
                if hopeless > 2 or (not rows and saving < 1e-4 * solved.objective):
                    hopeless = 0
                    if not self._raise_penalty():
                        return
            elif (
                proved and not close and saving / goal.weight < 0.1 * (1 - self.lower_bound / peak)
            ):
                if goal.weight >= MAX_WEIGHT and not rows:
                    return
                goal, self._smoothed = replace(goal, weight=min(goal.weight * 5, MAX_WEIGHT)), None
            elif not rows and not saving and proved:
                self.best = self.best or (self.latest if self.sound else None)
                return
            # Rows that hold nothing but trickle give a peak that would wreck the next LP's scaling.
            goal = replace(goal, unit=max(peak, 1e-3 * self.latest.exposure.bound))
        raise OutOfTimeError("the search does not converge")

    def pressure(self) -> Floats | None:
        """By arc, its share of the priced utilisation at the master's last optimum."""
        if (solved := self.solved) is None:
            return None
        prices = solved.prices * ~solved.rows.reserves
        priced = scaled(prices, solved.rows.coefficients)
        detoured = scaled(self._reserved, detour_matrix(self.latest.detours, self.graph.arc_count))
        own = priced.sum(axis=0) * self.latest.exposure.load
        share = np.asarray(own + (priced * (solved.rows.dead @ detoured)).sum(axis=0))
        return share / (share.sum() or 1)

    def least_peak_on_fixed_flows(self, enough: float) -> None:
        goal = Goal(1e3, self.latest.exposure.bound, self._airtime_unit)
        self._add_rows()
        for _ in range(MAX_ROUNDS):
            if self._keep_if_lower() <= enough:
                return
            solved = self._solve(goal)
            if not self._add_rows() + self._add_paths(solved):
                break
        self._keep_if_lower()

    def refine(self, move_flows: bool = True) -> None:
        """Hold the peak, or the room that there is, and lower overload, loss and airtime."""
        assert self.best is not None
        peak, thorough = self.best.exposure.bound, self.effort < self._patience
        allowed = max(peak * (1 + 1e-6), self.lower_bound * (1 + self.gap))
        price, limit = loss_price(self.graph, peak), self.effort + max(8 * EFFORT, self.effort)
        if peak > 1 + 1e-7:
            weight = overload_weight(self.graph, self._airtime_unit, price)
            sizes = np.maximum(self.best.exposure.worst, 1)
            goal = Goal(
                weight, 1.0, self._airtime_unit, ceiling=peak, overloads=sizes, loss_price=price
            )
        elif price:
            ceiling = max(peak, ROOM)
            allowed = ceiling * (1 + 1e-6)
            goal = Goal(PEAK_WEIGHT, peak, self._airtime_unit, ceiling=ceiling, loss_price=price)
        else:
            ceiling = max(peak, min(self.lower_bound * (1 + TIGHT_GAP), 1))
            allowed = max(ceiling * (1 + 1e-7), min(self.lower_bound * (1 + self.gap), 1))
            goal = Goal(
                PEAK_WEIGHT,
                peak,
                self._airtime_unit,
                floor=0 if thorough else peak,
                ceiling=ceiling,
            )
            limit = self.effort + max(EFFORT, 0.15 * self.effort)
        if (self.solved and self.solved.goal.weight > PEAK_WEIGHT) or goal.overloads is not None:
            self._smoothed = None
        solved = self._descend(goal, allowed, limit, move_flows)
        if price and move_flows and peak < ROOM:
            self._prove_sparing(solved, allowed, limit)

    def _prove_sparing(self, solved: Round, allowed: float, limit: float) -> None:
        """Avoiding loss has raised the peak. This proves that it had to, as far as `ROOM`."""
        for turns_left in (2, 1, 0):
            assert self.best is not None
            peak, goal = self.best.exposure.bound, solved.goal
            proven = self.pricer.lower_bound(solved.rows, solved.prices, peak, sparing=True)
            self.sparing_bound = max(self.sparing_bound, min(proven, ROOM))
            if not turns_left or self.effort > limit or peak <= self.floor * (1 + LOOSE_GAP):
                return
            # Airtime has held the peak up, or blurred the prices, so it now counts for less.
            goal = replace(goal, weight=5 * goal.weight, loss_price=5 * goal.loss_price)
            solved = self._descend(goal, allowed, limit, move_flows=True)

    def level_the_rest(self) -> None:
        """Places that have no room are held as they are, and the peak of the others is lowered.

        Otherwise one hopeless place would set the peak, and the rest could be filled at no cost.
        Which places have no room is known from the prices, a few at a time.
        """
        assert self.best is not None
        held: dict[int, float] = {}
        level, limit = self.best.exposure.bound, self.effort + max(8 * EFFORT, self.effort)
        priced = {row.subject for row in self.proof}
        for _ in range(MAX_LEVELS):
            if level < NO_ROOM or self.effort > limit:
                return
            calm = self.best.exposure.calm
            for resource, value in enumerate(calm.tolist()):
                if value > 1 or (value >= NO_ROOM and resource in priced):
                    held.setdefault(resource, value * (1 + GIVE) if value > 1 else value)
            # The airtime of a hopeless link would make that of all the others seem free.
            shares = self.best.exposure.load / self.graph.capacity
            self._airtime_unit, self._smoothed = float(np.minimum(shares, 1).sum()), None
            goal = Goal(PEAK_WEIGHT, level, self._airtime_unit, held=dict(held))
            if (level := goal.peak_of(calm)) < IDLE:
                return
            price = loss_price(self.graph, level)
            goal = replace(goal, unit=level, ceiling=level, loss_price=price)
            allowed = np.array([held.get(resource, level) for resource in range(len(calm))])
            self.protection.add_rows([Row(False, resource, NOTHING) for resource in held])
            solved = self._descend(goal, allowed * (1 + 5e-7), limit, move_flows=True)
            level = goal.peak_of(self.best.exposure.calm)
            priced = set(solved.rows.subjects[solved.prices > 1e-6].tolist())

    def _descend(
        self, goal: Goal, allowed: Floats | float, limit: float, move_flows: bool
    ) -> Round:
        """`best` follows the goal, among the plans that keep each resource to what is `allowed`."""
        assert self.best is not None
        for _ in range(MAX_ROUNDS):
            solved = self._solve(goal)
            acceptable = self.sound and bool((self.latest.exposure.worst <= allowed).all())
            if acceptable and self._merit(self.latest, goal) < self._merit(self.best, goal):
                self.best = self.latest
            rows = self._add_rows()
            if self.effort > limit:
                # Only rows now, so that the last word of the master is a plan that holds.
                if not rows or acceptable or self.effort > 2 * limit:
                    break
                self._add_paths(solved)
                continue
            saving = self._add_paths(solved) + (self._add_flows(solved) if move_flows else 0)
            tolerance = 1e-6 if self.effort < self._patience else 5e-3
            if not rows and saving < tolerance and not (solved.broken and self._raise_penalty()):
                break
        return solved

    def _raise_penalty(self) -> bool:
        """False if a short reservation already costs more than any detour could."""
        if self._penalty >= PENALTY * self.graph.capacity.max() / self.graph.capacity.min():
            return False
        self._penalty *= 100
        return True

    def _merit(self, candidate: Candidate, goal: Goal) -> float:
        exposure = candidate.exposure
        cost = candidate.airtime / goal.airtime_unit + float(exposure.load @ goal.tolls(self.graph))
        if goal.overloads is not None:
            return goal.weight * exposure.overload + cost
        return goal.weight * max(goal.peak_of(exposure.worst), goal.floor) / goal.unit + cost

    def _keep_if_lower(self) -> float:
        """Returns the best peak so far."""
        known = self.best.exposure.bound if self.best else inf
        if self.sound and self.latest.exposure.bound < known:
            self.best = self.latest
        return self.best.exposure.bound if self.best else inf

    def _solve(self, goal: Goal) -> Round:
        seconds = self.deadline - time.monotonic()
        if seconds <= 0:
            raise OutOfTimeError("the time limit has passed")
        self.solved = self.master.solve(replace(goal, penalty=self._penalty), seconds)
        self.effort += self.solved.effort + 1e-7 * len(self.pricer.targets) * self.graph.arc_count
        self._look()
        return self.solved

    def _look(self) -> None:
        """Work out what the master's mixture really guarantees, against all rows."""
        columns, detours = self.columns, dict(self.protection.detours)
        load = np.asarray(columns.weight @ columns.flows)
        shares = detour_matrix(detours, self.graph.arc_count)
        self._reserved = load.copy()
        for arc, amount in (self.solved.reserved if self.solved else {}).items():
            self._reserved[arc] = max(amount, load[arc])
        exposure = exposure_of(self.budget, load, shares)
        self.sound = exposure is not None
        exposure = exposure or Exposure(self.budget, load, scaled(self._reserved, shares))
        mixture = columns.flows, columns.commodity, columns.weight, columns.original
        self.latest = Candidate(
            *mixture, detours, exposure, float(columns.weight @ columns.airtime)
        )

    def _add_rows(self) -> int:
        """Add the worst of the rows that are broken or nearly so. Returns how many are broken."""
        exposure, protection = self.latest.exposure, self.protection
        limits = self.solved.limits if self.solved else np.full((2, 1), exposure.calm.max())
        limits = np.broadcast_to(limits, (2, len(exposure.calm)))
        calm = np.flatnonzero(exposure.calm >= limits[0] * (1 - NEAR)).tolist()
        cases = [Case(exposure.calm[resource], resource, NOTHING) for resource in calm]
        cases += exposure.above(limits[1] * (1 - NEAR), ROWS_PER_RESOURCE - 1)
        protection.forget_idle()
        taken, broken = Counter[int](), 0
        for value, resource, failed in sorted(cases, key=_badness):
            row = Row(False, resource, failed)
            if taken[resource] < ROWS_PER_RESOURCE and protection.add_rows([row]):
                taken[resource] += 1
                broken += value > limits[int(bool(failed)), resource] * (1 + 1e-7)
        enough = self._reserved * (1 + 1e-7) + 1e-10 * exposure.load.max()
        taken.clear()
        for value, arc, failed in sorted(
            exposure.inflows(enough * (1 - NEAR_RESERVATION), ROWS_PER_ARC - 1), key=_badness
        ):
            wanted = arc in protection.paths or (not self.sound and value > enough[arc])
            if (
                wanted
                and taken[arc] < ROWS_PER_ARC
                and protection.add_rows([Row(True, arc, failed)])
            ):
                taken[arc] += 1
                broken += value > enough[arc]
        return broken

    def _add_paths(self, solved: Round) -> float:
        """Returns about how much the new paths can take off the objective."""
        cost = self.pricer.airtime * (LENGTH_WEIGHT / self._airtime_unit)
        cost += LENGTH_WEIGHT * solved.goal.tolls(self.graph)
        # An idle arc may be idle only for want of the detour that it is now offered.
        typical = self.latest.exposure.load.mean()
        return sum(
            saving * (solved.reserved[arc] or typical)
            for arc, path, saving in self.pricer.offers(solved.rows, solved.prices, cost)
            if arc in self.protection.paths and self.protection.add_path(arc, path)
        )

    def _add_flows(self, solved: Round) -> float:
        """Returns about how much the new flows can take off the objective."""
        columns, per_airtime = self.columns, 1 / (self.graph.capacity * self._airtime_unit)
        prices = solved.prices @ solved.rows.coefficients
        cheapest = np.full(len(self.pricer.destinations), inf)
        tolls = solved.goal.tolls(self.graph)
        known = columns.flows @ (prices + tolls) + columns.airtime / self._airtime_unit
        np.minimum.at(cheapest, columns.commodity, known)
        cheapest = cheapest[self.pricer.loaded]
        # The prices swing from round to round. Their running mean gives columns that last.
        smoothed = prices if self._smoothed is None else self._smoothed
        self._smoothed = smoothed = SMOOTHING * smoothed + (1 - SMOOTHING) * prices
        for guide in (smoothed, prices):
            found, flows = self.pricer.cheapest(guide + tolls + per_airtime)
            savings = cheapest - flows @ (prices + tolls + per_airtime)
            better = np.flatnonzero(savings > 2e-7 + 1e-9 * cheapest)
            if savings[better].sum() > 1e-2 * (1 + solved.objective / PEAK_WEIGHT):
                break
        best = better[np.argsort(-savings[better])[: max(FLOWS_PER_ROUND, len(savings) // 2)]]
        flows = self.pricer.columns(found, best)
        # The trickle costs a little too, and a flow that saves nothing else is known already.
        savings[best] = cheapest[best] - flows @ (prices + tolls + per_airtime)
        new = savings[best] > 2e-7 + 1e-9 * cheapest[best]
        savings[best[~new]], flows = 0, flows[new]
        columns.forget_idle()
        columns.add(self.pricer.loaded[best[new]], flows, self.graph.airtime(flows))
        return float(savings[better].sum())


def _badness(case: Case) -> float:
    return -case.value
