"""Each agent says what is wrong on its node, and what the node and its links may be used for."""

from collections.abc import Container
from dataclasses import replace
from functools import cached_property

from controller.network.model import Link, Network, Node
from controller.protocol.claims import Claim
from controller.protocol.payloads import compact
from controller.protocol.reports import AgentState, NodeProblem

ROOM = 16_000
"""Every node is sent every status, so the nodes' problems get only so many bytes of it."""
_SOUND = AgentState()


class Conditions:
    """It never changes, so that a failure's status need not work any of it out again."""

    def __init__(self, said: dict[str, AgentState]) -> None:
        self._said = said

    def after(self, node: str, state: AgentState = _SOUND) -> "Conditions":
        """The result is the same object unless there is news."""
        kept = AgentState(transit=state.transit, backups=state.backups, problems=state.problems)
        if kept == self._said.get(node, _SOUND):
            return self
        return Conditions({n: k for n, k in (self._said | {node: kept}).items() if k != _SOUND})

    @cached_property
    def no_transit(self) -> list[str]:
        return sorted(node for node, said in self._said.items() if not said.transit)

    @cached_property
    def limits(self) -> tuple[object, ...]:
        """This is all that matters to a plan."""
        return self.no_transit, {node: k.backups for node, k in self._said.items() if k.backups}

    @cached_property
    def troubled(self) -> list[str]:
        """These nodes have problems. Those that offer no transit are first."""
        nodes = (node for node, said in self._said.items() if said.problems)
        return sorted(nodes, key=lambda node: (self._said[node].transit, node))

    @cached_property
    def problems(self) -> dict[str, list[NodeProblem]]:
        found, room = {}, ROOM
        for node in self.troubled:
            if (size := len(compact({node: self._said[node].problems}))) <= room:
                found[node], room = self._said[node].problems, room - size
        return found

    @cached_property
    def summaries(self) -> list[str]:
        kinds = ((n, dict.fromkeys(k.kind for k in self._said[n].problems)) for n in self.troubled)
        return [f"{node} reports {', '.join(own)}" for node, own in kinds]

    def marked(self, link: Link) -> Link:
        """A link is a backup if either end says so."""
        for node, interface in zip((link.source, link.target), link.interfaces, strict=True):
            if (backups := self._said.get(node, _SOUND).backups) and (
                link.id in backups or interface in backups
            ):
                return replace(link, backup=True)
        return link

    def applied_to(self, network: Network) -> Network:
        network = closed(network, set(self.no_transit))
        return replace(network, links=tuple(map(self.marked, network.links)))


def closed(network: Network, names: Container[str]) -> Network:
    """In the result, these nodes forward for nobody."""
    nodes = (_closed(node) if node.id in names else node for node in network.nodes)
    return replace(network, nodes=tuple(nodes))


def _closed(node: Node) -> Node:
    """A gateway that forwards for nobody must not draw the others' traffic by a default prefix."""
    prefixes = Claim(prefixes=node.prefixes).without_uplink().prefixes
    return replace(node, transit=False, prefixes=prefixes)
