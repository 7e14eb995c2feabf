"""The output of olsrd's jsoninfo plugin."""

from contextlib import suppress
from typing import Any

from pydantic import Field

from controller.formats.fields import Foreign, Name, Quality, to_prefix, validated
from controller.formats.native import MAX_LINKS, MAX_NODES
from controller.formats.rates import Rates
from controller.formats.survey import Sighting, Survey
from controller.network.model import Network, Node


class _Edge(Foreign):
    last_hop_ip: Name
    destination_ip: Name
    link_quality: Quality
    neighbor_link_quality: Quality


class _Address(Foreign):
    ip_address: Name


class _Aliases(Foreign):
    """Older releases give the main address directly, and newer ones under `main`."""

    ip_address: Name | None = None
    main: _Address | None = None
    aliases: list[_Address] = Field(default_factory=list)


class _Announcement(Foreign):
    gateway: Name
    destination: Name
    genmask: Name


class _Info(Foreign):
    topology: list[_Edge] = Field(max_length=2 * MAX_LINKS)
    mid: list[_Aliases] = Field(default_factory=list, max_length=MAX_NODES)
    hna: list[_Announcement] = Field(default_factory=list, max_length=MAX_LINKS)


def read_olsrd(document: Any, rates: Rates) -> Network:
    info, survey = validated(_Info, document), Survey(rates)
    survey.lists_gateways = "hna" in info.model_fields_set
    for entry in info.mid:
        if main := entry.main.ip_address if entry.main else entry.ip_address:
            survey.add_node(Node(main), (alias.ip_address for alias in entry.aliases))
    for edge in info.topology:
        # This is 1 / ETX. The edge's own cost has had two scales, and is no use.
        quality = edge.link_quality * edge.neighbor_link_quality
        survey.add(Sighting(edge.last_hop_ip, edge.destination_ip, quality))
        survey.left_out["directions of quality 0"] += not quality
    for hna in info.hna:
        prefix = None
        with suppress(ValueError):
            prefix = to_prefix(f"{hna.destination}/{hna.genmask}")
        if prefix:
            survey.add_prefix(hna.gateway, prefix)
        else:
            survey.left_out["announcements that are no prefix"] += 1
    return survey.network()
