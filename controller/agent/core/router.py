"""What this node says of itself, and the routes that follow from what all nodes have said."""

from collections.abc import Set
from math import inf

from controller.agent.config import AgentConfig
from controller.agent.core import claims, older
from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.lease import Lease
from controller.agent.core.linkstate import statement
from controller.agent.core.linkstate.database import Database
from controller.agent.core.linkstate.statement import FORWARDS, GATEWAY, LEAVING, Statement
from controller.agent.core.linkstate.topology import Topology
from controller.agent.core.older import tables
from controller.agent.core.ordering import Ordering
from controller.agent.core.overlay import Overlay, in_force, overlay_of
from controller.agent.core.own_links import OwnLinks
from controller.agent.core.policy.policy import Policy
from controller.agent.core.prefixes import is_routable
from controller.agent.core.steering import Choice, End, Steering
from controller.network.terms import INTERNET
from controller.protocol.claims import Claim
from controller.protocol.tables import Table


def _left_to_the_nearest(gateways: Set[str]) -> set[str]:
    """A plan moves traffic between gateways as it likes, which behind NAT resets connections."""
    return {INTERNET} if len(gateways) > 1 else set()


class Router:
    def __init__(
        self,
        config: AgentConfig,
        dry_run: bool,
        database: Database,
        lease: Lease,
        adjacencies: Adjacencies,
        policy: Policy,
    ) -> None:
        self._config, self._dry_run, self._database = config, dry_run, database
        self._lease, self._adjacencies, self._policy = lease, adjacencies, policy
        self._links, self._ordering = OwnLinks(config, adjacencies, lease), Ordering()
        self._aim = self._current = self.steering = Steering(config.node)
        self._topology, self._inputs = database.topology, tuple[object, ...]()
        self._refused, self._judged = set[int](), tuple[object, ...]()
        self.offers_transit, self.is_untried = config.transit, False
        """The second says that the neighbours have yet to find whether this node forwards."""
        self.tunnel_flags = 0
        self.own, self.claimed = tuple[str, ...](), set[str]()
        """These are the prefixes that this node claims, and those that the others do."""
        self.sources: tuple[str, ...] = ()

    @property
    def deadline(self) -> float:
        return min(self._ordering.deadline, self._database.stale_at)

    @property
    def is_settled(self) -> bool:
        return self._ordering.deadline == inf

    def table(self, now: float) -> Table | None:
        """A node that installs nothing shows the table that it would have."""
        is_shown = self._dry_run or self._config.trial or self._lease.is_by_tables(now)
        return self._lease.tables.table if is_shown and not self.is_paused else None

    @property
    def is_paused(self) -> bool:
        return self._database.topology.orders.paused

    @property
    def is_beside_older(self) -> bool:
        return self._links.is_beside_older

    @property
    def nodes(self) -> dict[str, Statement]:
        return self._database.topology.nodes

    @property
    def has_uplink(self) -> bool:
        return bool(self._links.uplink)

    @property
    def has_company(self) -> bool:
        return bool(self._database.topology.ways)

    @property
    def is_among_older(self) -> bool:
        """Older agents would go on sending through this node, whatever became of its routes."""
        flags = tables.flags_in(self._database.topology.nodes)
        return self.is_beside_older or bool(flags & statement.BESIDE_OLDER)

    def speak(self, is_leaving: bool, is_obstructed: bool, barred: Set[str], now: float) -> None:
        """`barred` are the prefixes that this node cannot relay, and leaves to the daemon."""
        config, lease, links, database = self._config, self._lease, self._links, self._database
        lease.standing.update(database.topology.orders, now)
        links.update(now)
        nodes = database.topology.nodes
        listed = older.allowed_prefixes(lease.status, lease.prefixes)
        if (judged := (database.topology, lease.rules, listed, barred)) != self._judged:
            self._refused = claims.refused_here(nodes, lease).union(
                claims.unroutable(nodes, barred)
            )
            self._judged, self.claimed = judged, claims.of_others(config.node, nodes)
            self.sources = claims.sources_served(nodes)
        is_leaving |= self._dry_run
        is_steered = not (is_leaving or config.trial)
        self.offers_transit = config.transit and not is_obstructed
        forwards = is_steered and self.offers_transit and self._declared.transit
        forwards &= not self.is_untried
        flags = LEAVING * is_leaving | FORWARDS * forwards
        flags |= GATEWAY * bool(links.uplink) | statement.BESIDE_OLDER * links.is_beside_older
        flags |= self.tunnel_flags * forwards
        if (table := self.table(now)) and not (self._dry_run or config.trial):
            hops = self._adjacencies.next_hops(tables.ends_of(table), now)
            flags |= tables.flags_for(table, hops, nodes)
        holdings = links.holdings(now) if is_steered else {}
        self.own = self._prefixes()
        said = links.costs, holdings, self.own, claims.as_said(self._refused)
        uplink = self._adjacencies.announcements.sources, self._adjacencies.announcements.ranks
        orders = lease.standing.orders
        others = (each.prefixes for name, each in nodes.items() if name != config.node)
        rest = *said, *uplink, not orders.paused or self._policy.is_carried(others), orders
        database.say(Statement(config.node, self._adjacencies.run, flags, 0, *rest), now)

    @property
    def _declared(self) -> Claim:
        return self._lease.rules.declared.get(self._config.node, Claim())

    def _prefixes(self) -> tuple[str, ...]:
        """A node with configured links has no prefixes but those that the operator has given it."""
        config, lease = self._config, self._lease
        own = [*self._adjacencies.announcements.prefixes] if config.discovers else []
        if not (config.discovers and lease.has_expired):
            own += filter(self._adjacencies.announcements.may_announce, self._declared.prefixes)
        return tuple(dict.fromkeys(filter(is_routable, own)))[: statement.MAX_PREFIXES]

    def steer(self, is_urgent: bool, now: float) -> Steering:
        topology, ordering, links = self._database.topology, self._ordering, self._links
        inputs = topology, [*self._lease.plans], self._refused, links.by_origin, links.uplink
        if inputs != self._inputs:
            self._inputs, before = inputs, self._aim
            self._aim, choices = self._aim_for(topology)
            # Stored entries do not say how deep they are, and are meant for a failure anyway.
            is_urgent |= self._aim.mode == "stored entries" and self._aim.down != before.down
            ordering.aim(choices, is_urgent or topology.has_failure_since(self._topology), now)
            self._topology = topology
        if now >= ordering.deadline:
            ordering.advance(now)
            self._current = self._as_far_as_ordered()
        self.steering, table = self._current, self.table(now)
        if table and not tables.are_set_aside(topology.nodes):
            prefixes = self._lease.prefixes or {}
            if not self.is_among_older and INTERNET in self._current.routes:
                routes = table.routes.keys() - _left_to_the_nearest(self._current.gateways)
                table = table.replaced(
                    routes={k: v for k, v in table.routes.items() if k in routes}
                )
            self.steering = tables.overlaid(self._current, table, prefixes, self.is_among_older)
        return self.steering

    def _aim_for(self, topology: Topology) -> tuple[Steering, dict[str, Choice]]:
        node, nodes, links = self._config.node, topology.nodes, self._links
        routed = claims.routed(nodes, self._refused)
        prefixes = {name: claim.prefixes for name, claim in routed.items()}
        gateways = {name for name, claim in routed.items() if claim.gateway}
        ends = dict(links.by_origin.values())
        choices, ways = {}, {}
        for name, way in topology.ways.items():
            if first := links.by_origin.get(way.first):
                choices[name], ways[name] = Choice({first[0]: 1.0}, way.hops), (way.cost, first[0])
        drained = set(filter(topology.orders.drains_uplink, gateways))
        exits = sorted(gateways & ways.keys(), key=lambda k: (k in drained, topology.ways[k], k))
        if node in gateways and links.uplink:
            exits.insert(0, node)
            choices[INTERNET], ends[links.uplink] = Choice({links.uplink: 1.0}, 0), End(INTERNET)
        elif exits:
            choices[INTERNET] = choices[exits[0]]
        plan = in_force(node, self._lease.plans, nodes)
        self._lease.keep_only(plan.number if plan else None)
        if is_paused := topology.orders.paused:
            plan, served = None, topology.served_by_daemon
            left = served | {INTERNET} if served & gateways else served
            choices |= dict.fromkeys(left & choices.keys(), Choice({}, 0))
        is_steered = any(each.shares for each in choices.values())
        overlay = Overlay("shortest paths" if is_steered else "routing daemon", (), {})
        if plan:
            overlay = overlay_of(plan, nodes)
            leaving = {name for name, said in nodes.items() if said.flags & LEAVING}
            unplanned = leaving | _left_to_the_nearest(gateways)
            choices |= {name: k for name, k in overlay.routes.items() if name not in unplanned}
            ends |= links.ends_in(plan)
            prefixes = {name: tuple(own) for name, own in plan.no_transit.items()} | prefixes
        epoch = plan.number if plan else None
        aim = Steering(node, overlay.mode, {}, ends, prefixes, epoch, overlay.down, gateways, ways)
        return aim._replace(exits=exits, drained=drained, is_paused=is_paused), choices

    def _as_far_as_ordered(self) -> Steering:
        """Routes that have yet to change still need their links and their prefixes."""
        aim, before = self._aim, self._current
        aim = aim._replace(routes={name: k.shares for name, k in self._ordering.current.items()})
        if self.is_settled:
            return aim
        going = {name: own for name, own in before.prefixes.items() if name in aim.routes}
        return aim._replace(ends={**before.ends, **aim.ends}, prefixes={**going, **aim.prefixes})
