"""A usable routing without a solver: the tables in force, and shortest paths elsewhere."""

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Graph, Ints, LinkSet, Matrix
from controller.routing.base import BaseRouting, Forwarding, slots_of
from controller.routing.cuts import Cuts
from controller.routing.detours import Mixture, detour_matrix, shortest_detours
from controller.routing.guarantee import best_guarantee
from controller.routing.paths import Path, path_cost, shortest_trees
from controller.routing.solution import Solution
from controller.routing.state import Routing


def arc_map(old: Graph, new: Graph, down: LinkSet) -> Ints:
    """For each old arc, the live new arc that is the same, or -1."""

    def names(graph: Graph) -> list[tuple[str, str, str]]:
        nodes, arcs = graph.node_ids, zip(graph.links, graph.tails, graph.heads, strict=True)
        return [(graph.link_ids[link], nodes[tail], nodes[head]) for link, tail, head in arcs]

    index = {name: arc for arc, name in enumerate(names(new)) if new.links[arc] not in down}
    return np.array([index.get(name, -1) for name in names(old)], dtype=np.intp)


def can_carry_over(old: Graph, new: Graph) -> bool:
    """Not if a node has stopped forwarding, since any route may have led through it."""
    was_transit = dict(zip(old.node_ids, old.transit, strict=True))
    now = zip(new.node_ids, new.transit, strict=True)
    return not any(was_transit.get(name) and not transit for name, transit in now)


def stays_settled(graph: Graph, down: LinkSet, prior: Routing | None) -> bool:
    """Whether the prior tables came from a solver that knew every link that is now up."""
    if prior is None or not prior.solution.settled:
        return False
    known = arc_map(prior.graph, graph, down)[prior.graph.live(prior.solution.absent)]
    return bool((known >= 0).sum() == graph.live(down).sum())


def carried_shares(graph: Graph, down: LinkSet, prior: Routing | None) -> Matrix:
    """Complete tables by [destination, arc], as close to the prior ones as the network allows."""
    shape = graph.node_count, graph.arc_count
    kept: Matrix = csr_array(shape)
    if prior is not None and can_carry_over(prior.graph, graph):
        old = prior.graph
        arcs = arc_map(old, graph, down)
        lost = frozenset(old.links[arc] for arc in np.flatnonzero(arcs < 0).tolist())
        entries = prior.fail(lost).shares().tocoo()
        nodes = np.array([graph.node_index.get(name, -1) for name in old.node_ids])
        kept = csr_array((entries.data, (nodes[entries.row], arcs[entries.col])), shape=shape)
        kept.sort_indices()
        if (old.loss[arcs >= 0] != graph.loss[arcs[arcs >= 0]]).any():
            # No solver moves a route that carries nothing, so those are chosen afresh here.
            kept = in_use(graph, kept)
    return completed(graph, down, kept)


def in_use(graph: Graph, shares: Matrix) -> Matrix:
    """These tables, less the routes that carry none of the graph's demand."""
    return csr_array(shares * (Forwarding(graph, shares).flows(graph.demand) > 0))


def completed(graph: Graph, down: LinkSet, kept: Matrix) -> Matrix:
    """These tables, with shortest paths for the nodes that have no route."""
    count, shape = graph.node_count, kept.shape
    # A node that has a route forwards only to others that have one, so filling in makes no loop.
    unrouted = ~np.eye(count, dtype=bool)
    unrouted.ravel()[slots_of(graph, kept)] = False
    wanting = np.flatnonzero(unrouted.any(axis=1))
    trees = shortest_trees(graph, path_cost(graph), graph.live(down), wanting)
    rows, starts = np.nonzero(unrouted[wanting] & (trees >= 0))
    shares = kept + csr_array((np.ones(len(rows)), (wanting[rows], trees[rows, starts])), shape)
    shares.sort_indices()
    return shares


def carried_detours(cuts: Cuts, prior: Routing | None) -> dict[int, Mixture]:
    """The prior detours, less the paths that are broken or cross a backup link needlessly.

    The other arcs get shortest detours.
    """
    known: dict[int, Mixture] = {}
    if prior is not None and can_carry_over(prior.graph, cuts.graph):
        arcs = arc_map(prior.graph, cuts.graph, cuts.down).tolist()
        for arc, mixture in prior.solution.paths.items():
            paths = {tuple([arcs[step] for step in path]): w for path, w in mixture.items()}
            paths = {path: share for path, share in paths.items() if -1 not in path}
            if arcs[arc] >= 0 and cuts.backups:
                paths = {k: share for k, share in paths.items() if _is_sparing(cuts, arcs[arc], k)}
            if paths and arcs[arc] >= 0:
                total = sum(paths.values())
                known[arcs[arc]] = {path: share / total for path, share in paths.items()}
    return shortest_detours(cuts, known)


def _is_sparing(cuts: Cuts, arc: int, detour: Path) -> bool:
    crossed = cuts.backups.intersection(cuts.graph.links[step] for step in detour)
    return not crossed or crossed.isdisjoint(cuts.spared_by(cuts.graph.links[arc]))


def draft(graph: Graph, down: LinkSet, failures: int, prior: Routing | None = None) -> Solution:
    cuts = Cuts(graph, down)
    base = BaseRouting(graph, carried_shares(graph, down, prior))
    paths = carried_detours(cuts, prior)
    detours = detour_matrix(paths, graph.arc_count)
    # A draft must be quick, and the guarantee for several failures is not.
    exposure = best_guarantee(cuts, min(failures, 1), base.load, detours)
    return Solution(
        base,
        detours,
        down,
        cuts.unprotected,
        exposure.budget.size,
        exposure.bound,
        mu=exposure.bound,
        settled=stays_settled(graph, down, prior),
        hints=prior and prior.solution.hints,
        paths=paths,
        gateways=prior.solution.gateways if prior else {},
    )
