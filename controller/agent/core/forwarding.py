"""Puts the router's steering into effect, and says what the kernel then has."""

from collections.abc import Set

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.actions import Actions
from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.fib import Fib, NextHop
from controller.agent.core.host import Host, Routes
from controller.agent.core.installer import Installer
from controller.agent.core.lease import Lease
from controller.agent.core.neighbours.neighbour import Place
from controller.agent.core.router import Router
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
        actions: Actions,
    ) -> None:
        self._config, self._router, self._lease = config, router, lease
        self._adjacencies, self._installer, self._actions = adjacencies, installer, actions
        self.fib, self._hops = Fib(config, host), dict[str, NextHop | None]()
        self.inherits = True
        """What an earlier run has left in the kernel stays until this one knows better."""

    def update(self, is_settled: bool, now: float) -> None:
        """`is_settled` says that there has been time to find the neighbours."""
        before, has_inherited = self._router.steering.mode, self.inherits and self._has_routes
        self.inherits = has_inherited and self._still_inherits(is_settled, now)
        # The others have given the earlier run up, and will not wait for this one.
        steering = self._router.steer(is_urgent=has_inherited, now=now)
        if steering.mode != before:
            self._actions.info("steering", by=steering.mode, down=list(steering.down[:20]))
        self._hops = self._adjacencies.next_hops(steering.ends, now)
        wanted = self._inherited() if self.inherits else self.fib.wanted(steering, self._hops)
        if count := self._installer.install(wanted):
            self._actions.info("routes_changed", count=count, epoch=steering.epoch)

    @property
    def _has_routes(self) -> bool:
        return bool(self._installer.installed)

    def _inherited(self) -> Routes:
        lost, installed = self._adjacencies.gateways_down(), self._installer.installed
        return {p: r for p, r in installed.items() if lost.isdisjoint(k[:2] for k in r.hops)}

    def _still_inherits(self, is_settled: bool, now: float) -> bool:
        lease, router = self._lease, self._router
        if lease.has_expired:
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
