"""Brings wr3's routes and rules in the kernel into line with what is wanted."""

import errno
import os
import struct
from functools import lru_cache
from socket import AF_INET, AF_INET6

import structlog
from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.fibmsg import fibmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from controller.agent.config import AgentConfig
from controller.agent.fib import Hop, Route, RouteKind, Routes, Rule, changes, onlink_table
from controller.agent.host import Host, version_of
from controller.agent.kernel.netlink import (
    FAMILIES,
    RTM_DELNEXTHOP,
    RTM_NEWNEXTHOP,
    GroupRouteMessage,
    Netlink,
    NexthopMessage,
    encoded,
)
from controller.errors import InputError

log = structlog.get_logger()

METRIC = 333
# From linux/rtnetlink.h.
ROUTE_TYPES: dict[RouteKind, int] = {"unicast": 1, "unreachable": 7, "throw": 9}
_ONLINK, _SCOPE_NOWHERE = 4, 255
_SET = NLM_F_CREATE | NLM_F_REPLACE
_Hops = tuple[tuple[int, str, int], ...]
"""With each interface by its index."""


class Writer:
    def __init__(self, config: AgentConfig) -> None:
        self._config, self._netlink = config, Netlink()
        self.port, self.onlink_table = self._netlink.port, onlink_table(config)
        self.installed: Routes = {}
        self.rules: set[Rule] = set()
        self.refused: dict[str, str] = {}
        """By prefix, why its route is not installed."""
        self.revision = 0
        self._onlink: Routes = {}
        self._others: set[str] = set()
        self._groups = _Groups(config)

    def close(self) -> None:
        self._netlink.close()

    def found(self, routes: Routes, onlink: Routes, others: set[str], ids: dict[int, bool]) -> None:
        """What the kernel has. `others` are the prefixes of other programs in wr3's table."""
        self.installed, self._onlink, self._others = routes, onlink, others
        self._netlink.write(self._groups.collect(ids, routes))

    def set_rules(self, wanted: set[Rule]) -> None:
        edits = [(rule, True) for rule in wanted - self.rules]
        edits += [(rule, False) for rule in self.rules - wanted]
        # A deletion takes the first rule that has all it names, so the order of two matters.
        edits.sort(key=lambda edit: edit[1])
        errors = self._netlink.write([_rule(*edit, self._config.protocol) for edit in edits])
        if errno.EPERM in errors.values():
            raise InputError("changing routes needs CAP_NET_ADMIN; or try --dry-run")
        for i, error in errors.items():
            if error not in (errno.EEXIST, errno.ENOENT, errno.EAFNOSUPPORT):
                log.error("rule_not_changed", rule=edits[i][0], cause=os.strerror(error))
        self.rules = set(wanted)

    def set_onlink(self, wanted: Routes, host: Host) -> None:
        self._write(self._onlink, list(changes(self._onlink, wanted)), self.onlink_table, host)

    def apply(self, wanted: Routes, host: Host) -> int:
        """Returns how many routes were changed."""
        refused = dict.fromkeys(wanted.keys() & self._others, "the table has another program's")
        wanted = (
            {p: route for p, route in wanted.items() if p not in refused} if refused else wanted
        )
        edits, table = list(changes(self.installed, wanted)), self._config.table
        errors = self._write(self.installed, edits, table, host)
        refused |= {prefix: os.strerror(error) for prefix, error in errors.items()}
        # The old route would lead the wrong way, and so might a wider one.
        throws = [p for p in errors if p in wanted and self.installed.get(p) != Route()]
        self._write(self.installed, [(prefix, Route()) for prefix in throws], table, host)
        for prefix, cause in refused.items() - self.refused.items():
            log.error("route_not_installed", prefix=prefix, cause=cause)
        self.refused = refused
        return len(edits) - len(errors)

    def withdraw(self, host: Host) -> None:
        self.set_rules(set())
        self.apply({}, host)
        self.set_onlink({}, host)
        self._netlink.write(self._groups.collect({}, {}))

    def _write(
        self, installed: Routes, edits: list[tuple[str, Route | None]], table: int, host: Host
    ) -> dict[str, int]:
        messages: list[bytes] = []
        positions, fresh = [], set[tuple[Hop, ...]]()
        for prefix, route in edits:
            place = prefix, table, self._config.protocol
            hops = _indexed(route.hops, host) if route else ()
            group = None
            if route and len(hops) > 1 and version_of(prefix) == 4 and self._groups.work:
                group, definition = self._groups.define(route.hops, hops)
                messages += () if route.hops in fresh else definition
                fresh.add(route.hops)
            positions.append(len(messages))
            if route:
                messages.append(_route(*place, route.kind, hops, route.source, group))
            else:
                messages.append(_deletion(*place))
        errors, failed = self._netlink.write(messages), {}
        if any(errors[i] == errno.EOPNOTSUPP for i in errors.keys() - positions):
            self._groups.work = False
            return self._write(installed, edits, table, host)
        self.revision += bool(edits)
        for (prefix, route), position in zip(edits, positions, strict=True):
            if errors.get(position, errno.ESRCH) != errno.ESRCH:
                failed[prefix] = errors[position]
            elif route:
                installed[prefix] = route
            else:
                del installed[prefix]
        return failed


