"""How good the advice is, and how quick."""

import time

from benchmarks.meshes import generated, reference_file
from benchmarks.report import duration, header, row, timed
from controller import advise, load_network
from controller.formats.native import read_native
from tests.support.exhaustive import greedy_peaks, neighbours

STEPS, CAPACITY = 3, 100.0
MESHES = [
    *((20, gateways, "channel", seed) for gateways in (0, 1) for seed in (1, 2)),
    *((30, 2, sharing, seed) for sharing in ("channel", "half-duplex") for seed in (3, 4)),
    (30, 0, "half-duplex", 5),
    (60, 2, "channel", 6),
    (60, 3, "half-duplex", 7),
]
"""Nodes, gateways, sharing and the seed. With no gateway, every node sends to every other."""


def gains(meshes: list[tuple[int, int, str, int]] = MESHES) -> None:
    """Both sides add three links between neighbours, with no failure budget."""
    header(
        *("Nodes", "Gateways", "Sharing", "Gain", "Every candidate's", "Share of that"),
        *("CPU time", "Every candidate's", "Share of that"),
    )
    for nodes, gateways, sharing, seed in meshes:
        document = generated(nodes, gateways=gateways, seed=seed) | {"sharing": sharing}
        started = time.process_time()
        advice = advise(read_native(document), STEPS, capacity=CAPACITY, failures=0)
        between = time.process_time()
        peaks = greedy_peaks(document, neighbours(document), STEPS, CAPACITY)
        own_time, other_time = between - started, time.process_time() - between
        own, other = peaks[0] / advice.after.peak, peaks[0] / peaks[-1]
        share = f"{(own - 1) / (other - 1):.3f}" if other > 1.001 else "-"
        times = duration(own_time), duration(other_time), f"{own_time / other_time:.2f}"
        row(nodes, gateways, sharing, f"{own:.3f} ×", f"{other:.3f} ×", share, *times)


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
