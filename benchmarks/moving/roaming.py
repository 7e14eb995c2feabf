"""Delivery between all pairs while the nodes move."""

import tomllib
from collections.abc import Callable
from itertools import chain, islice, permutations, takewhile

from benchmarks.moving import trace
from benchmarks.moving.meshes import both
from benchmarks.moving.runs import Rows, Run, duration
from benchmarks.moving.score import delivered, longest_gap
from benchmarks.moving.streams import Streams
from benchmarks.moving.trace import NODES, ticks
from benchmarks.testbed import ROOT

SLOW, FAST = 8.0, 25.0
"""Metres a second."""
RATE = 10
"""Packets a second in each stream."""
AFTER_REJOINING = 10.0


def roam(
    run: Run, speed: float, loss_at: Callable[[float], float] = trace.sharp, retries: bool = False
) -> Rows:
    played = list(islice(trace.roam(run.seed, speed, loss_at), ticks(run.seconds)))
    with both(NODES, played[0], retries) as meshes:
        before = [mesh.expired() for mesh in meshes]
        with Streams(meshes, permutations(NODES, 2), RATE) as streams:
            packets = streams.play(played)
        expired = [mesh.expired() - count for mesh, count in zip(meshes, before, strict=True)]
    for mesh, count in zip(meshes, expired, strict=True):
        arrived = streams.arrived[mesh]
        yield {
            "Routing": mesh.name,
            "Changes a second": f"{trace.changes_a_second(played):.1f}",
            "Counted": sum(each.had_path for each in packets),
            "Delivered": f"{delivered(packets, arrived):.2%}",
            "Longest gap": duration(longest_gap(packets, arrived, streams.interval)),
            "TTL ran out": f"{count} ({count / len(packets):.3%})",
            "Lag": duration(streams.lag),
        }


def cut_off(run: Run) -> Rows:
    """Each half moves in its own half of the field, and for a time a wall stands between them."""
    hold = run.hold or tomllib.loads((ROOT / "config/agent.toml").read_text())["hold"]
    far = set(NODES[len(NODES) // 2 :])
    moving = trace.roam(run.seed, SLOW, areas=trace.HALVES)
    first = next(moving)
    # The wall stays until its going makes the mesh whole.
    apart = chain(
        islice(moving, ticks(hold + run.seconds / 2)),
        takewhile(lambda links: not trace.is_whole(links), moving),
    )
    cut = [trace.walled(links, far) for links in apart]
    with (
        both(NODES, first, agent_settings=f"hold = {hold}" if run.hold else "") as meshes,
        Streams(meshes, permutations(NODES, 2), RATE) as streams,
    ):
        early, late = streams.play(cut[: ticks(hold)]), streams.play(cut[ticks(hold) :])
        rejoined = streams.play(islice(moving, ticks(AFTER_REJOINING)))
    early, late = ([each for each in part if set(each.pair) <= far] for part in (early, late))
    inside = [{link: loss for link, loss in links.items() if link <= far} for links in cut]
    for mesh in meshes:
        arrived = streams.arrived[mesh]
        yield {
            "Routing": mesh.name,
            "Cut off for": duration(len(cut) * trace.TICK),
            "Changes a second in the half": f"{trace.changes_a_second(inside):.1f}",
            "Delivered in it until hold": f"{delivered(early, arrived):.2%}",
            "After hold": f"{delivered(late, arrived):.2%}",
            "Longest gap in it": duration(longest_gap(early + late, arrived, streams.interval)),
            "All pairs, once rejoined": f"{delivered(rejoined, arrived):.2%}",
            "Lag": duration(streams.lag),
        }
