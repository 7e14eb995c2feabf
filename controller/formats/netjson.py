"""NetJSON: a NetworkGraph, alone or in a NetworkCollection, OLSRv2's form included."""

from contextlib import suppress
from statistics import median
from typing import Annotated, Any

from pydantic import Field

from controller.errors import InputError
from controller.formats.fields import (
    Flag,
    Foreign,
    LinkId,
    Name,
    Number,
    Rate,
    Word,
    shown,
    to_prefix,
    validated,
)
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.rates import Rates, kind_of
from controller.formats.survey import Sighting, Survey
from controller.network.model import Network, Node

BROKEN_ETX = 4096
DAT_MBIT = 2**31 / 1e6
"""OLSRv2's airtime cost is this over the link's rate in Mbit/s."""
_PREFIX_TYPES = ("lan", "attached")


class _Properties(Foreign):
    type: Annotated[Any, Word] = None
    status: Annotated[Any, Word] = None
    in_cost: Number | None = None
    target_addr: Any = None
    dualstack_id: Name | None = None
    gateway: Any = None
    link_id: LinkId | None = None
    directed: Flag = False
    capacity: Rate | None = None
    reverse_capacity: Rate | None = None
    source_radio: Any = None
    target_radio: Any = None
    channel: Any = None
    loss: Any = None
    reverse_loss: Any = None
    name: Any = None
    hostname: Any = None
    location: Any = None
    latitude: Any = None
    longitude: Any = None


class _Node(Foreign):
    id: Name
    label: Any = None
    location: Any = None
    local_addresses: list[Name] = Field(default_factory=list)
    properties: _Properties = _Properties()


class _Link(Foreign):
    source: Name
    target: Name
    cost: Number | None = Field(None, ge=0)
    properties: _Properties = _Properties()


class _Graph(Foreign):
    type: Annotated[Any, Word] = None
    metric: Annotated[Any, Word] = None
    nodes: list[_Node] = Field(default_factory=list, max_length=MAX_NODES)
    links: list[_Link] = Field(max_length=2 * MAX_LINKS)


class _Member(Foreign):
    type: Annotated[Any, Word] = None
    collection: list[Any] = Field(default_factory=list, max_length=1000)


def read_netjson(document: Any, rates: Rates) -> Network:
    survey = Survey(rates)
    outer = validated(_Member, document)
    if outer.type not in (None, "", "networkgraph", "networkcollection"):
        raise InputError(
            f"type: must be NetworkGraph or NetworkCollection, not {shown(outer.type)}"
        )
    if outer.type != "networkcollection":
        _read_graph(validated(_Graph, document), survey)
        return survey.network()
    found = False
    for i, member in enumerate(outer.collection):
        try:
            if validated(_Member, member).type == "networkgraph":
                _read_graph(validated(_Graph, member), survey)
                found = True
            else:
                survey.left_out["members of the collection that are no NetworkGraph"] += 1
        except InputError as error:
            raise InputError(f"collection[{i}]: {error}") from None
    if not found:
        raise InputError("collection: holds no NetworkGraph")
    return survey.network()


def _read_graph(graph: _Graph, survey: Survey) -> None:
    for node in graph.nodes:
        # OLSRv2 lists a dual-stack router once per address family; the first name stands for both.
        if node.properties.type not in _PREFIX_TYPES and survey.resolve(node.id) == node.id:
            twin = [node.properties.dualstack_id] if node.properties.dualstack_id else []
            extra = node.properties
            name = node.label or extra.hostname or extra.name
            plain = Node(node.id, extra.gateway is True)
            known = survey.labelled(plain, name, node.location, extra.location, dict(extra))
            survey.add_node(known, node.local_addresses + twin)
    links = []
    for link in graph.links:
        if link.properties.type in _PREFIX_TYPES:
            with suppress(ValueError):
                survey.add_prefix(link.source, to_prefix(link.properties.target_addr))
        elif link.properties.status == "down":
            _leave_out(link, "links whose status is down", survey)
        elif _is_etx(graph) and (link.cost or 0) >= BROKEN_ETX:
            _leave_out(link, f"broken links (ETX {BROKEN_ETX})", survey)
        else:
            links.append(link)

    rated = [link for link in links if link.properties.capacity is None]
    costs = [cost for link in rated for cost in (link.cost, link.properties.in_cost) if cost]
    if bare := sum(not link.cost for link in rated):
        survey.notes.append(f"Assumed full quality for links with no cost: {bare}.")
    best = 1.0 if _is_etx(graph) else min(costs, default=1.0)
    has_rates = graph.metric == "ff_dat_metric" and DAT_MBIT / median(costs or [1]) > 0.1
    if costs and not has_rates and not _is_etx(graph):
        survey.notes.append(
            f"The metric {graph.metric!r} gives no usable rates: a link's quality is taken as the "
            "lowest cost over its own."
        )

    def measure(cost: float | None, capacity: float | None) -> tuple[float, float | None]:
        if capacity is not None or not cost:
            return 1.0, capacity
        return (1.0, DAT_MBIT / cost) if has_rates else (best / cost, None)

    for link in links:
        extra = link.properties
        seen = Sighting(
            link.source,
            link.target,
            *measure(link.cost, extra.capacity),
            kind_of(extra.type),
            name=extra.link_id,
            directed=extra.directed,
            air=survey.air(extra.link_id or f"{link.source}-{link.target}", dict(extra)),
        )
        survey.add(seen)
        if extra.in_cost or extra.reverse_capacity:
            survey.add(seen.reversed(*measure(extra.in_cost, extra.reverse_capacity)))


def _leave_out(link: _Link, what: str, survey: Survey) -> None:
    extra = link.properties
    survey.left_out[what] += 1
    survey.add(Sighting(link.source, link.target, 0, name=extra.link_id, directed=extra.directed))


def _is_etx(graph: _Graph) -> bool:
    # batman-adv's exporters give 255/TQ, which is on the same scale.
    return isinstance(graph.metric, str) and graph.metric.startswith(("etx", "tq"))
