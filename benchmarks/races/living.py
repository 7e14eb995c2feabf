"""On the radio-like medium: starting, lossy links, measured demand, and what an agent costs."""

import signal
import time
from functools import partial
from statistics import median

import psutil

from benchmarks.medium import Medium
from benchmarks.races.common import BABELS, LINKS, Say, side_by_side, until_quiet
from benchmarks.traffic import FRAME, Stream, Traffic

RATE = 100.0
STREAMS = [Stream(*pair, 0.4) for node in "bdefj" for pair in (("g", node), (node, "g"))]
CALM_SECONDS = 600
_ETHERNET = 14


def with_babel_running(bed: Medium, hello: float | None = None) -> None:
    """babeld needs some 16 hellos to know a radio link's quality."""
    bed.start_babel(hello)
    bed.wait_for_routes("proto", "babel")
    with Traffic(bed, STREAMS, ports=3) as traffic:
        until_quiet(traffic, 3 if hello else 20, patience=100)


def start(say: Say) -> None:
    for run in (1, 2, 3):
        with Medium(LINKS, RATE) as bed:
            with_babel_running(bed)
            bed.start_broker()
            bed.start_controller()
            with Traffic(bed, STREAMS) as traffic:
                began = time.monotonic()
                for node in bed.nodes:
                    bed.start_agent(node)
                bed.wait_for_routes("proto", "233")
                seconds = time.monotonic() - began
                time.sleep(max(30 - seconds, 0))
                rates = {node: bed.retained(f"node/{node}/traffic")["rates"] for node in bed.nodes}
            sent = 1 - _ETHERNET / FRAME
            error = max(abs(rates[s.source][s.target] / (sent * s.rate) - 1) for s in STREAMS)
            lost = f"{len(traffic.lost())} of {len(traffic.sent)} packets lost"
            say(f"start, run {run}", f"full routes in {seconds:.1f} s; {lost}")
            say(f"measured demand, run {run}", f"within {error:.1%}")


def _link_in_use(bed: Medium, traffic_to: str) -> str:
    """The first link of the gateway's route, whoever has installed that."""
    (via,) = bed.run("g", "ip", "route", "get", bed.address(traffic_to)).split()[2:3]
    return next(k for k, other in bed.neighbours("g").items() if bed.address(other) == via)


def _delivered(everywhere: bool, who: str) -> float:
    with Medium(LINKS, RATE) as bed:
        with_babel_running(bed, BABELS.get(who))
        with Traffic(bed, STREAMS) as traffic:
            if who == "wr3":
                bed.start_wr3_above()
            in_use = {_link_in_use(bed, node) for node in "bd"}
            bed.set_losses(
                dict.fromkeys(LINKS, 0.15)
                if everywhere
                else dict.fromkeys([*in_use, "g-c"][:2], 0.1)
            )
            began = time.monotonic()
            time.sleep(60.5)
        return traffic.delivered(began + 30, began + 60)


def loss(say: Say) -> None:
    """From 30 to 60 s after the loss begins."""
    names = ["wr3", *BABELS]
    for everywhere, what in ((False, "two links in use lose 10%"), (True, "every link loses 15%")):
        shares = side_by_side(partial(_delivered, everywhere), names * 3, 3)
        for i, name in enumerate(names):
            runs = ", ".join(f"{share:.1%}" for share in shares[i :: len(names)])
            say(f"{name}: delivered when {what}", runs)


def _logged(bed: Medium, event: str) -> int:
    return sum(len(bed.events(f"agent-{node}", event)) for node in bed.nodes)


def _false_failures(share: float) -> str:
    with Medium(LINKS, RATE) as bed:
        bed.start_all()
        bed.set_losses(dict.fromkeys(LINKS, share))
        time.sleep(CALM_SECONDS)
        found = _logged(bed, "link_down")
        published = bed.events("controller", "published")
        with_down = sum(bool(event["down"]) for event in published)
        lost = _logged(bed, "controller_lost")
        measured = [each["loss"] for node in bed.nodes for each in bed.show(node)["neighbors"]]
        return (
            f"{found} by agents and {with_down} statuses with a link down; measured loss "
            f"{min(measured):.0%} to {max(measured):.0%}; {lost} times a node gave up its plan"
        )


def calm(say: Say) -> None:
    shares = 0.15, 0.3
    for share, found in zip(shares, side_by_side(_false_failures, shares, 2), strict=True):
        say(f"false failures in {CALM_SECONDS} s at {share:.0%} loss", found)


def strain(say: Say) -> None:
    with Medium(LINKS, 2) as bed:
        bed.start_all()
        with Traffic(bed, [Stream("g", "j", 6), Stream("e", "g", 6)]) as traffic:
            time.sleep(30)
        found = _logged(bed, "link_down")
        say(f"false failures in 30 s in which {traffic.delivered():.0%} got through", found)
        for node in bed.nodes:
            bed.send_signal(f"agent-{node}", signal.SIGSTOP)
            time.sleep(1)
            bed.send_signal(f"agent-{node}", signal.SIGCONT)
            time.sleep(1)
        say("false failures with each agent paused for 1 s", _logged(bed, "link_down") - found)


def footprint(say: Say) -> None:
    """The hub of a star, which has ten neighbours. babeld beside it is the baseline."""
    with Medium([f"g-n{i}" for i in range(10)], RATE) as bed:
        bed.start_all()
        names = {"wr3's agent": "agent-g", "babeld": "babel-g"}
        processes = [psutil.Process(bed.processes[n].pid).children()[0] for n in names.values()]
        samples: list[list[float]] = []
        for _ in range(4):
            before = [sum(process.cpu_times()[:4]) for process in processes]
            time.sleep(20)
            after = [sum(process.cpu_times()[:4]) for process in processes]
            samples.append([(new - old) / 20 for new, old in zip(after, before, strict=True)])
        for name, process, shares in zip(names, processes, zip(*samples, strict=True), strict=True):
            cpu = f"{median(shares):.1%} of a core ({min(shares):.1%} to {max(shares):.1%})"
            say(
                f"{name}, idle with 10 neighbours",
                f"{process.memory_info().rss / 1e6:.0f} MB, {cpu}",
            )
        bed.stop("agent-g")
        bed.start_agent("g", "--record", str(recording := bed.folder / "recording"))
        time.sleep(10)
        size = recording.stat().st_size
        time.sleep(20)
        growth = (recording.stat().st_size - size) / 20
        say("wr3's agent, its recording", f"{growth / 1000:.0f} kB a second")
