"""Keeps a `Host` up to date, and reads back what wr3 has installed."""

import asyncio
import errno
import time
from collections.abc import Callable
from ipaddress import ip_network
from socket import AF_INET, AF_INET6
from typing import Any, NamedTuple

import structlog
from pyroute2.netlink import rtnl
from pyroute2.netlink.rtnl.fibmsg import fibmsg
from pyroute2.netlink.rtnl.ifaddrmsg import ifaddrmsg
from pyroute2.netlink.rtnl.ifinfmsg import ifinfmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from controller.agent.config import AgentConfig
from controller.agent.fib import Hop, Route, Routes
from controller.agent.host import ForeignRoute, Host, Interface, is_link_local
from controller.agent.kernel.messages import ROUTE_TYPES
from controller.agent.kernel.netlink import (
    FAMILIES,
    RTM_GETNEXTHOP,
    Netlink,
    NexthopMessage,
    Raw,
    dump,
)
from controller.agent.kernel.writer import Writer
from controller.agent.rules import MAIN_TABLE, Rule
from controller.runtime.tasks import is_set_within

log = structlog.get_logger()

REFRESH = 60.0
"""Events should tell of every change. Should one not, everything is read again this often."""
SOON = 0.05
# From linux/rtnetlink.h, linux/if.h and linux/if_addr.h.
_LOCAL, _RTM_F_CLONED, _IFF_UP_WITH_CARRIER = 255, 0x200, 0x10001
_TEMPORARY, _DAD_FAILED, _TENTATIVE = 0x01, 0x08, 0x40
_NOT_BY_A_DAEMON = {0, 1, 2, 3, 4, 9, 16}
"""The protocols unspec, redirect, kernel, boot, static, ra and dhcp."""
_TUNNELS = {
    *("wireguard", "tun", "vxlan", "geneve", "gre", "gretap", "ip6gre", "ip6gretap", "ipip"),
    *("sit", "ip6tnl", "vti", "vti6", "xfrm", "ovpn", "ovpn-dco"),
}
_GROUPS = (
    rtnl.RTMGRP_LINK
    | rtnl.RTMGRP_IPV4_IFADDR
    | rtnl.RTMGRP_IPV6_IFADDR
    | rtnl.RTMGRP_IPV4_ROUTE
    | rtnl.RTMGRP_IPV6_ROUTE
    | rtnl.RTMGRP_IPV4_RULE
    | 1 << 18  # RTNLGRP_IPV6_RULE
    | 1 << 31  # RTNLGRP_NEXTHOP
)


class _Rank(NamedTuple):
    """Among the routes for one prefix, the least is the one in use."""

    is_general: bool
    rule: int
    metric: int
    first_hop: object


