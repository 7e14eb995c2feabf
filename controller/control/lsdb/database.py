"""Takes reports and timers, and keeps the network to plan for and the links that are down."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from controller.control.lsdb import claims
from controller.control.lsdb.agents import Agents, without_transit
from controller.control.lsdb.drift import PlannedNetwork
from controller.control.lsdb.holddown import HoldDown
from controller.control.lsdb.linkstate import ANONYMOUS, ANYONE, SNAPSHOT, LinkState, Listing, Word
from controller.control.lsdb.matching import NeighborMatcher
from controller.control.lsdb.retained import Arrival, RetainedLog
from controller.control.lsdb.topology import Topology
from controller.control.lsdb.traffic import Traffic
from controller.control.policy import Policy
from controller.errors import RefusedError
from controller.network.model import Network
from controller.protocol.inputs import (
    AgentReport,
    AppliedReport,
    DemandReport,
    LinkReport,
    NeighborReport,
    NodeReport,
    Report,
    Snapshot,
    TrafficReport,
)
from controller.protocol.topics import encode_id, login_of

MAX_UNKNOWN = 2000
"""How many reports about links and nodes that are not known yet are kept, in case they appear."""
LAST_GASP = 1.0
"""A broker that shuts down sends its clients' wills. These many seconds before, they are void."""
GRACE = 3.0
"""It may also retain them. A node has these many seconds to connect again and say otherwise."""
_CAUSES = {
    "stale": "is a retained report that has expired",
    "out_of_order": "is older than the same reporter's last report",
}


