"""Keeps a `Host` up to date from the kernel's events, and reads everything again when in doubt."""

from math import inf

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Actions, ReadKernel
from controller.agent.core.events import KernelChanged, KernelRead, LinkChanged, RouteChanged
from controller.agent.core.host import (
    LOCAL_TABLE,
    Hop,
    Host,
    Interface,
    KernelAddress,
    KernelLink,
    KernelRoute,
    Route,
    Rule,
)
from controller.agent.core.installer import Found, Installer
from controller.agent.core.policy.rules import is_own_table
from controller.agent.core.policy.tables import Tables
from controller.agent.core.prefixes import is_link_local

REFRESH = 60.0
"""Events should tell of every change. Should one not, everything is read again this often."""
SOON = 0.05
_TUNNELS = {
    *("wireguard", "tun", "vxlan", "geneve", "gre", "gretap", "ip6gre", "ip6gretap", "ipip"),
    *("sit", "ip6tnl", "vti", "vti6", "xfrm", "ovpn", "ovpn-dco"),
}


class Monitor:
    def __init__(
        self, config: AgentConfig, host: Host, installer: Installer, actions: Actions, now: float
    ) -> None:
        self._config, self._host, self._installer, self._actions = config, host, installer, actions
        self._tables, self._in_use = Tables(host), set[int]()
        self._ways: dict[int, tuple[tuple[int, str, int], ...]] = {}
        self._read_at, self._asked_at, self._writes = now, inf, 0
        self._meanwhile: list[LinkChanged | RouteChanged] = []
        """These events have come during the reading, which may or may not include them."""

    @property
    def due(self) -> float:
        return min(self._tables.due, self._read_at if self._asked_at == inf else inf)

    def tick(self, now: float) -> None:
        if now >= self._tables.due:
            self._tables.review(now)
            self._host.revision += 1
        if now >= self.due:
            self._read_at, self._asked_at, self._writes = inf, now, self._installer.writes
            self._actions.append(ReadKernel())

    def changed(self, event: LinkChanged | RouteChanged | KernelChanged, now: float) -> None:
        self._host.revision += 1
        is_clear = False
        if not isinstance(event, KernelChanged):
            is_clear = self._apply(event, now)
            if self._asked_at < inf:
                self._meanwhile.append(event)
        elif event.has_lost_events:
            self._actions.warning("link_events_lost", action="reading the links again")
            self._meanwhile.clear()
        # Looking can wait for the reroute.
        if not is_clear:
            self._read_at = min(self._read_at, now + SOON)

    def _apply(self, event: LinkChanged | RouteChanged, now: float) -> bool:
        """Returns whether the event tells all. The kernel drops a link's routes without a word."""
        interfaces = self._host.interfaces
        if isinstance(event, LinkChanged):
            if (old := interfaces.get(event.name)) and old.has_carrier != event.has_carrier:
                interfaces[event.name] = old._replace(has_carrier=event.has_carrier)
                if event.name not in self._host.mesh:
                    self._tables.review(now)
            return False
        route = event.route
        if not self._is_foreign(route):
            return not is_own_table(self._config, route.table)
        if route.nexthop and route.nexthop not in self._ways:
            return False
        return self._tables.change(self._resolved(route), event.exists, event.replaces, now)

    def _is_foreign(self, route: KernelRoute) -> bool:
        return route.table in self._in_use and not is_link_local(route.prefix)

    def _resolved(self, route: KernelRoute) -> KernelRoute:
        if not route.nexthop or route.kind != "unicast":
            return route
        hops = self._ways.get(route.nexthop, route.hops)
        return route._replace(hops=hops, kind="unicast" if hops else "prohibit")

    def read(self, read: KernelRead, now: float) -> None:
        config, host = self._config, self._host
        host.interfaces = {link.name: _interface_of(link, read.addresses) for link in read.links}
        host.mesh, host.revision = config.mesh_among(host.interfaces), host.revision + 1
        found = Found({}, *self._take_rules(read.rules), set(), read.nexthops)
        self._ways = dict(read.ways)
        names, foreign = {link.ifindex: link.name for link in read.links}, []
        for route in map(self._resolved, read.routes):
            if self._is_foreign(route):
                foreign.append(route)
            elif is_own_table(config, route.table) and route.protocol == config.protocol:
                hops = tuple(sorted(Hop(names.get(i, ""), via, n) for i, via, n in route.hops))
                own = found.tables.setdefault(route.table, {})
                own[route.prefix] = Route(hops, route.source, route.kind)
            elif is_own_table(config, route.table):
                found.intruders.add((route.table, route.prefix))
        self._tables.replace(foreign, now)
        for event in self._meanwhile:
            if not self._apply(event, now):
                self._read_at = now + SOON
        # However large the tables, reading them is a small share of the agent's time.
        took, self._asked_at, self._meanwhile = now - self._asked_at, inf, []
        wait = max(REFRESH, 100 * took)
        if self._installer.writes == self._writes:
            self._installer.found(found)
        else:
            # The reading may show wr3's own routes from before a write, or from after it.
            wait = max(SOON, 10 * took)
        self._read_at = min(self._read_at, now + wait)

    def _take_rules(self, rules: list[tuple[Rule, int]]) -> tuple[list[Rule], set[tuple[int, int]]]:
        """Returns wr3's own, and the places at which another's has come to stand behind them."""
        config, own, overtaken, foreign = self._config, list[Rule](), set[tuple[int, int]](), []
        marked = [rule for rule, protocol in rules if protocol == config.protocol]
        # A second agent may have the same protocol, but not the same table or priority.
        places = {rule[:2] for rule in marked if is_own_table(config, rule.table)}
        places.update((v, config.priority + step) for v in (4, 6) for step in range(3))
        for rule, protocol in sorted(rules, key=lambda each: each[0][:2]):
            if protocol == config.protocol and rule[:2] in places:
                own.append(rule)
            elif not is_own_table(config, rule.table):
                foreign.append(rule)
                overtaken.update(each[:2] for each in own[-1:] if each[:2] == rule[:2])
        self._host.rules, self._in_use = foreign, {rule.table for rule in foreign} - {LOCAL_TABLE}
        return own, overtaken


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
        link.mtu,
    )
