"""How long wr3 takes to reach its plan: from nothing, and once the nodes have stopped moving."""

import time
from datetime import datetime
from itertools import islice, pairwise, permutations

from benchmarks.moving import trace
from benchmarks.moving.meshes import REST, Wr3
from benchmarks.moving.roaming import FAST, RATE, SLOW
from benchmarks.moving.runs import Rows, Run, duration
from benchmarks.moving.score import delivered, first_full_round
from benchmarks.moving.streams import Streams
from benchmarks.moving.trace import NODES, ticks

STEADY = 5.0
"""Seconds for which a mesh must stay on one plan, to count as back on it."""
PATIENCE = 120.0
_BETWEEN_LOOKS = 0.2


def without_daemon(run: Run) -> Rows:
    links, planned = next(trace.roam(run.seed, SLOW)), None
    with Wr3(NODES) as wr3:
        wr3.set_links(links)
        wr3.start_centre()
        with Streams([wr3], permutations(NODES, 2), RATE) as streams:
            wr3.start_agents()
            while streams.now < run.seconds and not (planned and streams.is_quiet(wr3, 2)):
                streams.stay(links, _BETWEEN_LOOKS)
                if planned is None and wr3.epochs_on_plan():
                    planned = streams.now
        wr3.check_running()
    full = first_full_round(streams.packets, streams.arrived[wr3], len(streams.pairs))
    yield {"To full routes": duration(full), "To the plan": duration(planned)}


def _solves(wr3: Wr3, since: float) -> list[float]:
    stamps = (event["timestamp"] for event in wr3.events("controller", "solved"))
    return [at for stamp in stamps if (at := datetime.fromisoformat(stamp).timestamp()) >= since]


def settle(run: Run) -> Rows:
    moving = trace.roam(run.seed, FAST)
    played = list(islice(moving, ticks(run.seconds / 3)))
    # The nodes stop just as a link has changed, and with the mesh whole.
    for before, links in pairwise(moving):
        played.append(before)
        if links != before and trace.is_whole(links):
            break
    with Wr3(NODES) as wr3:
        wr3.set_links(played[0])
        wr3.start_above_babel()
        time.sleep(REST)
        with Streams([wr3], permutations(NODES, 2), RATE) as streams:
            streams.play(played)
            stopped = since = time.time()
            epochs, back, packets = None, None, []
            while back is None and time.time() < stopped + PATIENCE:
                packets += streams.stay(links, _BETWEEN_LOOKS)
                seen = wr3.epochs_on_plan(latest=True) if _solves(wr3, stopped) else None
                if seen is None or seen != epochs:
                    epochs, since, packets = seen, time.time(), []
                elif time.time() >= since + STEADY:
                    back = since
        solves = [at for at in _solves(wr3, stopped) if at <= since]
        wr3.check_running()
    yield {
        "From the stop to the plan": duration(back and back - stopped),
        "Solves in that time": len(solves),
        "From the last solve to the plan": duration(back and back - solves[-1]),
        "Delivered on the plan": f"{delivered(packets, streams.arrived[wr3]):.2%}" if back else "",
    }
