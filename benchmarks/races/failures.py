"""On the radio-like medium: the outage after every link's silent drop and every node's death."""

import signal
import time
from datetime import datetime
from functools import partial
from math import inf
from typing import Any, NamedTuple

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import (
    BABELS,
    LEAD,
    LINKS,
    PACKET_A_SECOND,
    Say,
    crossing,
    outage,
    side_by_side,
    spread,
    until_quiet,
)
from benchmarks.races.living import RATE, with_babel_running
from benchmarks.traffic import Stream, Traffic

GRID = [f"n{i}-n{i + 1}" for i in range(25) if i % 5 < 4] + [f"n{i}-n{i + 5}" for i in range(20)]
FOR_LONG = "hold = 3600"
"""A round of failures takes longer than a plan normally outlives the controller."""


class Failure(NamedTuple):
    links: list[str]
    dead: str | None = None


DROPS = [Failure([link]) for link in LINKS]
DEATHS = [Failure([k for k in LINKS if node in k], node) for node in "abcdefhijg"]
"""The gateway is last, so that the plan can be checked after its return."""
PAIRS = [Failure([LINKS[i], LINKS[(i + 7) % len(LINKS)]]) for i in range(len(LINKS))]
KINDS = {"silent drop": DROPS, "node's death": DEATHS}


def _outage(bed: Medium, failure: Failure, quiet: float = 1.5) -> float:
    with Traffic(bed, crossing(bed, *failure), ports=3) as traffic:
        until_quiet(traffic, LEAD)
        began = time.monotonic()
        with bed.without(failure.links):
            return outage(traffic, began, quiet)


def _wait_until_mended(bed: Medium) -> None:
    def is_mended() -> bool:
        shown = [bed.show(node) for node in bed.nodes]
        is_up = all(k["state"] == "up" for each in shown for k in each["neighbors"])
        return is_up and all(each["steering"] == "table" and not each["down"] for each in shown)

    wait_for("the agents to see the mend", is_mended)


def _time_of(event: dict[str, Any]) -> float:
    return datetime.fromisoformat(event["timestamp"]).timestamp()


def _since(bed: Medium, names: list[str], event: str, since: float) -> list[dict[str, Any]]:
    return [each for name in names for each in bed.events(name, event) if _time_of(each) >= since]


def _times(bed: Medium, event: str, since: float) -> list[float]:
    return list(map(_time_of, _since(bed, [f"agent-{n}" for n in bed.nodes], event, since)))


def _changed_on_hearing(bed: Medium, link: str) -> int:
    """The controller is paused until the nodes have switched. A re-solve's changes do not count."""
    bed.send_signal("controller", signal.SIGSTOP)
    with bed.without([link]):
        wait_for("the switch", lambda: all(bed.show(node)["down"] for node in bed.nodes))
        heard = time.time()
        bed.send_signal("controller", signal.SIGCONT)
        wait_for("the controller's epoch", lambda: bed.retained("status")["down"])
        time.sleep(max(heard + 1.5 - time.time(), 0))
        published = _since(bed, ["controller"], "published", heard)
        solved = min((e["epoch"] for e in published if e["cause"] == "solve"), default=inf)
        changes = _since(bed, [f"agent-{node}" for node in bed.nodes], "routes_changed", heard)
        return sum((event["epoch"] or 0) < solved for event in changes)


def with_wr3(say: Say) -> None:
    with Medium(LINKS, RATE) as bed:
        bed.agent_settings = FOR_LONG
        bed.start_all()
        changed = 0
        for link in LINKS[::3]:
            bed.wait_until_armed()
            changed += _changed_on_hearing(bed, link)
        say(
            f"wr3: route changes when the controller then hears, over {len(LINKS[::3])} links",
            changed,
        )
        for kind, failures in KINDS.items():
            outages = []
            for failure in failures:
                bed.wait_until_armed()
                outages.append(_outage(bed, failure))
            say(f"wr3, controller alive: {kind}", spread(outages))
        try:
            bed.wait_until_armed()
            say("wr3: the plan is back in force after the gateway's return", "yes")
        except TimeoutError as error:
            say("wr3: the plan is back in force after the gateway's return", f"no; {error}")


def with_agents_alone(say: Say) -> None:
    with Medium(LINKS, RATE) as bed:
        bed.agent_settings = FOR_LONG
        bed.start_all()
        time.sleep(12)
        bed.wait_until_armed()
        bed.stop("controller", signal.SIGKILL)
        bed.stop("mosquitto", signal.SIGKILL)
        for kind, failures in (KINDS | {"two links at once": PAIRS}).items():
            outages = []
            for failure in failures:
                _wait_until_mended(bed)
                outages.append(_outage(bed, failure))
            say(f"wr3, controller and broker dead: {kind}", spread(outages))


def _babel_outage(hello: float | None, failure: Failure) -> float:
    """A fresh mesh for each: babeld is slow to trust a radio link again."""
    with Medium(LINKS, RATE) as bed:
        with_babel_running(bed, hello)
        return _outage(bed, failure, quiet=1.5 if hello else 6)


def with_babel(say: Say) -> None:
    for name, hello in BABELS.items():
        for kind, failures in KINDS.items():
            outages = side_by_side(partial(_babel_outage, hello), failures, 3 if hello else 9)
            say(f"{name}: {kind}", spread(outages))


def _detection_and_flood(bed: Medium, link: str) -> tuple[float, float]:
    ends = bed.links[link]
    streams = [Stream(*pair, 20 * PACKET_A_SECOND) for pair in (ends, ends[::-1])]
    with Traffic(bed, streams, ports=3):
        time.sleep(LEAD)
        with bed.without([link]):
            began = time.time()
            time.sleep(1.2)
            wait_for("the detection", lambda: _times(bed, "link_down", began))
            detected = min(_times(bed, "link_down", began))
            time.sleep(max(detected + 0.9 - time.time(), 0))
            switches = _times(bed, "steering", began) + _times(bed, "routes_changed", began)
    return detected - began, max(switches) - detected


def flood(say: Say) -> None:
    """On a grid of 5 by 5, from the agents' logs. All 25 share this machine's cores."""
    with Medium(GRID, RATE) as bed:
        bed.agent_settings = FOR_LONG
        bed.start_all(1)
        time.sleep(12)
        bed.wait_until_armed()
        for name in [name for name in bed.processes if not name.startswith("agent")]:
            bed.stop(name, signal.SIGKILL)
        for share in (0, 0.15):
            bed.set_losses(dict.fromkeys(GRID, share))
            time.sleep(10 * bool(share))
            detections, floods = [], []
            for link in GRID:
                _wait_until_mended(bed)
                detection, spreading = _detection_and_flood(bed, link)
                detections.append(detection)
                floods.append(spreading)
            say(f"wr3 at {share:.0%} loss: detection", spread(detections))
            say(
                f"wr3 at {share:.0%} loss: from then to the last of 25 nodes' switch",
                spread(floods),
            )
