"""A snapshot is merged with the network file, if the mesh has one."""

from dataclasses import replace

from controller.network.model import Link, Network, Node
from controller.network.terms import INTERNET, MIN_CAPACITY


def merged_with_file(file: Network | None, snapshot: Network) -> Network:
    """The snapshot gets the file's link ids, and whatever only the file can know."""
    if file is None:
        return snapshot
    own = {link.id: link for link in file.links}
    seen = {link.id for link in snapshot.links}
    spare: dict[frozenset[str], list[Link]] = {}
    for link in file.links:
        if link.id not in seen and not link.directed:
            spare.setdefault(frozenset((link.source, link.target)), []).append(link)
    links, renamed = [], {}
    for link in snapshot.links:
        ends = frozenset((link.source, link.target))
        twin = own.get(link.id)
        if twin is None and not link.directed and spare.get(ends):
            twin = spare[ends].pop(0)
            renamed[link.id] = twin.id
        same = twin and ends == {twin.source, twin.target} and link.directed == twin.directed
        links.append(_merged_link(twin, link) if twin and same else link)
    known = {node.id: node for node in file.nodes}
    nodes = (_merged_node(known.get(node.id, node), node) for node in snapshot.nodes)
    risks = (
        replace(risk, links=tuple(renamed.get(name, name) for name in risk.links))
        for risk in snapshot.risks
    )
    merged = replace(snapshot, nodes=tuple(nodes), links=tuple(links), risks=tuple(risks))
    return merged if snapshot.lists_uplinks else _with_uplinks(file, merged)


def _with_uplinks(file: Network, snapshot: Network) -> Network:
    present, taken = {node.id for node in snapshot.nodes}, {link.id for link in snapshot.links}
    uplinks = tuple(
        replace(link, qualities=(1.0, 1.0))
        for link in file.links
        if {link.source, link.target} - present == {INTERNET} and link.id not in taken
    )
    internet = tuple(node for node in file.nodes if node.id == INTERNET and uplinks)
    return replace(snapshot, nodes=snapshot.nodes + internet, links=snapshot.links + uplinks)


def _merged_link(own: Link, seen: Link) -> Link:
    capacities, radios = seen.capacities, (seen.source_radio, seen.target_radio)
    qualities, losses = seen.qualities, seen.losses
    if seen.source != own.source:
        if own.directed:
            return seen
        capacities, radios, losses = capacities[::-1], radios[::-1], losses[::-1]
        qualities = qualities and qualities[::-1]
    if qualities:
        # The file's rate is known, while the snapshot's is only assumed.
        forward, reverse = (
            max(float(f"{rate * quality:.6g}"), MIN_CAPACITY)
            for rate, quality in zip(own.capacities, qualities, strict=True)
        )
        capacities = forward, reverse
    return replace(
        own.with_losses(*losses) if any(losses) else own,
        capacity=capacities[0],
        reverse_capacity=None if capacities[0] == capacities[1] else capacities[1],
        source_radio=own.source_radio or radios[0],
        target_radio=own.target_radio or radios[1],
        backup=own.backup or seen.backup,
        qualities=qualities if own.qualities else None,
        channel=seen.channel or own.channel,
    )


def _merged_node(own: Node, seen: Node) -> Node:
    placed = seen if own.latitude is None else own
    return Node(
        own.id,
        own.gateway or seen.gateway,
        own.transit and seen.transit,
        own.prefixes or seen.prefixes,
        seen.clients or own.clients,
        own.name or seen.name,
        placed.latitude,
        placed.longitude,
    )
