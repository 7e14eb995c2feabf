"""Routes, next hops and rules, as netlink messages."""

import struct
from functools import lru_cache
from socket import AF_INET, AF_INET6

from pyroute2.netlink import NLM_F_CREATE, NLM_F_REPLACE, rtnl
from pyroute2.netlink.rtnl.fibmsg import fibmsg
from pyroute2.netlink.rtnl.rtmsg import rtmsg

from controller.agent.fib import Hop, Route, RouteKind
from controller.agent.host import Host, version_of
from controller.agent.kernel.netlink import (
    FAMILIES,
    RTM_NEWNEXTHOP,
    NexthopMessage,
    encoded,
)
from controller.agent.rules import Rule

METRIC = 333
# From linux/rtnetlink.h.
ROUTE_TYPES: dict[RouteKind, int] = {"unicast": 1, "unreachable": 7, "throw": 9}
_ONLINK, _SCOPE_NOWHERE = 4, 255
_RTA_NH_ID, _NH_ID, _ROUTE_HEAD = 30, struct.Struct("=HHI"), 28
_SET = NLM_F_CREATE | NLM_F_REPLACE
IndexedHops = tuple[tuple[int, str, int], ...]
"""With each interface by its index."""


def indexed(hops: tuple[Hop, ...], host: Host) -> IndexedHops:
    return tuple((host.interfaces[name].index, via, weight) for name, via, weight in hops)


def _flags(gateway: str) -> int:
    """A mesh's interfaces often have a bare /32."""
    return _ONLINK if gateway and version_of(gateway) == 4 else 0


@lru_cache(maxsize=2**12)
def nexthop(number: int, index: int, gateway: str, protocol: int) -> bytes:
    attributes = {"NHA_ID": number, "NHA_OIF": index, "NHA_GATEWAY": gateway}
    fields = {"family": FAMILIES[version_of(gateway)], "proto": protocol, "flags": _flags(gateway)}
    return encoded(NexthopMessage, RTM_NEWNEXTHOP, _SET, attributes, **fields)


def nexthop_group(number: int, members: bytes, protocol: int) -> bytes:
    attributes = {"NHA_ID": number, "NHA_GROUP": members}
    return encoded(NexthopMessage, RTM_NEWNEXTHOP, _SET, attributes, proto=protocol)


def _place(prefix: str, table: int, protocol: int) -> tuple[dict[str, object], dict[str, int]]:
    address, length = prefix.split("/")
    fields = {"family": FAMILIES[version_of(prefix)], "dst_len": int(length), "proto": protocol}
    return {"RTA_DST": address, "RTA_TABLE": table, "RTA_PRIORITY": METRIC}, fields


def route_message(
    prefix: str, table: int, protocol: int, route: Route, hops: IndexedHops, group: int | None
) -> bytes:
    """Attributes can be strung together, so each prefix and each set of hops is encoded once."""
    message = _head(prefix, table, protocol, route.kind, route.source)
    if hops:
        message += _way(FAMILIES[version_of(prefix)], hops, group)
    return struct.pack("=I", len(message)) + message[4:]


@lru_cache(maxsize=2**14)
def _head(prefix: str, table: int, protocol: int, kind: RouteKind, source: str | None) -> bytes:
    attributes, fields = _place(prefix, table, protocol)
    attributes["RTA_PREFSRC"], fields["type"] = source, ROUTE_TYPES[kind]
    return encoded(rtmsg, rtnl.RTM_NEWROUTE, _SET, attributes, **fields)


@lru_cache(maxsize=2**12)
def _way(family: int, hops: IndexedHops, group: int | None) -> bytes:
    if group:
        return _NH_ID.pack(_NH_ID.size, _RTA_NH_ID, group)
    # The kernel's `hops` is the weight less one.
    each = [
        {"oif": index, "hops": weight - 1, "flags": _flags(via), "attrs": _via(via, family)}
        for index, via, weight in hops
    ]
    has_gateway = hops[0][1]
    attributes = {"RTA_MULTIPATH": each} if has_gateway else {"RTA_OIF": hops[0][0]}
    return encoded(rtmsg, 0, 0, attributes, family=family)[_ROUTE_HEAD:]


def _via(gateway: str, family: int) -> list[tuple[str, object]]:
    if gateway and family == AF_INET and version_of(gateway) == 6:
        return [("RTA_VIA", {"family": AF_INET6, "addr": gateway})]
    return [("RTA_GATEWAY", gateway)] if gateway else []


def route_deletion(prefix: str, table: int, protocol: int) -> bytes:
    attributes, fields = _place(prefix, table, protocol)
    return encoded(rtmsg, rtnl.RTM_DELROUTE, 0, attributes, scope=_SCOPE_NOWHERE, **fields)


def rule_message(rule: Rule, is_wanted: bool, protocol: int) -> bytes:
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
