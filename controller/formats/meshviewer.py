"""meshviewer.json, as Freifunk maps serve it."""

from typing import Any

from pydantic import Field

from controller.formats.metrics import BABEL_INFINITY, babel_quality
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.parallels import Entry
from controller.formats.rates import Rates, kind_of
from controller.formats.salvage import Export, entries_under, salvaged
from controller.formats.sightings import Sighting
from controller.formats.survey import Survey
from controller.formats.values import Address, Count, Flag, Name, Number, fold
from controller.network.model import Network, Node


class _Node(Export):
    node_id: Name | None = None
    id: Name | None = None
    is_online: Flag = True
    is_gateway: Flag = False
    clients: Count = 0
    hostname: Any = None
    name: Any = None
    location: Any = None


class _Link(Export):
    source: Name
    target: Name
    type: Any = None
    source_tq: Number = Field(0, ge=0)
    target_tq: Number = Field(0, ge=0)
    has_no_quality: bool = False
    """No export has this key. `_mark_unrated` sets it."""
    source_addr: Address | None = None
    target_addr: Address | None = None

    @property
    def is_link_local(self) -> bool:
        """batman-adv's links have hardware addresses, and Babel's have these."""
        return any((end or "").startswith("fe80::") for end in (self.source_addr, self.target_addr))


class _Map(Export):
    nodes: list[_Node] = Field(default_factory=list, max_length=MAX_NODES)
    links: list[_Link] = Field(max_length=MAX_LINKS)


def read_meshviewer(document: Any, rates: Rates) -> Network:
    survey = Survey(rates)
    _mark_unrated(document)
    found = salvaged(_Map, document, survey.odd)
    ends, listed = {end for link in found.links for end in (link.source, link.target)}, set()
    by_id = sum((node.id in ends) - (node.node_id in ends) for node in found.nodes) > 0
    for node in found.nodes:
        if not (key := (by_id and node.id) or node.node_id or node.id):
            survey.left_out["nodes with no node_id"] += 1
            continue
        listed.add(key)
        if node.is_online:
            plain = Node(key, node.is_gateway, clients=node.clients)
            survey.add_node(survey.labelled(plain, node.hostname or node.name, node.location))
    offline = listed - survey.nodes.keys()
    survey.left_out["offline nodes"] = len(offline)
    links = []
    for link in found.links:
        if link.source in offline or link.target in offline:
            survey.left_out["links of offline nodes"] += 1
        elif not (link.source_tq or link.target_tq or link.has_no_quality):
            survey.left_out["links of quality 0 at both ends"] += 1
        else:
            links.append(link)
    if unrated := sum(link.has_no_quality for link in links):
        survey.notes.append(f"Assumed full quality for links that give none: {unrated}.")
    if one_sided := sum(bool(link.source_tq) != bool(link.target_tq) for link in links):
        survey.notes.append(f"Assumed the other end's quality where one end has 0: {one_sided}.")
    if has_babel := _has_babel_costs(links):
        survey.notes.append(
            "Took the qualities of links between fe80:: addresses as Babel's costs."
        )
    survey.add_entries([_entry(k, has_babel and k.is_link_local, survey) for k in links])
    return survey.network()


def _mark_unrated(document: dict[str, Any]) -> None:
    """This comes before bad values are taken out, since a link with those is not known to work."""
    for link in entries_under("links", document):
        given = {fold(key) for key, value in link.items() if value is not None}
        link["has_no_quality"] = given.isdisjoint(("sourcetq", "targettq"))


def _has_babel_costs(links: list[_Link]) -> bool:
    """yanic writes 1 - cost / 65535 for Babel: just under 1, even if most packets are lost."""
    best = max((max(k.source_tq, k.target_tq) for k in links if k.is_link_local), default=0)
    return 0.98 < best < 1


def _entry(link: _Link, is_babel: bool, survey: Survey) -> Entry:
    there, back = (
        babel_quality(round((1 - tq) * BABEL_INFINITY)) if is_babel and tq else survey.quality(tq)
        for tq in (link.source_tq, link.target_tq)
    )
    there = 1.0 if link.has_no_quality else there
    ports = link.source_addr, link.target_addr
    seen = Sighting(link.source, link.target, there, None, kind_of(link.type), *ports)
    # A 0 at one end means that the end did not report, not that the link is dead.
    if not there:
        return Entry(seen.reversed(back))
    return Entry(seen, seen.reversed(back) if back else None)
