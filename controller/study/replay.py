"""Push the demand through the tables that a set of failures leaves, and see what happens."""

from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from controller.errors import InputError
from controller.network.graph import Bools, Floats, Graph, Ints, LinkSet, Matrix
from controller.routing.base import Forwarding, without_trickle
from controller.routing.cuts import Cuts
from controller.routing.loads import loads_of
from controller.routing.patch import Patch, PatchedTables, load_with
from controller.routing.rescue import Remains
from controller.routing.solution import Solution
from controller.routing.state import TOLERANCE

DEAD_LINK, DROPPED = "a dead link in use", "deliverable traffic dropped"


@dataclass(frozen=True)
class Outcome:
    down: LinkSet
    peak: float
    where: str = ""
    cut_off: float = 0.0
    """Mbit/s that has no path, those that never had one included."""
    fault: str | None = None
    lost: float | None = None
    """About the Mbit/s that lossy links drop, if that is known."""

    def is_within(self, limit: float | None) -> bool:
        return limit is None or self.peak <= limit * (1 + TOLERANCE)


def lost_under(graph: Graph, load: Floats) -> float:
    return float(without_trickle(graph, load) @ graph.loss)


def replay(graph: Graph, shares: Matrix, down: LinkSet) -> Outcome:
    try:
        forwarding = Forwarding(graph, shares)
    except InputError:
        return Outcome(down, 0.0, fault="a loop")
    routed = (np.diff(forwarding.starts) > 0).reshape(graph.node_count, -1)
    load: Floats = forwarding.flows(graph.demand).sum(axis=0)
    utilisation = graph.utilisation(load)
    where = graph.resources[int(utilisation.argmax())].name
    fault = _fault(graph, shares, routed, Remains(graph, down))
    cut_off = float(graph.demand[~routed].sum())
    return Outcome(down, float(utilisation.max()), where, cut_off, fault, lost_under(graph, load))


def _fault(graph: Graph, shares: Matrix, routed: Bools, remains: Remains) -> str | None:
    entries = shares.tocoo()
    destination, arc = entries.coords
    if not remains.live[arc].all():
        return DEAD_LINK
    reachable = _reachable(remains)
    goes_on = _goes_on(graph, destination.astype(np.intp), arc.astype(np.intp), routed)
    sums = np.bincount(destination * graph.node_count + graph.tail[arc], entries.data, routed.size)
    if (reachable & ~routed).any() or not goes_on or abs(sums - routed.ravel()).max() > 1e-9:
        return DROPPED
    return None


def _goes_on(graph: Graph, destinations: Ints, arcs: Ints, routed: Bools) -> bool:
    """Whether each of these next hops is the destination, or will forward to it."""
    head = graph.head[arcs]
    forwards = routed[destinations, head] & np.array(graph.transit)[head]
    return bool(((head == destinations) | forwards).all())


def _reachable(remains: Remains) -> Bools:
    """By [destination, node]."""
    reachable = ~np.eye(remains.graph.node_count, dtype=bool)
    for cut_off, destinations in remains.cuts:
        if cut_off:
            reachable[np.ix_(destinations, np.fromiter(cut_off, np.intp))] = False
    return reachable


class Replayer:
    """As `replay`, for a plan. It checks the base once, and then only what each set changes."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.graph, base = solution, solution.graph, solution.base
        self._calm = replay(self.graph, base.shares, solution.absent)
        self._routed = np.diff(base.starts) > 0
        self._load, self._users = loads_of(self.graph, base.shares), base.shares.tocsc()

    def peak(self, down: LinkSet) -> Outcome:
        """With no check of the tables."""
        patches = self.solution.loaded_patches(down)
        lost = lost_under(self.graph, load_with(self.solution.base, patches))
        return Outcome(down, self.solution.peak_with(patches), lost=lost)

    def outcome(self, down: LinkSet, patches: Mapping[int, Patch] | None = None) -> Outcome:
        if not down or self._calm.fault:
            return replace(self._calm, down=down)
        graph, patches = self.graph, self.solution.patches(down) if patches is None else patches
        tables = PatchedTables(self.solution.base, patches)
        whose, _, shares = tables.entries(tables.replaced)
        destinations, nodes = np.divmod(tables.replaced, graph.node_count)
        try:
            # The base has no loop, so any loop passes through a new entry.
            starts = destinations[whose], nodes[whose], shares
            deque(tables.follow(np.arange(graph.node_count), *starts), maxlen=0)
        except InputError:
            return Outcome(down, 0.0, fault="a loop")
        utilisation = graph.utilisation(load := self._load + tables.shift())
        sums, routed = np.bincount(whose, shares, len(nodes)), self._routed.copy()
        routed[tables.replaced] = sums > 0
        newly_cut = self._routed[tables.replaced] & (sums == 0)
        cut_off = self._calm.cut_off + graph.demand.ravel()[tables.replaced] @ newly_cut

        remains = Remains(graph, down | self.solution.absent)
        fault = self._fault(tables, routed.reshape(graph.demand.shape), remains)
        if np.abs(sums - (sums > 0)).max(initial=0) > 1e-9:
            fault = fault or DROPPED
        where = graph.resources[int(utilisation.argmax())].name
        return Outcome(
            down, float(utilisation.max()), where, cut_off, fault, lost_under(graph, load)
        )

    def _fault(self, tables: PatchedTables, routed: Bools, remains: Remains) -> str | None:
        """Of the base's entries, only those on a dead arc or into a cut can have gone wrong."""
        graph, count = self.graph, self.graph.node_count
        brinks = (arc for cut_off, _ in remains.cuts for arc in remains.brink(cut_off))
        suspect = np.array([*np.flatnonzero(~remains.live), *brinks], dtype=np.intp)
        users = self._users[:, suspect].tocoo()
        slots = np.append(tables.replaced, users.row * count + graph.tail[suspect[users.col]])
        whose, arcs, _ = tables.entries(slots)
        if not remains.live[arcs].all():
            return DEAD_LINK
        dropped = not _goes_on(graph, slots[whose] // count, arcs, routed)
        return DROPPED if dropped or (_reachable(remains) & ~routed).any() else None


def worst_of(outcomes: Iterable[Outcome]) -> Outcome | None:
    return max(outcomes, key=lambda outcome: round(outcome.peak, 9), default=None)


@dataclass(frozen=True)
class Summary:
    worst: Outcome
    """Among the sets that split nothing."""
    splitting: int
    most_cut_off: Outcome


def summarise(cuts: Cuts, outcomes: Iterable[Outcome]) -> Summary:
    every = list(outcomes)
    whole = [outcome for outcome in every if not cuts.splits(outcome.down)]
    most_cut_off = max(every, key=lambda outcome: outcome.cut_off)
    return Summary(worst_of(whole) or every[0], len(every) - len(whole), most_cut_off)
