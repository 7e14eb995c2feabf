"""What a node may say about itself is limited. The file and snapshots are the operator's word."""

from collections.abc import Iterator
from dataclasses import replace

from controller.control.lsdb.topology import Topology
from controller.network.model import Link, Network, Node
from controller.network.terms import INTERNET
from controller.protocol.claims import Allow, Claim


def _claim_of(node: Node | None) -> Claim:
    return Claim(node.gateway, node.prefixes, node.transit) if node else Claim()


def declared(topology: Topology) -> dict[str, Claim]:
    found = ((name, _claim_of(node)) for name, node in topology.declared_nodes.items())
    return {name: claim for name, claim in found if claim != Claim() and name != INTERNET}


def _allowed(node: Node, topology: Topology, allow: Allow) -> Node:
    if not allow.limits_anything:
        return node
    claims = _claim_of(node), _claim_of(topology.declared_nodes.get(node.id))
    gateway, prefixes, _ = allow.granted(node.id, *claims)
    return replace(node, gateway=gateway, prefixes=prefixes)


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
