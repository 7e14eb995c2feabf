"""What makes a gateway, and the node `internet` behind every gateway."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from ipaddress import collapse_addresses, ip_network
from typing import Any

from controller.errors import InputError
from controller.formats.rates import Rates
from controller.network.model import DEFAULT_SCALE, DemandModel, Network, Node
from controller.network.names import Names
from controller.network.terms import INTERNET

_INTERNETS: dict[str, Any] = {"0.0.0.0/0": ip_network("0.0.0.0/0"), "::/0": ip_network("2000::/3")}
"""By default prefix, the addresses that a node must reach to stand for it."""
_MAPPED_IPV4 = str(ip_network("::ffff:0:0/96"))
"""How olsrd announces IPv4's default route across an IPv6 mesh."""


def with_announced(node: Node, prefixes: Iterable[str]) -> Node:
    """The internet, however it is spelt, makes a gateway and becomes that family's default prefix.

    Routers split a default route in halves so that it wins over another, or announce only the part
    of IPv6 that is in use.
    """
    plain = ["0.0.0.0/0" if prefix == _MAPPED_IPV4 else prefix for prefix in prefixes]
    wide: dict[str, Any] = {p: ip_network(p) for p in plain if int(p.partition("/")[2]) < 8}
    defaults: dict[str, str] = {}
    for default, internet in _INTERNETS.items():
        family = {p: network for p, network in wide.items() if network.version == internet.version}
        for block in collapse_addresses(family.values()):
            if block.supernet_of(internet):
                defaults |= {
                    p: default for p, network in family.items() if block.supernet_of(network)
                }
    kept = tuple(dict.fromkeys(defaults.get(prefix, prefix) for prefix in plain))
    return replace(node, gateway=node.gateway or bool(defaults), prefixes=kept)


def with_gateways(network: Network, words: Iterable[str], rates: Rates) -> Network:
    """These nodes, by id or name, are gateways too. Demand that nobody chose now comes by them."""
    names, ids = Names.of(network.nodes), [n.id for n in network.nodes if n.id != INTERNET]
    if not (chosen := {names.find(word, ids, ())[0] for word in words}):
        return network
    nodes = tuple(replace(n, gateway=True) if n.id in chosen else n for n in network.nodes)
    network = replace(network, nodes=nodes, lists_uplinks=True)
    if isinstance(network.demand, DemandModel) and network.demand.assumed:
        network = replace(network, demand=DemandModel("gateway", DEFAULT_SCALE["gateway"]))
    elif len(ids) == len(nodes):
        return network
    return joined_to_internet(network, rates, {})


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
