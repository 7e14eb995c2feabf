"""`python -m benchmarks.air` prints the tables of docs/evidence.md."""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from benchmarks.air.measures import Trial
from benchmarks.air.meshes import seeded
from benchmarks.air.simulator import Conditions, Simulator
from benchmarks.report import header, row

BUILD = Path("build/air")
USUAL, HIDDEN = Conditions(), Conditions(sense_dbm=-82)
PARTS: dict[str, dict[str, tuple[Conditions, Callable[[Trial], float]]]] = {
    "promise": {
        "Carried / promised": (USUAL, Trial.kept),
        "After the worst failure": (USUAL, Trial.kept_after_failure),
        "Carried / shortest paths": (USUAL, partial(Trial.gain, split=False)),
        "Carried / shortest paths, split": (USUAL, partial(Trial.gain, split=True)),
    },
    "limits": {
        "Planned with half-duplex": (USUAL, Trial.kept_by_radios),
        "Hidden nodes": (HIDDEN, Trial.kept),
        "Hidden nodes, RTS": (Conditions(sense_dbm=-82, rts=True), Trial.kept),
        "One flow per pair": (Conditions(flows=1), Trial.kept),
    },
    "advice": {
        "Carried / promised": (USUAL, partial(Trial.kept_with_advice, share=0.5)),
        "Carried / carried before": (USUAL, partial(Trial.gain_of_advice, share=0.5)),
        "Carried / promised, at the full rate": (USUAL, partial(Trial.kept_with_advice, share=1)),
    },
}


def measure(part: str, seed: int) -> list[float]:
    simulator, mesh = Simulator(BUILD), seeded(seed)
    trials = {c: Trial(simulator, mesh, c) for c in {c for c, _ in PARTS[part].values()}}
    return [figure(trials[conditions]) for conditions, figure in PARTS[part].values()]


def report(part: str, seeds: range, workers: int) -> None:
    header("Seed", "Nodes", "Channels", "Traffic", *PARTS[part])
    by_channels: dict[int, list[list[float]]] = {}
    with ProcessPoolExecutor(workers) as pool:
        for seed, figures in zip(seeds, pool.map(partial(measure, part), seeds), strict=True):
            mesh = seeded(seed)
            by_channels.setdefault(mesh.channels, []).append(figures)
            cells = (f"{figure:.2f}" for figure in figures)
            row(seed, len(mesh.places), mesh.channels, mesh.traffic, *cells)
    header("Range (geometric mean)", *(f"Channels: {count}" for count in sorted(by_channels)))
    for i, name in enumerate(PARTS[part]):
        columns = ([figures[i] for figures in rows] for _, rows in sorted(by_channels.items()))
        row(name, *(f"{min(c):.2f} to {max(c):.2f} ({geometric_mean(c):.2f})" for c in columns))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.air")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--meshes", type=int, default=12)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    if unknown := set(options.parts) - PARTS.keys():
        sys.exit(f"no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}")
    print(f"A link alone carries {Simulator(BUILD).capacity(USUAL):.2f} Mbit/s.")
    seeds = range(options.first_seed, options.first_seed + options.meshes)
    for part in options.parts or PARTS:
        report(part, seeds, options.workers)


if __name__ == "__main__":
    main()