class View:
    def __init__(self, config: AgentConfig, writer: Writer) -> None:
        self._config, self._writer = config, writer
        self.host = Host()
        self._candidates: dict[str, dict[_Rank, ForeignRoute]] = {}
        self._below: dict[tuple[int, int], int] = {}
        """By family and table, the priority of each table that is consulted after wr3's."""
        self._events, self._readable = Netlink(_GROUPS), asyncio.Event()
        self._read_at = 0.0

    def close(self) -> None:
        self._events.close()

    async def watch(self, changed: Callable[[], None]) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._events.socket, self._readable.set)
        try:
            while True:
                await is_set_within(self._readable, self._read_at - time.monotonic())
                self._readable.clear()
                await self._take_events(changed)
                if time.monotonic() >= self._read_at:
                    await self.read()
                    changed()
        finally:
            loop.remove_reader(self._events.socket)

    async def _take_events(self, changed: Callable[[], None]) -> None:
        """A lost carrier comes with a burst of route events, and its reroute must not wait."""
        told = self.host.revision
        try:
            for raw in self._events.waiting():
                if raw.sender != self._writer.port:
                    self._take_event(raw)
                    if raw.kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
                        told = self.host.revision
                        changed()
                    await asyncio.sleep(0)
        except OSError as error:
            # The kernel drops events that come faster than they are read, and says so once.
            if error.errno != errno.ENOBUFS:
                raise
            log.warning("link_events_lost", action="reading the links again")
            self._read_at = 0
        if told != self.host.revision:
            changed()

    def _take_event(self, raw: Raw) -> None:
        self.host.revision += 1
        if raw.kind in (rtnl.RTM_NEWROUTE, rtnl.RTM_DELROUTE):
            route = raw.decoded(rtmsg)
            if _table_of(route) != self._config.table:
                self._take_route(route, self._candidates, raw.kind == rtnl.RTM_NEWROUTE)
                self._choose(_prefix_of(route))
                return
        elif raw.kind in (rtnl.RTM_NEWLINK, rtnl.RTM_DELLINK):
            link = raw.decoded(ifinfmsg)
            if link.get("IFLA_WIRELESS") is not None:
                return
            if known := self.host.interfaces.get(link.get("IFLA_IFNAME")):
                # A bridge says that a port has left it with the message for a deletion.
                is_gone = raw.kind == rtnl.RTM_DELLINK and not link["family"]
                known.has_carrier = _has_carrier(link) and not is_gone
        # The kernel may have dropped routes along with it. Looking can wait for the reroute.
        self._read_at = min(self._read_at, time.monotonic() + SOON)

    async def read(self) -> None:
        started = time.monotonic()
        self.host.interfaces = await _read_interfaces()
        await self._read_rules()
        await self._read_routes()
        # However large the tables, reading them is a small share of the agent's time.
        self._read_at = time.monotonic() + max(REFRESH, 100 * (time.monotonic() - started))

    async def _read_rules(self) -> None:
        config, own, below = self._config, set[Rule](), dict[tuple[int, int], int]()
        for version, family in FAMILIES.items():
            async for rule in dump(fibmsg, rtnl.RTM_GETRULE, family):
                table, priority = rule.get("FRA_TABLE") or 0, rule.get("FRA_PRIORITY") or 0
                if rule["family"] != family:
                    continue
                is_ours = rule.get("FRA_PROTOCOL") == config.protocol
                if is_ours and 0 <= priority - config.priority < 3:
                    own.add(_rule_of(version, priority, table, rule))
                elif table == MAIN_TABLE or (priority >= config.priority and table != _LOCAL):
                    below.setdefault((family, table), priority)
        self._writer.rules, self._below = own, below

    async def _read_routes(self) -> None:
        config, writer, revision = self._config, self._writer, self._writer.revision
        candidates: dict[str, dict[_Rank, ForeignRoute]] = {}
        own: dict[int, Routes] = {config.table: {}, writer.onlink_table: {}}
        others = set[str]()
        nexthops = [each async for each in dump(NexthopMessage, RTM_GETNEXTHOP)]
        for family in FAMILIES.values():
            async for route in dump(rtmsg, rtnl.RTM_GETROUTE, family):
                # A path MTU that the kernel has cached looks like a route.
                if route["family"] != family or route["flags"] & _RTM_F_CLONED:
                    continue
                if (table := _table_of(route)) not in own:
                    self._take_route(route, candidates, True)
                elif route["proto"] == config.protocol:
                    own[table][_prefix_of(route)] = self._own_route(route)
                else:
                    others.add(_prefix_of(route))
        self._candidates, self.host.revision = candidates, self.host.revision + 1
        self.host.routes = {prefix: ranks[min(ranks)] for prefix, ranks in candidates.items()}
        if writer.revision == revision:
            ids = {each.get("NHA_ID"): each["proto"] == config.protocol for each in nexthops}
            writer.found(own[config.table], own[writer.onlink_table], others, ids)

    def _take_route(
        self, route: Any, candidates: dict[str, dict[_Rank, ForeignRoute]], exists: bool
    ) -> None:
        rule, prefix = self._below.get((route["family"], _table_of(route))), _prefix_of(route)
        if rule is None or route["flags"] & _RTM_F_CLONED or is_link_local(prefix):
            return
        hops = tuple((hop.interface, hop.gateway or None) for hop in self._hops_of(route))
        is_selective = bool(route["src_len"] or route["tos"])
        # Networks on two interfaces may share a prefix and a metric. Gateways replace each other.
        network = hops[0][0] if hops and not hops[0][1] else ""
        rank = _Rank(not is_selective, rule, route.get("RTA_PRIORITY") or 0, network)
        if exists and route["type"] != ROUTE_TYPES["throw"]:
            by_daemon, source = route["proto"] not in _NOT_BY_A_DAEMON, route.get("RTA_PREFSRC")
            found = ForeignRoute(hops, by_daemon, source, is_selective)
            candidates.setdefault(prefix, {})[rank] = found
        else:
            candidates.get(prefix, {}).pop(rank, None)

    def _choose(self, prefix: str) -> None:
        if ranks := self._candidates.get(prefix):
            self.host.routes[prefix] = ranks[min(ranks)]
        else:
            self._candidates.pop(prefix, None)
            self.host.routes.pop(prefix, None)

    def _own_route(self, route: Any) -> Route:
        kind = {code: name for name, code in ROUTE_TYPES.items()}.get(route["type"], "throw")
        return Route(tuple(sorted(self._hops_of(route))), route.get("RTA_PREFSRC"), kind)

    def _hops_of(self, route: Any) -> list[Hop]:
        if route["type"] > 2:
            # It is neither unicast nor local.
            return []
        parts = [(hop["oif"], hop, hop["hops"] + 1) for hop in route.get("RTA_MULTIPATH") or ()]
        return [
            Hop(self.host.name_of(index), _gateway_of(part), weight)
            for index, part, weight in parts or [(route.get("RTA_OIF"), route, 1)]
        ]


