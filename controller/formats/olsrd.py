"""The output of olsrd's jsoninfo plugin."""

from typing import Any

from pydantic import Field

from controller.formats.metrics import OLSRD_INFINITY
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.parallels import Entry
from controller.formats.rates import Rates
from controller.formats.salvage import Export, salvaged
from controller.formats.sightings import Sighting
from controller.formats.survey import Survey
from controller.formats.values import Name, Number
from controller.network.model import Network, Node


class _Edge(Export):
    last_hop_ip: Name
    destination_ip: Name
    link_quality: Number = Field(ge=0)
    neighbor_link_quality: Number = Field(ge=0)
    tc_edge_cost: Number = 0


class _Address(Export):
    ip_address: Name


class _Aliases(Export):
    """Older releases give the main address directly, and newer ones under `main`."""

    ip_address: Name | None = None
    main: _Address | None = None
    aliases: list[_Address] = Field(default_factory=list)


class _Announcement(Export):
    gateway: Name
    destination: Name
    genmask: Name


class _Info(Export):
    topology: list[_Edge] = Field(max_length=2 * MAX_LINKS)
    mid: list[_Aliases] = Field(default_factory=list, max_length=MAX_NODES)
    hna: list[_Announcement] = Field(default_factory=list, max_length=MAX_LINKS)


def read_olsrd(document: Any, rates: Rates) -> Network:
    survey = Survey(rates)
    info = salvaged(_Info, document, survey.odd)
    survey.lists_gateways = "hna" in info.model_fields_set
    for entry in info.mid:
        if main := entry.main.ip_address if entry.main else entry.ip_address:
            survey.add_node(Node(main), (alias.ip_address for alias in entry.aliases))
    survey.add_entries([_entry(edge, survey) for edge in info.topology], has_echoes=True)
    for hna in info.hna:
        survey.add_prefix(hna.gateway, f"{hna.destination}/{hna.genmask}")
    return survey.network()


def _entry(edge: _Edge, survey: Survey) -> Entry:
    # This is 1 / ETX. The edge's own cost has had two scales, and only its infinity is of use.
    quality = survey.quality(edge.link_quality) * survey.quality(edge.neighbor_link_quality)
    if not quality:
        survey.left_out["directions of quality 0"] += 1
    elif edge.tc_edge_cost >= OLSRD_INFINITY:
        survey.left_out["broken links"] += 1
        quality = 0
    return Entry(Sighting(edge.last_hop_ip, edge.destination_ip, quality))
