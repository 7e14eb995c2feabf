"""The parts by name, their flags, and the table that each prints."""

import argparse
from collections.abc import Callable
from functools import partial

from benchmarks.moving import channel, leaf, plans, roaming, trace
from benchmarks.moving.runs import Rows, Run
from benchmarks.report import header, row

_fading = partial(roaming.roam, speed=roaming.SLOW, loss_at=trace.fading)
PARTS: dict[str, Callable[[Run], Rows]] = {
    "slow": partial(roaming.roam, speed=roaming.SLOW),
    "fast": partial(roaming.roam, speed=roaming.FAST),
    "fading": _fading,
    "fading-retries": partial(_fading, retries=True),
    "leaf": leaf.move,
    "cut-off": roaming.cut_off,
    "no-daemon": plans.without_daemon,
    "settle": plans.settle,
    "channel": channel.share,
}
SEEDS = [101, 102, 103, 104, 105]
"""These are for published figures. Tune on seeds below 100."""


def _seconds(text: str) -> float:
    # The lab's processes end by themselves after half an hour.
    if not 1 <= (seconds := float(text)) <= 900:
        raise argparse.ArgumentTypeError("it must be from 1 to 900")
    return seconds


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("for the parts that run only if they are named").add_argument
    add("--seeds", type=int, nargs="+", default=SEEDS, metavar="N", help="default: %(default)s")
    add("--seconds", type=_seconds, default=60, help="the length of a run; default: %(default)s")
    add("--hold", type=_seconds, metavar="SECONDS", help="the agents' `hold` in cut-off")


def run(part: str, options: argparse.Namespace) -> list[dict[str, object]]:
    """Prints each row as soon as it has been measured."""
    print(f"\n{part}, with runs of {options.seconds:g} s", flush=True)
    rows: list[dict[str, object]] = []
    for seed in options.seeds:
        for cells in PARTS[part](Run(seed, options.seconds, options.hold)):
            rows.append({"Seed": seed} | cells)
            if len(rows) == 1:
                header(*rows[0])
            row(*rows[-1].values())
    return rows
