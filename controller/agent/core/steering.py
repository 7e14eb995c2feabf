"""Which weights this node follows now, given what the controller and the other nodes have said.

While the controller's status lists every failure that the notices tell of, its table is in force.
Otherwise there are three answers, and every node comes to the same one from the same notices:

1. the stored entries, for a single link, risk or node, if all nodes hold the same plan;
2. shortest paths over what is left, if all hold the same map of the mesh;
3. nothing, which leaves the traffic to the routing daemon.

The nodes beside the failure name their map and their plan in their notices. A node that holds
another says so in a notice of its own.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

from controller.agent.core.lease import Lease
from controller.agent.core.neighbours.notices import link_hash, origin_of
from controller.agent.core.neighbours.wire import Notice
from controller.network.terms import INTERNET
from controller.protocol.mesh import Mesh, MeshLink, Way
from controller.protocol.tables import Table

Shares = Mapping[str, float]
Mode = Literal["table", "stored entries", "shortest paths", "routing daemon"]


class End(NamedTuple):
    """Where a link of this node leads."""

    node: str
    interface: str | None = None
    peer_interface: str | None = None


def end_of(link: MeshLink, node: str) -> End:
    if link.source == node:
        return End(link.target, link.source_interface, link.target_interface)
    return End(link.source, link.target_interface, link.source_interface)


class Steering:
    def __init__(self, node: str, prefixes: Mapping[str, list[str]]) -> None:
        self.node, self.prefixes = node, prefixes
        self.routes: Mapping[str, Shares] = {}
        self.ends: dict[str, End] = {}
        self.mode: Mode = "routing daemon"
        self.mesh: Mesh | None = None
        self.down: frozenset[str] = frozenset()
        self.holding: tuple[int, int] | None = None
        """This is the node's map and plan, if it must tell the others of them."""

    @cached_property
    def ways(self) -> dict[str, Way]:
        return self.mesh.ways_from(self.node, self.down) if self.mesh else {}

    @cached_property
    def gateways(self) -> set[str]:
        """The set is empty if there is no map to tell."""
        return self.neighbours_of(INTERNET) - {INTERNET}

    def neighbours_of(self, node: str) -> set[str]:
        return self.mesh.neighbours_of(node, self.down) if self.mesh else set()

    def nearest(self, owners: list[str]) -> str | None:
        """With no map, the first by name: that too is the same on every node, and cannot loop."""
        if self.node in owners:
            return self.node
        reached = [owner for owner in owners if owner in self.routes]
        mapped = [owner for owner in reached if owner in self.ways] if len(reached) > 1 else []
        return min(mapped, key=self.ways.__getitem__, default=next(iter(reached), None))

    def shares(self, node: str, is_shared: bool) -> Shares:
        """A prefix with several owners takes the shortest path: a detour may pass another."""
        if is_shared and node != INTERNET and node in self.ways:
            return {self.ways[node].first_link: 1.0}
        return self.routes[node]


def steer(lease: Lease, notices: Mapping[bytes, Notice]) -> Steering:
    steering, mesh = Steering(lease.node, lease.prefixes), lease.mesh
    if not (table := lease.table):
        return steering
    steering.mode, steering.routes, steering.ends = "table", table.routes, _ends(table)
    if not mesh:
        return steering
    steering.mesh = mesh
    steering.ends |= {k.id: end_of(k, lease.node) for k in mesh.at_node.get(lease.node, ())}
    heard = _by_node(mesh, notices, lease.status.unsteered or ())
    known = frozenset(mesh.by_id.keys() & {*lease.status.down, *lease.status.forgotten})
    steering.down = known.union(*(_failed(mesh, *item) for item in heard.items()))
    if steering.down != known:
        steering.down = steering.down.union(*map(mesh.links_of, _gone(mesh, lease)))
        _fail_over(steering, lease, heard, known)
    return steering


def _ends(table: Table) -> dict[str, End]:
    return {k: End(node, *table.interfaces.get(k, ())) for k, node in table.next_hops.items()}


def _gone(mesh: Mesh, lease: Lease) -> set[str]:
    """The nodes whose agents have stopped since the map was made."""
    return set(lease.status.unsteered or ()).difference(mesh.no_transit)


def _by_node(
    mesh: Mesh, notices: Mapping[bytes, Notice], stopped: Iterable[str]
) -> dict[str, Notice]:
    """A node that forwards nothing may have stopped long ago, and its neighbours speak for it."""
    saying = {k: v for k, v in notices.items() if v.down or v.has_no_routes or v.holding}
    nodes = mesh.at_node.keys() - {*mesh.no_transit, *stopped} if saying else ()
    return {node: saying[origin] for node in nodes if (origin := origin_of(node)) in saying}


def _failed(mesh: Mesh, node: str, notice: Notice) -> frozenset[str]:
    """A notice is read against its origin's own links, so it cannot speak of any other."""
    own = frozenset(link.id for link in mesh.at_node[node] if link_hash(link.id) in notice.down)
    return own | mesh.links_of(node) if notice.has_no_routes else own


def _fail_over(
    steering: Steering, lease: Lease, heard: dict[str, Notice], known: frozenset[str]
) -> None:
    mesh, protection, ways = steering.mesh, lease.protection, steering.ways
    assert mesh is not None
    own = lease.mesh_id, protection.plan if protection else 0
    holdings = {notice.holding for name, notice in heard.items() if name in ways and notice.holding}
    is_beside_it = not (steering.down - known).isdisjoint(steering.ends)
    steering.holding = own if is_beside_it or holdings - {own} else None
    failure = mesh.single_failures.get(steering.down)
    if any(other[0] != own[0] for other in holdings):
        steering.mode, steering.routes = "routing daemon", {}
    elif protection and failure and holdings <= {own}:
        stored = protection.entries.failures.get(failure, ())
        routes = protection.table.routes | {t: shares for shares, group in stored for t in group}
        steering.mode = "stored entries"
        steering.routes = {target: shares for target, shares in routes.items() if target in ways}
    else:
        steering.mode = "shortest paths"
        steering.routes = {target: {way.first_link: 1.0} for target, way in ways.items()}
