"""What a routing daemon saw, gathered into a network.

Routing daemons report directions and qualities, not links and rates. A survey pairs the directions
up, takes a capacity as a nominal rate times the quality, and keeps count of what it had to assume.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from controller.errors import InputError
from controller.formats.columns import may_be_percent
from controller.formats.gateways import joined_to_internet, with_announced
from controller.formats.headings import LOSSES
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.parallels import Entry, told_apart
from controller.formats.positions import position_in
from controller.formats.rates import Rates, is_plausible
from controller.formats.salvage import Oddities
from controller.formats.sightings import Air, Sighting, digest, link_id
from controller.formats.states import to_state
from controller.formats.tuning import with_one_channel_a_chain
from controller.formats.values import fold, to_channel, to_name, to_prefix, to_share
from controller.network.model import DEFAULT_SCALE, DemandModel, Link, Network, Node
from controller.network.terms import INTERNET, MIN_CAPACITY, Kind

_AIR_READERS: list[Callable[[object], Any]] = [to_name, to_name, to_channel, to_share, to_share]


@dataclass
class Survey:
    rates: Rates
    lists_gateways: bool = False
    """Whether naming no gateway means that there is none."""
    nodes: dict[str, Node] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    left_out: Counter[str] = field(default_factory=Counter)
    """How many of each kind of thing, named in the plural."""
    odd: Oddities = field(default_factory=Oddities)
    _announced: dict[str, list[str]] = field(default_factory=dict)
    _aliases: dict[str, str] = field(default_factory=dict)
    _sightings: list[Sighting] = field(default_factory=list)
    _assumed: Counter[Kind] = field(default_factory=Counter)
    _losses: list[object] = field(default_factory=list)
    _capped: int = 0
    _untyped: int = 0

    def add_node(self, node: Node, aliases: Iterable[str] = ()) -> None:
        self.nodes.setdefault(
            node.id, replace(node, transit=False) if node.id == INTERNET else node
        )
        self._aliases.update(dict.fromkeys(aliases, node.id))

    def labelled(self, node: Node, name: object, *places: object) -> Node:
        """With this name, and the position in the first of `places` that has one."""
        try:
            if name is not None and str(name).strip() and (text := to_name(name)) != node.id:
                node = replace(node, name=text)
        except ValueError as error:
            self.odd.value("name", node.id, error)
        try:
            if position := next(filter(None, map(position_in, places)), None):
                node = replace(node, latitude=position[0], longitude=position[1])
        except ValueError as error:
            self.odd.value("position", node.id, error)
        return node

    def resolve(self, address: str) -> str:
        return address if address in self.nodes else self._aliases.get(address, address)

    def add_prefix(self, address: str, prefix: object) -> None:
        try:
            checked = to_prefix(prefix)
        except ValueError:
            self.left_out["announcements that are no prefix"] += 1
        else:
            self._announced.setdefault(self.resolve(address), []).append(checked)

    def quality(self, reported: float) -> float:
        self._capped += reported > 1
        return min(reported, 1.0)

    def air(self, link: str, attributes: Mapping[str, object]) -> Air:
        """Other programs may mean something else by these keys, so a bad value is only noted."""
        given, values = {fold(key): value for key, value in attributes.items()}, {}
        for key, read in zip(Air._fields, _AIR_READERS, strict=True):
            try:
                if given.get(fold(key)) not in (None, ""):
                    values[key] = read(given[fold(key)])
                    self._losses += [given[fold(key)]] * (key in LOSSES)
            except ValueError as error:
                self.odd.value(key, link, error)
        return Air(**values)

    def is_in_service(self, link: str, status: object) -> bool:
        try:
            state = "up" if status in (None, "") else to_state(status)
        except ValueError as error:
            self.odd.value("status", link, error)
            return True
        if state != "up":
            why = "whose status is down" if state == "down" else "that are planned or removed"
            self.left_out[f"links {why}"] += 1
        return state == "up"

    def add(self, sighting: Sighting) -> None:
        if len(self._sightings) >= 2 * MAX_LINKS:
            raise InputError(f"has more than the limit of {MAX_LINKS:,} links")
        self._sightings.append(sighting)

    def add_entries(self, entries: Iterable[Entry], has_echoes: bool = False) -> None:
        """Of one list of links, once all aliases are known."""
        for sighting in told_apart(entries, self.resolve, has_echoes):
            self.add(sighting)

    def network(self) -> Network:
        for name, prefixes in self._announced.items():
            self.nodes[name] = with_announced(self.nodes.get(name, Node(name)), prefixes)
        links: dict[str, Link] = {}
        for key, directions in sorted(self._paired().items(), key=lambda item: repr(item[0])):
            if not all(seen.quality for seen in directions.values()):
                continue
            link = self._link(list(key[0]), directions)
            if link.id in links:
                link = replace(link, id=f"{link.id}.{digest(key)}")
            links[link.id] = link
            for end in (link.source, link.target):
                self.nodes.setdefault(end, Node(end))
        left_out = [f"{what}: {count}" for what, count in self.left_out.items() if count]
        left_out += self.odd.phrases()
        if not links:
            why = f" (left out {'; '.join(left_out)})" if left_out else ""
            raise InputError(f"has {len(self.nodes)} nodes and no usable links{why}")
        if len(self.nodes) > MAX_NODES:
            raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
        tuned, retuned = with_one_channel_a_chain(tuple(links.values()))
        nodes = tuple(node for _, node in sorted(self.nodes.items()))
        notes = (*self._notes(left_out), *retuned)
        network = Network(nodes, tuned, "channel", notes=notes, states_sharing=False)
        linked = {end for link in network.links for end in (link.source, link.target)}
        if not any(node.gateway and node.id in linked for node in nodes):
            return replace(network, lists_uplinks=self.lists_gateways)
        network = joined_to_internet(network, self.rates, {})
        return replace(network, demand=DemandModel("gateway", DEFAULT_SCALE["gateway"]))

    def _notes(self, left_out: list[str]) -> list[str]:
        notes = []
        for kind, count in sorted(self._assumed.items()):
            which = "links of unknown type" if kind == "unknown" else f"{kind} links"
            rate = self.rates.nominal(kind)
            notes.append(f"Assumed {rate:g} Mbit/s × quality for {which}: {count}.")
        notes += self.notes + [f"Left out {what}." for what in left_out]
        notes += may_be_percent(self._losses, "write it with a % sign")
        if self._capped:
            notes.append(f"Took qualities above 1 as 1: {self._capped}.")
        if self._untyped:
            notes.append(
                "Assumed that links which may be wireless, but name no radio, share no airtime: "
                f"{self._untyped}."
            )
        return notes

    def _paired(
        self,
    ) -> dict[tuple[tuple[tuple[str, str | None], ...], object], dict[str, Sighting]]:
        """For each link, its best sighting from each end."""
        pairs: dict[tuple[tuple[tuple[str, str | None], ...], object], dict[str, Sighting]] = {}
        for seen in self._sightings:
            source, target = self.resolve(seen.source), self.resolve(seen.target)
            if source == target:
                self.left_out["links from a node to itself"] += 1
                continue
            ends = [(source, seen.source_port), (target, seen.target_port)]
            if not seen.directed:
                ends.sort()
            directions = pairs.setdefault((tuple(ends), (seen.name, seen.directed)), {})
            if source not in directions or seen.quality > directions[source].quality:
                directions[source] = seen
        return pairs

    def _link(self, ends: list[tuple[str, str | None]], directions: dict[str, Sighting]) -> Link:
        (source, source_port), (target, target_port) = ends
        forward = directions.get(source) or directions[target]
        backward = directions.get(target, forward)
        name = forward.name or link_id(ends)
        override = self.rates.override(name, source, target)
        qualities = None
        if override is None and not (is_plausible(forward.rate) and is_plausible(backward.rate)):
            qualities = min(forward.quality, 1), min(backward.quality, 1)
            self._assumed[forward.kind] += 1
            if not all(
                seen.rate is None or is_plausible(seen.rate) for seen in (forward, backward)
            ):
                self.left_out["reported rates that were zero or absurd"] += 1
        capacity, reverse = (
            max(self.rates.capacity(seen.kind, seen.rate, seen.quality, override), MIN_CAPACITY)
            for seen in (forward, backward)
        )
        air = Air(source_port, target_port) if forward.kind == "wifi" else Air()
        for end, seen in sorted(directions.items(), key=lambda item: item[0] != source):
            air = air.filled_from(seen.air if end == source else seen.air.reversed())
        one_rate = forward.directed or reverse == capacity
        rates = capacity, None if one_rate else reverse
        radios = air.source_radio, air.target_radio
        link = Link(name, source, target, *rates, *radios, forward.directed, qualities=qualities)
        losses = [loss for loss in (air.loss, air.reverse_loss) if loss is not None] or [0.0]
        link = replace(link, channel=air.channel, backup=forward.backup or backward.backup)
        link = link.with_losses(losses[0], losses[-1])
        self._untyped += not link.on_air and forward.kind in ("wifi", "unknown")
        return link
