"""The lab's mesh, and how an outage is measured on it.

g ─┬─ a ─ d ─ h ─┐         Also joined: a-b, b-c, d-e, e-f, e-h, e-i and h-i.
   ├─ b ─ e      j         The broker and the controller are at g.
   └─ c ─ f ─ i ─┘
"""

import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import permutations
from statistics import median
from typing import Any

from benchmarks.namespaces import Namespaces, wait_for
from benchmarks.traffic import FRAME, Stream, Traffic

Say = Callable[[str, object], None]
LINKS = "g-a g-b g-c a-b b-c a-d b-e c-f d-e e-f d-h e-h e-i f-i h-i h-j i-j".split()  # noqa: SIM905
BABELS = {"babeld": None, "babeld, 100 ms hellos": 0.1}
PACKET_A_SECOND = 8 * FRAME / 1e6
LEAD = 2.0
"""Traffic runs for this long before a failure, since only links in use are probed quickly."""


def until_quiet(traffic: Traffic, quiet: float, patience: float = 60) -> None:
    """Wait until nothing has been lost for `quiet` seconds."""
    time.sleep(quiet + 0.3)

    def clean() -> bool:
        return not traffic.lost(time.monotonic() - quiet - 0.3, time.monotonic() - 0.3)

    wait_for("traffic to flow", clean, patience)


def crossing(bed: Namespaces, links: Sequence[str], dead: str | None = None) -> list[Stream]:
    """A stream for every pair of living nodes, and a denser one wherever the failure is."""
    near = {end for link in links for end in bed.links[link]} - {dead}
    dense = 400 / (len(near) * (len(near) - 1))
    pairs = permutations((node for node in bed.nodes if node != dead), 2)
    return [Stream(*pair, PACKET_A_SECOND * (dense if set(pair) <= near else 8)) for pair in pairs]


def outage(traffic: Traffic, began: float, quiet: float = 1.5) -> float:
    """From the first lost packet of any stream to the last."""
    until_quiet(traffic, quiet, patience=100)
    lost = traffic.lost(began, time.monotonic() - 0.3)
    return lost[-1] - lost[0] if lost else 0.0


def spread(seconds: Iterable[float]) -> str:
    """A failure that no stream was crossing would flatter the median, so it is counted apart."""
    values = list(seconds)
    felt = [each for each in values if each] or [0.0]
    idle = f"; {values.count(0)} lost nothing" * (0 in values)
    return f"median {median(felt):.3f} s, worst {max(felt):.3f} s, of {len(values)}{idle}"


def side_by_side(measure: Callable[[Any], Any], cases: Iterable[Any], count: int) -> list[Any]:
    """Each case builds a mesh of its own, and most of its time is waiting."""
    with ProcessPoolExecutor(count) as pool:
        return list(pool.map(measure, cases))
