"""A snapshot of a mesh that also has a network file."""

from dataclasses import replace

from controller.network.model import Link, Network, Node


def merged_with_file(file: Network | None, snapshot: Network) -> Network:
    """The snapshot under the file's link ids, with whatever only the file can know."""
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
    return replace(snapshot, nodes=tuple(nodes), links=tuple(links), risks=tuple(risks))


def _merged_link(own: Link, seen: Link) -> Link:
    capacities, radios = seen.capacities, (seen.source_radio, seen.target_radio)
    if seen.source != own.source:
        if own.directed:
            return seen
        capacities, radios = capacities[::-1], radios[::-1]
    return replace(
        own,
        capacity=capacities[0],
        reverse_capacity=None if capacities[0] == capacities[1] else capacities[1],
        source_radio=own.source_radio or radios[0],
        target_radio=own.target_radio or radios[1],
        backup=own.backup or seen.backup,
    )


def _merged_node(own: Node, seen: Node) -> Node:
    return Node(
        own.id,
        own.gateway or seen.gateway,
        own.transit and seen.transit,
        own.prefixes or seen.prefixes,
        seen.clients or own.clients,
    )
