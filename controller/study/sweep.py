"""The paper's planning study. A plan's utilisations grow in step with demand, so one solve per
failure budget serves every scale."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from controller.network.graph import Graph
from controller.network.model import Method
from controller.planning.methods import find_solution
from controller.routing.base import BaseRouting
from controller.routing.solution import Solution
from controller.routing.tightest import Strain, strains

CANDIDATES = 4
SOLVES = 2 + CANDIDATES


@dataclass(frozen=True)
class Upgrade:
    links: list[str]
    share: float
    """Of the bound's price, by the LP's duals."""
    bound: float
    """After a re-solve with their capacity multiplied, under the same demand."""


@dataclass(frozen=True)
class Study:
    asked: int
    solution: Solution
    links: list[Strain]
    """Each arc on its own, in the graph's order."""
    radios: list[Strain]
    """What is shared: radios or channels, in the graph's order."""
    upgrades: list[Upgrade]
    """The best first."""

    @property
    def first_to_fill(self) -> Strain:
        return max([*self.links, *self.radios], key=lambda strain: round(strain.worst, 6))

    @property
    def fills_at(self) -> float | None:
        return 1 / self.solution.bound if self.solution.bound else None

    @property
    def best_upgrade(self) -> Upgrade | None:
        """None if no single upgrade gains more than the solver's own gap could explain."""
        best = self.upgrades[0] if self.upgrades else None
        return best if best and best.bound < 0.99 * self.solution.mu else None


def study(
    graph: Graph,
    failures: int,
    method: Method,
    factor: float,
    seconds: float | None,
    tick: Callable[[], None],
) -> Study:
    """Only `reserved` has prices, so it picks the candidates. Every figure is by `method`."""
    solution = find_solution(graph, failures, method, seconds, report=True)
    tick()
    priced = solution
    if solution.method != "reserved":
        priced = find_solution(graph, solution.failures, "reserved", seconds)
    tick()
    upgrades = []
    if priced.pressure is not None:
        shares = np.bincount(graph.links, priced.pressure)
        for link in np.argsort(-shares, kind="stable")[:CANDIDATES].tolist():
            if shares[link] > 0.01:
                chosen = _with_its_opposite(graph, link)
                after = find_solution(_widened(graph, chosen, factor), failures, method, seconds)
                # A bound for fewer failures is lower, and no gain.
                if after.failures >= solution.failures:
                    share = float(shares[chosen].sum())
                    upgrades.append(Upgrade(graph.names(chosen), share, after.mu))
                shares[chosen] = 0
            tick()
    radios = [strain for strain in strains(solution, graph) if strain.kind != "link"]
    upgrades.sort(key=lambda upgrade: upgrade.bound)
    return Study(failures, solution, _by_arc(solution), radios, upgrades)


def _by_arc(solution: Solution) -> list[Strain]:
    """The same tables, on links that share no airtime."""
    unshared = solution.graph.like(replace(solution.graph.network, sharing="none"))
    base = BaseRouting(unshared, solution.base.shares)
    return strains(replace(solution, base=base, worst_cases=()), unshared)


def _with_its_opposite(graph: Graph, index: int) -> list[int]:
    """Nobody upgrades one direction of a hop, so two opposite one-way links go together."""
    links, link = graph.network.links, graph.network.links[index]
    ends = link.target, link.source
    back = (i for i, k in enumerate(links) if k.directed and (k.source, k.target) == ends)
    return [index, *islice(back, int(link.directed))]


def _widened(graph: Graph, chosen: list[int], factor: float) -> Graph:
    links = list(graph.network.links)
    for i in chosen:
        link = links[i]
        reverse = link.reverse_capacity and link.reverse_capacity * factor
        links[i] = replace(link, capacity=link.capacity * factor, reverse_capacity=reverse)
    return graph.like(replace(graph.network, links=tuple(links)))
