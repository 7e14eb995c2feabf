"""What a node may say about itself is limited. The file and snapshots are the operator's word."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from ipaddress import ip_network

from pydantic import Field

from controller.control.lsdb.topology import Topology
from controller.formats.fields import Record
from controller.formats.values import Key, Name, Prefix
from controller.network.model import Link, Network, Node
from controller.network.terms import INTERNET

WIDEST_NETWORK = 8
"""A shorter prefix is the internet by another name."""


class Allow(Record):
    gateways: list[Name] | None = None
    prefixes: dict[Key, list[Prefix]] = Field(default_factory=dict)
    """Ranges are keyed by node, and `*` stands for any node that is not named."""

    def may_be_gateway(self, node: str) -> bool:
        return self.gateways is None or node in self.gateways

    def may_announce(self, node: str, prefix: str) -> bool:
        length = int(prefix.partition("/")[2])
        if length < WIDEST_NETWORK and not self.may_be_gateway(node):
            return False
        if not self.prefixes or (not length and self.gateways is not None):
            return True
        ranges = self.prefixes.get(node, self.prefixes.get("*", ()))
        return any(_is_within(prefix, each) for each in ranges)


@lru_cache(maxsize=2**15)
def _is_within(prefix: str, wider: str) -> bool:
    inner, outer = ip_network(prefix), ip_network(wider)
    return inner.version == outer.version and inner.subnet_of(outer)  # type: ignore[arg-type]


def _allowed(node: Node, topology: Topology, allow: Allow) -> Node:
    if allow.gateways is None and not allow.prefixes:
        return node
    declared = topology.declared_nodes.get(node.id, Node(node.id))
    gateway = node.gateway and (declared.gateway or allow.may_be_gateway(node.id))
    prefixes = (
        prefix
        for prefix in node.prefixes
        if prefix in declared.prefixes
        or (gateway and prefix.endswith("/0"))
        or allow.may_announce(node.id, prefix)
    )
    return replace(node, gateway=gateway, prefixes=tuple(prefixes))


def within_limits(network: Network, topology: Topology, allow: Allow) -> Network:
    return replace(network, nodes=tuple(_allowed(node, topology, allow) for node in network.nodes))


def is_refused_uplink(link: Link, topology: Topology, allow: Allow) -> bool:
    if INTERNET not in (link.source, link.target) or link.id in topology.declared:
        return False
    node = link.target if link.source == INTERNET else link.source
    declared = topology.declared_nodes.get(node)
    return not (allow.may_be_gateway(node) or (declared and declared.gateway))


def refusals(topology: Topology, allow: Allow) -> Iterator[str]:
    for node in topology.nodes.values():
        kept = _allowed(node, topology, allow)
        if kept.gateway != node.gateway:
            yield f"{node.id!r} may not be a gateway"
        if refused := [prefix for prefix in node.prefixes if prefix not in kept.prefixes]:
            yield f"{node.id!r} may not announce {', '.join(refused[:3])}"