class LinkStateDatabase:
    def __init__(self, policy: Policy) -> None:
        self.policy, self.topology = policy, Topology()
        self.state, self.retained = LinkState(), RetainedLog()
        self.agents, self.traffic = Agents(self.state, self.topology), Traffic()
        self.draining: frozenset[str] = frozenset()
        self._refusals: list[str] | None = None
        self.hold_downs: dict[str, HoldDown] = {}
        self.early: dict[tuple[str, str], LinkReport] = {}
        """Reports about links that are not known yet, by link and reporter."""
        self.planned = PlannedNetwork(self._network_now)
        self.reasons: dict[str, str] = {}
        """For each link that may not be used, why."""
        self.down: set[str] = set()
        self.forgotten: set[str] = set()
        self.revision = 0
        """Rises with every change that is worth saving."""
        self._matcher = NeighborMatcher(self.topology)
        self._timers: dict[str, float] = {}
        self._doubted_wills: dict[str, float] = {}
        self._suppressed: dict[str, None] = {}
        self.listening = False

    def _network_now(self) -> Network | None:
        counted = (name for name, hold in self.hold_downs.items() if hold.counts)
        network = self.topology.network(counted, self.policy.sharing)
        network = network and claims.within_limits(network, self.topology, self.policy.allow)
        return network and self.traffic.applied_to(without_transit(network, self.draining))

    def problems(self) -> dict[str, str]:
        if self._refusals is None:
            self._refusals = list(claims.refusals(self.topology, self.policy.allow))
        names = [f"two nodes claim the name {name!r}" for name in sorted(self.agents.namesakes)]
        found = {"claims": self._refusals, "names": names}
        return {kind: _some(texts) for kind, texts in found.items() if texts}

    @property
    def has_listened(self) -> bool:
        """On an earlier connection, in this run or in the one that saved the state."""
        return self.retained.listened_until < inf

    def is_up(self, link: str) -> bool:
        return link in self.hold_downs and self.hold_downs[link].up

    def configure(self, policy: Policy, file: Network | None, now: float) -> None:
        self.planned.outdated |= (policy.sharing, policy.allow) != (
            self.policy.sharing,
            self.policy.allow,
        )
        self.policy, self._refusals = policy, None
        if self.topology.set_file(file):
            self.revision += 1
            self.planned.outdated = True
            self.state.missing = self.topology.missing()
        self._review(list(self.hold_downs), now)
        self._review_agents()
        self._apply_early(now)
        self.planned.compare(policy)

    def connected(self, now: float) -> None:
        self.listening = True
        self.retained.connected()
        self.agents.connected()
        # Nobody could be heard while the broker was away, so every silence starts afresh.
        for listing in self.state.listings.values():
            listing.heard = now

    def disconnected(self, now: float, wall: float, lost: bool) -> None:
        self.listening, self.retained.listened_until = False, wall
        self._doubted_wills.clear()
        for node, word in list(self.state.offline.items()):
            if lost and not word.retained and now - word.heard < LAST_GASP:
                del self.state.offline[node]
                for name in self.topology.links_at(node):
                    self.hold_downs[name].flaps = max(0, self.hold_downs[name].flaps - 1)
                self._review(self.topology.links_at(node), now)

    def skips(self, arrival: Arrival) -> bool:
        """Whether a message is a repeat whatever it says, so that it need not be parsed."""
        if is_repeat := self.retained.weigh(arrival, None, [], self.policy.expiry) == "repeat":
            self.revision += self.retained.record(arrival)
        return is_repeat

    def receive(self, arrival: Arrival, report: Report) -> None:
        """Raises a `RefusedError` for a report that is not acted on, unless it is a mere repeat."""
        if self.agents.hear(report, arrival.retained, arrival.now, self.policy.expiry):
            self._agent_changed(arrival, report)
        elif isinstance(report, TrafficReport):
            self._traffic(report, arrival)
        elif not isinstance(report, AppliedReport | AgentReport):
            self._weigh(arrival, report)

    def _agent_changed(self, arrival: Arrival, report: Report) -> None:
        assert isinstance(report, AppliedReport | AgentReport | NodeReport | NeighborReport)
        node = report.node
        if login_of(node) != encode_id(node) and login_of(node) in arrival.topic.split("/"):
            self.agents.by_login.add(node)
        try:
            if isinstance(report, NodeReport | NeighborReport):
                self._weigh(arrival, report)
        finally:
            self.revision += 1
            self._review(self.topology.links_at(node), arrival.now)
            self._review_agents()

    def _review_agents(self) -> None:
        before, self.draining = self.draining, self.agents.draining()
        self.planned.outdated |= before != self.draining

    def _traffic(self, report: TrafficReport, arrival: Arrival) -> None:
        """Peaks are kept, so neither a repeat nor the order matters."""
        nodes = self.topology.nodes
        if report.node not in nodes:
            raise RefusedError("unknown_node", f"there is no node {report.node!r}")
        if arrival.age(report) > self.policy.expiry:
            raise RefusedError("stale", _CAUSES["stale"])
        rates = {k: v for k, v in report.traffic.rates.items() if k in nodes and k != report.node}
        self.traffic.report(report.node, rates, arrival.now, self.policy)

    def _weigh(self, arrival: Arrival, report: Report) -> None:
        verdict = self.retained.weigh(arrival, report, self._replaced(report), self.policy.expiry)
        # With nothing to compare it with, a retained message may be of any age.
        is_fresh = not arrival.retained or arrival.topic in self.retained.digests
        self.revision += self.retained.record(arrival)
        if verdict == "repeat":
            return
        # However old, a snapshot is better than none.
        if verdict != "news" and not (isinstance(report, Snapshot) and not self.topology.snapshot):
            raise RefusedError(verdict, _CAUSES[verdict])
        now, age = arrival.now, arrival.age(report)
        heard = now - age if age > self.policy.expiry else now
        if isinstance(report, LinkReport):
            word = Word(report.state.up, heard, report.state.time, arrival.retained)
            word.connection, word.digest = self.retained.connection, arrival.digest
            self._link_report(report, word, now)
        elif isinstance(report, NodeReport):
            if not report.cause:
                self._node_status(report.node, Word(report.online, now, None, arrival.retained))
        elif isinstance(report, NeighborReport):
            listing = Listing(heard == now, heard, report.neighborhood.time, arrival.retained)
            self._neighbors(report, listing, is_fresh, now)
        elif isinstance(report, Snapshot):
            self._snapshot(report.network, is_fresh, now)
        elif isinstance(report, DemandReport) and self.topology.set_demands(
            report.demands, strictly=not self.state.listings
        ):
            self.revision += 1
            self.planned.outdated = True

    def _replaced(self, report: Report) -> list[Word]:
        words: Iterable[Word | None] = ()
        if isinstance(report, LinkReport):
            names, reporter = self.topology.links_meant(report.link), _reporter(report)
            words = (self.state.reports.get(name, {}).get(reporter) for name in names)
        elif isinstance(report, NeighborReport):
            words = [self.state.listings.get(report.node)]
        found = list(words)
        # A risk's report is a repeat only if every one of its links has had it.
        return [word or Word(True, -inf) for word in found] if any(found) else []

    def _link_report(self, report: LinkReport, word: Word, now: float) -> None:
        topology, reporter = self.topology, _reporter(report)
        if not (names := topology.links_meant(report.link)):
            self.keep_early(report)
            raise RefusedError("unknown_link", f"there is no link {report.link!r}")
        if report.end and not set(names) <= set(topology.links_at(report.end)):
            raise RefusedError("not_its_link", f"{report.end!r} has no link {report.link!r}")
        self.state.settle(names, ANYONE)
        for name in names:
            self.revision += self.state.report(name, reporter, word)
        topology.report_rates(report, self.policy.rates)
        self._review(names, now)

    def keep_early(self, report: LinkReport) -> None:
        self.early.pop(key := (report.link, _reporter(report)), None)
        self.early[key] = report
        self.revision += 1
        _evict_unknown(self.early, ())

    def _node_status(self, node: str, word: Word) -> None:
        state, links = self.state, self.topology.links_at(node)
        was_offline = node in state.offline
        self._doubted_wills.pop(node, None)
        if word.up:
            state.offline.pop(node, None)
            state.settle(links if was_offline or not word.retained else (), ANYONE)
        elif word.retained and self.has_listened and links and not was_offline:
            self._doubted_wills[node] = word.heard + GRACE
        else:
            state.offline.setdefault(node, word)
        self.revision += was_offline != (node in state.offline)
        if node not in self.topology.nodes and not word.up:
            _evict_unknown(state.offline, self.topology.nodes)
            raise RefusedError("unknown_node", f"there is no node {node!r}")
        self._review(links, word.heard)

    def _neighbors(self, report: NeighborReport, word: Listing, is_fresh: bool, now: float) -> None:
        node, state = report.node, self.state
        before, last = self.topology.nodes.get(node), state.listings.get(node)
        word.links = self._matcher.report(report, state.listings, self.policy.rates)
        self.planned.outdated |= (changed := self.topology.nodes[node] != before)
        self.revision += changed or not last or (last.links, last.up) != (word.links, word.up)
        state.listings[node], self._refusals = word, None if changed else self._refusals
        if last and last.up != word.up:
            self._review_agents()
        state.settle(word.links if is_fresh else (), ANYONE)
        state.settle(self.topology.links_at(node), node)
        if not word.retained:
            self._node_status(node, Word(True, now))
        self._review(self.topology.links_at(node), now)

    def _snapshot(self, snapshot: Network, is_fresh: bool, now: float) -> None:
        state, was_missing = self.state, self.state.missing
        self.topology.set_snapshot(snapshot)
        self._refusals = None
        state.missing, presumed = self.topology.missing(), list(state.presumed)
        listed = [name for name in presumed if name in self.topology.declared]
        state.settle(listed, SNAPSHOT, *[ANYONE] * is_fresh)
        self._review([*sorted(state.missing ^ was_missing), *presumed], now)
        self._apply_early(now)
        self.planned.compare(self.policy)

    def adopt(self, known: LinkState, overtaken: dict[str, str], keep: str, now: float) -> None:
        """Take over the failures that another run knew of, and its word on what is old.

        `keep` is the topic of the demands, of which the other run says nothing.
        """
        state = self.state
        self.retained.adopt(overtaken, keep)
        for name, words in known.reports.items():
            for reporter, word in words.items():
                if state.reports.get(name, {}).get(reporter, Word(True, now)).up:
                    state.report(name, reporter, word)
        state.offline = known.offline | state.offline
        state.listings |= {
            node: replace(silent, links=state.listings.get(node, silent).links)
            for node, silent in known.listings.items()
        }
        for name, sources in known.presumed.items():
            state.presumed.setdefault(name, set()).update(sources)
        self.revision += 1
        self._review(list(self.hold_downs), now)
        self._review_agents()

    def _review(self, names: Iterable[str], now: float) -> None:
        """Bring these links, and those that the topology has changed, up to date."""
        topology, revision = self.topology, self.revision
        removed, changed = topology.take_changes()
        for name in removed:
            self._remove(name)
        is_growing = not self.hold_downs.keys() >= set(changed)
        for name in changed:
            self.hold_downs.setdefault(name, HoldDown(since=now))
            self.planned.measure(topology.links[name], now, self.policy)
        for name in dict.fromkeys([*changed, *names]):
            if name in self.hold_downs:
                self._judge(name, now)
        # Holding a link down is not worth cutting anybody off for.
        for name in list(self._suppressed) if self.revision != revision else ():
            if not topology.has_way_round(name, self.reasons):
                self._judge(name, now, needed=True)
        if is_growing:
            self._apply_early(now)
            self._review_agents()

    def _apply_early(self, now: float) -> None:
        for key, report in list(self.early.items()):
            if key in self.early and self.topology.links_meant(report.link):
                del self.early[key]
                with suppress(RefusedError):
                    self._link_report(report, Word(report.state.up, now, report.state.time), now)

    def _judge(self, name: str, now: float, needed: bool = False) -> None:
        hold, expiry = self.hold_downs[name], self.policy.expiry
        reason = self.state.why_down(link := self.topology.links[name], now, expiry)
        before = hold.up, hold.reported_up, hold.counts
        # A listed link belongs to the network even if the first word about it is "down".
        hold.has_been_up |= name in self.topology.declared
        hold.observe(reason is None, now, self.policy)
        if needed:
            hold.release()
        if self.agents.excludes(link) or claims.is_refused_uplink(
            link, self.topology, self.policy.allow
        ):
            hold.has_been_up = False
        self.revision += (hold.up, hold.reported_up, hold.counts) != before
        self.planned.outdated |= hold.counts != before[2]
        (self.down.add if hold.counts and not hold.up else self.down.discard)(name)
        (self.forgotten.add if hold.forgotten else self.forgotten.discard)(name)
        stands_until = self.state.stands_until(name, expiry)
        due = min(hold.next_change(self.policy), stands_until if stands_until > now else inf)
        _put(self._timers, name, due, due < inf)
        _put(self._suppressed, name, None, hold.reported_up and not hold.up)
        _put(self.reasons, name, reason or "it has returned, and is held down", not hold.up)

    def _remove(self, name: str) -> None:
        self.state.forget(name)
        tables: list[dict[str, Any]] = [
            self.hold_downs,
            self._timers,
            self._suppressed,
            self.reasons,
        ]
        for table in tables:
            table.pop(name, None)
        self.down.discard(name)
        self.forgotten.discard(name)
        self.planned.outdated = True
        self.revision += 1

    @property
    def deadline(self) -> float:
        silences = (self._silence_ends(listing) for listing in self.state.listings.values())
        timers = self._timers.values(), self._doubted_wills.values(), silences
        return min(self.planned.due, self.traffic.due, *(min(each, default=inf) for each in timers))

    def _silence_ends(self, listing: Listing) -> float:
        if not self.listening:
            return inf
        return listing.heard + self.policy.expiry + self.policy.forget * (not listing.up)

    def tick(self, now: float) -> None:
        state, topology = self.state, self.topology
        self._review([name for name, due in self._timers.items() if due <= now], now)
        for node in [node for node, due in self._doubted_wills.items() if due <= now]:
            del self._doubted_wills[node]
            state.offline[node] = Word(False, now, retained=True)
            self._review(topology.links_at(node), now)
        for node, listing in list(state.listings.items()):
            if now >= self._silence_ends(listing):
                if not listing.up:
                    # The node is gone. Only the links that somebody else still lists may come back.
                    del state.listings[node]
                    listed = set().union(*(other.links for other in state.listings.values()))
                    state.presumed |= {
                        k: {ANYONE} for k in topology.links_at(node) if k not in listed
                    }
                listing.up = False
                self.revision += 1
                self._review(topology.links_at(node), now)
                self._review_agents()
        if now >= self.traffic.due:
            self.traffic.adopt()
            self.planned.outdated = True
        if self.forgotten or len(topology.nodes) > len(topology.at_node):
            listed = set().union(*(v.links for v in state.listings.values() if v.up))
            topology.drop(self.forgotten - listed, keep=state.listings)
            self._review((), now)
        self.planned.outdated |= now >= self.planned.due


def _some(texts: list[str]) -> str:
    return "; ".join(texts[:5]) + f"; and {len(texts) - 5} more" * (len(texts) > 5)


def _reporter(report: LinkReport) -> str:
    return report.end or report.state.reporter or ANONYMOUS


def _put(table: dict[str, Any], name: str, value: object, wanted: bool) -> None:
    if wanted:
        table[name] = value
    else:
        table.pop(name, None)


def _evict_unknown(reports: dict[Any, Any], known: Iterable[str]) -> None:
    if len(reports) > MAX_UNKNOWN and len(unknown := reports.keys() - known) > MAX_UNKNOWN:
        for name in [name for name in reports if name in unknown][: MAX_UNKNOWN // 2]:
            del reports[name]
