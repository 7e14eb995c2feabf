"""The rates that greedy pairs can have together, in the room that other traffic leaves.

The LP has one flow for all the pairs that share a gateway, or else a source. Its rows are the
graph's resources, so channels and uplinks count as they do in any plan.
"""

import time
from collections import Counter
from collections.abc import Sequence
from math import inf

import numpy as np
from scipy.sparse import block_array, csc_array, csr_array, eye_array, hstack, vstack

from controller.network.graph import Bools, Floats, Graph, LinkSet, Matrix
from controller.network.model import Pair
from controller.network.terms import INTERNET
from controller.planning.highs import Optimum, Program, minimise
from controller.routing.draft import carried_shares

MAX_LEVELS = 12
"""Max-min fairness takes one LP for each distinct rate. The rest stay at the last of so many."""
_SLACK = 1 - 1e-6


def usable_arcs(graph: Graph, down: LinkSet) -> Bools:
    """A backup or a lossy link is no spare capacity, and counts only if some route needs it."""
    usable: Bools = graph.live(down) & ~graph.backup & (graph.loss == 0)
    if (usable != graph.live(down)).any():
        usable[carried_shares(graph, down, None).indices] = True
    return usable


def root_of(pair: Pair) -> tuple[str, bool]:
    """The node that the pair's flow is shared at, and whether the flow leaves it."""
    source, target = pair.ends
    return (target, False) if pair.target == INTERNET else (source, True)


def incidence(graph: Graph) -> Matrix:
    """By [node, arc], 1 where the arc enters and -1 where it leaves."""
    arcs, ones = np.arange(graph.arc_count), np.ones(graph.arc_count)
    where = np.append(graph.head, graph.tail), np.append(arcs, arcs)
    return csr_array((np.append(ones, -ones), where), shape=(graph.node_count, graph.arc_count))


class Throughput:
    """The columns are each pair's rate, each arc's load, the flows by arc, and the level."""

    def __init__(self, graph: Graph, usable: Bools, room: Floats, pairs: Sequence[Pair]) -> None:
        """`room` is the utilisation that each resource has to spare."""
        self._count, nodes, arcs = len(pairs), graph.node_count, graph.arc_count
        roots = {root: i for i, root in enumerate(dict.fromkeys(map(root_of, pairs)))}
        ends, uplinks = np.zeros((len(roots) * nodes, len(pairs))), np.zeros((arcs, len(pairs)))
        for i, pair in enumerate(pairs):
            source, target = (roots[root_of(pair)] * nodes + graph.node_index[k] for k in pair.ends)
            ends[source, i] += 1
            ends[target, i] -= 1
            for arc, share in graph.uplink_arcs(pair):
                uplinks[arc, i] = share
        transit, open_arcs = np.array(graph.transit), []
        for name, is_source in roots:
            near = graph.tail if is_source else graph.head
            open_arcs.append(usable & (transit[near] | (near == graph.node_index[name])))
        each, same = range(len(roots)), csr_array(eye_array(arcs))
        flows = block_array([[incidence(graph) if i == j else None for j in each] for i in each])
        self._matrix: Matrix = block_array(
            [
                [csr_array(ends), None, flows, csr_array((len(ends), 1))],
                [csr_array(uplinks), -same, csr_array(hstack([same] * len(roots))), None],
                [None, graph.usage, None, None],
            ]
        )
        self._row_upper = np.append(np.zeros(len(ends) + arcs), room)
        self._row_lower = np.append(np.zeros(len(ends) + arcs), np.full(len(room), -inf))
        is_open = np.concatenate([np.ones(len(pairs) + arcs), *open_arcs, [1]])
        # A gateway's own hosts cross no link at all if the network lacks its uplink.
        self._upper = np.where(is_open, graph.capacity.sum(), 0.0)

    def max_min(self, groups: Sequence[object], least: Floats, deadline: float) -> Floats:
        """By pair, rates of at least `least` whose sums by group are max-min fair."""
        numbers = {group: i for i, group in enumerate(dict.fromkeys(groups))}
        where = [numbers[group] for group in groups], np.arange(self._count)
        shape = len(numbers), self._matrix.shape[1] - 1
        sums = csr_array((np.ones(self._count), where), shape=shape)
        held, is_rising = np.zeros(len(numbers)), np.ones(len(numbers), dtype=bool)
        for _ in range(MAX_LEVELS):
            rows = hstack([-sums, csr_array(1.0 * is_rising[:, None])])
            found = self._highest_level(csr_array(rows), -held, least, deadline)
            # A group whose row has a price cannot rise unless another at this level falls.
            is_full = is_rising & (found.prices[-len(numbers) :] > 1e-7)
            held[is_full] = _SLACK * found.values[-1]
            is_rising &= ~is_full
            if not (is_rising.any() and is_full.any()):
                break
        return np.maximum(found.values[: self._count], 0)

    def _highest_level(self, rows: Matrix, limits: Floats, least: Floats, until: float) -> Optimum:
        cost, lower = np.zeros((2, len(self._upper)))
        cost[-1], lower[: self._count] = -1, least
        program = Program(
            cost,
            csc_array(vstack([self._matrix, rows])),
            np.append(self._row_lower, np.full(len(limits), -inf)),
            np.append(self._row_upper, limits),
            lower,
            self._upper,
        )
        return minimise(program, until - time.monotonic())


def fair_rates(
    graph: Graph, down: LinkSet, room: Floats, pairs: Sequence[Pair], deadline: float
) -> Floats:
    """A node whose hosts use two gateways gets one share, and not two.

    TCP takes its part at each of those gateways whatever the plan, so each keeps half of that.
    """
    program = Throughput(graph, usable_arcs(graph, down), room, pairs)
    rates = program.max_min(pairs, np.zeros(len(pairs)), deadline)
    groups = [(pair.source, pair.target) for pair in pairs]
    if (most := max(Counter(groups).values())) == 1:
        return rates
    return program.max_min(groups, rates / most, deadline)
