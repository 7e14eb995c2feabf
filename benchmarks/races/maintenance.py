"""The operator's commands under traffic: servicing a busy relay, and pausing wr3."""

import signal
import sys
import time
from itertools import permutations
from typing import NamedTuple

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import LEAD, LINKS, PACKET_A_SECOND, Say, side_by_side, until_quiet
from benchmarks.races.living import RATE, with_babel_running
from benchmarks.testbed import ROOT
from benchmarks.traffic import Stream, Traffic

OFF, ON = 35.0, 20.0
"""The relay is off for long enough for babeld to go round it, and then has time to be used."""
RUNS = 3


class Service(NamedTuple):
    relay: str
    share: float
    """It forwarded this share of the packets before."""
    sent: int
    lost: int


class Switch(NamedTuple):
    seconds: float
    sent: int
    lost: int
    longest_loop: float
    """It runs from the first packet that was lost, or passed more routers than there are, to the
    last. So it is an upper limit."""


def command(bed: Medium, *words: str) -> None:
    program = "env", "-C", str(ROOT), sys.executable, "-m", "controller"
    bed.run(bed.gateway, *program, *words, "--broker", "mqtt://127.0.0.1")


def _streams(nodes: list[str], packets: float) -> list[Stream]:
    pairs = enumerate(permutations(nodes, 2))
    return [Stream(*pair, packets * PACKET_A_SECOND, 6 if i % 2 else 4) for i, pair in pairs]


def _forwarded(bed: Medium, node: str) -> int:
    counters = "IpForwDatagrams", "Ip6OutForwDatagrams"
    lines = bed.run(node, "nstat", "-asz", *counters).splitlines()[1:]
    return sum(int(line.split()[1]) for line in lines)


def _busiest(bed: Medium) -> tuple[str, float]:
    """The broker's node is no candidate."""
    before = {node: _forwarded(bed, node) for node in bed.nodes[1:]}
    with Traffic(bed, _streams(bed.nodes, 10), ports=3) as traffic:
        time.sleep(LEAD)
    counts = {node: _forwarded(bed, node) - count for node, count in before.items()}
    relay = max(counts, key=counts.__getitem__)
    return relay, counts[relay] / len(traffic.sent)


def _switch_off_and_on(bed: Medium, node: str, is_clean: bool, seconds: float) -> None:
    programs = [name for name in (f"agent-{node}", f"babel-{node}") if name in bed.processes]
    for name in programs if is_clean else ():
        bed.stop(name)
    with bed.without(bed.neighbours(node)):
        for name in () if is_clean else programs:
            bed.stop(name, signal.SIGKILL)
        # A router boots with none of the routes and rules that those programs made.
        for version in (4, 6):
            flushes = [f"route flush table all proto {each}" for each in (233, "babel")]
            bed.ip(node, *flushes, "rule flush protocol 233", version=version)
        bed.run(node, "nft", "flush ruleset")
        time.sleep(seconds)
    bed.start_babel_on(node)
    if f"agent-{node}" in programs:
        bed.start_agent(node)


def serviced(
    bed: Medium, is_drained: bool, is_clean: bool, off: float = OFF, on: float = ON
) -> Service:
    """Each of the other nodes sends to each, ten times a second."""
    relay, share = _busiest(bed)
    others = [node for node in bed.nodes if node != relay]
    with Traffic(bed, _streams(others, 10), ports=3) as traffic:
        until_quiet(traffic, LEAD)
        began = time.monotonic()
        if is_drained:
            command(bed, "drain", relay)
        _switch_off_and_on(bed, relay, is_clean, off)
        time.sleep(on)
        if is_drained:
            command(bed, "undrain", relay)
            bed.wait_until_armed()
        time.sleep(LEAD)
    sent = sum(at >= began for at in traffic.sent)
    return Service(relay, share, sent, len(traffic.lost(began)))


def _routes_of_wr3(bed: Medium) -> list[int]:
    """This counts them on each node, in all tables and for both IP versions."""
    listing = "ip", "-o", "route", "show", "table", "all", "proto", "233"
    return [len(bed.run(node, *listing).splitlines()) for node in bed.nodes]


def switched(bed: Medium, verb: str) -> Switch:
    """The time includes the command's start, and a look at every kernel."""
    wanted = [0 if verb == "pause" else 2 * (len(bed.nodes) - 1)] * len(bed.nodes)
    with Traffic(bed, _streams(bed.nodes, 20), ports=3) as traffic:
        until_quiet(traffic, LEAD)
        began = time.monotonic()
        command(bed, verb)
        wait_for(f"the {verb}", lambda: _routes_of_wr3(bed) == wanted)
        seconds = time.monotonic() - began
        time.sleep(LEAD)
    lost = traffic.lost(began)
    strays = [traffic.sent[k] for k, hops in traffic.hops.items() if hops > len(bed.nodes) - 2]
    loop = max([*lost, *strays], default=0) - min([*lost, *strays], default=0)
    return Switch(seconds, sum(at >= began for at in traffic.sent), len(lost), loop)


def _in_words(runs: list[Service]) -> str:
    return "; ".join(f"{k.lost} of {k.sent} ({k.relay} relayed {k.share:.0%})" for k in runs)


def _with_babel(is_clean: bool) -> Service:
    with Medium(LINKS, RATE) as bed:
        with_babel_running(bed)
        return serviced(bed, False, is_clean)


def drain(say: Say) -> None:
    ways = {"a clean stop": True, "a power cut": False}
    with Medium(LINKS, RATE) as bed:
        with_babel_running(bed)
        bed.start_wr3_above()
        for name, is_drained in (("wr3, drained", True), ("wr3, not drained", False)):
            for way, is_clean in ways.items():
                runs = []
                for _ in range(RUNS):
                    bed.wait_until_armed()
                    runs.append(serviced(bed, is_drained, is_clean))
                say(f"{name}: packets lost to {way}", _in_words(runs))
    for way, is_clean in ways.items():
        runs = side_by_side(_with_babel, [is_clean] * RUNS, RUNS)
        say(f"babeld: packets lost to {way}", _in_words(runs))


def pause(say: Say) -> None:
    runs: dict[str, list[Switch]] = {"pause": [], "resume": []}
    with Medium(LINKS, RATE) as bed:
        with_babel_running(bed)
        bed.start_wr3_above()
        for _ in range(5):
            bed.wait_until_armed()
            for verb, each in runs.items():
                each.append(switched(bed, verb))
    for verb, each in runs.items():
        seconds, sent, lost, loops = zip(*each, strict=True)
        say(f"{verb}: until all kernels follow", f"{min(seconds):.1f} to {max(seconds):.1f} s")
        say(f"{verb}: packets lost", f"{sum(lost)} of {sum(sent)}")
        say(f"{verb}: longest loop", f"{max(loops):.2f} s")
