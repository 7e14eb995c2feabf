"""Each entry of a node's neighbour report is matched to a link, and updates that link."""

from collections.abc import Container, Iterable
from dataclasses import replace

from controller.control.lsdb.topology import Topology, check_room, warn_of_rates
from controller.control.lsdb.uplinks import Uplinks
from controller.formats.rates import Rates, is_plausible
from controller.network.model import Link
from controller.network.terms import INTERNET, ChannelName
from controller.protocol.inputs import NeighborReport
from controller.protocol.reports import Neighbor


class NeighborMatcher:
    def __init__(self, topology: Topology, uplinks: Uplinks) -> None:
        self.topology, self._uplinks = topology, uplinks
        self._tuned: dict[str, list[ChannelName | None]] = {}
        """Each link has here the channel that each of its ends last reported."""
        self._guessed: dict[str, list[float | None]] = {}
        """And here the quality that each end gave, if it gave no rate."""

    def report(
        self, report: NeighborReport, heard_from: Container[str], rates: Rates
    ) -> frozenset[str]:
        """The result has the ids of the links that the report stands for."""
        topology, node, said = self.topology, report.node, report.neighborhood
        newcomers = {node, *(entry.node for entry in said.neighbors)} - topology.nodes.keys()
        new_links = sum(not topology.between(node, entry.node) for entry in said.neighbors)
        check_room(len(topology.nodes) + len(newcomers) + 1, len(topology.links) + new_links)
        warn_of_rates(node, [entry.capacity for entry in said.neighbors])
        if len(self._tuned) > 2 * len(topology.links):
            self._tuned = {k: v for k, v in self._tuned.items() if k in topology.links}
            self._guessed = {k: v for k, v in self._guessed.items() if k in topology.links}
        before = topology.node(node)
        topology.nodes[node] = after = replace(
            before,
            gateway=before.gateway if said.gateway is None else said.gateway,
            prefixes=before.prefixes if said.prefixes is None else tuple(said.prefixes),
        )
        listed = self._report_neighbors(node, said.neighbors, heard_from, rates)
        if said.gateway and node != INTERNET and not self.topology.between(node, INTERNET):
            self.topology.put(rates.uplink_of(node))
        self._uplinks.rate(node, rates)
        if after.gateway or said.gateway is None or self._uplinks.stands_by(node):
            # A routing daemon does not list the uplink among its neighbours.
            listed |= {link.id for link in self.topology.between(node, INTERNET)}
        return listed

    def _report_neighbors(
        self, node: str, entries: list[Neighbor], heard_from: Container[str], rates: Rates
    ) -> frozenset[str]:
        """Each entry is matched to a link, or makes a new one. The result has their ids."""
        by_neighbor: dict[str, dict[object, Neighbor]] = {}
        for entry in entries:
            if entry.node != node and entry.quality > 0:
                port = (entry.interface, entry.peer_interface) if entry.interface else entry.radio
                by_neighbor.setdefault(entry.node, {}).setdefault(port, entry)
        listed: set[str] = set()
        for other, by_radio in by_neighbor.items():
            known = self.topology.between(node, other)
            for entry, link in _matched(node, by_radio.values(), known):
                link = link or self._new_link(node, other)
                alone = other not in heard_from or link.id not in self.topology.links
                link = self._as_reported(link, int(link.source != node), entry, alone, rates)
                old = self.topology.links.get(link.id)
                if old != link or old.qualities != link.qualities:
                    self.topology.put(link)
                listed.add(link.id)
            # One entry speaks for both of a pair of one-way links, and with no radio, for all.
            listed.update(k.id for k in known if k.directed or by_radio.keys() == {None})
        return frozenset(listed)

    def _as_reported(
        self, link: Link, side: int, entry: Neighbor, alone: bool, rates: Rates
    ) -> Link:
        """`side` is 0 if the source reports, and `alone` is true if the far end has not spoken."""
        if entry.radio is not None:
            link = replace(link, **{("source_radio", "target_radio")[side]: entry.radio})  # type: ignore[arg-type]
        if entry.interface is not None:
            near_first = entry.interface, entry.peer_interface
            link = replace(link, interfaces=near_first[::-1] if side else near_first)
        # The ends disagree during a channel change. Following each in turn would re-plan each time.
        tuned = self._tuned.setdefault(link.id, [None, None])
        tuned[side] = entry.channel
        link = replace(link, channel=tuned[0] or tuned[1] or link.channel)

        usual = self.topology.declared.get(link.id, Link(link.id, link.source, link.target, 1.0))
        capacities, losses, far = list(link.capacities), list(link.losses), 1 - side
        capacities[side] = self.topology.capacity(
            link, side, entry.capacity, entry.quality, rates, entry.kind
        )
        losses[side] = usual.losses[side] if entry.loss is None else entry.loss
        if alone:
            # Until the far end speaks, its direction is taken to fare as this one does.
            capacities[far] = capacities[side] * usual.capacities[far] / usual.capacities[side]
            losses[far] = usual.losses[far] if entry.loss is None else entry.loss
        reverse = None if link.directed or len(set(capacities)) == 1 else capacities[1]
        link = replace(link, capacity=capacities[0], reverse_capacity=reverse).with_losses(*losses)
        is_known = is_plausible(entry.capacity) or rates.override(link.id, link.source, link.target)
        is_known = is_known or (link.id in self.topology.declared and usual.qualities is None)
        guessed = self._guessed.setdefault(link.id, [None, None])
        for end in (side, far) if alone else (side,):
            guessed[end] = None if is_known else min(entry.quality, 1.0)
        qualities = (guessed[0] or 1.0, guessed[1] or 1.0) if any(guessed) else None
        return replace(link, qualities=qualities)

    def _new_link(self, node: str, other: str) -> Link:
        source, target = sorted((node, other))
        name, count = f"{source}-{target}", 1
        while name in self.topology.links:
            count += 1
            name = f"{source}-{target}-{count}"
        return Link(name, source, target, 1.0)


def _matched(
    node: str, entries: Iterable[Neighbor], links: list[Link]
) -> list[tuple[Neighbor, Link | None]]:
    """Entries pair with links by interface, then by the radio at either end, then as they come."""

    def fit(entry: Neighbor, link: Link) -> int | None:
        """A lower number is a better fit, and None is no fit."""
        order = 1 if link.source == node else -1
        near, far = (link.source_radio, link.target_radio)[::order]
        if entry.interface and any(link.interfaces):
            is_same = link.interfaces[::order] == (entry.interface, entry.peer_interface)
            return 0 if is_same else None
        if near == entry.radio:
            return 1
        if near is None and far == entry.radio:
            return 2
        if near is None or entry.radio is None:
            return 3
        # A file's name for a radio need not be that of its interface.
        return 4 if entry.interface else None

    free = sorted(links, key=lambda link: link.directed and link.source != node)
    waiting, pairs = list(entries), list[tuple[Neighbor, Link | None]]()
    for rank in range(5):
        for entry in list(waiting):
            if link := next((k for k in free if fit(entry, k) == rank), None):
                free.remove(link)
                waiting.remove(entry)
                pairs.append((entry, link))
    return pairs + [(entry, None) for entry in waiting]
