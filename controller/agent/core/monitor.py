"""Keeps a `Host` up to date from the kernel's events, and reads everything again when in doubt."""

from math import inf
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Actions, ReadKernel
from controller.agent.core.events import KernelChanged, KernelRead, LinkChanged, RouteChanged
from controller.agent.core.host import (
    LOCAL_TABLE,
    MAIN_TABLE,
    ForeignRoute,
    Hop,
    Host,
    Interface,
    KernelAddress,
    KernelLink,
    KernelRoute,
    Route,
    Routes,
    Rule,
)
from controller.agent.core.installer import Found, Installer
from controller.agent.core.prefixes import is_link_local, span_of
from controller.agent.core.rules import onlink_table

REFRESH = 60.0
"""Events should tell of every change. Should one not, everything is read again this often."""
SOON = 0.05
_NOT_BY_A_DAEMON = {0, 1, 2, 3, 4, 9, 16}
"""These are the protocols unspec, redirect, kernel, boot, static, ra and dhcp."""
_TUNNELS = {
    *("wireguard", "tun", "vxlan", "geneve", "gre", "gretap", "ip6gre", "ip6gretap", "ipip"),
    *("sit", "ip6tnl", "vti", "vti6", "xfrm", "ovpn", "ovpn-dco"),
}


class _Rank(NamedTuple):
    """Among the routes for one prefix, the one of least rank is in use."""

    is_general: bool
    rule: int
    metric: int
    network: str


class Monitor:
    def __init__(
        self, config: AgentConfig, host: Host, installer: Installer, actions: Actions, now: float
    ) -> None:
        self._config, self._host, self._installer, self._actions = config, host, installer, actions
        self._names: dict[int, str] = {}
        self._candidates: dict[str, dict[_Rank, ForeignRoute]] = {}
        self._below: dict[tuple[int, int], int] = {}
        """For each IP version and table that is consulted after wr3's, this has its priority."""
        self._read_at, self._asked_at, self._writes = now, inf, 0
        self._meanwhile: list[LinkChanged | RouteChanged] = []
        """These events have come during the reading, which may or may not include them."""

    @property
    def due(self) -> float:
        return self._read_at if self._asked_at == inf else inf

    def tick(self, now: float) -> None:
        if now >= self.due:
            self._read_at, self._asked_at, self._writes = inf, now, self._installer.writes
            self._actions.append(ReadKernel())

    def changed(self, event: LinkChanged | RouteChanged | KernelChanged, now: float) -> None:
        self._host.revision += 1
        if isinstance(event, KernelChanged):
            if event.has_lost_events:
                self._actions.warning("link_events_lost", action="reading the links again")
                self._meanwhile.clear()
        else:
            self._apply(event)
            if self._asked_at < inf:
                self._meanwhile.append(event)
        # The kernel may have dropped routes along with a link. Looking can wait for the reroute.
        if not isinstance(event, RouteChanged) or event.route.table == self._config.table:
            self._read_at = min(self._read_at, now + SOON)

    def _apply(self, event: LinkChanged | RouteChanged) -> None:
        interfaces = self._host.interfaces
        if isinstance(event, RouteChanged):
            self._take_route(*event)
        elif event.name in interfaces:
            interfaces[event.name] = interfaces[event.name]._replace(has_carrier=event.has_carrier)

    def read(self, read: KernelRead, now: float) -> None:
        config, host = self._config, self._host
        self._names = {link.ifindex: link.name for link in read.links}
        host.interfaces = {link.name: _interface_of(link, read.addresses) for link in read.links}
        host.mesh = config.mesh_among(host.interfaces)
        host.routes, self._candidates, host.revision = {}, {}, host.revision + 1
        rules = self._take_rules(read.rules)
        own: dict[int, Routes] = {config.table: {}, onlink_table(config): {}}
        intruders = set[str]()
        for route in read.routes:
            if route.table not in own:
                self._take_route(route, True)
            elif route.protocol == config.protocol:
                hops = tuple(sorted(self._hops_of(route)))
                own[route.table][route.prefix] = Route(hops, route.source, route.kind)
            else:
                intruders.add(route.prefix)
        for event in self._meanwhile:
            self._apply(event)
        # However large the tables, reading them is a small share of the agent's time.
        took, self._asked_at, self._meanwhile = now - self._asked_at, inf, []
        wait = max(REFRESH, 100 * took)
        if self._installer.writes == self._writes:
            self._installer.found(Found(own, rules, intruders, read.nexthops))
        else:
            # The reading may show wr3's own routes from before a write, or from after it.
            wait = max(SOON, 10 * took)
        self._read_at = min(self._read_at, now + wait)

    def _take_rules(self, rules: list[tuple[Rule, int]]) -> set[Rule]:
        """Returns wr3's own."""
        config, own, self._below = self._config, set[Rule](), {}
        for rule, protocol in rules:
            is_later = rule.priority >= config.priority
            if protocol == config.protocol and is_later and rule.priority < config.priority + 3:
                own.add(rule)
            elif rule.table == MAIN_TABLE or (is_later and rule.table != LOCAL_TABLE):
                self._below.setdefault((rule.version, rule.table), rule.priority)
        return own

    def _take_route(self, route: KernelRoute, exists: bool) -> None:
        prefix = route.prefix
        rule = self._below.get((span_of(prefix).version, route.table))
        if rule is None or route.table == self._config.table or is_link_local(prefix):
            return
        hops = tuple((hop.interface, hop.gateway or None) for hop in self._hops_of(route))
        # Networks on two interfaces may share a prefix and a metric. Gateways replace each other.
        network = hops[0][0] if hops and not hops[0][1] else ""
        rank = _Rank(not route.is_selective, rule, route.metric, network)
        ranks = self._candidates.setdefault(prefix, {})
        if exists and route.kind != "throw":
            by_daemon = route.protocol not in _NOT_BY_A_DAEMON
            ranks[rank] = ForeignRoute(hops, by_daemon, route.source, route.is_selective)
        else:
            ranks.pop(rank, None)
        if ranks:
            self._host.routes[prefix] = ranks[min(ranks)]
        else:
            del self._candidates[prefix]
            self._host.routes.pop(prefix, None)

    def _hops_of(self, route: KernelRoute) -> list[Hop]:
        return [Hop(self._names.get(i, ""), gateway, weight) for i, gateway, weight in route.hops]


def _interface_of(link: KernelLink, addresses: list[KernelAddress]) -> Interface:
    own = [each for each in addresses if each.ifindex == link.ifindex]
    usable = [each for each in own if each.state in ("usable", "temporary")]
    lasting = (each.address for each in usable if each.is_global and each.state == "usable")
    return Interface(
        link.ifindex,
        link.has_carrier,
        link.mac,
        link.kind in _TUNNELS,
        tuple(each.address for each in usable),
        tuple(address for address in lasting if not address.startswith("169.254.")),
        tuple(each.peer for each in usable if each.peer),
        any(each.state == "tentative" and is_link_local(each.address) for each in own),
    )