async def _read_interfaces() -> dict[str, Interface]:
    by_index: dict[int, tuple[str, Interface]] = {}
    async for link in dump(ifinfmsg, rtnl.RTM_GETLINK):
        mac, kind = link.get("IFLA_ADDRESS") or "", link.get(("IFLA_LINKINFO", "IFLA_INFO_KIND"))
        is_ethernet = link["ifi_type"] == 1
        interface = Interface(
            link["index"], _has_carrier(link), mac * is_ethernet, kind in _TUNNELS
        )
        by_index[link["index"]] = link.get("IFLA_IFNAME"), interface
    async for entry in dump(ifaddrmsg, rtnl.RTM_GETADDR):
        if entry["index"] in by_index and entry["family"] in (AF_INET, AF_INET6):
            _take_address(by_index[entry["index"]][1], entry)
    return dict(by_index.values())


def _take_address(interface: Interface, entry: Any) -> None:
    far, flags = entry.get("IFA_ADDRESS"), entry["flags"]
    address = entry.get("IFA_LOCAL") or far
    if flags & _TENTATIVE:
        interface.is_tentative |= is_link_local(address) and not flags & _DAD_FAILED
        return
    interface.addresses.append(address)
    interface.peers += [far] * (far != address)
    is_temporary = entry["family"] == AF_INET6 and flags & _TEMPORARY
    if entry["scope"] == 0 and not is_temporary and not address.startswith("169.254."):
        interface.announced.append(address)


def _has_carrier(link: Any) -> bool:
    return bool(link["flags"] & _IFF_UP_WITH_CARRIER == _IFF_UP_WITH_CARRIER)


def _table_of(route: Any) -> int:
    return int(route.get("RTA_TABLE") or route["table"])


def _prefix_of(route: Any) -> str:
    address = route.get("RTA_DST") or ("0.0.0.0" if route["family"] == AF_INET else "::")
    prefix = f"{address}/{route['dst_len']}"
    # The C library and Python spell an IPv6 address that holds an IPv4 one differently.
    return str(ip_network(prefix)) if ":" in prefix and "." in prefix else prefix


def _gateway_of(part: Any) -> str:
    via = part.get("RTA_VIA")
    return str(via["addr"] if via else part.get("RTA_GATEWAY") or "")


def _rule_of(version: int, priority: int, table: int, rule: Any) -> Rule:
    names = rule.get("FRA_IIFNAME"), rule.get("FRA_OIFNAME")
    is_inverted, skips_default = bool(rule["flags"] & 2), rule.get("FRA_SUPPRESS_PREFIXLEN") == 0
    to = f"{rule.get('FRA_DST')}/{rule['dst_len']}" if rule["dst_len"] else None
    return Rule(version, priority, table, skips_default, *names, is_inverted, to)
