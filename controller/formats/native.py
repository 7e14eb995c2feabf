"""wr3's own network file, version 1."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, Self

from pydantic import (
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from controller.errors import InputError, naming, suggestion
from controller.formats.fields import Record, Versioned, checked_for, validated
from controller.formats.gateways import joined_to_internet
from controller.formats.parallels import lists_both_ways, mirrored_notes
from controller.formats.rates import Rates
from controller.formats.values import (
    Capacity,
    Channel,
    Count,
    Flag,
    Latitude,
    LinkId,
    Longitude,
    Loss,
    Name,
    Number,
    Prefix,
    Traffic,
    Word,
    fold,
)
from controller.network.channels import find_clash
from controller.network.model import (
    DEFAULT_SCALE,
    Demand,
    DemandKind,
    DemandModel,
    Link,
    Network,
    Node,
    Risk,
    Sharing,
)
from controller.network.names import Names
from controller.network.terms import INTERNET

MAX_NODES = 20_000
MAX_LINKS = 100_000
MAX_DEMANDS = 500_000


class NodeRecord(Record):
    id: Name
    gateway: Flag = False
    transit: Flag = True
    prefixes: list[Prefix] = Field(default_factory=list)
    clients: Count = 0
    uplink: Capacity | None = None
    name: Name | None = None
    latitude: Latitude | None = None
    longitude: Longitude | None = None

    @field_validator("name", mode="before")
    @classmethod
    def _blank_is_none(cls, name: object) -> object:
        return None if isinstance(name, str) and not name.strip() else name

    @model_validator(mode="after")
    def _both_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError(f"give both latitude and longitude, or neither (node {self.id!r})")
        return self

    def node(self) -> Node:
        gateway, label = (
            self.gateway or bool(self.uplink),
            (self.name, self.latitude, self.longitude),
        )
        return Node(self.id, gateway, self.transit, tuple(self.prefixes), self.clients, *label)


class LinkRecord(Record):
    id: LinkId | None = None
    source: Name
    target: Name
    capacity: Capacity
    reverse_capacity: Capacity | None = None
    source_radio: Name | None = None
    target_radio: Name | None = None
    directed: Flag = False
    backup: Flag = False
    channel: Channel | None = None
    loss: Loss = 0.0
    reverse_loss: Loss | None = None

    @field_validator("channel", "loss", "reverse_loss", mode="wrap")
    @classmethod
    def _naming_the_link(
        cls, value: object, check: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> object:
        known = info.data
        name = known.get("id") or f"{known.get('source', '')}-{known.get('target', '')}"
        return checked_for(f"link {name!r}", check, value)


class RiskRecord(Record):
    id: Name
    links: list[LinkId]


class DemandRecord(Record):
    source: Name
    target: Name
    rate: Traffic

    def place(self, index: int, key: str) -> str:
        return f"demands[{index}].{key}"


class DemandModelRecord(Record):
    kind: Annotated[DemandKind, Word] = "pagerank"
    scale: Number | None = Field(None, ge=0, le=1e6)


class NetworkFile(Versioned):
    sharing: Annotated[Sharing, Word] = "transmit"
    nodes: list[NodeRecord] = Field(default_factory=list, max_length=MAX_NODES)
    links: list[LinkRecord] = Field(max_length=MAX_LINKS)
    risks: list[RiskRecord] = Field(default_factory=list, max_length=MAX_LINKS)
    demands: list[DemandRecord] | None = Field(None, max_length=MAX_DEMANDS)
    demand_model: DemandModelRecord | None = None


class DemandFile(Versioned):
    demands: list[DemandRecord] = Field(max_length=MAX_DEMANDS)


def read_native(document: Any, rates: Rates | None = None) -> Network:
    file, rates = validated(NetworkFile, document), rates or Rates()
    if not file.links:
        raise InputError("links: there are none")
    if file.demands is not None and file.demand_model is not None:
        raise InputError("give demands or a demand_model, not both")
    records = _one_record_each(file.nodes, document)
    links = tuple(map(rates.applied, _links(file.links)))
    network = Network(_nodes(records, links), links, file.sharing, notes=_mirrored(file.links))

    uplinks = {node.id: node.uplink for node in records if node.uplink}
    model = file.demand_model
    if uplinks or (model and model.kind == "gateway"):
        network = joined_to_internet(network, rates, uplinks)
    if model:
        scale = DEFAULT_SCALE[model.kind] if model.scale is None else model.scale
        network = replace(network, demand=DemandModel(model.kind, scale, assumed=False))
    if file.demands is not None:
        network = with_demands(network, file.demands, rates)
    return replace(network, risks=_risks(file.risks, {link.id for link in network.links}))


def _one_record_each(records: list[NodeRecord], document: Any) -> list[NodeRecord]:
    """Entries whose ids differ only in Unicode normal form add up. Any other repeat is refused."""
    if len({record.id for record in records}) == len(records):
        return records
    written = (_under("id", entry) for entry in _under("nodes", document))
    spellings = zip(records, written, strict=True)
    _refuse_repeats("nodes", (r.id if r.id.isascii() else text.strip() for r, text in spellings))
    merged: dict[str, NodeRecord] = {}
    for record in records:
        first = merged.get(record.id, record)
        prefixes = list(dict.fromkeys(first.prefixes + record.prefixes))
        stated = record.model_dump(exclude_unset=True) | {"prefixes": prefixes}
        merged[record.id] = first.model_copy(update=stated)
    return list(merged.values())


def _under(key: str, record: dict[str, Any]) -> Any:
    return next(value for k, value in record.items() if fold(k) == key and value is not None)


def _nodes(records: list[NodeRecord], links: tuple[Link, ...]) -> tuple[Node, ...]:
    nodes = {record.id: record.node() for record in records}
    for link in links:
        for end in (link.source, link.target):
            nodes.setdefault(end, Node(end, transit=end != INTERNET))
    if len(nodes) > MAX_NODES:
        raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")
    return tuple(nodes.values())


def _links(records: list[LinkRecord]) -> tuple[Link, ...]:
    _refuse_repeats("links", (record.id for record in records))
    taken = {record.id for record in records}
    seen = Counter[str]()
    links = []
    for i, record in enumerate(records):
        if record.source == record.target:
            raise InputError(f"links[{i}]: joins {record.source!r} to itself")
        name, plain = record.id, f"{record.source}-{record.target}"
        while name is None or (record.id is None and name in taken):
            seen[plain] += 1
            name = plain if seen[plain] == 1 else f"{plain}-{seen[plain]}"
        taken.add(name)
        for key in ("reverse_capacity", "reverse_loss"):
            if record.directed and getattr(record, key) is not None:
                raise InputError(f"links[{i}]: a directed link has no {key} (link {name!r})")
        links.append(replace(Link(**dict(record)), id=name))
    _refuse_clashing_channels(links)
    return tuple(links)


def _refuse_clashing_channels(links: list[Link]) -> None:
    if clash := find_clash(links):
        first, second, (node, radio) = links[clash.first], links[clash.second], clash.radio
        raise InputError(
            f"links[{clash.second}]: {second.id!r} is on channel {second.channel!r} and "
            f"{first.id!r} (links[{clash.first}]) on channel {first.channel!r}, but they are "
            f"joined by way of the radio {radio!r} of {node!r}, and a radio has one channel"
        )


def _mirrored(records: list[LinkRecord]) -> tuple[str, ...]:
    """An id shows that a parallel link is meant, unless most links would then be double."""
    two_way = [record for record in records if not record.directed]
    twice = lists_both_ways((k.source, k.target) for k in two_way)
    return tuple(mirrored_notes((k.source, k.target) for k in two_way if twice or not k.id))


def _risks(records: list[RiskRecord], links: Collection[str]) -> tuple[Risk, ...]:
    _refuse_repeats("risks", (record.id for record in records))
    for i, record in enumerate(records):
        if record.id in links:
            raise InputError(f"risks[{i}].id: {record.id!r} is also a link's id")
        for name in record.links:
            _require(f"risks[{i}].links", "link", name, links)
    return tuple(Risk(record.id, tuple(dict.fromkeys(record.links))) for record in records)


def demands_of(records: list[DemandRecord]) -> tuple[Demand, ...]:
    return tuple(Demand(r.source, r.target, r.rate) for r in records if r.source != r.target)


def with_demands(network: Network, records: list[DemandRecord], rates: Rates) -> Network:
    named = any(INTERNET in (record.source, record.target) for record in records)
    if named and any(node.gateway for node in network.nodes):
        network = joined_to_internet(network, rates, {})
    records = list(_by_id(records, network))
    notes = network.notes
    if own := sum(record.source == record.target and record.rate > 0 for record in records):
        notes += (f"Left out demands from a node to itself: {own}.",)
    return replace(network, demand=demands_of(records), notes=notes, fixed_from=None)


def _by_id(records: list[DemandRecord], network: Network) -> Iterator[DemandRecord]:
    """People know their nodes by name, so a demand may give that in place of the id."""
    ids, names = {node.id for node in network.nodes}, Names.of(network.nodes)

    @cache
    def find(word: str) -> str:
        if word == INTERNET:
            cure = "name a gateway with --gateway, or with gateway = true in the network"
            raise InputError(f"there is no node {INTERNET!r}; {cure}")
        return names.find(word, ids, ())[0]

    for i, record in enumerate(records):
        found = {}
        for key, word in (("source", record.source), ("target", record.target)):
            if word not in ids:
                with naming(record.place(i, key)):
                    found[key] = find(word)
        yield record.model_copy(update=found) if found else record


def _require(place: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"{place}: there is no {kind} {name!r}{suggestion(name, known)}")


def _refuse_repeats(section: str, ids: Iterable[str | None]) -> None:
    first: dict[str, int] = {}
    for i, name in enumerate(ids):
        if name is not None and first.setdefault(name, i) != i:
            raise InputError(f"{section}[{i}].id: {name!r} is also {section}[{first[name]}]'s id")
