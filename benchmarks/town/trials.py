"""One town for each trial, with wr3 above babeld or with babeld alone."""

import json
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import combinations, pairwise
from pathlib import Path
from statistics import mean, median
from typing import Literal, NamedTuple

from benchmarks.namespaces import wait_for
from benchmarks.town import flows, gauges
from benchmarks.town.layouts import Layout
from benchmarks.town.town import INTERNET, QUEUE, RATE, SERVER, Host, Town
from benchmarks.town.users import Session, Users, broken
from controller.errors import InputError

FAMILIES: dict[str, Literal["nat", "routed"] | None] = {
    "ipv4": None,
    "ipv6-nat": "nat",
    "ipv6-routed": "routed",
}
UPLINK = 20.0
REST, WARM_UP = 5, 20
"""Seconds from the routing's being ready to the first host, and from there to steady downloads."""
Figures = Iterator[tuple[str, object]]
Seen = Mapping[Host, Sequence[tuple[float, str | None]]]


class Trial(NamedTuple):
    layout: Layout
    family: str
    routing: Literal["wr3", "babeld"]
    keep: Path | None = None

    @property
    def version(self) -> int:
        return 6 if FAMILIES[self.family] else 4

    @contextmanager
    def town(self, uplinks: Sequence[float] = (UPLINK, UPLINK)) -> Iterator[tuple[Town, Users]]:
        rates = dict(zip(self.layout.gateways, uplinks, strict=False))
        made = Town(self.layout.links, rates, self.layout.lans, FAMILIES[self.family])
        with made as town, Users(town) as users:
            try:
                town.start_babel()
                if self.routing == "wr3":
                    town.start_wr3_above()
                time.sleep(REST)
                yield town, users
                town.check_running()
            finally:
                if self.keep:
                    self._save(town, self.keep)

    def _save(self, town: Town, folder: Path) -> None:
        for node in town.nodes if self.routing == "wr3" else ():
            with suppress(InputError):
                (town.folder / f"show-{node}.json").write_text(json.dumps(town.show(node)))
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(town.folder, folder, ignore=shutil.ignore_patterns("iperf-*"))


def with_two_addresses(seen: Seen) -> int:
    return sum(len({public for _, public in notes if public}) > 1 for notes in seen.values())


def outage(seen: Seen, since: float) -> float | None:
    """Until the last host's new connections work for good. It is None if one's still do not."""
    ends = [since]
    for notes in seen.values():
        if notes[-1][1] is None:
            return None
        ends += [at for (_, before), (at, _) in pairwise(notes) if before is None]
    return max(ends) - since


def _solves(town: Town) -> int:
    return len(town.events("controller", "solved")) if "controller" in town.processes else 0


def _flaps(town: Town) -> int:
    """How often the status has changed its word for a line that it had called up."""
    said = [status.get("uplinks", {}) for status in town.statuses()]
    states = ([each[k]["state"] for each in said if k in each] for k in town.uplinks)
    return sum(before == "up" != after for k in states for before, after in pairwise(k))


def resets(trial: Trial) -> Figures:
    with trial.town() as (town, users):
        hosts = town.hosts(version=trial.version)
        sessions: list[Session] = [users.session(host) for host in hosts * 2]

        def lost() -> Counter[str]:
            """Each that is lost is replaced, so that every step starts with all of them."""
            for session in (gone := broken(sessions, 30)):
                sessions[sessions.index(session)] = users.session(session.host)
            return Counter("reset" if session.is_reset else "silent" for session in gone)

        def said(count: Counter[str]) -> str:
            return f"{count['reset']}" + f" ({count['silent']} silent)" * bool(count["silent"])

        def through_solves(when: str, downloaders: Sequence[Host]) -> Figures:
            before = _solves(town)
            with gauges.stirring(users), users.downloading(downloaders):
                time.sleep(25)
                if trial.routing == "wr3":
                    wait_for(f"a solve {when}", lambda: _solves(town) > before)
                solves = _solves(town) - before
            yield f"Of {len(sessions)} sessions, reset in 25 s {when}", said(lost())
            if trial.routing == "wr3":
                yield f"Solves in that time {when}", solves

        with users.browsing(hosts) as seen:
            yield from through_solves("with no downloads", [])
            yield from through_solves("under downloads", hosts)
            yield f"Of {len(hosts)} hosts, with two addresses so far", with_two_addresses(seen)
            by_link = []
            for link in (k for node in town.uplinks for k in list(town.neighbours(node))[:2]):
                with town.silently_dropping(link):
                    time.sleep(3)
                    in_failure = lost()
                time.sleep(3)
                by_link.append(in_failure + lost())
        worst = max(by_link, key=Counter.total)
        yield "The most sessions reset as one mesh link fails and returns", said(worst)
        yield "Hosts with two addresses, with the failures", with_two_addresses(seen)


def line(trial: Trial) -> Figures:
    with trial.town() as (town, users):
        hosts = town.hosts(version=trial.version)
        shown = Counter(map(users.public_address, hosts))
        busiest = max(town.uplinks, key=lambda k: shown[town.public(k, trial.version)])
        with users.browsing(hosts) as seen, town.lossy_line(busiest, 0.1):
            time.sleep(30)
        yield "Hosts that moved in 30 s on a line that loses 10%", with_two_addresses(seen)
        if trial.routing == "wr3":
            yield "Times that the status gave that line up", _flaps(town)
        with users.browsing(hosts, every=0.3, patience=0.3) as seen:
            time.sleep(2)
            died = time.monotonic()
            with town.dead_line(busiest):
                time.sleep(15)
                seconds = outage(seen, died)
        took = "never" if seconds is None else f"{seconds:.1f} s"
        yield "From a line's death until every host's new connections work", took


