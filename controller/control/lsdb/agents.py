"""The controller tracks which nodes run an agent, and what each has installed.

A node without wr3's routes forwards by its routing daemon, which may send a packet straight back to
a node that has them. So such a node is gone round: it may be a destination, but never a way
through. It is `draining` from the moment that this is known, and the status lists it as `unsteered`
once no published route leads through it.
"""

from dataclasses import dataclass, replace

from controller.control.lsdb.conditions import Conditions
from controller.control.lsdb.followers import Followers
from controller.control.lsdb.linkstate import LinkState, mark
from controller.control.lsdb.retained import Arrival
from controller.control.lsdb.topology import Topology
from controller.control.lsdb.uplinks import Uplinks
from controller.errors import RefusedError
from controller.network.model import Link, Network
from controller.network.terms import INTERNET, MAX_PLANNED_NODES
from controller.protocol.inputs import AgentReport, AppliedReport, NeighborReport, NodeReport
from controller.protocol.topics import encode_id, login_of

_ReportOfNode = AppliedReport | AgentReport | NodeReport | NeighborReport


@dataclass
class _Run:
    name: str
    heard: float


class Agents:
    def __init__(self, state: LinkState, topology: Topology) -> None:
        self._state, self._topology = state, topology
        self.followers, self.conditions = Followers(), Conditions({})
        self.applied = self.followers.applied
        self.uplinks = Uplinks(topology, self.is_absent)
        self.stopped: set[str] = set()
        self.by_login: set[str] = set()
        """The topics of these nodes spell their id as their user name does."""
        self.namesakes: dict[str, float] = {}
        """Each name that two agents claim has here the time of the second one's last claim."""
        self.unconfirmed: set[str] = set()
        """These agents are known only from a retained neighbour report, of any age."""
        self._away: set[str] = set()
        """The last status of each of these agents is its will or its farewell."""
        self._unheard: set[str] = set()
        """Other agents hear an agent on these nodes of the file, which has never reported."""
        self._on_trial: set[str] = set()
        self._heard_of: set[str] = set()
        self._bare: dict[str, tuple[str, ...]] = {}
        self._runs: dict[str, _Run] = {}

    def connected(self) -> None:
        """An agent may have restarted meanwhile, and its will has been written over."""
        self._runs.clear()

    def hear(self, report: _ReportOfNode, arrival: Arrival, expiry: float) -> bool:
        """The result is whether `excludes`, `draining` or `conditions.limits` may have changed."""
        node, retained, now = report.node, arrival.retained, arrival.now
        known = len(self._heard_of) + len(self.applied) + len(self._bare) + len(self._runs)
        if node not in self._topology.nodes and known > 8 * MAX_PLANNED_NODES:
            return False
        before = self._standing(node)
        self.followers.hear(report)
        if isinstance(report, AgentReport):
            self._bare[node] = tuple(report.said.bare)
            self.conditions = self.conditions.after(node, report.said)
            self.uplinks.hear(node, report.said.uplink)
        elif isinstance(report, NeighborReport):
            run = report.neighborhood.agent
            self._claim(node, run, retained, now, expiry)
            if not (retained and node in self._state.discovering):
                mark(self.unconfirmed, node, retained and bool(run))
            mark(self._state.discovering, node, bool(run))
            mark(self._on_trial, node, report.neighborhood.trial)
            self.uplinks.hear_offer(node, bool(report.neighborhood.gateway))
            if not retained:
                self.stopped.discard(node)
        elif isinstance(report, NodeReport) and (
            not report.run or self._runs.get(node, _Run(report.run, now)).name == report.run
        ):
            self._heard_of.add(node)
            if report.run:
                self._runs.pop(node, None)
            mark(self._away, node, bool(report.cause))
            mark(self.stopped, node, report.cause == "stopped")
        self.uplinks.review(node)
        if self._standing(node) == before:
            return False
        if login_of(node) != encode_id(node) and login_of(node) in arrival.topic.split("/"):
            self.by_login.add(node)
        return True

    def _standing(self, node: str) -> tuple[object, ...]:
        sets = self.applied, self.stopped, self._on_trial, self._state.discovering, self.unconfirmed
        is_unknown = bool(self._bare or self._unheard) and node not in self._heard_of
        said = self._bare.get(node), self.conditions.limits, self.uplinks.standing(node)
        return *(node in each for each in sets), said, is_unknown, node in self._away

    def _claim(self, node: str, run: str | None, retained: bool, now: float, expiry: float) -> None:
        """A name belongs to one run of an agent until that has gone, by its will or by silence."""
        owner = self._runs.get(node)
        if run and owner and owner.name != run and now < owner.heard + expiry:
            self.namesakes[node] = now
            raise RefusedError("duplicate_name", f"another node is already called {node!r}")
        if run and not retained:
            self._runs[node] = _Run(run, now)
        self._age_namesakes(now, expiry)

    def _age_namesakes(self, now: float, expiry: float) -> None:
        self.namesakes = {n: heard for n, heard in self.namesakes.items() if now <= heard + expiry}

    def has_left_behind(self, node: str) -> bool:
        """An agent's report has no time, but one that is retained beside its will is old."""
        return node in self._away and node in self.unconfirmed

    def _is_silent(self, node: str) -> bool:
        """A node's listing goes after `forget`, which makes its agent no less silent."""
        listing = self._state.listings.get(node)
        return node in self._state.discovering and not (listing and listing.up)

    def is_absent(self, node: str) -> bool:
        return node in self._away or node in self._state.offline or self._is_silent(node)

    def absent(self) -> set[str]:
        return self._away.union(filter(self._is_silent, self._state.discovering))

    def has_reported(self, node: str) -> bool:
        return node in self._heard_of

    def _sets(self) -> tuple[set[str], ...]:
        own = self.stopped, self.by_login, self.unconfirmed, self._away, self._on_trial
        return *own, self._heard_of, self._state.discovering

    def remembered(self) -> set[str]:
        return set().union(*self._sets(), self.applied, self._bare, self._runs)

    def age(self, gone: set[str], now: float, expiry: float) -> None:
        for names in self._sets():
            names -= gone
        for node in gone:
            self.followers.forget(node)
            self.uplinks.forget(node)
            self.conditions = self.conditions.after(node)
            for table in (self._bare, self._runs):
                table.pop(node, None)
        self._age_namesakes(now, expiry)
        # Agents that start together take a moment to report, so this is not done at each report.
        state, topology = self._state, self._topology
        listings = (state.listings[node] for node in state.discovering & state.listings.keys())
        names = set().union(*(listing.links for listing in listings)) & topology.links.keys()
        ends = {end for k in names for end in (topology.links[k].source, topology.links[k].target)}
        self._unheard = (ends & topology.declared_nodes.keys()) - self._heard_of - {INTERNET}

    def excludes(self, link: Link) -> bool:
        """An agent that discovers knows only of links to other agents. The rest are not down.

        Nor is an uplink that stands by.
        """
        ends, discovering = {link.source, link.target} - {INTERNET}, self._state.discovering
        if len(ends) == 1 and any(map(self.uplinks.stands_by, ends)):
            return True
        if discovering.isdisjoint(ends):
            return False
        if all(node in self.unconfirmed and self._is_silent(node) for node in ends):
            # Nodes that left long ago still list each other in what the broker retains.
            return True
        configured = self.applied if link.id in self._topology.declared else ()
        return any(n in self.stopped or not (n in discovering or n in configured) for n in ends)

    @property
    def are_all_on_trial(self) -> bool:
        return bool(self._on_trial) and self._state.discovering <= self._on_trial | self.stopped

    def draining(self) -> frozenset[str]:
        topology, nodes = self._topology, set(filter(self._is_silent, self._state.discovering))
        nodes |= self._unheard - self._heard_of - self._state.discovering
        # While every node is on trial, the plan is the one that they would follow.
        if not self.are_all_on_trial:
            nodes |= self._on_trial
        for node, names in self._bare.items():
            for name in topology.at_node.get(node, {}).keys() & names:
                link = topology.links[name]
                nodes |= {link.source, link.target} - {node} - self._heard_of
        return frozenset((nodes | self.stopped) & topology.nodes.keys())

    def cover(self, network: Network) -> bool:
        """Whether every node that forwards acknowledges its tables."""
        if not self.applied:
            return False
        linked = {end for link in network.links for end in (link.source, link.target)}
        forwarding = (node.id for node in network.nodes if node.transit and node.id in linked)
        return all(node in self.applied or node == INTERNET for node in forwarding)


def without_transit(network: Network, names: frozenset[str]) -> Network:
    nodes = (replace(node, transit=False) if node.id in names else node for node in network.nodes)
    return replace(network, nodes=tuple(nodes))
