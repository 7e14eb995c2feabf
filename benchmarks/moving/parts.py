"""The parts by name, their flags, and the table that each prints."""

import argparse
import multiprocessing
import signal
import sys
import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import partial
from itertools import groupby
from typing import NamedTuple

from benchmarks.moving import channel, leaf, lossy, plans, roaming, trace
from benchmarks.moving.runs import Row, Rows, Run
from benchmarks.report import header, row


class Part(NamedTuple):
    measure: Callable[[Run], Rows]
    once: bool = False
    """Its mesh is the same for every seed, so it runs with only the first."""
    alone: bool = False
    """Its figures would suffer from another run beside it."""


_fading = partial(roaming.roam, speed=roaming.SLOW, loss_at=trace.fading)
PARTS = {
    "slow": Part(partial(roaming.roam, speed=roaming.SLOW)),
    "fast": Part(partial(roaming.roam, speed=roaming.FAST)),
    "fading": Part(_fading),
    "fading-retries": Part(partial(_fading, retries=True)),
    "lossy": Part(lossy.lose, once=True),
    "lossy-retries": Part(partial(lossy.lose, retries=True), once=True),
    "cut-off": Part(roaming.cut_off),
    "leaf": Part(leaf.move),
    "settle": Part(plans.settle),
    "no-daemon": Part(plans.without_daemon, alone=True),
    "channel": Part(channel.share, once=True, alone=True),
}
ALL = "moving"
SEEDS = [101, 102, 103, 104, 105]
"""These are for published figures. Tune on seeds below 100."""


def _seconds(text: str) -> float:
    # The lab's processes end by themselves after half an hour.
    if not 1 <= (seconds := float(text)) <= 600:
        raise argparse.ArgumentTypeError("it must be from 1 to 600")
    return seconds


def _jobs(text: str) -> int:
    if (jobs := int(text)) < 1:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return jobs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(f"for the parts of `{ALL}`").add_argument
    add("--seeds", type=int, nargs="+", default=SEEDS, metavar="N", help="default: %(default)s")
    add("--seconds", type=_seconds, default=40, help="the length of a run; default: %(default)s")
    add("--jobs", type=_jobs, default=2, help="runs side by side; default: %(default)s")
    add("--hold", type=_seconds, metavar="SECONDS", help="the agents' `hold` in cut-off")


def _end_only_once() -> None:
    """The pool passes an interrupt on as a SIGTERM. No further signal may stop the cleaning."""

    def end(*_: object) -> None:
        signal.signal(signal.SIGTERM, lambda *_: None)
        sys.exit()

    signal.signal(signal.SIGINT, lambda *_: None)
    signal.signal(signal.SIGTERM, end)


def _measure(task: tuple[str, Run]) -> list[Row]:
    """A run that fails gives no rows, and the others go on."""
    name, run = task
    try:
        return [{"Seed": run.seed} | cells for cells in PARTS[name].measure(run)]
    except Exception:
        print(f"{name} failed with seed {run.seed}:\n{traceback.format_exc()}", file=sys.stderr)
        return []


def _results(
    names: Sequence[str], options: argparse.Namespace
) -> Generator[tuple[str, list[Row]], None, None]:
    for alone, group in groupby(names, lambda name: PARTS[name].alone):
        tasks = [
            (name, Run(seed, options.seconds, options.hold))
            for name in group
            for seed in options.seeds[: 1 if PARTS[name].once else None]
        ]
        with multiprocessing.Pool(1 if alone else options.jobs, _end_only_once) as pool:
            yield from zip((name for name, _ in tasks), pool.imap(_measure, tasks), strict=True)


def run(names: Sequence[str], options: argparse.Namespace) -> tuple[dict[str, list[Row]], int]:
    """Prints the rows as they come. Returns them by part, and how many runs failed."""
    tables: dict[str, list[Row]] = {}
    failed = 0
    with closing(_results(names, options)) as results:
        for name, rows in results:
            failed += not rows
            for cells in rows:
                if name not in tables:
                    print(f"\n{name}, with runs of {options.seconds:g} s")
                    header(*cells)
                tables.setdefault(name, []).append(cells)
                row(*cells.values())
    return tables, failed
