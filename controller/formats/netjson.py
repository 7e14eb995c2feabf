"""NetJSON: a NetworkGraph, alone or in a NetworkCollection, OLSRv2's form included."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from controller.errors import InputError
from controller.formats.dualstack import twins_of
from controller.formats.fields import validated
from controller.formats.headings import dropped_attributes
from controller.formats.metrics import Scale, is_olsrd, scale_of
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.parallels import Entry
from controller.formats.rates import Rates, kind_of
from controller.formats.salvage import Export, entries_under, salvaged
from controller.formats.sightings import Sighting
from controller.formats.states import state_in
from controller.formats.survey import Survey
from controller.formats.values import (
    Flag,
    LinkId,
    Name,
    Number,
    Quality,
    Rate,
    Word,
    fold,
    shown,
    to_number,
    to_word,
)
from controller.network.model import Network, Node

_PREFIX_TYPES = ("lan", "attached")


def _to_cost(value: object) -> float:
    return inf if to_word(value) in (inf, "inf", "infinite", "infinity") else to_number(value)


_Cost = Annotated[float, BeforeValidator(_to_cost), Field(ge=0)]
_Text = Annotated[
    str, BeforeValidator(lambda value: to_word(value) if isinstance(value, str) else "")
]


class _NodeProperties(Export):
    type: Annotated[Any, Word] = None
    dualstack_id: Name | None = None
    gateway: Any = None
    name: Any = None
    hostname: Any = None
    location: Any = None
    latitude: Any = None
    longitude: Any = None


class _Node(Export):
    id: Name
    label: Any = None
    location: Any = None
    local_addresses: list[Name] = Field(default_factory=list)
    properties: _NodeProperties = _NodeProperties()


class _Interface(Export):
    """One of the links that OLSRv2 has to a neighbour."""

    interface: Name
    cost: Number = Field(gt=0)
    in_cost: _Cost | None = None


class _LinkProperties(Export):
    type: Annotated[Any, Word] = None
    status: Annotated[Any, Word] = None
    in_cost: _Cost | None = None
    link_quality: Quality | None = None
    neighbor_link_quality: Quality | None = None
    target_addr: Any = None
    links: list[_Interface] = Field(default_factory=list)
    link_id: LinkId | None = None
    directed: Flag = False
    backup: Flag = False
    capacity: Rate | None = None
    reverse_capacity: Rate | None = None
    source_radio: Any = None
    target_radio: Any = None
    channel: Any = None
    loss: Any = None
    reverse_loss: Any = None


class _Link(Export):
    source: Name
    target: Name
    cost: Any = None
    properties: _LinkProperties = _LinkProperties()


class _Graph(Export):
    protocol: _Text = ""
    metric: _Text = ""
    nodes: list[_Node] = Field(default_factory=list, max_length=MAX_NODES)
    links: list[_Link] = Field(max_length=2 * MAX_LINKS)


class _Member(Export):
    type: Annotated[Any, Word] = None
    collection: list[Any] = Field(default_factory=list, max_length=1000)


def read_netjson(document: Any, rates: Rates) -> Network:
    survey = Survey(rates)
    graphs = _graphs(document, survey)
    survey.notes += dropped_attributes(_link_keys(document), _LinkProperties.model_fields)
    links = [list(_usable_links(graph, survey)) for graph in graphs]
    routers = [n for g in graphs for n in g.nodes if n.properties.type not in _PREFIX_TYPES]
    _add_routers(routers, [link for listed in links for link in listed], survey)
    for graph, listed in zip(graphs, links, strict=True):
        for link in graph.links:
            if link.properties.type in _PREFIX_TYPES:
                survey.add_prefix(link.source, link.properties.target_addr)
        _add_links(graph, listed, survey)
    return survey.network()


def _link_keys(document: Any) -> Iterator[str]:
    for graph in (document, *entries_under("collection", document)):
        for link in entries_under("links", graph):
            for key, value in link.items():
                yield from value if isinstance(value, dict) and fold(key) == "properties" else ()


def _graphs(document: Any, survey: Survey) -> list[_Graph]:
    outer = validated(_Member, document)
    if outer.type not in (None, "", "networkgraph", "networkcollection"):
        raise InputError(
            f"type: must be NetworkGraph or NetworkCollection, not {shown(outer.type)}"
        )
    if outer.type != "networkcollection":
        return [salvaged(_Graph, document, survey.odd)]
    graphs, faults = [], []
    for i, member in enumerate(outer.collection):
        try:
            if validated(_Member, member).type == "networkgraph":
                graphs.append(salvaged(_Graph, member, survey.odd))
            else:
                survey.left_out["members of the collection that are no NetworkGraph"] += 1
        except InputError as error:
            faults.append(f"collection[{i}]: {error}")
            survey.odd.add("members of the collection", faults[-1])
    if not graphs:
        raise InputError(faults[0] if faults else "collection: holds no NetworkGraph")
    return graphs


def _usable_links(graph: _Graph, survey: Survey) -> Iterator[_Link]:
    """Those between routers, with a number or nothing for a cost."""
    for link in graph.links:
        if link.properties.type in _PREFIX_TYPES:
            continue
        if state_in(link.properties.status) == "unbuilt":
            # Unlike a dead direction, it must not take the link in the other direction with it.
            survey.left_out["links that are planned or removed"] += 1
            continue
        try:
            cost = None if link.cost is None else _to_cost(link.cost)
            if cost and cost < 0:
                raise ValueError(f"must not be below 0, and is {cost:g}")
        except ValueError as error:
            # Without its cost the link would pass for perfect, so it goes too.
            cost = None
            survey.odd.value("cost", f"{link.source}-{link.target}", error)
            if link.properties.capacity is None:
                continue
        yield link if cost is link.cost else link.model_copy(update={"cost": cost})


def _add_routers(routers: list[_Node], links: list[_Link], survey: Survey) -> None:
    stated = [(n.id, n.properties.dualstack_id) for n in routers if n.properties.dualstack_id]
    neighbours: dict[str, dict[str, float | None]] = {}
    for link in links if stated else ():
        neighbours.setdefault(link.source, {})[link.target] = link.cost
        neighbours.setdefault(link.target, {}).setdefault(link.source, link.properties.in_cost)
    twins, notes = twins_of(neighbours, stated)
    survey.notes += notes
    for node in routers:
        # Of a router's two ids, the first that is listed stands for both.
        if survey.resolve(node.id) == node.id:
            extra, twin = node.properties, [twins[node.id]] if node.id in twins else []
            name = node.label or extra.hostname or extra.name
            plain = Node(node.id, extra.gateway is True)
            known = survey.labelled(plain, name, node.location, extra.location, dict(extra))
            survey.add_node(known, node.local_addresses + twin)


def _add_links(graph: _Graph, links: list[_Link], survey: Survey) -> None:
    rated = [
        k
        for k in links
        if k.properties.capacity is None and state_in(k.properties.status) != "down"
    ]
    costs = [cost for link in rated for cost in (link.cost, link.properties.in_cost) if cost]
    scale = scale_of(graph.protocol, graph.metric, costs)
    by_cost = [k for k in rated if not scale.is_dead(k.cost) and _stated_quality(k, scale) is None]
    if bare := sum(not link.cost for link in by_cost):
        survey.notes.append(f"Assumed full quality for links with no cost: {bare}.")
    if scale.note and bare < len(by_cost) and scale.note not in survey.notes:
        survey.notes.append(scale.note)
    entries = [_entry(link, scale, survey, name) for link, name in _by_interface(links)]
    survey.add_entries(entries, has_echoes=is_olsrd(graph.protocol))


def _by_interface(links: list[_Link]) -> Iterator[tuple[_Link, str]]:
    """OLSRv2 has one entry for a neighbour, with all its own links to that neighbour inside."""
    several = {(k.source, k.target) for k in links if len(k.properties.links) > 1}
    for link in links:
        if len(link.properties.links) > 1:
            for i, own in enumerate(link.properties.links):
                extra = link.properties.model_copy(update={"in_cost": own.in_cost})
                part = link.model_copy(update={"cost": own.cost, "properties": extra})
                yield part, f"{own.interface} {i}"
        elif (link.target, link.source) not in several:
            yield link, ""


def _stated_quality(link: _Link, scale: Scale) -> float | None:
    """Only in place of a cost that is missing or of doubtful scale: it can be the older figure."""
    there, back = link.properties.link_quality, link.properties.neighbor_link_quality
    if there is None or back is None or (link.cost and not scale.is_guess):
        return None
    return there * back


def _entry(link: _Link, scale: Scale, survey: Survey, interface: str) -> Entry:
    extra, stated = link.properties, _stated_quality(link, scale)

    def measure(cost: float | None, capacity: float | None) -> tuple[float, float | None]:
        if capacity is not None:
            return 1.0, capacity
        if stated is not None:
            return stated, None
        return (scale.quality(cost), scale.rate(cost)) if cost else (1.0, None)

    seen = Sighting(
        link.source,
        link.target,
        *measure(link.cost, extra.capacity),
        kind_of(extra.type),
        name=extra.link_id,
        directed=extra.directed,
        air=survey.air(extra.link_id or f"{link.source}-{link.target}", dict(extra)),
        backup=extra.backup,
    )
    is_broken = scale.is_dead(link.cost) or scale.is_dead(extra.in_cost) or not seen.quality
    is_in_service = survey.is_in_service(f"{link.source}-{link.target}", extra.status)
    if is_broken or not is_in_service:
        survey.left_out["broken links"] += is_in_service
        return Entry(replace(seen, quality=0), None, interface)
    if extra.in_cost or extra.reverse_capacity:
        return Entry(
            seen, seen.reversed(*measure(extra.in_cost, extra.reverse_capacity)), interface
        )
    return Entry(seen, None, interface)
