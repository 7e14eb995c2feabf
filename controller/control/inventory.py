"""Which nodes and links exist, from the network file, snapshots and neighbour reports."""

from collections.abc import Container, Iterable
from dataclasses import dataclass, field, fields, replace

from controller.formats.rates import Rates, is_plausible
from controller.network.model import (
    DEFAULT_SCALE,
    INTERNET,
    MIN_CAPACITY,
    ChannelName,
    Demand,
    DemandModel,
    Link,
    Network,
    Node,
    Risk,
    Sharing,
)
from controller.protocol.reports import LinkState, Neighbor, Neighborhood


@dataclass
class Inventory:
    file: Network | None = None
    snapshot: Network | None = None
    demands: tuple[Demand, ...] | None = None
    nodes: dict[str, Node] = field(default_factory=dict)
    links: dict[str, Link] = field(default_factory=dict)
    """With the capacities last reported."""
    declared: dict[str, Link] = field(default_factory=dict)
    """The links that the file or a snapshot has listed, as it listed them."""

    def __post_init__(self) -> None:
        self.at_node: dict[str, dict[str, None]] = {}
        self.changed: set[str] = set()
        """The links that have been put since the caller last cleared this."""
        self._tuned: dict[str, list[ChannelName | None]] = {}
        """By link, the channel that each end has last reported."""
        for link in list(self.links.values()):
            self.put(link)

    def put(self, link: Link) -> None:
        if old := self.links.get(link.id):
            for end in {old.source, old.target} - {link.source, link.target}:
                del self.at_node[end][link.id]
        self.links[link.id] = link
        self.changed.add(link.id)
        for end in (link.source, link.target):
            self.nodes.setdefault(end, Node(end, transit=end != INTERNET))
            self.at_node.setdefault(end, {})[link.id] = None

    def remove(self, name: str) -> None:
        link = self.links.pop(name)
        self.declared.pop(name, None)
        self._tuned.pop(name, None)
        for end in (link.source, link.target):
            del self.at_node[end][name]

    def listed_nodes(self) -> set[str]:
        return {node.id for source in (self.file, self.snapshot) if source for node in source.nodes}

    def listed_links(self) -> set[str]:
        return {link.id for source in (self.file, self.snapshot) if source for link in source.links}

    def between(self, node: str, other: str) -> list[Link]:
        links = (self.links[name] for name in self.at_node.get(node, ()))
        return [link for link in links if other in (link.source, link.target)]

    def risks(self) -> tuple[Risk, ...]:
        return next((s.risks for s in (self.snapshot, self.file) if s and s.risks), ())

    def declare(self, network: Network, previous: Network | None) -> None:
        """Take what differs from this source's `previous` word: repeating undoes no report."""
        before = {node.id: node for node in previous.nodes} if previous else {}
        for node in network.nodes:
            known, old = self.nodes.get(node.id), before.get(node.id, Node(node.id))
            if known is None or node != old:
                values = ((f.name, getattr(node, f.name)) for f in fields(Node))
                news = {name: value for name, value in values if value != getattr(old, name)}
                self.nodes[node.id] = replace(known, **news) if known else node
        for link in network.links:
            if self.declared.get(link.id) != link:
                self.declared[link.id] = link
                self.put(link)

    def report_rates(self, name: str, state: LinkState, turned: bool, rates: Rates) -> None:
        """`turned` if the report has the link's ends the other way round."""
        link = self.links[name]
        if turned and (state.reverse_capacity is not None or link.reverse_capacity is not None):
            swapped = {"capacity": state.reverse_capacity, "reverse_capacity": state.capacity}
            state = state.model_copy(update=swapped)
            link = replace(link, reverse_capacity=link.capacities[1])
        forward, reverse = link.capacity, link.reverse_capacity
        if state.capacity is not None:
            forward = self._capacity(link, 0, state.capacity, 1.0, rates)
        if state.reverse_capacity is not None and not link.directed:
            reverse = self._capacity(link, 1, state.reverse_capacity, 1.0, rates)
        if (forward, reverse) != (link.capacity, link.reverse_capacity):
            self.put(replace(link, capacity=forward, reverse_capacity=reverse))

    def _capacity(
        self, link: Link, side: int, rate: float | None, quality: float, rates: Rates
    ) -> float:
        if not is_plausible(rate) and link.id in self.declared:
            rate = self.declared[link.id].capacities[side]
        override = rates.override(link.id, link.source, link.target)
        capacity = rates.capacity("wifi" if link.on_air else "unknown", rate, quality, override)
        return max(capacity, MIN_CAPACITY)

    def report_neighborhood(
        self, node: str, said: Neighborhood, heard_from: Container[str], rates: Rates
    ) -> frozenset[str]:
        """Returns the ids of the links that the report stands for."""
        before = self.nodes.get(node, Node(node))
        self.nodes[node] = after = replace(
            before,
            gateway=before.gateway if said.gateway is None else said.gateway,
            prefixes=before.prefixes if said.prefixes is None else tuple(said.prefixes),
        )
        listed = self._report_neighbors(node, said.neighbors, heard_from, rates)
        if said.gateway and node != INTERNET and not self.between(node, INTERNET):
            self.put(rates.uplink_of(node))
        if after.gateway or said.gateway is None:
            # A routing daemon does not list the uplink among its neighbours.
            listed |= {link.id for link in self.between(node, INTERNET)}
        return listed

    def _report_neighbors(
        self, node: str, entries: list[Neighbor], heard_from: Container[str], rates: Rates
    ) -> frozenset[str]:
        """Match each entry to a link, or make one. Returns the ids."""
        by_neighbor: dict[str, dict[str | None, Neighbor]] = {}
        for entry in entries:
            if entry.node != node and entry.quality > 0:
                by_neighbor.setdefault(entry.node, {}).setdefault(entry.radio, entry)
        listed: set[str] = set()
        for other, by_radio in by_neighbor.items():
            known = self.between(node, other)
            for entry, link in _matched(node, by_radio.values(), known):
                link = link or self._new_link(node, other)
                alone = other not in heard_from or link.id not in self.links
                link = self._as_reported(link, int(link.source != node), entry, alone, rates)
                if self.links.get(link.id) != link:
                    self.put(link)
                listed.add(link.id)
            # One entry speaks for both of a pair of one-way links, and with no radio, for all.
            listed.update(k.id for k in known if k.directed or by_radio.keys() == {None})
        return frozenset(listed)

    def _as_reported(
        self, link: Link, side: int, entry: Neighbor, alone: bool, rates: Rates
    ) -> Link:
        """`side` is 0 for the source's word. `alone` if the far end has not spoken."""
        if entry.radio is not None:
            link = replace(link, **{("source_radio", "target_radio")[side]: entry.radio})  # type: ignore[arg-type]
        # The ends disagree during a channel change. Following each in turn would re-plan each time.
        tuned = self._tuned.setdefault(link.id, [None, None])
        tuned[side] = entry.channel
        link = replace(link, channel=tuned[0] or tuned[1] or link.channel)

        usual = self.declared.get(link.id, Link(link.id, link.source, link.target, 1.0))
        capacities, losses, far = list(link.capacities), list(link.losses), 1 - side
        capacities[side] = self._capacity(link, side, entry.capacity, entry.quality, rates)
        losses[side] = usual.losses[side] if entry.loss is None else entry.loss
        if alone:
            # Until the far end speaks, its direction is taken to fare as this one does.
            capacities[far] = capacities[side] * usual.capacities[far] / usual.capacities[side]
            losses[far] = usual.losses[far] if entry.loss is None else entry.loss
        reverse = None if link.directed or len(set(capacities)) == 1 else capacities[1]
        return replace(link, capacity=capacities[0], reverse_capacity=reverse).with_losses(*losses)

    def _new_link(self, node: str, other: str) -> Link:
        source, target = sorted((node, other))
        name, count = f"{source}-{target}", 1
        while name in self.links:
            count += 1
            name = f"{source}-{target}-{count}"
        return Link(name, source, target, 1.0)

    def network(self, counted: Iterable[str], sharing: Sharing) -> Network | None:
        """The network of these links, or None if there are none."""
        links = {name: self.links[name] for name in counted}
        if not links:
            return None
        names = self.listed_nodes().union(*((link.source, link.target) for link in links.values()))
        sources = [source for source in (self.snapshot, self.file) if source]
        risks = [
            replace(risk, links=tuple(name for name in risk.links if name in links))
            for risk in self.risks()
            if risk.id not in links
        ]
        demand = self._demand(sources, INTERNET in names)
        if not isinstance(demand, DemandModel):
            demand = tuple(d for d in demand if d.source in names and d.target in names)
        nodes = tuple(node for name, node in self.nodes.items() if name in names)
        sharing = next((s.sharing for s in reversed(sources) if s.states_sharing), sharing)
        return Network(nodes, tuple(links.values()), sharing, tuple(risks), demand)

    def _demand(self, sources: list[Network], online: bool) -> tuple[Demand, ...] | DemandModel:
        if self.demands is not None:
            return self.demands
        for source in sources:
            if not isinstance(source.demand, DemandModel) or not source.demand.assumed:
                return source.demand
        if self.file is not None and self.snapshot is None:
            return self.file.demand
        return DemandModel("gateway", DEFAULT_SCALE["gateway"]) if online else DemandModel()


def _matched(
    node: str, entries: Iterable[Neighbor], links: list[Link]
) -> list[tuple[Neighbor, Link | None]]:
    """Pair entries with links: by the radio at this end, then at the far end, then as they come."""

    def radios(link: Link) -> tuple[str | None, str | None]:
        ends = link.source_radio, link.target_radio
        return ends if link.source == node else ends[::-1]

    free = sorted(links, key=lambda link: link.directed and link.source != node)
    waiting, pairs = list(entries), list[tuple[Neighbor, Link | None]]()
    for fits in (
        lambda radio, near, far: near == radio,
        lambda radio, near, far: near is None and far == radio,
        lambda radio, near, far: near is None or radio is None,
    ):
        for entry in list(waiting):
            if link := next((k for k in free if fits(entry.radio, *radios(k))), None):
                free.remove(link)
                waiting.remove(entry)
                pairs.append((entry, link))
    return pairs + [(entry, None) for entry in waiting]
