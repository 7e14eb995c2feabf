"""The node `internet`, behind every gateway."""

from collections.abc import Mapping
from dataclasses import replace

from controller.errors import InputError
from controller.formats.rates import Rates
from controller.network.model import INTERNET, Network, Node


def joined_to_internet(network: Network, rates: Rates, uplinks: Mapping[str, float]) -> Network:
    """Give each gateway that has no link to `internet` one. `uplinks` are known capacities."""
    joined = {k.source for k in network.links if k.target == INTERNET}
    joined |= {k.target for k in network.links if k.source == INTERNET}
    gateways = [n.id for n in network.nodes if n.gateway and n.id not in {*joined, INTERNET}]
    if not gateways and not joined:
        raise InputError("traffic to and from the internet needs a node with gateway = true")
    added = tuple(rates.uplink_of(name, uplinks.get(name)) for name in gateways)
    if taken := {link.id for link in added} & {link.id for link in network.links}:
        raise InputError(f"the link id {min(taken)!r} is needed for that gateway's uplink")
    nodes, notes = network.nodes, network.notes
    if all(node.id != INTERNET for node in nodes):
        nodes += (Node(INTERNET, transit=False),)
    if assumed := sum(link.qualities is not None for link in added):
        notes += (f"Assumed {rates.uplink:g} Mbit/s for uplinks to {INTERNET}: {assumed}.",)
    return replace(network, nodes=nodes, links=network.links + added, notes=notes)
