"""meshviewer.json, as Freifunk maps serve it."""

from typing import Any

from pydantic import Field

from controller.formats.fields import Address, Count, Flag, Foreign, Name, Quality, validated
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.rates import Rates, kind_of
from controller.formats.survey import Sighting, Survey
from controller.network.model import Network, Node


class _Node(Foreign):
    node_id: Name
    is_online: Flag = True
    is_gateway: Flag = False
    clients: Count = 0
    hostname: Any = None
    location: Any = None


class _Link(Foreign):
    source: Name
    target: Name
    type: Any = None
    source_tq: Quality = 0
    target_tq: Quality = 0
    source_addr: Address | None = None
    target_addr: Address | None = None


class _Map(Foreign):
    nodes: list[_Node] = Field(default_factory=list, max_length=MAX_NODES)
    links: list[_Link] = Field(max_length=MAX_LINKS)


def read_meshviewer(document: Any, rates: Rates) -> Network:
    found, survey = validated(_Map, document), Survey(rates)
    for node in found.nodes:
        if node.is_online:
            plain = Node(node.node_id, node.is_gateway, clients=node.clients)
            survey.add_node(survey.labelled(plain, node.hostname, node.location))
    offline = {node.node_id for node in found.nodes} - survey.nodes.keys()
    survey.left_out["offline nodes"] = len(offline)
    one_sided = 0
    for link in found.links:
        if link.source in offline or link.target in offline:
            survey.left_out["links of offline nodes"] += 1
        elif not link.source_tq and not link.target_tq:
            survey.left_out["links of quality 0 at both ends"] += 1
        else:
            # A 0 at one end means that the end did not report, not that the link is dead.
            one_sided += not (link.source_tq and link.target_tq)
            ports, kind = (link.source_addr, link.target_addr), kind_of(link.type)
            seen = Sighting(link.source, link.target, link.source_tq, None, kind, *ports)
            if link.source_tq:
                survey.add(seen)
            if link.target_tq:
                survey.add(seen.reversed(link.target_tq))
    if one_sided:
        survey.notes.append(f"Assumed the other end's quality where one end has 0: {one_sided}.")
    return survey.network()
