"""Three houses download at a time, and change every 20 s, on 25 nodes in the simulator.

wr3's real agents and controller are told no demand. The two yardsticks share no code with wr3, and
lose no time when the houses change.
"""

import argparse
import random
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import structlog
from scipy.optimize import linprog

from tests.sim.tcp import HOSTS, Downloads, Town, fair_shares, grid

NODES, HOUSES, TURN = 25, 3, 20.0


def town_of(shape: str, seed: int, gateways: int, is_shared: bool) -> Any:
    """A scattered town's gateways are well connected, and far apart."""
    rate = 24.0 if is_shared else 5.0
    if shape == "grid":
        return grid(5, [100] * gateways, rate=rate, is_shared=is_shared)
    dice = random.Random(seed)
    while not nx.is_connected(graph := nx.random_geometric_graph(NODES, 0.28, seed=dice)):
        pass
    graph = nx.relabel_nodes(graph, "n{:02}".format)
    hubs = sorted(graph, key=graph.degree)[NODES // 2 :]
    ends = max(product(hubs, hubs), key=lambda pair: nx.shortest_path_length(graph, *pair))
    return Town(graph, dict.fromkeys(ends[:gateways], 100), rate, is_shared)


def by_shortest_paths(town: Any, houses: Sequence[str]) -> float:
    paths = [["internet", *nx.shortest_path(town.graph, town.nearest(k), k)] for k in houses]
    return float(sum(fair_shares(paths * HOSTS, town.limits())))


def at_best(town: Any, houses: Sequence[str]) -> float:
    """The sum of the houses' max-min fair rates, with any split among paths and gateways."""
    hops = [*town.graph.to_directed().edges, *(("internet", name) for name in town.uplinks)]
    kept = [
        [(b == node) - (a == node) for a, b in hops] + [-(k == node) for k in houses] + [0]
        for node in town.graph
    ]
    limits, each = town.limits(), np.eye(len(houses))
    used = [[hop in among for hop in hops] + [0] * (len(houses) + 1) for among, _ in limits]

    def highest(rising: list[int], least: dict[int, float]) -> float:
        rows = [[0] * len(hops) + [*-each[i], 1] for i in rising]
        bounds = [(0, None)] * len(hops) + [(least.get(i, 0), None) for i in range(len(houses))]
        found = linprog(
            [0] * (len(hops) + len(houses)) + [-1],
            *(used + rows, [rate for _, rate in limits] + [0] * len(rows)),
            *(kept, [0] * len(kept), [*bounds, (0, None)]),
        )
        return float(-found.fun) * (1 - 1e-7)

    rates: dict[int, float] = {}
    while rising := [i for i in range(len(houses)) if i not in rates]:
        level = highest(rising, rates)
        least = dict.fromkeys(rising, level) | rates
        rates |= {i: level for i in rising if highest([i], least) < level * (1 + 1e-4)}
    return sum(rates.values())


def turns_of(town: Any, seed: int, count: int) -> Iterator[list[str]]:
    dice, houses = random.Random(seed), sorted(set(town.graph) - set(town.uplinks))
    return (dice.sample(houses, HOUSES) for _ in range(count))


def measure(town: Any, seed: int, turns: int) -> tuple[float, float, float]:
    """The mean Mbit/s of wr3, of the best routing, and of shortest paths."""
    mesh, best, shortest = Downloads(town, seed), 0.0, 0.0
    for houses in turns_of(town, seed, turns):
        mesh.download(*houses)
        mesh.wait(TURN)
        best, shortest = best + at_best(town, houses), shortest + by_shortest_paths(town, houses)
    return mesh.fetched.total() / TURN / turns, best / turns, shortest / turns


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--turns", type=int, default=8)
    parser.add_argument("--shapes", nargs="+", default=["grid", "scattered"])
    options = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    print("| Mesh | Channel | Gateways | Seed | Mbit/s | Of the best | Of shortest paths |")
    print("|---" * 7 + "|")
    for shape, is_shared, gateways, seed in product(options.shapes, (0, 1), (1, 2), options.seeds):
        town = town_of(shape, seed, gateways, bool(is_shared))
        ours, best, shortest = measure(town, seed, options.turns)
        case = shape, "shared" if is_shared else "none", gateways, seed
        figures = f"{ours:.2f}", f"{ours / best:.3f}", f"{ours / shortest:.3f}"
        print("|", " | ".join(map(str, case + figures)), "|", flush=True)


if __name__ == "__main__":
    main()
