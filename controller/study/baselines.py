"""What a plan is compared with."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

import numpy as np

from controller.network.graph import Floats, Graph, Ints, LinkSet, Matrix
from controller.planning.contingency.rebalance import Rebalancer
from controller.planning.contingency.search import Target
from controller.planning.methods import find_solution
from controller.routing.base import Forwarding
from controller.routing.daemons import shortest_path_shares
from controller.routing.solution import Solution
from controller.study.replay import Outcome, lost_under

GAP = 1e-3


class ShortestPathRouting:
    """Only the destinations whose traffic crossed a dead link are routed again."""

    def __init__(self, graph: Graph, cost: Floats | None = None) -> None:
        self.graph, self._cost = graph, cost
        self._flows = self._routed(frozenset(), np.arange(graph.node_count))
        self._flows.eliminate_zeros()
        self._by_arc = self._flows.tocsc()
        self._load: Floats = self._flows.sum(axis=0)

    def _routed(self, down: LinkSet, destinations: Ints) -> Matrix:
        shares = shortest_path_shares(self.graph, down, destinations, self._cost)
        return Forwarding(self.graph, shares).flows(self.graph.demand[destinations])

    def outcome(self, down: LinkSet) -> Outcome:
        users = self._by_arc[:, self.graph.arcs_of(down)].indices
        load, hit = self._load, np.unique(users).astype(np.intp)
        if len(hit):
            load = load - self._flows[hit].sum(axis=0) + self._routed(down, hit).sum(axis=0)
        peak = float(self.graph.utilisation(load).max())
        return Outcome(down, peak, lost=lost_under(self.graph, load))


class Hindsight:
    """The least peak that any routing could have, backup links and lossy ones included."""

    def __init__(self, start: Solution) -> None:
        """The search for each set begins at this solution's tables, if it is free to."""
        graph, self._calm = start.graph, start
        if graph.backup.any() or graph.loss.any() or not start.finished:
            links = tuple(replace(k, backup=False).with_losses(0, 0) for k in graph.network.links)
            self._calm = find_solution(
                graph.like(replace(graph.network, links=links)), 0, "reserved"
            )
        self._rebalancer = Rebalancer(self._calm)

    def outcomes(
        self, known: list[Outcome], floor: float, tick: Callable[[], None]
    ) -> list[Outcome]:
        """Exact wherever that can change the worst case, or whether a set is congested.

        `known` has some routing's outcome for each set, and none can be below `floor`.
        """
        outcomes, worst = [], floor

        def wish(proven: float, _: bool) -> Target:
            least = max(proven, floor)
            aim = max(least, worst if least > 1 else min(worst, 1))
            return Target(aim, aim * (1 + GAP) if aim > 1 else min(aim * (1 + GAP), 1))

        for outcome in sorted(known, key=lambda outcome: -outcome.peak):
            down, peak = outcome.down, outcome.peak
            if peak > wish(0, False).enough:
                patches = self._calm.rerouter.loaded_patches(down)
                nothing = np.zeros(len(self._calm.graph.resources), dtype=bool)
                peak = min(
                    peak, self._rebalancer.rebalanced(down, patches, wish, nothing, inf).peak
                )
                worst = max(worst, peak)
            outcomes.append(Outcome(down, min(peak, worst)))
            tick()
        return outcomes
