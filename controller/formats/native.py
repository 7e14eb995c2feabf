"""wr3's own network file, version 1."""

from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from controller.errors import InputError, suggestion
from controller.formats.fields import (
    Capacity,
    Flag,
    Name,
    Number,
    Prefix,
    Record,
    Traffic,
    Word,
    validated,
)
from controller.network.model import (
    DEFAULT_SCALE,
    Demand,
    DemandModel,
    Link,
    Network,
    Node,
    Risk,
    Sharing,
)

MAX_NODES = 20_000
MAX_LINKS = 100_000
MAX_DEMANDS = 500_000


class NodeRecord(Record):
    id: Name
    gateway: Flag = False
    transit: Flag = True
    prefixes: list[Prefix] = Field(default_factory=list)


class LinkRecord(Record):
    id: Name | None = None
    source: Name
    target: Name
    capacity: Capacity
    reverse_capacity: Capacity | None = None
    source_radio: Name | None = None
    target_radio: Name | None = None
    directed: Flag = False
    backup: Flag = False


class RiskRecord(Record):
    id: Name
    links: list[Name]


class DemandRecord(Record):
    source: Name
    target: Name
    rate: Traffic


class DemandModelRecord(Record):
    kind: Annotated[Literal["pagerank"], Word] = "pagerank"
    scale: Number | None = Field(None, ge=0, le=1e6)


class Versioned(Record):
    version: Number = 1

    @field_validator("version")
    @classmethod
    def _known(cls, version: float) -> float:
        if version != 1:
            raise ValueError(f"this wr3 reads version 1, not {version:g}")
        return version


class NetworkFile(Versioned):
    sharing: Annotated[Sharing, Word] = "transmit"
    nodes: list[NodeRecord] = Field(default_factory=list, max_length=MAX_NODES)
    links: list[LinkRecord] = Field(max_length=MAX_LINKS)
    risks: list[RiskRecord] = Field(default_factory=list, max_length=MAX_LINKS)
    demands: list[DemandRecord] | None = Field(None, max_length=MAX_DEMANDS)
    demand_model: DemandModelRecord | None = None


class DemandFile(Versioned):
    demands: list[DemandRecord] = Field(max_length=MAX_DEMANDS)


def read_native(document: Any) -> Network:
    return network_of(validated(NetworkFile, document))


def network_of(file: NetworkFile) -> Network:
    if not file.links:
        raise InputError("links: there are none")
    _refuse_repeats("nodes", (node.id for node in file.nodes))
    nodes = {n.id: Node(n.id, n.gateway, n.transit, tuple(n.prefixes)) for n in file.nodes}
    links = _links(file.links)
    for link in links:
        for end in (link.source, link.target):
            nodes.setdefault(end, Node(end))
    if len(nodes) > MAX_NODES:
        raise InputError(f"has more than the limit of {MAX_NODES:,} nodes")

    notes = []
    demand: tuple[Demand, ...] | DemandModel = DemandModel()
    if model := file.demand_model:
        scale = DEFAULT_SCALE[model.kind] if model.scale is None else model.scale
        demand = DemandModel(model.kind, scale, assumed=False)
    if file.demands is not None:
        if file.demand_model is not None:
            raise InputError("give demands or a demand_model, not both")
        demand = demands_of(file.demands, nodes)
        if own := sum(record.source == record.target for record in file.demands):
            notes.append(f"Left out demands from a node to itself: {own}.")
    risks = _risks(file.risks, {link.id for link in links})
    return Network(tuple(nodes.values()), links, file.sharing, risks, demand, tuple(notes))


def _links(records: list[LinkRecord]) -> tuple[Link, ...]:
    _refuse_repeats("links", (record.id for record in records))
    taken = {record.id for record in records}
    seen = Counter[str]()
    links = []
    for i, record in enumerate(records):
        if record.source == record.target:
            raise InputError(f"links[{i}]: joins {record.source!r} to itself")
        if record.directed and record.reverse_capacity is not None:
            raise InputError(f"links[{i}]: a directed link has no reverse_capacity")
        name, plain = record.id, f"{record.source}-{record.target}"
        while name is None or (record.id is None and name in taken):
            seen[plain] += 1
            name = plain if seen[plain] == 1 else f"{plain}-{seen[plain]}"
        taken.add(name)
        links.append(replace(Link(**dict(record)), id=name))
    return tuple(links)


def _risks(records: list[RiskRecord], links: Collection[str]) -> tuple[Risk, ...]:
    _refuse_repeats("risks", (record.id for record in records))
    for i, record in enumerate(records):
        if record.id in links:
            raise InputError(f"risks[{i}].id: {record.id!r} is also a link's id")
        for name in record.links:
            _require(f"risks[{i}].links", "link", name, links)
    return tuple(Risk(record.id, tuple(dict.fromkeys(record.links))) for record in records)


def demands_of(records: list[DemandRecord], nodes: Collection[str] | None) -> tuple[Demand, ...]:
    if nodes is not None:
        for i, record in enumerate(records):
            _require(f"demands[{i}].source", "node", record.source, nodes)
            _require(f"demands[{i}].target", "node", record.target, nodes)
    return tuple(Demand(r.source, r.target, r.rate) for r in records if r.source != r.target)


def _require(place: str, kind: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(f"{place}: there is no {kind} {name!r}{suggestion(name, known)}")


def _refuse_repeats(section: str, ids: Iterable[str | None]) -> None:
    first: dict[str, int] = {}
    for i, name in enumerate(ids):
        if name is not None and first.setdefault(name, i) != i:
            raise InputError(f"{section}[{i}].id: {name!r} is also {section}[{first[name]}]'s id")
