"""What an operator has drained is left out of the network that is planned for."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from math import inf

from controller.control.lsdb.conditions import closed
from controller.control.lsdb.database import LinkStateDatabase
from controller.network.graph import Graph
from controller.network.model import Network
from controller.network.terms import INTERNET
from controller.protocol.standing import Drain
from controller.routing.rescue import Remains
from controller.routing.service import without_gateway

DELAY = 0.05
"""Drains are weighed again so long after a change, when a failure's tables have gone out."""


def without_drained(network: Network, nodes: Collection[str], links: Collection[str]) -> Network:
    """A drained node stays a destination, and a drained gateway keeps its uplink to itself."""
    if not (nodes or links):
        return network
    risks = (replace(k, links=tuple(n for n in k.links if n not in links)) for k in network.risks)
    kept = tuple(link for link in network.links if link.id not in links)
    return replace(closed(network, nodes), links=kept, risks=tuple(k for k in risks if k.links))


def cut_off_by(
    network: Network, down: Collection[str], nodes: Collection[str], links: Collection[str]
) -> list[str]:
    """Draining these would cost the result its gateway, or the way to the rest of the mesh."""
    before, after = (
        Remains(Graph(without_drained(network, shut, {*down, *absent})), frozenset())
        for shut, absent in (((), ()), (nodes, links))
    )
    names = before.graph.node_ids
    losses = [after.cut_off_from(i) - before.cut_off_from(i) for i in range(len(names))]
    # Both sides of a split lose the other, and the smaller side is the one that is cut off.
    smallest = min(filter(None, losses), key=len, default=frozenset[int]())
    stranded = set(without_gateway(after, nodes)).difference(without_gateway(before))
    return sorted(stranded or {names[i] for i in smallest} - {INTERNET})


def _by_kind(drains: Mapping[str, Drain]) -> tuple[set[str], set[str]]:
    links = {name for name, drain in drains.items() if drain.is_link}
    return drains.keys() - links, links


class Drains:
    """A drain is not worth cutting anybody off for, unless the operator has said that it is."""

    def __init__(self, lsdb: LinkStateDatabase) -> None:
        self._lsdb = lsdb
        self.ordered: dict[str, Drain] = {}
        self.suspended: dict[str, list[str]] = {}
        """These drains are not in force, because they would now cut off these nodes."""
        self._weighed, self.deadline = -1, inf

    def cut_off_by(self, name: str, drain: Drain) -> list[str]:
        others = {k: v for k, v in self.ordered.items() if k != name and k not in self.suspended}
        if not (network := self._lsdb.usable_network()):
            return []
        return cut_off_by(without_drained(network, *_by_kind(others)), (), *_by_kind({name: drain}))

    def order(self, ordered: dict[str, Drain], now: float) -> None:
        self.ordered = ordered
        network = self._lsdb.usable_network() if ordered else None
        self.suspended = _suspended(network, ordered) if network else {}
        in_force = {name: drain for name, drain in ordered.items() if name not in self.suspended}
        self._lsdb.set_drained(*_by_kind(in_force), now)
        self._weighed, self.deadline = self._lsdb.revision, inf

    def tick(self, now: float) -> None:
        if self.ordered and self._weighed != self._lsdb.revision:
            self.deadline = min(self.deadline, now + DELAY)
        if now >= self.deadline:
            self.order(self.ordered, now)


def _suspended(network: Network, drains: Mapping[str, Drain]) -> dict[str, list[str]]:
    forced = {name: drain for name, drain in drains.items() if drain.is_forced}
    others = {name: drain for name, drain in drains.items() if name not in forced}
    network, kept, waiting = without_drained(network, *_by_kind(forced)), dict[str, Drain](), {}
    for name in others if others and cut_off_by(network, (), *_by_kind(others)) else ():
        if stranded := cut_off_by(network, (), *_by_kind(kept | {name: drains[name]})):
            waiting[name] = stranded
        else:
            kept[name] = drains[name]
    return waiting
