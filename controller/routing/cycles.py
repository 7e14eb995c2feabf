"""Cycle cancelling. Taking a cycle out of a flow lowers loads and changes no node's balance."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from controller.network.graph import Graph

Outflow = dict[int, float]
"""What leaves one node for one destination, by arc."""


def cancel_cycles(
    starts: Iterable[int],
    outflows: Mapping[int, Outflow],
    heads: Sequence[int],
    noise: float,
    depth: Sequence[int] = (),
    floor: int = 0,
) -> set[int]:
    """Cancel, in place, every cycle downstream of `starts`, and return the nodes that changed.

    `outflows` must answer for every node. One whose `depth` is below `floor` is known to be on no
    cycle. What is left of an arc's flow is dropped if it is below `noise`.
    """
    clean: set[int] = set()
    changed: set[int] = set()
    for start in starts:
        if start in clean:
            continue
        nodes, flows = [start], [outflows[start]]
        taken: list[int] = []
        position = {start: 0}
        while nodes:
            for arc in flows[-1]:
                there = heads[arc]
                if there not in clean and (not floor or depth[there] >= floor):
                    break
            else:
                done = nodes.pop()
                clean.add(done)
                del position[done], flows[-1], taken[-1:]
                continue
            if there not in position:
                position[there] = len(nodes)
                nodes.append(there)
                flows.append(outflows[there])
                taken.append(arc)
                continue
            taken.append(arc)
            cycle = range(len(nodes) - 1, position[there] - 1, -1)
            amount = min([flows[i][taken[i]] for i in cycle])
            for i in cycle:
                changed.add(nodes[i])
                flows[i][taken[i]] -= amount
                if flows[i][taken[i]] <= noise:
                    del flows[i][taken[i]]
                    broken = i
            for node in nodes[broken + 1 :]:
                del position[node]
            del nodes[broken + 1 :], flows[broken + 1 :], taken[broken:]
    return changed


def clean_outflows(
    flow: Iterable[tuple[int, float]], graph: Graph, target: int, noise: float
) -> dict[int, Outflow]:
    """A solver's flow by arc, by node, with no cycle and no dead end that rounding has left."""
    outflows = defaultdict[int, Outflow](dict)
    for arc, amount in flow:
        if amount > noise:
            outflows[graph.tails[arc]][arc] = amount
    cancel_cycles(list(outflows), outflows, graph.heads, noise)
    while dead_ends := [
        (outflow, arc)
        for outflow in outflows.values()
        for arc in outflow
        if graph.heads[arc] != target and not outflows.get(graph.heads[arc])
    ]:
        for outflow, arc in dead_ends:
            del outflow[arc]
    return outflows