class _Groups:
    """Next-hop objects, for IPv4 routes with several next hops.

    Given the next hops in the route itself, a recent kernel sends a node's own connections only to
    those on the interface that has the source address, whatever the weights say.
    """

    def __init__(self, config: AgentConfig) -> None:
        self.work, self._protocol = True, config.protocol
        self._first = self._next = (config.protocol << 24) + ((config.table % 256) << 16)
        self._ids: dict[object, int] = {}
        self._in_kernel: set[int] = set()
        self._taken: set[int] = set()

    def _id(self, key: object) -> int:
        while key not in self._ids:
            self._next = self._first + (self._next + 1) % 2**16
            if self._next not in self._taken:
                self._ids[key] = self._next
                self._taken.add(self._next)
                self._in_kernel.add(self._next)
        return self._ids[key]

    def define(self, named: tuple[Hop, ...], hops: _Hops) -> tuple[int, list[bytes]]:
        """The kernel drops a next hop with its carrier, so each use defines the group anew."""
        ids = [self._id(hop[:2]) for hop in named]
        members = b"".join(
            struct.pack("=IB3x", i, h[2] - 1) for i, h in zip(ids, hops, strict=True)
        )
        messages = [_nexthop(i, *h[:2], self._protocol) for i, h in zip(ids, hops, strict=True)]
        return self._id(named), [*messages, _group(self._id(named), members, self._protocol)]

    def collect(self, found: dict[int, bool], routes: Routes) -> list[bytes]:
        """Deletes what no route uses. `found` are the kernel's ids, and whether each is wr3's."""
        mine = {i for i, is_ours in found.items() if is_ours and 0 <= i - self._first < 2**16}
        groups = {r.hops for p, r in routes.items() if len(r.hops) > 1 and version_of(p) == 4}
        keys = {*groups, *(hop[:2] for group in groups for hop in group)}
        self._in_kernel |= mine
        unused = set[int]()
        # A route from an earlier run may use any of them.
        if keys <= self._ids.keys() and (mine <= set(self._ids.values()) or not groups):
            self._ids = {key: self._ids[key] for key in keys}
            unused = self._in_kernel - set(self._ids.values())
        self._in_kernel -= unused
        self._taken = self._in_kernel | (found.keys() - unused)
        return [encoded(NexthopMessage, RTM_DELNEXTHOP, 0, {"NHA_ID": i}) for i in sorted(unused)]


def _indexed(hops: tuple[Hop, ...], host: Host) -> _Hops:
    return tuple((host.interfaces[name].index, via, weight) for name, via, weight in hops)


