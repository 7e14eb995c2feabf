"""A leaf loses its only link, and gains another in the same instant."""

import random
from itertools import pairwise

from benchmarks.moving.meshes import FIXED, both, fixed_links
from benchmarks.moving.runs import Rows, Run, duration
from benchmarks.moving.score import seconds_lost
from benchmarks.moving.streams import Streams
from benchmarks.moving.trace import Links

LEAF = "leaf"
RATE = 20
QUIET, PATIENCE = 10.0, 90.0
SECONDS_A_MOVE = 20


def _under(parent: str) -> Links:
    return fixed_links({}) | {frozenset((parent, LEAF)): 0.0}


def move(run: Run) -> Rows:
    moves = min(max(int(run.seconds / SECONDS_A_MOVE), 1), len(FIXED) - 1)
    parents = random.Random(run.seed).sample(FIXED, moves + 1)
    pairs = [pair for node in FIXED for pair in ((LEAF, node), (node, LEAF))]
    with (
        both([*FIXED, LEAF], _under(parents[0])) as meshes,
        Streams(meshes, pairs, RATE) as streams,
    ):
        streams.stay_until_quiet(_under(parents[0]), 2, PATIENCE)
        for old, new in pairwise(parents):
            packets = streams.stay_until_quiet(_under(new), QUIET, PATIENCE)
            row: dict[str, object] = {"Move": f"{old} to {new}"}
            for mesh in meshes:
                seconds = seconds_lost(packets, streams.arrived[mesh], streams.interval)
                over = "" if streams.is_quiet(mesh, QUIET) else "over "
                row[f"Lost with {mesh.name}"] = over + duration(seconds)
            yield row | {"Lag": duration(streams.lag)}
