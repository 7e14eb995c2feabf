"""The output of batadv-vis: `jsondoc`, and the older `json` with one object a line."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from pydantic import Field

from controller.errors import InputError
from controller.formats.fields import validated
from controller.formats.lingering import outdated
from controller.formats.metrics import BATMAN_INFINITY
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.rates import Rates
from controller.formats.salvage import Export, salvaged
from controller.formats.sightings import Sighting
from controller.formats.survey import Survey
from controller.formats.text import parse_json
from controller.formats.values import Address, Number
from controller.network.model import Network, Node


class _Neighbor(Export):
    router: Address
    neighbor: Address
    metric: Number = Field(ge=0)
    """255 / TQ."""


class _Originator(Export):
    primary: Address
    secondary: list[Address] = Field(default_factory=list)
    neighbors: list[_Neighbor] = Field(default_factory=list)
    clients: list[Address] = Field(default_factory=list)


class _Document(Export):
    vis: list[_Originator] = Field(max_length=MAX_NODES)


class _Line(Export):
    primary: Address | None = None
    secondary: Address | None = None
    of: Address | None = None
    router: Address | None = None
    neighbor: Address | None = None
    gateway: Address | None = None
    """In spite of its name, a client."""
    label: Any = None


def read_batadv(document: Any, rates: Rates) -> Network:
    survey = Survey(rates)
    vis = salvaged(_Document, document, survey.odd).vis
    for entry in vis:
        survey.add_node(Node(entry.primary), entry.secondary)
    clients = {entry.primary: set(entry.clients) for entry in vis}
    return _network(survey, [seen for entry in vis for seen in entry.neighbors], clients)


def read_batadv_lines(text: str, rates: Rates) -> Network:
    survey, neighbors, clients = Survey(rates), [], defaultdict(set)
    if text.count("\n") > 4 * MAX_LINKS:
        raise InputError(f"has more than the limit of {4 * MAX_LINKS:,} lines")
    lines = text.rstrip().split("\n")
    for number, content in enumerate(lines, 1):
        if not content.strip():
            continue
        try:
            document = parse_json(content, number, mark_repeats=True)
        except InputError as error:
            if number == len(lines):
                # The output is cut short, and all that it lacks would count as down.
                raise
            survey.odd.add("lines", str(error))
            continue
        try:
            line = validated(_Line, document)
            if line.primary or (line.of and line.secondary):
                survey.add_node(Node(line.primary or line.of or ""), filter(None, [line.secondary]))
            elif line.router and line.gateway:
                clients[line.router].add(line.gateway)
            else:
                seen = {"router": line.router, "neighbor": line.neighbor, "metric": line.label}
                neighbors.append(validated(_Neighbor, seen))
        except InputError as error:
            survey.odd.add("lines", f"line {number}: {str(error).replace('metric', 'label')}")
    return _network(survey, neighbors, clients)


def _network(survey: Survey, neighbors: list[_Neighbor], clients: dict[str, set[str]]) -> Network:
    if not neighbors and len(survey.nodes) > 1 and not survey.odd.phrases():
        raise InputError(
            f"has {len(survey.nodes)} nodes and no usable links. batadv-vis lists none under "
            "BATMAN_V: it needs the qualities of BATMAN_IV"
        )
    pairs = [(survey.resolve(seen.router), survey.resolve(seen.neighbor)) for seen in neighbors]
    stale = outdated(pairs, survey.nodes.keys() | {near for near, _ in pairs})
    if stale and stale == set(pairs):
        # With no working link in sight, nothing shows which nodes are the dead ones.
        stale = set()
        survey.notes.append("Kept all links, though none is listed by both of its ends.")
    survey.left_out["links of nodes that the rest of the mesh no longer lists"] = len(
        set(map(frozenset, stale))
    )
    kept = {node for pair in pairs if pair not in stale for node in pair}
    for dead in {near for near, _ in stale} - kept:
        survey.nodes.pop(dead, None)
    for seen, pair in zip(neighbors, pairs, strict=True):
        if pair in stale:
            continue
        ends = seen.router, seen.neighbor
        quality = 1 / seen.metric if 0 < seen.metric < BATMAN_INFINITY else 0
        survey.add(Sighting(*ends, quality, None, "wifi", *ends))
        survey.left_out["directions with no usable quality"] += not quality
    for address, addresses in clients.items():
        if node := survey.nodes.get(survey.resolve(address)):
            survey.nodes[node.id] = replace(node, clients=len(addresses))
    survey.notes.append(
        "Assumed that every interface is a radio. batadv-vis shows only the links that are on a "
        "best route, so there may be more."
    )
    return survey.network()
