"""Elastic traffic takes what it is given, so it is planned for while it flows, and then forgotten.

A pair is *greedy* from its start, unless its way is nearly empty. It is *sated* once its way has
had room for a while, and its rate is then its demand until that grows. The plan follows only those
changes, and never the rate of a greedy pair.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from controller.control.documents import work_of
from controller.control.lsdb.loads import LinkLoads
from controller.control.policy import Policy
from controller.network.model import DemandModel, Network, Pair
from controller.routing.state import Routing

STARTED, STOPPED = 0.1, 0.02
"""A pair flows from the first of these Mbit/s, until it falls below the second."""
BUSY, FULL = 0.15, 0.5
"""A pair that starts on a way so busy is greedy, and stays so while that way is so full.

The first count covers only a part of a second, and capacities are estimates.
"""
PATIENCE = 15.0
"""A greedy pair is sated after so long with room. A slow one has ended after so long a silence."""
RETURN = 30.0
"""A pair that comes back within this time, as a video does, is given as long to come back again."""
GATHER = 0.2
"""The gateways see one change at nearly the same time, and it should make one plan."""
BURST, LEAST_REST, MOST_REST, WORK_PER_SECOND = 4, 4.0, 45.0, 500
"""Each plan goes to every node, so after a burst they come only as often as the mesh can afford."""
MAX_PAIRS = 2000


@dataclass
class _Flow:
    rate: float
    ends_at: float
    planned: float = 0.0
    """This was its rate when it was last judged to have changed."""
    is_greedy: bool = False
    needed_at: float = -inf
    """Its way was last full then, or if it is sated, it last used half of its planned rate."""
    linger: float = 0.0
    has_returned: bool = False


class ElasticTraffic:
    def __init__(self, loads: LinkLoads) -> None:
        self._loads = loads
        self._flows: dict[Pair, _Flow] = {}
        self._planned: dict[Pair, tuple[bool, float]] = {}
        self._review_at = self._changed_at = inf
        self._rested_at, self._rest = -inf, LEAST_REST
        """At this time a whole burst of plans may come again."""

    def restore(self, demand: DemandModel, now: float, policy: Policy) -> None:
        for is_greedy, listed in ((True, demand.greedy), (False, demand.sated)):
            for each in listed:
                ends_at = self._review_at = now + policy.expiry
                self._flows[each.pair] = _Flow(each.rate, ends_at, each.rate, is_greedy, now)
        self._planned = self._wanted(now)

    def applied_to(self, network: Network) -> Network:
        if not self._planned or not isinstance(network.demand, DemandModel):
            return network
        names = {node.id for node in network.nodes}
        known = [(k, said) for k, said in self._planned.items() if names.issuperset(k.ends)]
        greedy = tuple(pair.at(rate) for pair, (is_greedy, rate) in known if is_greedy)
        sated = tuple(pair.at(rate) for pair, (is_greedy, rate) in known if not is_greedy)
        measured = network.demand.measured or ()
        demand = replace(network.demand, measured=measured, greedy=greedy, sated=sated)
        return replace(network, demand=demand)

    def rate_of(self, pair: Pair) -> float:
        return self._flows[pair].rate if pair in self._flows else 0.0

    def report(self, node: str, rates: Mapping[Pair, float], now: float, policy: Policy) -> None:
        for pair, rate in rates.items():
            old = self._flows.get(pair)
            is_new = now >= old.ends_at if old else len(self._flows) < MAX_PAIRS
            if is_new and rate >= STARTED:
                self._flows[pair] = _Flow(rate, inf, has_returned=old is not None)
        for pair, flow in self._flows.items():
            if pair.ends[0] == node and now < flow.ends_at:
                before, flow.rate = flow.rate, rates.get(pair, 0.0)
                if flow.rate >= STOPPED:
                    # A slow flow is starved, and TCP may pause it for seconds. A fast one is done.
                    linger = min(PATIENCE, 1 / max(before, flow.rate))
                    flow.linger = RETURN if flow.has_returned else linger
                    flow.ends_at = now + policy.expiry
                else:
                    flow.ends_at = min(flow.ends_at, now + flow.linger)
                self._review_at = min(self._review_at, now + GATHER * (1 + len(self._flows) / 50))

    def deadline(self, is_busy: bool) -> float:
        return min(self._review_at, self._adopt_at(is_busy))

    def _adopt_at(self, is_busy: bool) -> float:
        """Work that is under way gets time to end, or a large mesh would never finish a plan."""
        return max(self._changed_at + MOST_REST * is_busy, self._rested_at - BURST * self._rest)

    def review(self, routing: Routing | None, is_busy: bool, now: float) -> bool:
        """The result is whether the network to plan for has changed."""
        if now < self.deadline(is_busy):
            return False
        self._flows = {k: flow for k, flow in self._flows.items() if now < flow.ends_at + RETURN}
        if routing:
            self._rest = min(max(LEAST_REST, work_of(routing) / WORK_PER_SECOND), MOST_REST)
            for pair, fullest in self._fullest(routing, now).items():
                _judge(self._flows[pair], fullest, now)
        ends = (flow.ends_at for flow in self._flows.values() if now < flow.ends_at)
        self._review_at, wanted = min(ends, default=inf), self._wanted(now)
        self._changed_at = inf if wanted == self._planned else min(self._changed_at, now)
        if now < self._adopt_at(is_busy):
            return False
        self._planned, self._changed_at = wanted, inf
        self._rested_at = max(self._rested_at, now) + self._rest
        return True

    def _wanted(self, now: float) -> dict[Pair, tuple[bool, float]]:
        flows = ((pair, self._flows[pair]) for pair in sorted(self._flows))
        return {
            pair: (k.is_greedy, k.planned) for pair, k in flows if k.planned and now < k.ends_at
        }

    def _fullest(self, routing: Routing, now: float) -> dict[Pair, float]:
        """Each pair has the highest utilisation on its way. Links are reported less promptly."""
        graph, expected = routing.graph, np.zeros(routing.graph.arc_count)
        flowing = (pair for pair, flow in self._flows.items() if flow.rate and now < flow.ends_at)
        ways = {k: _way(routing, k) for k in flowing if graph.node_index.keys() >= set(k.ends)}
        for pair, way in ways.items():
            expected[list(way)] += self._flows[pair].rate * np.array(list(way.values()))
        utilisation = graph.utilisation(np.fmax(expected, self._loads.by_arc(graph, now)))
        by_arc, (resources, arcs) = np.zeros(graph.arc_count), graph.usage.tocoo().coords
        np.maximum.at(by_arc, arcs, utilisation[resources])
        return {pair: float(by_arc[list(way)].max(initial=0)) for pair, way in ways.items()}


def _judge(flow: _Flow, fullest: float, now: float) -> None:
    if not flow.is_greedy and flow.rate > 1.5 * flow.planned:
        flow.is_greedy = fullest >= (FULL if flow.planned else BUSY)
        flow.planned, flow.needed_at = flow.rate, now
    elif fullest >= FULL if flow.is_greedy else flow.rate >= flow.planned / 2:
        flow.needed_at = now
    elif now >= flow.needed_at + PATIENCE:
        flow.is_greedy, flow.planned, flow.needed_at = False, flow.rate, now


def _way(routing: Routing, pair: Pair) -> dict[int, float]:
    """Each arc has the share of the pair's traffic that crosses it."""
    graph = routing.graph
    source, target = (graph.node_index[end] for end in pair.ends)
    way, reached = defaultdict(float, graph.uplink_arcs(pair)), {source: 1.0}
    while reached:
        onward = defaultdict[int, float](float)
        for node, part in reached.items():
            for arc, share in routing.rows[node][target]:
                way[arc] += part * share
                onward[graph.heads[arc]] += part * share
        reached = onward
    return way
