"""The town's parts by name, their flags, and the table that they print together."""

import argparse
import multiprocessing
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from itertools import product
from pathlib import Path

from benchmarks.moving.parts import _end_only_once
from benchmarks.report import header, row
from benchmarks.town import layouts, trials
from benchmarks.town.trials import Figures, Trial

PARTS: dict[str, Callable[[Trial], Figures]] = {
    "three-lans": trials.three_lans,
    "resets": trials.resets,
    "calls": trials.calls,
    "line": trials.line,
    "one-lan": trials.one_lan,
    "uneven": trials.uneven,
    "moved": trials.moved,
}
"""The longest come first, so that no core waits at the end."""
ALL = "town"
ROUTINGS = "wr3", "babeld"
MESHES = ["grid", "101"]
"""The seeded one is for published figures. Tune on seeds below 100."""


def _mesh(text: str) -> str:
    if text != "grid" and not text.isdecimal():
        raise argparse.ArgumentTypeError("it must be `grid`, or a seed such as 7")
    return text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(f"for the parts of `{ALL}`, as well as --jobs").add_argument
    add("--meshes", type=_mesh, nargs="+", default=MESHES, help="default: %(default)s")
    add("--families", choices=trials.FAMILIES, nargs="+", default=["ipv4"], help="default: ipv4")
    add("--keep", type=Path, metavar="FOLDER", help="copy each town's logs into this")


def _measure(task: tuple[str, str, Trial]) -> tuple[dict[str, object], bool]:
    """A trial that fails keeps the figures that it had, and the others go on."""
    name, mesh, trial = task
    where = f"{name} with {trial.routing} on mesh {mesh}, {trial.family},"
    figures: dict[str, object] = {}
    try:
        for measure, value in PARTS[name](trial):
            figures[measure] = value
    except Exception:
        print(f"{where} failed:\n{traceback.format_exc()}", file=sys.stderr)
        return figures, False
    finally:
        if (load := os.getloadavg()[0]) > 2 * (os.cpu_count() or 1):
            print(f"Warning: {where} ended at a load of {load:.0f}.", file=sys.stderr)
    return figures, True


def run(names: Sequence[str], options: argparse.Namespace) -> tuple[dict[str, object], int]:
    """Prints the rows as they come. Returns them by part, and how many trials failed."""
    cases = [
        (name, mesh, family)
        for name, mesh, family in product(names, options.meshes, options.families)
        # A call's delay depends on the queues, and hardly on the mesh.
        if name != "calls" or mesh == options.meshes[0]
    ]
    if not cases:
        return {}, 0
    tasks: dict[str, list[tuple[str, str, Trial]]] = {routing: [] for routing in ROUTINGS}
    for (name, mesh, family), routing in product(cases, ROUTINGS):
        keep = options.keep and options.keep / f"{name}-{mesh}-{family}-{routing}"
        tasks[routing].append((name, mesh, Trial(layouts.named(mesh), family, routing, keep)))
    tables: dict[str, list[dict[str, object]]] = {name: [] for name in names}
    failed = 0
    header(*(headings := ("Measure", "Mesh", "Family", *ROUTINGS)))
    with ExitStack() as stack:
        # Each routing has a pool of its own, since only wr3's towns need much of a core.
        pools = [
            stack.enter_context(multiprocessing.Pool(options.jobs, _end_only_once))
            for _ in ROUTINGS
        ]
        results = [pool.imap(_measure, tasks[k]) for k, pool in zip(ROUTINGS, pools, strict=True)]
        for name, mesh, family in cases:
            both, went_well = zip(*map(next, results), strict=True)
            failed += went_well.count(False)
            for measure in dict.fromkeys(measure for figures in both for measure in figures):
                row(*(cells := (measure, mesh, family, *(k.get(measure, "") for k in both))))
                tables[name].append(dict(zip(headings, cells, strict=True)))
    return dict(tables), failed
