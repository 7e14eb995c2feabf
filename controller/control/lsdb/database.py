"""The database applies news and timers to its parts, and reviews the links that they affect."""

from collections.abc import Iterable, Set
from contextlib import suppress
from math import inf
from typing import Any

from controller.control.lsdb import claims, expiry
from controller.control.lsdb.absences import Absences
from controller.control.lsdb.agents import Agents, without_transit
from controller.control.lsdb.conditions import closed
from controller.control.lsdb.damping import Damping, HoldDown
from controller.control.lsdb.drift import PlannedNetwork
from controller.control.lsdb.elastic import ElasticTraffic
from controller.control.lsdb.linkstate import (
    ANYONE,
    SNAPSHOT,
    LinkState,
    Listing,
    Word,
    reporter_of,
)
from controller.control.lsdb.loads import LinkLoads
from controller.control.lsdb.matching import NeighborMatcher
from controller.control.lsdb.retained import Arrival, RetainedLog
from controller.control.lsdb.topology import Topology
from controller.control.lsdb.traffic import Traffic
from controller.control.lsdb.wills import Wills
from controller.control.policy import Policy
from controller.errors import RefusedError
from controller.network.model import Demand, Network
from controller.network.terms import INTERNET
from controller.protocol.inputs import LinkReport, NeighborReport
from controller.protocol.status import ProblemKind

MAX_UNKNOWN = 2000
"""This many reports about links and nodes that are not known yet are kept, in case they appear."""
PROBLEMS_REST = 1.0
"""However many nodes find a problem together, they change the status only this often."""


