"""Puts the router's steering into effect, and says what the kernel then has."""

from collections.abc import Set

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.actions import Actions
from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.fib import Fib, NextHop
from controller.agent.core.gateways.pins import Pins
from controller.agent.core.host import Host, Routes, Rule
from controller.agent.core.installer import Installer
from controller.agent.core.lease import Lease
from controller.agent.core.neighbours.neighbour import Place
from controller.agent.core.policy.policy import Policy
from controller.agent.core.policy.rules import onlink_routes, onlink_table, wanted_rules
from controller.agent.core.router import Router
from controller.agent.core.steering import Steering
from controller.network.terms import INTERNET
from controller.protocol.reports import Applied


class Forwarding:
    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        router: Router,
        lease: Lease,
        adjacencies: Adjacencies,
        installer: Installer,
        policy: Policy,
        actions: Actions,
    ) -> None:
        self._config, self._host, self._router, self._lease = config, host, router, lease
        self._adjacencies, self._installer, self._actions = adjacencies, installer, actions
        self.fib, self._hops = Fib(config, host, policy), dict[str, NextHop | None]()
        self._policy, self._rules, self._ruled_for = policy, list[Rule](), tuple[object, ...]()
        self._onlink: Routes = {}
        self.pins = Pins(config, host, policy, actions)
        self.inherits = True
        """What an earlier run has left in the kernel stays until this one knows better."""

    def update(self, is_settled: bool, now: float) -> None:
        """`is_settled` says that there has been time to find the neighbours."""
        config, host, policy, installed = self._config, self._host, self._policy, self._installer
        before, pins = self._router.steering.mode, self.pins
        has_inherited = self.inherits and any(installed.tables.get(config.table, ()))
        self.inherits = has_inherited and self._still_inherits(is_settled, now)
        # The others have given the earlier run up, and will not wait for this one.
        steering = self._router.steer(is_urgent=has_inherited, now=now)
        if steering.mode != before:
            self._actions.info("steering", by=steering.mode, down=list(steering.down[:20]))
        self._hops = self._adjacencies.next_hops(steering.ends, now)
        self.fib.choose(steering)
        own = {*self._router.own, *steering.prefixes.get(config.node, ())}
        policy.update(self._others(), own, self._router.sources)
        layers = {} if steering.is_idle else policy.layers
        wanted = self._inherited() if self.inherits else self.fib.wanted(steering, self._hops)
        if installed.is_writing and not self.inherits:
            plan, known = self._lease.latest, list(self.fib.owners())
            pins.update(steering, self._router.nodes, plan.gateways if plan else {}, known, now)
        ruled_for = host.revision, policy.revision, pins.pinning, steering.is_idle
        if self._ruled_for != ruled_for:
            self._ruled_for, self._onlink = ruled_for, onlink_routes(config, host)
            # The probes need their own routes even during a pause.
            is_needed = self._onlink or not steering.is_idle
            self._rules = wanted_rules(config, host, layers, pins.pinning) if is_needed else []
        wanted = {} if steering.is_idle else wanted | pins.tables
        wanted = {onlink_table(config): self._onlink} | wanted
        if count := installed.install(wanted, self._rules):
            self._actions.info("routes_changed", count=count, epoch=steering.epoch)

    def _others(self) -> set[str]:
        """The prefixes that this node may have to relay. Its own uplink is not among them."""
        own = self._config.node, *[INTERNET] * self._router.has_uplink
        found = {prefix for prefix, node in self.fib.owners().items() if node not in own}
        for routes in self._installer.tables.values() if self.inherits else ():
            found.update(prefix for prefix, route in routes.items() if route.hops)
        return found | self._router.claimed

    def _inherited(self) -> dict[int, Routes]:
        lost, kept = self._adjacencies.gateways_down(), dict[int, Routes]()
        for layer, table in self._policy.layers.items():
            for prefix, route in self._installer.tables.get(table, {}).items():
                is_usable = prefix in layer.admitted and lost.isdisjoint(k[:2] for k in route.hops)
                if is_usable or not route.hops:
                    kept.setdefault(table, {})[prefix] = route
        return kept

    def in_effect(self) -> Steering:
        """The steering, without the prefixes that the kernel routes otherwise, or would."""
        steering, owners = self._router.steering, self.fib.owners()
        tables = self._installer.tables if self.inherits else self.fib.tables
        routed = {prefix for each in tables.values() for prefix, k in each.items() if k.hops}
        prefixes = {
            node: [prefix for prefix in own if prefix in routed and owners.get(prefix) == node]
            for node, own in steering.prefixes.items()
        }
        prefixes[INTERNET] = [p for p in sorted(routed) if owners.get(p) == INTERNET]
        idle = {node for node in owners.values() if not prefixes.get(node)}
        idle -= {INTERNET} if steering.node in steering.gateways else set()
        routes = {
            node: shares for node, shares in steering.routes.items() if shares and node not in idle
        }
        return steering._replace(routes=routes, prefixes=prefixes)

    def _still_inherits(self, is_settled: bool, now: float) -> bool:
        lease, router = self._lease, self._router
        if lease.has_expired or router.is_paused:
            return False
        has_table = lease.tables.have_come and lease.is_by_tables(now)
        if has_table and (is_settled or not self._config.discovers):
            return False
        return router.is_among_older or not (router.has_company or is_settled)

    def in_use(self, active: Set[str] | None) -> set[Place]:
        """The next hops of these destinations, or with None, of all."""
        routes = self._router.steering.routes
        names = routes if active is None else active
        used = (self._hops.get(link) for name in names for link in routes.get(name, ()))
        return {(hop.interface, hop.addresses[0]) for hop in used if hop}

    def applied(self, is_settled: bool) -> Applied | None:
        lease, router, steering = self._lease, self._router, self._router.steering
        # An older controller would conclude that this node switches on older agents' notices.
        if self._config.trial or (router.is_beside_older and not older.knows_plans(lease.status)):
            return None
        is_followed = steering.mode in ("table", "stored entries") and not self.inherits
        if older.is_by_tables(lease.status):
            is_followed &= is_settled or not self._config.discovers
            return Applied(epoch=(steering.epoch or 0) * is_followed)
        holds = max(lease.plans, default=0)
        if is_followed and router.is_settled and steering.epoch and not self._installer.refused:
            return Applied(epoch=steering.epoch, down=list(steering.down), holds=holds)
        return Applied(epoch=0, holds=holds)
