"""The lab with a cable for each link: the split under load, carrier loss, and restarts."""

import signal
import time
from functools import partial
from typing import Any

from benchmarks.namespaces import wait_for
from benchmarks.races.common import (
    BABELS,
    LEAD,
    LINKS,
    Say,
    crossing,
    outage,
    side_by_side,
    spread,
    until_quiet,
)
from benchmarks.testbed import Testbed
from benchmarks.traffic import Stream, Traffic

RATE = 4.0
HEAVY = [Stream("g", node, 2.3) for node in "def"]
"""One to each of the gateway's links. With one of those down, only a split can carry all three."""
LIGHT = [Stream(a, b, 0.8) for node in "bdef" for a, b in (("g", node), (node, "g"))]
ACROSS = [Stream("h", "i", 2), Stream("i", "h", 2)]
SETTLE = 3.0


def demands(streams: list[Stream]) -> list[dict[str, Any]]:
    return [{"source": s.source, "target": s.target, "rate": s.rate} for s in streams]


def carrier_loss(bed: Testbed, link: str) -> float:
    with Traffic(bed, crossing(bed, [link]), ports=3) as traffic:
        until_quiet(traffic, LEAD)
        began = time.monotonic()
        with bed.without_carrier(link):
            return outage(traffic, began)


def silent_drop(bed: Testbed, link: str) -> float:
    with Traffic(bed, LIGHT) as traffic:
        until_quiet(traffic, LEAD)
        began = time.monotonic()
        with bed.silently_dropping(link):
            if not (seconds := outage(traffic, began)):
                raise RuntimeError(f"{link} carried no traffic")
            return seconds


def under_load(bed: Testbed, seconds: float, patience: float) -> tuple[float, float]:
    """The share delivered after `patience` seconds for rerouting, and that from the failure on."""
    with Traffic(bed, HEAVY) as traffic:
        time.sleep(LEAD)
        with bed.silently_dropping("g-b"):
            failed = time.monotonic()
            time.sleep(patience + seconds)
            end = time.monotonic()
            time.sleep(0.3)
    return traffic.delivered(failed + patience, end), traffic.delivered(failed, end)


def split_error(bed: Testbed) -> float:
    """In points, at the gateway, with g-b down so that it has to split."""
    pairs = [(stream.target, other) for stream in HEAVY for other in bed.neighbours("g").values()]
    counters = "".join(f"counter {target}_{via} {{ }}\n" for target, via in pairs)
    rules = "".join(
        f"ip daddr {bed.address(target)} meta l4proto udp oifname to-{via} "
        f"counter name {target}_{via};"
        for target, via in pairs
    )
    chain = f"chain count {{ type filter hook postrouting priority 0; {rules} }}"
    with bed.silently_dropping("g-b"):
        bed.wait_until_settled(["g-b"])
        wait_for("the new plan", lambda: bed.show("g")["epoch"] == bed.retained("status")["mesh"])
        routes = bed.retained("weights/g")["routes"]
        bed.run("g", "nft", "-f", "-", text=f"table inet count {{ {counters} {chain}\n }}")
        with Traffic(bed, HEAVY):
            time.sleep(6)
        counts = bed.counters("g", "count")
    if all(len(routes[stream.target]) == 1 for stream in HEAVY):
        raise RuntimeError("the gateway splits nothing")
    totals = {t: sum(n for name, n in counts.items() if name.startswith(t)) for t, _ in pairs}
    return 100 * max(
        abs(counts[f"{t}_{via}"] / totals[t] - routes[t].get(f"g-{via}", 0)) for t, via in pairs
    )


def swaps(bed: Testbed, count: int = 6) -> dict[str, int]:
    """Demands that change back and forth, so that each re-solve moves traffic."""
    lopsided = [Stream("g", "d", 5), Stream("f", "g", 5), Stream("e", "a", 3)]
    before = len(bed.events("controller", "published"))
    with Traffic(bed, LIGHT) as traffic:
        for i in range(count):
            solves = len(bed.events("controller", "solved"))
            bed.publish("demands", {"demands": demands(HEAVY + ACROSS if i % 2 else lopsided)})
            wait_for("a re-solve", lambda n=solves: len(bed.events("controller", "solved")) > n)  # type: ignore[misc]
            time.sleep(0.5)
    return {
        "swaps": count,
        "tables": sum(event["tables"] for event in bed.events("controller", "published")[before:]),
        "packets": len(traffic.sent),
        "lost": len(traffic.lost()),
        "most_hops": max(traffic.hops.values()) + 1,
    }


def controller_restart(bed: Testbed) -> dict[str, int]:
    with Traffic(bed, HEAVY) as traffic:
        time.sleep(1)
        bed.stop("controller", signal.SIGKILL)
        time.sleep(2)
        bed.start_controller()
        bed.wait_until_settled([])
        time.sleep(1)
    return {"packets": len(traffic.sent), "lost": len(traffic.lost())}


def measure_wr3(quick: bool, say: Say) -> None:
    with Testbed(LINKS, RATE) as bed:
        # With its default timers, so that any quick recovery is wr3's.
        bed.start_babel()
        bed.start_wr3(demands(HEAVY + ACROSS), SETTLE)
        bed.wait_until_armed()
        if quick:
            say("outage_seconds", round(silent_drop(bed, "g-b"), 3))
            return
        outages = []
        for link in LINKS:
            bed.wait_until_armed()
            outages.append(carrier_loss(bed, link))
        say("wr3: carrier loss, over every link", spread(outages))
        bed.wait_until_armed()
        say("wr3: delivered under load (rerouted, and overall)", _shares(under_load(bed, 10, 1)))
        bed.wait_until_settled([])
        say("wr3: largest error of a split, points", round(split_error(bed), 1))
        bed.wait_until_settled([])
        say("wr3: controller killed and restarted", controller_restart(bed))
        say("wr3: re-solve swaps", swaps(bed))


def with_babel(hello: float | None, link: str | None) -> object:
    """A fresh mesh for each fault: babeld need not go back to a link that has been mended."""
    with Testbed(LINKS, RATE) as bed:
        bed.start_babel(hello)
        bed.wait_for_routes("proto", "babel")
        time.sleep(2 if hello else 8)
        return carrier_loss(bed, link) if link else _shares(under_load(bed, 10, 1 if hello else 20))


def main(say: Say) -> None:
    measure_wr3(False, say)
    for name, hello in BABELS.items():
        outages = side_by_side(partial(with_babel, hello), LINKS, 3)
        say(f"{name}: carrier loss, over every link", spread(outages))
        say(f"{name}: delivered under load (rerouted, and overall)", with_babel(hello, None))


def _shares(pair: tuple[float, float]) -> list[float]:
    return [round(share, 4) for share in pair]