class LinkStateDatabase:
    def __init__(self, policy: Policy) -> None:
        self.policy, self.topology = policy, Topology()
        self.state, self.retained = LinkState(), RetainedLog()
        self.agents, self.traffic = Agents(self.state, self.topology), Traffic(self.topology)
        self.uplinks = self.agents.uplinks
        self.loads = LinkLoads(self.topology)
        self.elastic = ElasticTraffic(self.loads)
        self.damping = Damping(self.state, self.topology, self.agents)
        self.absences = Absences(self.state, self.topology, self.agents, self.damping)
        self.planned = PlannedNetwork(self._network_now)
        self._drained: Set[str] = set()
        self.draining: frozenset[str] = frozenset()
        """Routes are to go round these nodes, though the published tables may not do so yet."""
        self.early: dict[tuple[str, str], LinkReport] = {}
        """Reports about links that are not known yet wait here, by link and reporter."""
        self.revision = 0
        """The revision rises with every change that is worth saving."""
        self.listening = False
        self._matcher, self._wills = NeighborMatcher(self.topology, self.uplinks), Wills(self.state)
        self._refusals: list[str] | None = None
        self.shown, self._shown_at = self.agents.conditions, -inf
        """These are the nodes' conditions as the status has them."""
        self._limits = self.shown.limits

    def _network_now(self) -> Network | None:
        counted = (name for name, link in self.damping.hold_downs.items() if link.counts)
        network = self._network_of(counted, self._drained)
        network = network and self.traffic.applied_to(network, self.policy)
        return network and self.elastic.applied_to(network)

    def _network_of(self, links: Iterable[str], drained: Set[str]) -> Network | None:
        network = self.topology.network(links, self.policy.sharing, self.absences.retired)
        network = network and claims.within_limits(network, self.topology, self.policy.allow)
        network = network and without_transit(network, self.draining)
        network = network and self.agents.conditions.applied_to(network)
        return network and closed(network, drained)

    def usable_network(self) -> Network | None:
        """It has the links that are up, and is as it would be with nothing drained."""
        holds, drained = self.damping.hold_downs.items(), self.damping.drained
        links = (name for name, link in holds if link.up and (link.counts or name in drained))
        return self._network_of(links, set())

    def set_drained(self, nodes: Set[str], links: set[str], now: float) -> None:
        damping = self.damping
        self.planned.outdated |= (nodes, links) != (self._drained, damping.drained)
        changed, self._drained, damping.drained = links ^ damping.drained, nodes, links
        for name in damping.hold_downs.keys() & (changed - links):
            # A link that is undrained while it is down has failed.
            damping.hold_downs[name].has_been_up = True
        self._review(sorted(changed), now)

    def review_absences(self, now: float, wall: float) -> None:
        """Nobody can be missed while the controller does not listen."""
        if self.listening:
            retired = len(self.absences.retired)
            self.absences.review(self.planned.network, self.revision, now, wall)
            self.planned.outdated |= retired != len(self.absences.retired)

    def retire(self, node: str, now: float) -> None:
        """The node and its links are forgotten now, as they would be after `forget`."""
        self.absences.retire(node)
        self.state.listings.pop(node, None)
        links = self.topology.links_at(node) if node != INTERNET else []
        for name in links:
            self.state.presumed[name] = {ANYONE}
            self.damping.hold_downs[name].forgotten = True
        self.topology.drop(links, keep=self.state.listings)
        self._review(links, now)
        self._review_agents()
        self._network_changed()

    def problems(self) -> dict[ProblemKind, str]:
        if self._refusals is None:
            self._refusals = list(claims.refusals(self.topology, self.policy.allow))
        names = [f"two nodes claim the name {name!r}" for name in sorted(self.agents.namesakes)]
        found: dict[ProblemKind, list[str]] = {
            "claims": [*self._refusals, *self.traffic.doubts()],
            "names": names,
            "nodes": self.shown.summaries,
        }
        return {kind: _some(texts) for kind, texts in found.items() if texts}

    def rules(self) -> dict[str, object]:
        """The nodes judge each other's claims by these."""
        return {"allow": self.policy.allow, "declared": claims.declared(self.topology)}

    @property
    def has_listened(self) -> bool:
        """An earlier connection counts, be it of this run or of the one that saved the state."""
        return self.retained.listened_until < inf

    def is_up(self, link: str) -> bool:
        return link in self.damping.hold_downs and self.damping.hold_downs[link].up

    def unsteered(self, network: Network | None) -> list[str]:
        """These nodes are drained once the tables in force are for this network."""
        nodes = network.nodes if network and self.draining else ()
        # A node of which there is only an old retained report is no part of the mesh.
        left_behind = self.agents.unconfirmed.difference(node.id for node in nodes)
        return sorted(self.draining - left_behind - {node.id for node in nodes if node.transit})

    def configure(self, policy: Policy, file: Network | None, now: float) -> None:
        if (policy.sharing, policy.allow) != (self.policy.sharing, self.policy.allow):
            self.planned.outdated = True
        self.policy, self._refusals = policy, None
        if self.topology.set_file(file):
            self._network_changed()
            self.state.missing = self.topology.missing()
        self._review(list(self.damping.hold_downs), now)
        self._review_agents()
        self._apply_early(now)
        self.planned.compare(policy)

    def connected(self, now: float) -> None:
        self.listening = True
        self.retained.connected()
        self.agents.connected()
        expiry.restart(self.state, now)

    def disconnected(self, now: float, wall: float, lost: bool) -> None:
        self.listening, self.retained.listened_until = False, wall
        self._wills.disconnected()
        if lost:
            for node in self._wills.void_last_gasps(now):
                self.damping.forgive_flap(self.topology.links_at(node))
                self._review(self.topology.links_at(node), now)

    def record(self, arrival: Arrival) -> None:
        if self.retained.record(arrival):
            self.revision += 1

    def node_changed(self, node: str, now: float) -> None:
        self.revision += 1
        self.uplinks.rate(node, self.policy.rates)
        self._review(self.topology.links_at(node), now)
        self._review_agents()

    def apply_link(self, report: LinkReport, word: Word, now: float) -> None:
        if not (names := self.topology.links_meant(report.link)):
            self.keep_early(report)
            raise RefusedError("unknown_link", f"there is no link {report.link!r}")
        if report.end and not set(names) <= set(self.topology.links_at(report.end)):
            raise RefusedError("not_its_link", f"{report.end!r} has no link {report.link!r}")
        self.state.settle(names, ANYONE)
        for name in names:
            if self.state.report(name, reporter_of(report), word):
                self.revision += 1
        self.topology.report_rates(report, self.policy.rates)
        self._review(names, now)

    def keep_early(self, report: LinkReport) -> None:
        self.early.pop(key := (report.link, reporter_of(report)), None)
        self.early[key] = report
        self.revision += 1
        _evict_unknown(self.early, ())

    def _apply_early(self, now: float) -> None:
        for key, report in list(self.early.items()):
            if key in self.early and self.topology.links_meant(report.link):
                del self.early[key]
                with suppress(RefusedError):
                    self.apply_link(report, Word(report.state.up, now, report.state.time), now)

    def apply_status(self, node: str, word: Word) -> None:
        state, links = self.state, self.topology.links_at(node)
        was_offline = node in state.offline
        self._wills.hear(node, word, doubts_retained=self.has_listened and bool(links))
        if word.up and (was_offline or not word.retained):
            state.settle(links, ANYONE)
        if was_offline != (node in state.offline):
            self.revision += 1
            self.uplinks.review(node)
        if node not in self.topology.nodes and not word.up:
            _evict_unknown(state.offline, self.topology.nodes)
            raise RefusedError("unknown_node", f"there is no node {node!r}")
        self._review(links, word.heard)

    def apply_neighbors(
        self, report: NeighborReport, word: Listing, is_fresh: bool, now: float
    ) -> None:
        node, state = report.node, self.state
        before, last = self.topology.nodes.get(node), state.listings.get(node)
        word.links = self._matcher.report(report, state.listings, self.policy.rates)
        state.listings[node] = word
        if self.topology.nodes[node] != before:
            self._network_changed()
            self._refusals = None
        elif not last or (last.links, last.up) != (word.links, word.up):
            self.revision += 1
        if not last or last.up != word.up:
            self._review_agents()
        if is_fresh:
            state.settle(word.links, ANYONE)
        state.settle(self.topology.links_at(node), node)
        if not word.retained:
            self.apply_status(node, Word(True, now))
        self._review(self.topology.links_at(node), now)

    def apply_snapshot(self, snapshot: Network, is_fresh: bool, now: float) -> None:
        state, was_missing = self.state, self.state.missing
        self.topology.set_snapshot(snapshot)
        self._refusals = None
        state.missing, presumed = self.topology.missing(), list(state.presumed)
        listed = [name for name in presumed if name in self.topology.declared]
        state.settle(listed, SNAPSHOT)
        if is_fresh:
            state.settle(listed, ANYONE)
        self._review([*sorted(state.missing ^ was_missing), *presumed], now)
        self._apply_early(now)
        self.planned.compare(self.policy)

    def apply_demands(self, demands: tuple[Demand, ...]) -> None:
        if self.topology.set_demands(demands, strictly=not self.state.listings):
            self._network_changed()

    def adopt(self, known: LinkState, overtaken: dict[str, str], keep: str, now: float) -> None:
        """The database takes over the failures that another run knew, and its word on what is old.

        `keep` is the topic of the demands, of which the other run says nothing.
        """
        self.retained.adopt(overtaken, keep)
        self.state.add_failures(known)
        self.revision += 1
        self._review(list(self.damping.hold_downs), now)
        self._review_agents()

    def remembered_nodes(self) -> set[str]:
        reporters = {report.end for report in self.early.values() if report.end}
        return self.agents.remembered().union(self.state.offline, reporters)

    def age(self, gone: set[str], now: float) -> None:
        """The nodes that are `gone` are forgotten, and so is what holds only while it is said."""
        self.revision += bool(gone)
        self.agents.age(gone, now, self.policy.expiry)
        self.traffic.age(now, self.policy)
        self.early = {key: report for key, report in self.early.items() if report.end not in gone}
        for node in gone:
            self.state.offline.pop(node, None)
        self._review_agents()

    def forget_topic(self, topic: str) -> None:
        self.retained.forget(topic)
        self.revision += 1

    @property
    def deadline(self) -> float:
        silence = expiry.deadline(self.state, self.policy) if self.listening else inf
        timers = self.planned.due, self.traffic.due, self.damping.deadline, self._wills.deadline
        return min(*timers, silence, self._show_at, self.uplinks.due)

    @property
    def _show_at(self) -> float:
        if (said := self.agents.conditions) is self.shown:
            return inf
        return self._shown_at + PROBLEMS_REST if said.no_transit == self.shown.no_transit else -inf

    def tick(self, now: float) -> None:
        state, topology = self.state, self.topology
        self._review(self.damping.due(now), now)
        for node in self._wills.believe_overdue(now):
            self._review(topology.links_at(node), now)
        if self.listening:
            for node in expiry.expire(state, topology, now, self.policy):
                self.node_changed(node, now)
        if now >= self.traffic.due:
            self.traffic.adopt()
            self.planned.outdated = True
        if self.damping.forgotten or len(topology.nodes) > len(topology.at_node):
            expiry.drop_forgotten(state, topology, self.damping.forgotten)
            self._review((), now)
        self.planned.outdated |= now >= self.planned.due
        self.uplinks.tick(now)
        if now >= self._show_at:
            self.shown, self._shown_at = self.agents.conditions, now

    def _review(self, names: Iterable[str], now: float) -> None:
        """The links that the topology has changed are reviewed along with those named."""
        topology, damping, revision = self.topology, self.damping, self.revision
        removed, changed = topology.take_changes()
        for name in removed:
            self.state.forget(name)
            damping.remove(name)
            self._network_changed()
        is_growing = any(name not in damping.hold_downs for name in changed)
        for name in changed:
            damping.hold_downs.setdefault(name, HoldDown(since=now))
            link = self.agents.conditions.marked(topology.links[name])
            self.planned.measure(link, now, self.policy)
        for name in dict.fromkeys([*changed, *names]):
            if name in damping.hold_downs:
                self._judge(name, now)
        if self.revision != revision:
            # Holding a link down is not worth cutting anybody off for.
            barred = [*self.agents.conditions.no_transit, *self._drained]
            for name in list(damping.suppressed):
                if not topology.has_way_round(name, damping.reasons, barred):
                    self._judge(name, now, release=True)
        if is_growing:
            self._apply_early(now)
            self._review_agents()

    def _judge(self, name: str, now: float, release: bool = False) -> None:
        counted = self.damping.hold_downs[name].counts
        if self.damping.judge(name, now, self.policy, release):
            self.revision += 1
            self.planned.outdated |= self.damping.hold_downs[name].counts != counted

    def _review_agents(self) -> None:
        before = self.draining, self._limits
        self.draining, self._limits = self.agents.draining(), self.agents.conditions.limits
        self.planned.outdated |= before != (self.draining, self._limits)
        self.uplinks.review()

    def _network_changed(self) -> None:
        self.revision += 1
        self.planned.outdated = True


def _some(texts: list[str]) -> str:
    more = f"; and {len(texts) - 5} more" if len(texts) > 5 else ""
    return "; ".join(texts[:5]) + more


def _evict_unknown(reports: dict[Any, Any], known: Iterable[str]) -> None:
    if len(reports) > MAX_UNKNOWN and len(unknown := reports.keys() - known) > MAX_UNKNOWN:
        for name in [name for name in reports if name in unknown][: MAX_UNKNOWN // 2]:
            del reports[name]
