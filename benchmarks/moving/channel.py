"""The share of a channel that wr3's own packets take, and the outage that this buys."""

import random
import time
from itertools import combinations, permutations

from benchmarks.moving.airtime import AGENTS, BABELD, BROKER, KERNEL, UNICAST_RATE, Listener
from benchmarks.moving.meshes import Wr3
from benchmarks.moving.runs import Rows, Run, duration
from benchmarks.moving.score import delivered, seconds_lost
from benchmarks.moving.streams import Streams

NODES = [f"n{i}" for i in range(22)]
EVERY_LINK = {frozenset(pair): 0.0 for pair in combinations(NODES, 2)}
ONE_RATE, ALL_RATE = 50, 5
"""Packets a second in each stream."""
REST, LEAD = 30.0, 2.0
"""By the end of the first, the plan for the first measured demand has gone out."""
QUIET, PATIENCE = 3.0, 60.0


def _row(traffic: str, heard: Listener) -> dict[str, object]:
    frames = (heard.frames[AGENTS] + heard.frames[BROKER]) / heard.seconds
    return {
        "Traffic": traffic,
        "wr3's share": f"{heard.shares[AGENTS] + heard.shares[BROKER]:.2%}",
        "Of that, MQTT": f"{heard.shares[BROKER]:.2%}",
        "wr3's frames a second": round(frames),
        "babeld's share": f"{heard.shares[BABELD]:.2%}",
        "ARP and the like": f"{heard.shares[KERNEL]:.2%}",
    }


def share(run: Run) -> Rows:
    a, b, c, d = random.Random(run.seed).sample(NODES, 4)
    cases = (
        ("one stream", [(a, b)], ONE_RATE, {a, b}),
        ("all pairs", list(permutations(NODES, 2)), ALL_RATE, {c, d}),
    )
    with Wr3(NODES, UNICAST_RATE) as wr3:
        for node in NODES:
            # Otherwise TCP's segments would cross the medium joined into one large frame.
            wr3.run(node, "ip", "link", "set", "wlan0", "gso_max_segs", "1")
        wr3.start_above_babel()
        time.sleep(REST)
        with Listener(wr3) as heard:
            time.sleep(run.seconds / 3)
        wr3.check_running()
        yield _row("none", heard) | {"Delivered": "", "Outage": "", "Lag": ""}
        for name, pairs, rate, cut in cases:
            rest = {link: loss for link, loss in EVERY_LINK.items() if link != cut}
            wr3.set_links(EVERY_LINK)
            time.sleep(REST / 6)
            with Streams([wr3], pairs, rate) as streams:
                streams.stay(EVERY_LINK, LEAD)
                with Listener(wr3) as heard:
                    before = streams.stay(EVERY_LINK, run.seconds / 3)
                after = streams.stay_until_quiet(rest, QUIET, PATIENCE)
            wr3.check_running()
            over = "" if streams.is_quiet(wr3, QUIET) else "over "
            arrived = streams.arrived[wr3]
            yield _row(name, heard) | {
                "Delivered": f"{delivered(before, arrived):.2%}",
                "Outage": over + duration(seconds_lost(after, arrived, streams.interval)),
                "Lag": duration(streams.lag),
            }