def _rates(received: Callable[[], Counter[Host]], seconds: float) -> dict[str, float]:
    """Mbit/s by LAN. It looks every second, so that little is missed of a reset connection."""
    before, began = received(), time.monotonic()
    while True:
        time.sleep(1)
        after, elapsed = received(), time.monotonic() - began
        if elapsed >= seconds:
            break
    rates: dict[str, float] = {}
    for host in after:
        lan = host.namespace.removeprefix("lan-")
        rates[lan] = rates.get(lan, 0) + (after[host] - before[host]) * 8e-6 / elapsed
    return rates


def _of_max_flow(trial: Trial, town: Town, rates: Mapping[str, float]) -> str:
    best = flows.max_flow(town.links, RATE, town.uplinks, rates)
    return f"{sum(rates.values()) / (best * gauges.payload_share(trial.version)):.2f}"


def _jain(town: Town, rates: Mapping[str, float]) -> str:
    return f"{flows.jain(rates, flows.fair_shares(town.links, RATE, town.uplinks, rates)):.2f}"


def _steady(trial: Trial, town: Town, users: Users, lans: Sequence[str], what: str) -> Figures:
    hosts = town.hosts(*lans, version=trial.version)
    with gauges.route_changes(users) as changes, users.downloading(hosts) as received:
        time.sleep(WARM_UP)
        before, rates = changes(), _rates(received, 20)
        changed = changes() - before
    yield f"Goodput / max flow, {what}", _of_max_flow(trial, town, rates)
    if len(lans) > 1:
        yield f"Jain's index, {what}", _jain(town, rates)
    yield f"Routes changed in 20 s of steady downloads, {what}", changed


def three_lans(trial: Trial) -> Figures:
    with trial.town() as (town, users):
        yield from _steady(trial, town, users, town.lans, "three LANs")
        time.sleep(60)
        hops = {node: flows.hops_from(node, town.links) for node in town.nodes}
        own = {node: Host(node, town.address(node, trial.version)) for node in town.nodes}
        pairs = list(combinations(town.nodes, 2))
        between = mean(gauges.mean_hops(users, ((own[a], own[b]) for a, b in pairs)))
        server = Host(INTERNET, SERVER[trial.version])
        hosts = town.hosts(version=trial.version)
        out, back = gauges.mean_hops(users, ((host, server) for host in hosts))
    shortest = mean(hops[a][b] for a, b in pairs)
    nearest = mean(min(hops[lan][gateway] for gateway in town.uplinks) for lan in town.lans)
    yield "Path / shortest a minute later, between nodes", f"{between / shortest:.2f}"
    yield "The same from hosts to the internet", f"{out / nearest:.2f}"
    yield "The same from the internet to hosts", f"{back / nearest:.2f}"


def one_lan(trial: Trial) -> Figures:
    with trial.town() as (town, users):
        yield from _steady(trial, town, users, town.lans[:1], "one LAN")


def uneven(trial: Trial) -> Figures:
    with trial.town((UPLINK, 2)) as (town, users):
        yield from _steady(trial, town, users, town.lans, "uplinks of 20 and 2")
        if trial.routing == "wr3":
            yield "Times that the status gave up a line that was only full", _flaps(town)


def moved(trial: Trial) -> Figures:
    with trial.town((UPLINK,)) as (town, users):
        for lan, wait, when in zip(
            town.lans[1:], (WARM_UP - 5, 10), ("before", "10 to 20 s after"), strict=True
        ):
            with users.downloading(town.hosts(lan, version=trial.version)) as received:
                time.sleep(wait)
                share = _of_max_flow(trial, town, _rates(received, 10))
            yield f"Goodput / max flow, one gateway, {when} demand moves", share


_EXPEDITED_FIRST = "ip dscp ef meta priority set 6; ip6 dscp ef meta priority set 6"
_SMALL_UDP_FIRST = "meta l4proto udp meta length < 400 meta priority set 6"
QUEUES = {
    "queues of 1 s": (1.0, 0, ""),
    "queues of 100 ms": (QUEUE, 0, ""),
    "queues of 20 ms": (0.02, 0, ""),
    "100 ms, marked EF": (QUEUE, gauges.EXPEDITED, ""),
    "100 ms, marked EF, and a rule that puts EF first": (QUEUE, gauges.EXPEDITED, _EXPEDITED_FIRST),
    "100 ms, and a rule that puts small UDP first": (QUEUE, 0, _SMALL_UDP_FIRST),
}
"""The depth of every queue, the call's DSCP, and a rule for every router and modem."""


def calls(trial: Trial) -> Figures:
    with trial.town() as (town, users):
        hosts = town.hosts(version=trial.version)
        shapers = {name for name, _, _ in town.shaped}
        with users.downloading(hosts) as received:
            time.sleep(10)
            for name, (depth, dscp, rule) in sorted(QUEUES.items(), key=lambda item: item[1][0]):
                town.set_queues(depth)
                chain = f"chain calls {{ type filter hook postrouting priority 0\n{rule}\n}}"
                with town.filtering(shapers, "calls", chain):
                    # TCP takes longer to fill a deeper queue.
                    time.sleep(2 + 8 * depth)
                    before, began = received(), time.monotonic()
                    trips, lost = gauges.call(users, hosts[-1], 6, dscp)
                    rate = (received() - before).total() * 8e-6 / (time.monotonic() - began)
                delays = (median(trips), trips[len(trips) * 95 // 100]) if trips else ()
                said = ", ".join(f"{1000 * delay:.0f} ms" for delay in delays)
                yield f"A call with {name}", f"{said}; {lost:.0%} lost; {rate:.1f} Mbit/s"
