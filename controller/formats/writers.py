"""A network as a version 1 file, as CSV, or as NetJSON."""

from collections.abc import Callable, Mapping
from dataclasses import MISSING, fields
from typing import Any

from controller.formats.table import write_table
from controller.network.model import DemandModel, Link, Network, Node


def _without_defaults(value: Any) -> dict[str, Any]:
    pairs = (
        (field, getattr(value, field.name))
        for field in fields(value)
        if field.compare and field.repr
    )
    return {f.name: item for f, item in pairs if f.default is MISSING or item != f.default}


def _node_record(node: Node) -> dict[str, Any]:
    label = zip(("name", "latitude", "longitude"), node.label, strict=True)
    return _without_defaults(node) | {key: value for key, value in label if value is not None}


def native_document(network: Network) -> dict[str, Any]:
    nodes = [_node_record(node) for node in network.nodes]
    links = [_without_defaults(link) for link in network.links]
    document = {"version": 1, "sharing": network.sharing, "nodes": nodes, "links": links}
    if network.risks:
        document["risks"] = [_without_defaults(risk) for risk in network.risks]
    if isinstance(model := network.demand, DemandModel):
        return document | {"demand_model": {"kind": model.kind, "scale": model.scale}}
    return document | {"demands": [_without_defaults(demand) for demand in model]}


def link_table(network: Network, spelling: Callable[[str], str] = str) -> str:
    """`spelling` is applied to each cell of text."""
    names = [field.name for field in fields(Link) if field.compare and field.repr]
    rows = ([getattr(link, name) for name in names] for link in network.links)
    spelt = ([spelling(cell) if isinstance(cell, str) else cell for cell in row] for row in rows)
    return write_table([names, *spelt])


def netjson_document(network: Network, extra: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """`extra` are more properties, by link id."""
    fastest = max(link.capacity for link in network.links)
    nodes = []
    for node in network.nodes:
        properties = _without_defaults(node)
        if node.latitude is not None:
            properties["location"] = {"lat": node.latitude, "lng": node.longitude}
        label = node.name or node.id
        nodes.append({"id": properties.pop("id"), "label": label, "properties": properties})
    links = []
    for link in network.links:
        properties = _without_defaults(link) | dict(extra[link.id])
        # A reader takes a loss that is given for one direction alone to hold for both.
        properties |= {"loss": link.loss} if link.reverse_loss is not None else {}
        properties["link_id"] = properties.pop("id")
        ends = {end: properties.pop(end) for end in ("source", "target")}
        cost = {"cost": fastest / link.capacity, "cost_text": f"{link.capacity:g} Mbit/s"}
        links.append(ends | cost | {"properties": properties})
    head = {"type": "NetworkGraph", "protocol": "static", "version": None, "metric": None}
    return head | {"label": "wr3", "nodes": nodes, "links": links}
