"""A node that has been part of the mesh is missing from when it goes until it returns.

The controller cannot tell a dead node from one that it has lost the way to, so both are missing.
Neither is a node that merely does not report, as long as its links lead to one that does.
"""

from collections.abc import Iterator

from controller.control.lsdb.agents import Agents
from controller.control.lsdb.damping import Damping
from controller.control.lsdb.linkstate import LinkState
from controller.control.lsdb.topology import Topology
from controller.network.model import Link, Network, Node
from controller.network.terms import INTERNET, MAX_PLANNED_NODES
from controller.protocol.standing import Absence, Label

STOPPED = "its agent was stopped"
CUT_OFF = "it is cut off"
MAX_RETIRED = 500


class Absences:
    def __init__(
        self, state: LinkState, topology: Topology, agents: Agents, damping: Damping
    ) -> None:
        self._state, self._topology, self._agents, self._damping = state, topology, agents, damping
        self.gone: dict[str, Absence] = {}
        """It is replaced when it changes. It has the internet too, once no uplink is left."""
        self.retired: list[str] = []
        self.unlinked: set[str] = set()
        """These nodes have lost every link for good, but they still report."""
        self._network: Network | None = None
        self._reviewed: int | None = None
        self._file: Network | None = None
        self._members: dict[str, tuple[Node, list[str]]] = {}
        """Each node is as it last was in the network, with its neighbours then."""
        self._linked: set[str] = set()
        self._cut_at: dict[str, float] = {}
        """Each node with no link up has here the time when the last went down."""

    @property
    def missing(self) -> dict[str, Absence]:
        gone = self.gone
        return {k: v for k, v in gone.items() if k != INTERNET} if INTERNET in gone else gone

    def without_any_gateway(self) -> list[str]:
        """These are all the nodes, once the last gateway has left the network."""
        # The routing daemon may well go on using a gateway whose agent was stopped.
        is_stopped = any(k.is_gateway and k.cause == STOPPED for k in self.gone.values())
        return sorted(self._linked) if INTERNET in self.gone and not is_stopped else []

    def review(self, network: Network | None, revision: int, now: float, wall: float) -> None:
        """Its work grows with what is down, unless the network is a new one."""
        if network is self._network and revision == self._reviewed:
            return
        self._reviewed = revision
        if network is not self._network:
            self._follow(network)
        gone = {n: k for n, k in self.gone.items() if not self.has_returned(n)}
        self.retired = [node for node in self.retired if not self.has_returned(node)]
        for node, cause, since in self._find(now):
            is_known = node in self._members and node not in self._agents.unconfirmed
            if node not in self.gone and node not in self.retired and is_known:
                gone[node] = self._absence(node, cause, round(wall - (now - since), 3))
            elif node in self.gone:
                gone[node] = self.gone[node]
        if gone != self.gone:
            self.gone = dict(list(gone.items())[-MAX_PLANNED_NODES:])

    def _follow(self, network: Network | None) -> None:
        topology, drained = self._topology, self._damping.drained
        links = [*(network.links if network else ())]
        links += [topology.links[name] for name in drained if name in topology.links]
        neighbours: dict[str, list[str]] = {}
        for link in links:
            neighbours.setdefault(link.source, []).append(link.target)
            neighbours.setdefault(link.target, []).append(link.source)
        self._network, self._linked = network, set(neighbours)
        known = neighbours.keys() & topology.nodes.keys()
        self._members |= {node: (topology.nodes[node], neighbours[node]) for node in known}
        if topology.file is not self._file:
            # Taking a node's links out of the file is the operator's word that it has gone.
            before = _ends(self._file) - _ends(topology.file) - self._linked
            self._forget(before - self._state.listings.keys())
            self._file = topology.file

    def take_up(self, gone: dict[str, Absence]) -> None:
        """Another run knows better since when these have been gone."""
        self.gone, self._reviewed = self.gone | gone, None

    def retire(self, node: str) -> None:
        self._forget({node})
        self.retired = [*(k for k in self.retired[-MAX_RETIRED:] if k != node), node]

    def _forget(self, nodes: set[str]) -> None:
        self._members = {node: k for node, k in self._members.items() if node not in nodes}
        self.gone = {node: absence for node, absence in self.gone.items() if node not in nodes}

    def _absence(self, name: str, cause: str, since: float) -> Absence:
        node, neighbours = self._members[name]
        label = Label(*self._topology.nodes.get(name, node).label)
        around = tuple(sorted(set(neighbours) - {INTERNET})[:8])
        return Absence(since, cause, label, around, INTERNET in neighbours)

    def _links_at(self, node: str) -> list[Link]:
        return [self._topology.links[name] for name in self._topology.at_node.get(node, ())]

    def _is_up(self, link: Link) -> bool:
        return self._damping.hold_downs[link.id].reported_up

    def _is_heard(self, node: str) -> bool:
        agents = self._agents
        is_current = not agents.is_absent(node) and node not in agents.unconfirmed
        return is_current and node in self._state.listings and self._state.listings[node].up

    def has_returned(self, node: str) -> bool:
        if node == INTERNET:
            return node in self._linked
        is_doubted = self._agents.is_absent(node) or node in self._agents.unconfirmed
        has_link = node in self._linked and any(map(self._is_up, self._links_at(node)))
        return self._is_heard(node) or (has_link and not is_doubted)

    def _find(self, now: float) -> Iterator[tuple[str, str, float]]:
        state, holds, links = self._state, self._damping.hold_downs, self._topology.links
        ends = {end for k in self._damping.down for end in (links[k].source, links[k].target)}
        left = self._members.keys() - self._linked
        self._cut_at = {node: at for node, at in self._cut_at.items() if node in left}
        for node in ends - {INTERNET}:
            own = [k for k in self._links_at(node) if INTERNET not in (k.source, k.target)]
            if own and not any(map(self._is_up, own)):
                self._cut_at[node] = max(holds[link.id].since for link in own)
        for node in state.offline.keys() & self._members.keys():
            yield node, "it is offline", min(state.offline[node].heard, self._cut_at.get(node, now))
        yield from self._silent_parts(now)
        for node, at in self._cut_at.items():
            if node not in left and (cause := self._without_a_voice(node)):
                yield node, cause, at
        self.unlinked = set(filter(self._is_heard, left))
        for node in left - self.unlinked - state.offline.keys():
            cause = STOPPED if node in self._agents.stopped else "all its links have gone"
            yield node, cause, self._cut_at.get(node, now)

    def _silent_parts(self, now: float) -> Iterator[tuple[str, str, float]]:
        """Live links join the nodes of such a part only to each other, and none is heard."""
        state, holds = self._state, self._damping.hold_downs
        silent = {node for node, listing in state.listings.items() if not listing.up}
        absent = (silent | self._agents.absent()) & self._linked
        waiting = absent - state.offline.keys()
        while waiting:
            part, edge, is_joined = [waiting.pop()], dict[str, float](), False
            for node in part:
                for link in self._links_at(node):
                    if (far := link.target if link.source == node else link.source) == INTERNET:
                        continue
                    if not self._is_up(link):
                        edge[node] = max(edge.get(node, -1e18), holds[link.id].since)
                    elif far in waiting:
                        waiting.remove(far)
                        part.append(far)
                    else:
                        is_joined |= far not in absent
            # A broker that restarts sends every will, so wills alone prove nothing.
            if is_joined or not (edge or silent.issuperset(part)):
                continue
            for node in part:
                listing = state.listings.get(node)
                heard = listing.heard if listing else now
                # A link that went down before the node was last heard is not what it died of.
                since = max([heard, *edge.values()])
                is_next = (node in edge and edge[node] >= heard - 1) or len(part) == 1
                yield node, "it has stopped answering" if is_next else CUT_OFF, since

    def _without_a_voice(self, node: str) -> str | None:
        """Only its links tell of a node that reports nothing. A single link may fail by itself."""
        state, links = self._state, self._links_at(node)
        if node in state.listings or self._agents.has_reported(node) or node in state.offline:
            return None
        if all(link.id in state.missing for link in links):
            return "the last topology has no link to it"
        if any(map(self._is_up, links)):
            return None
        far = {end for link in links for end in (link.source, link.target)} - {node}
        return "all its links are down" if len(far - state.offline.keys()) > 1 else None


def _ends(network: Network | None) -> set[str]:
    return {end for k in network.links for end in (k.source, k.target)} if network else set()
