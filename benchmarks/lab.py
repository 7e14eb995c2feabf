"""Real packets through ten network namespaces: wr3 over babeld, against babeld alone.

g ─┬─ a ─ d ─ h ─┐         Also joined: a-b, b-c, d-e, e-f, e-h, e-i and h-i.
   ├─ b ─ e      j         The broker and the controller are at g.
   └─ c ─ f ─ i ─┘
"""

import argparse
import json
import signal
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

if not __package__:
    sys.path[0] = str(Path(__file__).parents[1])

from benchmarks.namespaces import wait_for, why_not
from benchmarks.testbed import Testbed
from benchmarks.traffic import Stream, Traffic

LINKS = "g-a g-b g-c a-b b-c a-d b-e c-f d-e e-f d-h e-h e-i f-i h-i h-j i-j".split()  # noqa: SIM905
RATE = 4.0
HEAVY = [Stream("g", node, 2.3) for node in "def"]
"""One to each of the gateway's links. With one of those down, only a split can carry all three."""
LIGHT = [Stream(a, b, 0.8) for node in "bdef" for a, b in (("g", node), (node, "g"))]
ACROSS = [Stream("h", "i", 2), Stream("i", "h", 2)]
SETTLE = 3.0
BABELS = {"babeld": None, "babeld, 100 ms hellos": 0.1}


def demands(streams: list[Stream]) -> list[dict[str, Any]]:
    return [{"source": s.source, "target": s.target, "rate": s.rate} for s in streams]


def until_quiet(traffic: Traffic, quiet: float, patience: float = 60) -> None:
    """Wait until nothing has been lost for `quiet` seconds."""
    time.sleep(quiet + 0.3)

    def clean() -> bool:
        return not traffic.lost(time.monotonic() - quiet - 0.3, time.monotonic() - 0.3)

    wait_for("traffic to flow", clean, patience)


class Outage(NamedTuple):
    seconds: float
    """From the first lost packet to the last."""
    detection: float
    """From the first lost packet to the first change of an end's route to the other end."""
    control_packets: int

    def __str__(self) -> str:
        return f"{self.seconds:.3f} s, of which detection {min(self.detection, self.seconds):.3f} s"


def outage(bed: Testbed, link: str, streams: list[Stream], silent: bool = True) -> Outage:
    ends = bed.links[link]
    for node, other in (ends, ends[::-1]):
        wait_for(f"{node} to use {link}", partial(bed.routes_directly, node, other))
    with Traffic(bed, streams) as warm_up:
        until_quiet(warm_up, 1)
    with Traffic(bed, streams) as traffic, bed.route_changes(link) as changes:
        time.sleep(0.3)
        with (bed.silently_dropping if silent else bed.without_carrier)(link) as dropped:
            until_quiet(traffic, 1.5)
            # The mend may lose packets too, and is no part of this outage.
            end, control_packets = time.monotonic() - 0.3, dropped() if dropped else 0
    if not (lost := traffic.lost(until=end)):
        return Outage(0.0, 0.0, control_packets)
    first_change = min((at for at in changes if at > lost[0] - 0.01), default=lost[-1])
    return Outage(lost[-1] - lost[0], max(first_change - lost[0], 0), control_packets)


def wr3_silent_drop(bed: Testbed, link: str) -> Outage:
    found = outage(bed, link, LIGHT)
    if not found.seconds or not found.control_packets:
        raise RuntimeError(f"{link} did not carry both data and control traffic")
    return found


def under_load(bed: Testbed, seconds: float, patience: float) -> tuple[float, float]:
    """The share delivered after `patience` seconds for rerouting, and that from the failure on."""
    with Traffic(bed, HEAVY) as traffic:
        time.sleep(1)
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


def measure_wr3(quick: bool, say: Callable[[str, object], None]) -> None:
    with Testbed(LINKS, RATE) as bed:
        # With its default timers, so that any quick recovery is wr3's.
        bed.start_babel()
        bed.start_wr3(demands(HEAVY + ACROSS), SETTLE)
        if quick:
            say("outage_seconds", round(wr3_silent_drop(bed, "g-b").seconds, 3))
            return
        for link in ("g-b", "b-e", "g-a"):
            say(f"wr3: silent drop of {link}", str(wr3_silent_drop(bed, link)))
            bed.wait_until_settled([])
        for run in (1, 2, 3):
            say(f"wr3: carrier loss, run {run}", str(outage(bed, "h-i", ACROSS, silent=False)))
            bed.wait_until_settled([])
        say("wr3: delivered under load (rerouted, and overall)", _shares(under_load(bed, 10, 1)))
        bed.wait_until_settled([])
        say("wr3: largest error of a split, points", round(split_error(bed), 1))
        bed.wait_until_settled([])
        say("wr3: controller killed and restarted", controller_restart(bed))
        say("wr3: re-solve swaps", swaps(bed))


def measure_babel(name: str, hello: float | None, say: Callable[[str, object], None]) -> None:
    """A fresh mesh for each fault: babeld need not go back to a link that has been mended."""
    measures: dict[str, Callable[[Testbed], object]] = {
        "silent drop of g-b": lambda bed: str(outage(bed, "g-b", LIGHT)),
        "carrier loss": lambda bed: str(outage(bed, "h-i", ACROSS, silent=False)),
        "delivered under load (rerouted, and overall)": lambda bed: _shares(
            under_load(bed, 10, 1 if hello else 20)
        ),
    }
    for what, measure in measures.items():
        with Testbed(LINKS, RATE) as bed:
            bed.start_babel(hello)
            bed.wait_for_routes("proto", "babel")
            time.sleep(2 if hello else 8)
            say(f"{name}: {what}", measure(bed))


def _shares(pair: tuple[float, float]) -> list[float]:
    return [round(share, 4) for share in pair]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="only wr3's outage after a silent drop"
    )
    parser.add_argument("--json", action="store_true", help="end with one JSON object")
    options = parser.parse_args()
    results: dict[str, object] = {}

    def say(what: str, value: object) -> None:
        results[what] = value
        print(f"{what}: {value}", file=sys.stderr if options.json else sys.stdout, flush=True)

    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        if reason := why_not():
            say("skipped", reason)
        else:
            measure_wr3(options.quick, say)
            for name, hello in {} if options.quick else BABELS.items():
                measure_babel(name, hello, say)
    except KeyboardInterrupt:
        sys.exit("Interrupted; the namespaces are gone.")
    if options.json:
        print(json.dumps(results))


if __name__ == "__main__":
    main()
