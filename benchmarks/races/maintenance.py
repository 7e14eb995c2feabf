"""The operator's commands under traffic: servicing a busy relay, and pausing wr3."""

import re
import signal
import time
from collections.abc import Sequence
from datetime import datetime
from itertools import permutations
from operator import sub
from typing import NamedTuple

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import LEAD, LINKS, PACKET_A_SECOND, Say, side_by_side, until_quiet
from benchmarks.races.living import RATE, with_babel_running
from benchmarks.traffic import LONGEST, Stream, Traffic
from controller.protocol.topics import Topics

OFF, ON = 35.0, 20.0
"""The relay is off for long enough for babeld to go round it, and then has time to be used."""
RUNS = 2


class Service(NamedTuple):
    relay: str
    share: float
    """It forwarded this share of the packets before."""
    sent: int
    lost: int


class Switch(NamedTuple):
    seconds: float
    """These run from the command's start to the last change of a route of wr3's in any kernel."""
    starting: float
    """So many of them passed before the command's order reached the broker."""
    sent: int
    lost: int
    longest_loop: float
    """It runs from the first packet that was lost, or passed more routers than there are, to the
    last. So it is an upper limit."""


def command(bed: Medium, *words: str) -> None:
    bed.start_wr3_command("command", bed.gateway, *words, "--broker", "mqtt://127.0.0.1")
    if bed.processes["command"].wait(LONGEST / 2):
        raise RuntimeError((bed.folder / "command.log").read_text())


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
        if time.monotonic() > traffic.sent[0] + LONGEST:
            raise TimeoutError("the traffic ended before the work did")
    sent = sum(at >= began for at in traffic.sent)
    return Service(relay, share, sent, len(traffic.lost(began)))


def _routes_of_wr3(bed: Medium) -> list[int]:
    """This counts them on each node, in all tables and for both IP versions."""
    listing = "ip", "-o", "route", "show", "table", "all", "proto", "233"
    return [len(bed.run(node, *listing).splitlines()) for node in bed.nodes]


def _watch(bed: Medium) -> None:
    """The kernels and the broker then tell when things happened, which polling would blur."""
    for node in bed.nodes:
        bed.start(f"routes-{node}", node, "ip", "-tshort", "-o", "monitor", "route")
    listener = "mosquitto_sub", "-h", "127.0.0.1", "-t", Topics().order, "-F", "%U"
    bed.start("orders", bed.gateway, *listener)


def _last_change(bed: Medium) -> float:
    logs = ((bed.folder / f"routes-{node}.log").read_text() for node in bed.nodes)
    stamps = (stamp for log in logs for stamp in re.findall(r"\[([-\d]+T[\d:.]+)].*proto 233", log))
    return datetime.fromisoformat(max(stamps)).timestamp()


def switched(bed: Medium, verb: str) -> Switch:
    if "orders" not in bed.processes:
        _watch(bed)
    wanted = [0 if verb == "pause" else 2 * (len(bed.nodes) - 1)] * len(bed.nodes)
    with Traffic(bed, _streams(bed.nodes, 20), ports=3) as traffic:
        until_quiet(traffic, LEAD)
        began, typed_at = time.monotonic(), time.time()
        command(bed, verb)
        time.sleep(1)
        wait_for(f"the {verb}", lambda: _routes_of_wr3(bed) == wanted)
        seconds = _last_change(bed) - typed_at
        time.sleep(LEAD)
    lost = traffic.lost(began)
    strays = [traffic.sent[k] for k, hops in traffic.hops.items() if hops > len(bed.nodes) - 2]
    loop = max([*lost, *strays], default=0) - min([*lost, *strays], default=0)
    starting = float((bed.folder / "orders.log").read_text().split()[-1]) - typed_at
    return Switch(seconds, starting, sum(at >= began for at in traffic.sent), len(lost), loop)


def _in_words(runs: list[Service]) -> str:
    return "; ".join(f"{k.lost} of {k.sent} ({k.relay} relayed {k.share:.0%})" for k in runs)


def _range(seconds: Sequence[float]) -> str:
    return f"{min(seconds):.1f} to {max(seconds):.1f} s"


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
        seconds, starting, sent, lost, loops = zip(*each, strict=True)
        say(f"{verb}: until all kernels follow", _range(seconds))
        say(f"{verb}: of that, after the order was sent", _range([*map(sub, seconds, starting)]))
        say(f"{verb}: packets lost", f"{sum(lost)} of {sum(sent)}")
        say(f"{verb}: longest loop", f"{max(loops):.2f} s")
