"""Links of the lab's fixed mesh that lose a share of their frames."""

from benchmarks.moving.meshes import FIXED, both, fixed_links
from benchmarks.moving.runs import Rows, Run, duration
from benchmarks.moving.score import delivered
from benchmarks.moving.streams import Streams
from benchmarks.races.common import LINKS

PAIRS = [pair for node in "bdefj" for pair in (("g", node), (node, "g"))]
RATE = 50
CASES = {
    "Two links in use lose 10%": {"g-a": 0.1, "g-b": 0.1},
    "Every link loses 15%": dict.fromkeys(LINKS, 0.15),
}
"""The only shortest paths from g to b and to d begin with the first case's links."""


def lose(run: Run, retries: bool = False) -> Rows:
    """Every packet counts, clean path or not, from the middle of each case to its end."""
    counted = {}
    with both(FIXED, fixed_links({}), retries) as meshes, Streams(meshes, PAIRS, RATE) as streams:
        for case, losses in CASES.items():
            streams.stay(fixed_links(losses), run.seconds / 2)
            packets = streams.stay(fixed_links(losses), run.seconds / 2)
            counted[case] = [each._replace(had_path=True) for each in packets]
    for case, packets in counted.items():
        shares = {k.name: f"{delivered(packets, streams.arrived[k]):.2%}" for k in meshes}
        yield {"Delivered when": case, **shares, "Lag": duration(streams.lag)}
