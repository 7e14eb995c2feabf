"""The topology has the nodes and links of the network file, snapshots and neighbour reports."""

from collections import deque
from collections.abc import Container, Iterable
from dataclasses import fields, replace

import structlog

from controller.control.lsdb.merging import merged_with_file
from controller.errors import InputError, RefusedError, suggestion
from controller.formats.rates import Rates, is_plausible
from controller.network.model import (
    DEFAULT_SCALE,
    Demand,
    DemandModel,
    Link,
    Network,
    Node,
    Risk,
    Sharing,
    check_size,
)
from controller.network.names import Names
from controller.network.terms import INTERNET, MIN_CAPACITY, Kind
from controller.protocol.inputs import LinkReport
from controller.protocol.standing import Label

log = structlog.get_logger()


class Topology:
    def __init__(self) -> None:
        self.file: Network | None = None
        self.snapshot: Network | None = None
        """The snapshot is as it was published, and `merged` is the same under the file's ids."""
        self.merged: Network | None = None
        self.demands: tuple[Demand, ...] | None = None
        self.nodes: dict[str, Node] = {}
        self.links: dict[str, Link] = {}
        """These links have the values that were last reported."""
        self.declared: dict[str, Link] = {}
        """The file or a snapshot has listed these links, and they are as it last listed them."""
        self.declared_nodes: dict[str, Node] = {}
        self.at_node: dict[str, dict[str, None]] = {}
        self.names = Names()
        self.labels: dict[str, Label] = {}
        """An operator has given these, and they count above those of a file or a snapshot."""
        self._removed: list[str] = []
        self._changed: dict[str, None] = {}

    def restore(
        self,
        sources: tuple[Network | None, Network | None],
        nodes: tuple[list[Node], list[Node]],
        links: tuple[list[Link], list[Link]],
    ) -> None:
        """`sources` are the file and the snapshot. The other pairs are as known and declared."""
        self.file, self.snapshot = sources
        self.merged = self.snapshot and merged_with_file(self.file, self.snapshot)
        self.nodes, self.declared_nodes = ({node.id: node for node in each} for each in nodes)
        self.declared = {link.id: link for link in links[1]}
        for link in links[0]:
            self.put(link)

    def take_changes(self) -> tuple[list[str], list[str]]:
        """The result lists the links that were removed, and then those that are new or changed."""
        changes = self._removed, list(self._changed)
        self._removed, self._changed = [], {}
        return changes

    def put(self, link: Link) -> None:
        old = self.links.get(link.id)
        if old and {old.source, old.target} != {link.source, link.target}:
            # It is another link under the same id, so what was said of the old one is void.
            self._remove(link.id)
        self.links[link.id], self._changed[link.id] = link, None
        for end in (link.source, link.target):
            self.nodes[end] = self.node(end)
            self.at_node.setdefault(end, {})[link.id] = None

    def node(self, name: str) -> Node:
        """One that is not known yet has only what an operator has given it."""
        if known := self.nodes.get(name):
            return known
        return _labelled(Node(name, transit=name != INTERNET), self.labels.get(name, Label()))

    def _remove(self, name: str) -> None:
        link = self.links.pop(name)
        self.declared.pop(name, None)
        self._changed.pop(name, None)
        self._removed.append(name)
        for end in (link.source, link.target):
            del self.at_node[end][name]
            if not self.at_node[end]:
                del self.at_node[end]

    def drop(self, links: Iterable[str], keep: Container[str]) -> None:
        """These links go, as do nodes that have none, unless the file or snapshot lists them."""
        for name in sorted(set(links) - self._listed_links()):
            self._remove(name)
        for node in self.nodes.keys() - self._listed_nodes() - self.at_node.keys():
            if node not in keep:
                del self.nodes[node]
                self.declared_nodes.pop(node, None)

    def _sources(self) -> list[Network]:
        return [source for source in (self.merged, self.file) if source]

    def _listed_nodes(self) -> set[str]:
        return {node.id for source in self._sources() for node in source.nodes}

    def _listed_links(self) -> set[str]:
        return {link.id for source in self._sources() for link in source.links}

    def missing(self) -> set[str]:
        return self.declared.keys() - {k.id for k in self.merged.links} if self.merged else set()

    def links_at(self, node: str) -> list[str]:
        return list(self.at_node.get(node, ()))

    def between(self, node: str, other: str) -> list[Link]:
        links = (self.links[name] for name in self.at_node.get(node, ()))
        return [link for link in links if other in (link.source, link.target)]

    def risks(self) -> tuple[Risk, ...]:
        return next((source.risks for source in self._sources() if source.risks), ())

    def links_meant(self, name: str) -> list[str]:
        """A name may be a link's id, a risk's id, or a default id with its ends swapped."""
        if name in self.links:
            return [name]
        for risk in self.risks():
            if risk.id == name and (links := [k for k in risk.links if k in self.links]):
                return links
        for i, letter in enumerate(name):
            turned = f"{name[i + 1 :]}-{name[:i]}" if letter == "-" else ""
            if turned in self.links and not self.links[turned].directed:
                return [turned]
        return []

    def has_way_round(self, name: str, down: Container[str], closed: Container[str]) -> bool:
        """The nodes that are `closed` offer no transit, whatever has been declared."""
        link = self.links[name]
        if not self._reaches(link.source, link.target, down, closed):
            return False
        return link.directed or self._reaches(link.target, link.source, down, closed)

    def _reaches(self, start: str, goal: str, down: Container[str], closed: Container[str]) -> bool:
        seen, waiting = {start}, deque([start])
        while waiting and goal not in seen:
            node = waiting.popleft()
            for link in (self.links[name] for name in self.at_node[node] if name not in down):
                far = link.target if link.source == node or link.directed else link.source
                is_open = self.nodes[far].transit and far not in closed
                if far not in seen and (is_open or far == goal):
                    seen.add(far)
                    waiting.append(far)
        return goal in seen

    def set_file(self, file: Network | None) -> bool:
        """The result is whether the file differs from the last in more than its nodes' labels."""
        old, listed, self.file = self.file, self._listed_links(), file
        self.merged = self.snapshot and merged_with_file(file, self.snapshot)
        if file == old:
            self._relabel()
            return False
        for name in sorted(listed - self._listed_links()):
            self._remove(name)
        self._declare(*self._sources()[::-1])
        # The later word on demand wins, unless the file has none.
        unsaid = not file or (isinstance(file.demand, DemandModel) and file.demand.assumed)
        if not unsaid and file and (not old or file.demand != old.demand):
            self.demands = None
        return True

    def set_snapshot(self, snapshot: Network) -> None:
        merged = merged_with_file(self.file, snapshot)
        nodes = self.nodes.keys() | {node.id for node in merged.nodes}
        check_room(len(nodes), len(self.links.keys() | {link.id for link in merged.links}))
        if self.snapshot is None or snapshot.notes != self.snapshot.notes:
            sizes = {"nodes": len(merged.nodes), "links": len(merged.links)}
            log.info("topology_read", **sizes, notes=snapshot.notes)
        self.snapshot, self.merged = snapshot, merged
        self._declare(merged)

    def set_labels(self, labels: dict[str, Label]) -> None:
        before, self.labels = self.labels, labels
        self._relabel(before)

    def _relabel(self, unlabelled: Iterable[str] = ()) -> None:
        listed = {name: Node(name) for name in (*unlabelled, *self.labels)}
        listed |= {node.id: node for source in self._sources()[::-1] for node in source.nodes}
        listed |= {name: _labelled(listed[name], label) for name, label in self.labels.items()}
        for node in listed.values():
            if (known := self.nodes.get(node.id)) and known.label != node.label:
                self.nodes[node.id] = replace(
                    known, name=node.name, latitude=node.latitude, longitude=node.longitude
                )
        if (names := Names.of((listed | self.nodes).values())) != self.names:
            self.names = names

    def _declare(self, *sources: Network) -> None:
        """Only what differs from the last declaration is taken, so a repeat undoes no report."""
        for node in {node.id: node for source in sources for node in source.nodes}.values():
            known, old = self.nodes.get(node.id), self.declared_nodes.get(node.id, Node(node.id))
            if known is None or node != old:
                values = ((f.name, getattr(node, f.name)) for f in fields(Node))
                news = {name: value for name, value in values if value != getattr(old, name)}
                self.nodes[node.id] = replace(known, **news) if known else node
            self.declared_nodes[node.id] = node
        self._relabel()
        for link in {link.id: link for source in sources for link in source.links}.values():
            if self.declared.get(link.id) != link:
                self.put(link)
                self.declared[link.id] = link

    def set_demands(self, demands: tuple[Demand, ...], strictly: bool) -> bool:
        """The result is whether they are new. `strictly` means that no report can add a node."""
        names = {end for demand in demands for end in (demand.source, demand.target)}
        if unknown := sorted(names - self.nodes.keys()):
            if strictly and self.file and not self.snapshot:
                hint = suggestion(unknown[0], self.nodes)
                raise RefusedError("unknown_node", f"there is no node {unknown[0]!r}{hint}")
            log.warning("demand_waits_for_nodes", nodes=unknown[:10])
        before, self.demands = self.demands, demands
        return demands != before

    def report_rates(self, report: LinkReport, rates: Rates) -> None:
        said = report.state.capacity, report.state.reverse_capacity
        if said == (None, None):
            return
        warn_of_rates(report.link, list(said))
        if any(risk.id == report.link for risk in self.risks()):
            return
        link = self.links[self.links_meant(report.link)[0]]
        forward, reverse = link.capacity, link.reverse_capacity
        if link.id != report.link and (said[1] is not None or reverse is not None):
            # The report has the link's ends the other way round.
            said, reverse = said[::-1], link.capacities[1]
        if said[0] is not None:
            forward = self.capacity(link, 0, said[0], 1.0, rates)
        if said[1] is not None and not link.directed:
            reverse = self.capacity(link, 1, said[1], 1.0, rates)
        if (forward, reverse) != (link.capacity, link.reverse_capacity):
            qualities = None if any(map(is_plausible, said)) else link.qualities
            self.put(replace(link, capacity=forward, reverse_capacity=reverse, qualities=qualities))

    def capacity(
        self,
        link: Link,
        side: int,
        rate: float | None,
        quality: float,
        rates: Rates,
        kind: Kind | None = None,
    ) -> float:
        if not is_plausible(rate) and link.id in self.declared:
            rate = self.declared[link.id].capacities[side]
        override = rates.override(link.id, link.source, link.target)
        capacity = rates.capacity(
            kind or ("wifi" if link.on_air else "unknown"), rate, quality, override
        )
        return max(capacity, MIN_CAPACITY)

    def network(
        self, counted: Iterable[str], sharing: Sharing, retired: Iterable[str] = ()
    ) -> Network | None:
        links = {name: self.links[name] for name in counted}
        if not links:
            return None
        names = self._listed_nodes().difference(retired)
        names.update(*((link.source, link.target) for link in links.values()))
        sources = self._sources()
        risks = [
            replace(risk, links=tuple(name for name in risk.links if name in links))
            for risk in self.risks()
            if risk.id not in links
        ]
        demand = self._demand(sources, INTERNET in names)
        if not isinstance(demand, DemandModel):
            demand = tuple(d for d in demand if d.source in names and d.target in names)
        nodes = tuple(node for name, node in self.nodes.items() if name in names)
        return Network(nodes, tuple(links.values()), self.sharing(sharing), tuple(risks), demand)

    def sharing(self, default: Sharing) -> Sharing:
        return next((s.sharing for s in reversed(self._sources()) if s.states_sharing), default)

    def most_carried(self, node: str, sharing: Sharing, inward: bool = False) -> float:
        """The node's links carry no more Mbit/s than this. A radio sends on one link at a time."""
        shares_radios = not inward and self.sharing(sharing) != "none"
        fastest: dict[object, float] = {}
        for link in (self.links[name] for name in self.at_node.get(node, ())):
            side = int((link.source == node) == inward)
            if not (side and link.directed):
                radio = (link.source_radio, link.target_radio)[side]
                port = radio if radio and shares_radios else link
                fastest[port] = max(fastest.get(port, 0), link.capacities[side])
        return sum(fastest.values())

    def _demand(self, sources: list[Network], online: bool) -> tuple[Demand, ...] | DemandModel:
        if self.demands is not None:
            return self.demands
        for source in sources:
            if not isinstance(source.demand, DemandModel) or not source.demand.assumed:
                return source.demand
        if self.file is not None and self.snapshot is None:
            return self.file.demand
        return DemandModel("gateway", DEFAULT_SCALE["gateway"]) if online else DemandModel()


def _labelled(node: Node, label: Label) -> Node:
    if label.latitude is not None:
        node = replace(node, latitude=label.latitude, longitude=label.longitude)
    return replace(node, name=label.name or node.name)


def check_room(nodes: int, links: int) -> None:
    try:
        check_size(nodes, links)
    except InputError as error:
        raise RefusedError("too_large", str(error)) from None


def warn_of_rates(subject: str, rates: list[float | None]) -> None:
    if any(rate is not None and not is_plausible(rate) for rate in rates):
        log.warning("rate_not_believed", subject=subject, using="the override or nominal rate")
