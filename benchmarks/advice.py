"""How good the advice is, and how quick."""

import time
from contextlib import suppress
from math import inf

from benchmarks.meshes import Document, generated, reference_file
from benchmarks.report import duration, header, row, timed
from controller import advise, load_network
from controller.formats.native import read_native
from tests.support.exhaustive import greedy_peaks, neighbours, with_listed_demand

STEPS, CAPACITY = 3, 100.0
PATIENCE = 4
"""The plain LP would take many minutes, so it is stopped at this many times wr3's time."""
MESHES = [
    *((20, gateways, sharing, 1) for gateways in (0, 1) for sharing in ("channel", "half-duplex")),
    (30, 0, "channel", 5),
    *((60, 2, sharing, seed) for sharing in ("channel", "half-duplex") for seed in (6, 7)),
    (100, 3, "channel", 8),
]
"""Nodes, gateways, sharing and the seed. With no gateway, every node sends to every other."""


def gains(meshes: list[tuple[int, int, str, int]] = MESHES) -> None:
    """All add three links between neighbours, with no failure budget. Times are CPU times.

    Every candidate is tried with two LPs, which give the same peaks. The plain one has a flow for
    each destination. The merged one has one for all downloads, and so suits only gateway demand.
    """
    header(
        *("Nodes", "Gateways", "Sharing", "Gain", "Every candidate's", "Share of that"),
        *("Time", "Over the plain LP's", "Over the merged LP's"),
    )
    for nodes, gateways, sharing, seed in meshes:
        # Given demand is not varied afterwards, which the other side does not do either.
        document = with_listed_demand(generated(nodes, gateways=gateways, seed=seed))
        document, started = document | {"sharing": sharing}, time.process_time()
        advice = advise(read_native(document), STEPS, capacity=CAPACITY, failures=0)
        seconds = time.process_time() - started
        merged, peaks = _every_candidate(document, True, inf)
        plain, ended = merged, peaks
        if gateways:
            plain, ended = _every_candidate(document, False, PATIENCE * seconds)
        own, other = peaks[0] / advice.after.peak, peaks[0] / peaks[-1]
        share = f"{(own - 1) / (other - 1):.3f}" if other > 1.001 else "-"
        ratios = f"{'under ' * (not ended)}{seconds / plain:.2f}", f"{seconds / merged:.2f}"
        gained = f"{own:.3f} ×", f"{other:.3f} ×", share
        row(nodes, gateways, sharing, *gained, duration(seconds), *ratios)


def _every_candidate(document: Document, merged: bool, limit: float) -> tuple[float, list[float]]:
    """The seconds that it took, and the peaks if it came to an end."""
    started, peaks = time.process_time(), []

    def tick() -> None:
        if time.process_time() > started + limit:
            raise TimeoutError

    with suppress(TimeoutError):
        peaks = greedy_peaks(document, neighbours(document), STEPS, CAPACITY, merged, tick)
    return time.process_time() - started, peaks


def cities() -> None:
    """With a budget of one failure, and with the demand varied afterwards."""
    header("Map", "Nodes", "Time", "CPU time", "Bound, step by step", "Peak, step by step")
    for name in ("leipzig", "bremen"):
        if not (path := reference_file(f"exports/{name}.meshviewer.json")):
            row(name, "needs WR3_TEST_DATA")
            continue
        network, started = load_network(path), time.process_time()
        seconds, advice = timed(lambda network=network: advise(network, STEPS))
        times = duration(seconds), duration(time.process_time() - started)
        stages = advice.before, *advice.steps
        figures = (", ".join(f"{getattr(s, k):.2f}" for s in stages) for k in ("bound", "peak"))
        row(name, len(network.nodes), *times, *figures)
