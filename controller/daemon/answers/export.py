"""The running mesh is written as a network file, with a note for all that a file cannot hold."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from controller.daemon.answers.scene import Scene, listed
from controller.errors import InputError
from controller.formats.writers import native_document
from controller.network.graph import LinkSet
from controller.network.model import Demand, DemandModel, Network, Pair
from controller.network.terms import INTERNET
from controller.protocol.payloads import compact
from controller.protocol.questions import Export
from controller.routing.state import Routing

LARGEST = 8_000_000
"""An answer travels on the connection that a failure's tables need."""


def exported(routing: Routing, scene: Scene) -> Export:
    whole = routing.graph.network
    network = live_network(whole, routing.down, scene)
    if len(document := compact(native_document(network))) > LARGEST:
        raise InputError(f"the file would be larger than {LARGEST // 10**6} MB, too much to send")
    left_out = _left_out(routing, scene, {node.id for node in network.nodes})
    return Export(document=document, notes=[*left_out, *_about_demand(whole)])


def live_network(whole: Network, down: LinkSet, scene: Scene) -> Network:
    """The links that are up, their nodes with the latest labels, and the demand between those."""
    links = tuple(link for i, link in enumerate(whole.links) if i not in down)
    if not links:
        raise InputError("no link is up, so there is no network")
    ends, kept = {end for k in links for end in (k.source, k.target)}, {k.id for k in links}
    # A reader gives a gateway that has no uplink a new one.
    online = {
        end for k in links if INTERNET in (k.source, k.target) for end in (k.source, k.target)
    }
    has_uplinks = any(node.id == INTERNET for node in whole.nodes)
    latest = {node.id: node for node in scene.nodes}
    nodes = tuple(
        replace(
            latest[node.id],
            transit=node.transit,
            gateway=node.gateway and (node.id in online or not has_uplinks),
        )
        for node in whole.nodes
        if node.id in ends
    )
    risks = (replace(k, links=tuple(i for i in k.links if i in kept)) for k in whole.risks)
    return Network(
        nodes, links, whole.sharing, tuple(k for k in risks if k.links), _demand(whole, ends)
    )


def _demand(network: Network, nodes: set[str]) -> tuple[Demand, ...] | DemandModel:
    demand = network.demand
    if isinstance(demand, DemandModel):
        if demand.measured is None:
            return demand if demand.kind != "gateway" or INTERNET in nodes else ()
        demand = (*demand.measured, *demand.hopeless)
    rates = Counter[Pair]()
    for each in demand:
        if each.source in nodes and each.target in nodes:
            rates[Pair(each.source, each.target)] += each.rate  # type: ignore[assignment]
    return tuple(pair.at(rate) for pair, rate in rates.items())


def _left_out(routing: Routing, scene: Scene, ends: set[str]) -> Iterator[str]:
    names, status = scene.names, scene.status
    titles = names.links(scene.links)
    for what, keys in (
        ("links that are down", routing.graph.names(routing.down)),
        ("links that are drained", [k for k in status.drained if k in titles]),
    ):
        if keys:
            yield f"Left out {what}: {listed([titles.get(key, key) for key in keys])}."
    if alone := [names.node(node.id) for node in scene.nodes if node.id not in ends]:
        yield f"Left out nodes with no link that is up, and their demand: {listed(alone)}."
    if closed := [names.node(key) for key in status.drained if key in ends]:
        yield f"Drained nodes are written with `transit` false: {listed(closed)}."
    if assumed := sum(link.qualities is not None for link in routing.graph.network.links):
        yield f"Links whose rates are assumed, not measured: {assumed}."


def _about_demand(network: Network) -> Iterator[str]:
    if not isinstance(demand := network.demand, DemandModel):
        return
    if demand.measured is None:
        yield "Nothing has been measured, so the demand is a model, which is a guess."
        return
    yield "The demand is the recent peaks that the nodes have measured."
    if elastic := sum(each.rate for each in (*demand.greedy, *demand.sated)):
        yield f"Left out {elastic:.3g} Mbit/s of elastic traffic, which counts in no bound."
    if len({each.via for each in demand.measured if each.via}) > 1:
        yield "A file cannot pin hosts to gateways, so a plan for it may have a lower peak."