def _flags(gateway: str) -> int:
    """A mesh's interfaces often have a bare /32."""
    return _ONLINK if gateway and version_of(gateway) == 4 else 0


@lru_cache(maxsize=2**12)
def _nexthop(number: int, index: int, gateway: str, protocol: int) -> bytes:
    attributes = {"NHA_ID": number, "NHA_OIF": index, "NHA_GATEWAY": gateway}
    fields = {"family": FAMILIES[version_of(gateway)], "proto": protocol, "flags": _flags(gateway)}
    return encoded(NexthopMessage, RTM_NEWNEXTHOP, _SET, attributes, **fields)


def _group(number: int, members: bytes, protocol: int) -> bytes:
    attributes = {"NHA_ID": number, "NHA_GROUP": members}
    return encoded(NexthopMessage, RTM_NEWNEXTHOP, _SET, attributes, proto=protocol)


def _place(prefix: str, table: int, protocol: int) -> tuple[dict[str, object], dict[str, int]]:
    address, length = prefix.split("/")
    fields = {"family": FAMILIES[version_of(prefix)], "dst_len": int(length), "proto": protocol}
    return {"RTA_DST": address, "RTA_TABLE": table, "RTA_PRIORITY": METRIC}, fields


@lru_cache(maxsize=2**13)
def _route(
    prefix: str,
    table: int,
    protocol: int,
    kind: RouteKind,
    hops: _Hops,
    source: str | None,
    group: int | None,
) -> bytes:
    attributes, fields = _place(prefix, table, protocol)
    attributes["RTA_PREFSRC"], fields["type"] = source, ROUTE_TYPES[kind]
    if group:
        attributes["RTA_NH_ID"] = group
        return encoded(GroupRouteMessage, rtnl.RTM_NEWROUTE, _SET, attributes, **fields)
    if len(hops) == 1:
        ((attributes["RTA_OIF"], gateway, _),) = hops
        attributes |= dict(_via(gateway, fields["family"]))
        fields["flags"] = _flags(gateway)
    elif hops:
        # The kernel's `hops` is the weight less one.
        attributes["RTA_MULTIPATH"] = [
            {"oif": i, "hops": w - 1, "flags": _flags(via), "attrs": _via(via, fields["family"])}
            for i, via, w in hops
        ]
    return encoded(rtmsg, rtnl.RTM_NEWROUTE, _SET, attributes, **fields)


def _via(gateway: str, family: int) -> list[tuple[str, object]]:
    if gateway and family == AF_INET and version_of(gateway) == 6:
        return [("RTA_VIA", {"family": AF_INET6, "addr": gateway})]
    return [("RTA_GATEWAY", gateway)] if gateway else []


def _deletion(prefix: str, table: int, protocol: int) -> bytes:
    attributes, fields = _place(prefix, table, protocol)
    return encoded(rtmsg, rtnl.RTM_DELROUTE, 0, attributes, scope=_SCOPE_NOWHERE, **fields)


def _rule(rule: Rule, is_wanted: bool, protocol: int) -> bytes:
    address, _, length = (rule.to or "/0").partition("/")
    attributes = {
        "FRA_DST": address or None,
        "FRA_PRIORITY": rule.priority,
        "FRA_TABLE": rule.table,
        "FRA_PROTOCOL": protocol,
        "FRA_SUPPRESS_PREFIXLEN": 0 if rule.skips_default else None,
        "FRA_IIFNAME": rule.arriving,
        "FRA_OIFNAME": rule.leaving,
    }
    kind, flags = (rtnl.RTM_NEWRULE, NLM_F_CREATE) if is_wanted else (rtnl.RTM_DELRULE, 0)
    fields = {"family": FAMILIES[rule.version], "action": 1, "flags": 2 * rule.is_inverted}
    return encoded(fibmsg, kind, flags, attributes, dst_len=int(length), **fields)
