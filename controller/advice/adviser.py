"""The steps, one after another, each proven by a real solve."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import NamedTuple, get_args

from controller.advice.candidates import Kind, Offer, metres_between, with_link
from controller.advice.ranking import Pick, Ranking
from controller.advice.results import Advice, Place, Standing, Step, Variation
from controller.advice.variation import VARIATIONS, varied
from controller.errors import InputError
from controller.network.demand import with_fixed_demand
from controller.network.graph import Graph, LinkSet
from controller.network.model import DemandModel, Link, Method, Network
from controller.network.terms import INTERNET, MAX_RATE, MIN_CAPACITY, NOMINAL_RATES
from controller.planning.methods import find_solution
from controller.routing.plan import Plan
from controller.routing.state import Routing
from controller.routing.tightest import corner_of, strains, worst_cases

MAX_STEPS = 100
MAX_CASES = 12
"""The ranking minds this many of the failures that fill some place most."""
TRIES = 3
SHORTFALL = 0.02
"""If a real solve scores this much less than the ranking expected, the next best is tried too."""


def advise(
    network: Network,
    add: int = 3,
    kind: Kind = "link",
    capacity: float = NOMINAL_RATES["wired"],
    reach: float | None = None,
    failures: int = 1,
    time_limit: float | None = None,
) -> Advice:
    """Add up to `add` links or gateways of `capacity` Mbit/s, each the one that helps most.

    A link joins neighbours, or nodes within `reach` metres. `time_limit` is for each solve.
    """
    if not isinstance(network, Network):
        raise TypeError(f"advise() takes a Network, not {type(network).__name__}")
    return Adviser(Offer(kind, capacity, reach), failures, time_limit).advise(network, add)


class _Solved(NamedTuple):
    graph: Graph
    standing: Standing
    cases: list[tuple[LinkSet, float]]
    """The failures that fill some place most, worst first, each with that utilisation."""
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Adviser:
    offer: Offer
    failures: int
    time_limit: float | None = None
    method: Method = "contingency"
    progress: Callable[[str], None] = lambda _: None
    """It is told what is under way."""

    def advise(self, network: Network, add: int, vary: bool = True) -> Advice:
        self._check(add)
        graph = Graph(_fixed(network))
        self._check_demand(graph)
        vary = vary and network.demand_source == "modelled"
        self.progress("solving the mesh as it is")
        start = now = self._solved(graph)
        steps, notes = list[Step](), list(start.notes)
        while len(steps) < add:
            if (taken := self._step(now, f"step {len(steps) + 1} of {add}")) is None:
                break
            steps.append(taken[0])
            now = taken[1]
            notes += now.notes
        variations = []
        for seed in range(VARIATIONS if vary and steps else 0):
            self.progress(f"varying the demand, {seed + 1} of {VARIATIONS}")
            variations.append(self._variation(start, now, steps[0].link, seed))
        figures = float(graph.demand.sum()), tuple(variations), tuple(dict.fromkeys(notes))
        return Advice(start.standing, tuple(steps), now.graph.network, *figures)

    def _check(self, add: int) -> None:
        kind, capacity, reach = self.offer.kind, self.offer.capacity, self.offer.reach
        if isinstance(add, bool) or not isinstance(add, int) or not 0 < add <= MAX_STEPS:
            raise InputError(f"add must be a whole number from 1 to {MAX_STEPS}, not {add!r}")
        if kind not in get_args(Kind):
            raise InputError(f"kind must be link or gateway, not {kind!r}")
        if not isinstance(capacity, int | float) or not MIN_CAPACITY <= capacity <= MAX_RATE:
            limits = f"from {MIN_CAPACITY:g} to {MAX_RATE:g} Mbit/s"
            raise InputError(f"capacity must be {limits}, not {capacity!r}")
        if reach is not None and not (isinstance(reach, int | float) and 0 <= reach < 1e8):
            raise InputError(f"reach must be a distance in metres, 0 or more, not {reach!r}")
        if reach is not None and kind == "gateway":
            raise InputError("reach is for links; a gateway can be at any node")
        if self.method == "r3":
            raise InputError("advice compares bounds, and the method r3 may have none")

    def _check_demand(self, graph: Graph) -> None:
        internet = graph.node_index.get(INTERNET)
        if self.offer.kind == "gateway" and (
            internet is None or not (graph.demand[internet] + graph.demand[:, internet]).any()
        ):
            raise InputError(
                f"no demand is to or from {INTERNET!r}, so no gateway could help; "
                "name today's gateways with --gateway NODE, or give such demand"
            )

    def _deadline(self) -> float:
        """A ranking, and the search for the fullest places, each get as long as a solve."""
        return time.monotonic() + (inf if self.time_limit is None else self.time_limit)

    def _solved(self, graph: Graph) -> _Solved:
        solution = find_solution(graph, self.failures, self.method, self.time_limit)
        deadline = self._deadline()
        for worst in worst_cases(solution, graph):  # noqa: B007
            if time.monotonic() > deadline:
                break
        solution = solution.refined(solution.refinement._replace(worst_cases=worst))
        plan, found = Plan(Routing(solution)), strains(solution, graph)
        order = sorted(range(len(found)), key=lambda i: -round(found[i].worst, 9))
        cases: dict[LinkSet, float] = {}
        for i in order:
            if found[i].when and len(cases) < MAX_CASES:
                cases.setdefault(graph.named(found[i].when), found[i].worst)
        resource = graph.resources[order[0]]
        nodes = resource.nodes or (graph.tails[resource.arcs[0]], graph.heads[resource.arcs[0]])
        fullest = Place(resource.kind, tuple(graph.node_ids[node] for node in nodes))
        assert plan.bound is not None, "only the method r3 can be without one"
        corner = corner_of(solution, worst)
        where = corner and fullest, tuple(found[order[0]].when), corner.share if corner else 0.0
        standing = Standing(plan.bound, plan.peak, *where, solution.base.undeliverable, plan)
        return _Solved(graph, standing, list(cases.items()), solution.notes)

    def _step(self, now: _Solved, title: str) -> tuple[Step, _Solved] | None:
        network, before = now.graph.network, now.standing
        if not (candidates := self.offer.candidates(network)) or not now.graph.demand.any():
            return None
        self.progress(f"{title}: ranking {len(candidates):,} candidates")
        ranking = Ranking(now.graph, candidates, self.failures, now.cases)
        best, to_beat = None, 0.0
        for _ in range(TRIES):
            if (pick := ranking.best(to_beat, self._deadline())) is None:
                break
            self.progress(f"{title}: solving with the best")
            link = candidates[pick.position]
            then = self._solved(now.graph.like(with_link(network, link)))
            after = then.standing
            real = ranking.scores((before.bound, after.bound), (before.peak, after.peak))
            if (score := float(real[pick.position])) > to_beat:
                best, to_beat = (self._described(network, link, pick, after), then), score
            if score > max(pick.score - SHORTFALL * ranking.urgency, 0):
                break
            # If the worst is to lose the new link, it would be as bad to lose any other new link.
            ranking.strike(pick.position, after.bound * (link.id in after.when_down))
            for case in then.cases:
                ranking.mind(*case)
        return best

    def _described(self, network: Network, link: Link, pick: Pick, after: Standing) -> Step:
        ends = (node for node in network.nodes if node.id in (link.source, link.target))
        metres = metres_between(*ends)
        return Step(self.offer.kind, link, metres, pick.connects, pick.protects, after)

    def _variation(self, start: _Solved, end: _Solved, first: Link, seed: int) -> Variation:
        before, after = Graph(start.graph.network), Graph(end.graph.network)
        before.demand = after.demand = varied(start.graph, seed)
        candidates = self.offer.candidates(before.network)
        # No peak can have grown by more than the demand that has grown most.
        growth = (before.demand / (start.graph.demand + 1e-300)).max()
        cases = [(failed, peak * growth) for failed, peak in start.cases]
        ranking = Ranking(before, candidates, self.failures, cases)
        own = max(ranking.settle(candidates.index(first)).score, 0)
        better = ranking.best(own, self._deadline())
        calm = (find_solution(each, 0, self.method, self.time_limit) for each in (before, after))
        return Variation(own / better.score if better else 1.0, *(Routing(s).peak for s in calm))


def _fixed(network: Network) -> Network:
    """The gateway model depends on no link, so it can stay a model in a file that is written."""
    model = network.demand
    if isinstance(model, DemandModel) and model.kind == "gateway" and model.measured is None:
        return network
    return with_fixed_demand(network)
