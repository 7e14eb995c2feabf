"""Push the demand through the tables that a set of failures leaves, and see what happens."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from controller.errors import InputError
from controller.network.graph import Bools, Graph, LinkSet, Matrix
from controller.routing.base import Forwarding
from controller.routing.cuts import Cuts
from controller.routing.rescue import Remains

TOLERANCE = 1e-6
"""How far, as a share, rounding may take a utilisation past a limit."""


@dataclass(frozen=True)
class Outcome:
    down: LinkSet
    peak: float
    where: str = ""
    cut_off: float = 0.0
    """Mbit/s that has no path, those that never had one included."""
    fault: str | None = None


def replay(graph: Graph, shares: Matrix, down: LinkSet) -> Outcome:
    try:
        forwarding = Forwarding(graph, shares)
    except InputError:
        return Outcome(down, 0.0, fault="a loop")
    routed = (np.diff(forwarding.starts) > 0).reshape(graph.node_count, -1)
    utilisation = graph.utilisation(forwarding.flows(graph.demand).sum(axis=0))
    where = graph.resources[int(utilisation.argmax())].name
    fault = _fault(graph, shares, routed, Remains(graph, down))
    return Outcome(down, float(utilisation.max()), where, float(graph.demand[~routed].sum()), fault)


def _fault(graph: Graph, shares: Matrix, routed: Bools, remains: Remains) -> str | None:
    entries = shares.tocoo()
    destination, arc = entries.coords
    if not remains.live[arc].all():
        return "a dead link in use"
    reachable = ~np.eye(graph.node_count, dtype=bool)
    for target, row in enumerate(reachable):
        if cut_off := remains.cut_off_from(target):
            row[list(cut_off)] = False
    head = graph.head[arc]
    goes_on = (head == destination) | (routed[destination, head] & np.array(graph.transit)[head])
    sums = np.bincount(destination * graph.node_count + graph.tail[arc], entries.data, routed.size)
    if (reachable & ~routed).any() or not goes_on.all() or abs(sums - routed.ravel()).max() > 1e-9:
        return "deliverable traffic dropped"
    return None


@dataclass(frozen=True)
class Summary:
    worst: Outcome
    """Among the sets that split nothing."""
    congested: float
    """The share of those sets in which some utilisation passes 1."""
    splitting: int
    most_cut_off: Outcome
    faults: list[Outcome]

    def holds(self, bound: float | None) -> bool:
        return not self.faults and (bound is None or self.worst.peak <= bound * (1 + TOLERANCE))


def summarise(cuts: Cuts, outcomes: Iterable[Outcome]) -> Summary:
    every = list(outcomes)
    whole = [outcome for outcome in every if not cuts.splits(outcome.down)]
    return Summary(
        max(whole, key=lambda outcome: round(outcome.peak, 9)),
        sum(outcome.peak > 1 + TOLERANCE for outcome in whole) / len(whole),
        len(every) - len(whole),
        max(every, key=lambda outcome: outcome.cut_off),
        [outcome for outcome in every if outcome.fault],
    )
