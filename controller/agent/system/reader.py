"""Reads the kernel's links, addresses, rules and routes, and its events about them."""

import errno
import struct
import sys
from collections.abc import Iterator
from contextlib import closing, suppress
from ipaddress import ip_address, ip_network
from itertools import islice
from socket import AF_INET, AF_INET6, inet_ntop

from controller.agent.core.attributes import attribute, attributes_in
from controller.agent.core.events import KernelChanged, KernelRead, LinkChanged, RouteChanged
from controller.agent.core.host import (
    Action,
    KernelAddress,
    KernelLink,
    KernelRoute,
    RouteKind,
    Rule,
)
from controller.agent.system import netlink as nl
from controller.agent.system.netlink import NEXTHOP, ROUTE, ROUTE_HOP, Netlink, Reply, Request

BATCH = 32
"""After so many events, the probes get a turn."""
_LINK, _ADDRESS, _MEMBER = struct.Struct("=BxHiII"), struct.Struct("=4BI"), struct.Struct("=IB3x")
_IFLA_ADDRESS, _IFLA_IFNAME, _IFLA_WIRELESS, _IFLA_LINKINFO, _IFLA_INFO_KIND = 1, 3, 11, 18, 1
_IFLA_MTU = 4
_IFA_ADDRESS, _IFA_LOCAL, _TEMPORARY, _DAD_FAILED, _TENTATIVE = 1, 2, 0x01, 0x08, 0x40
_RTM_F_CLONED, _IFF_UP_WITH_CARRIER, _ARPHRD_ETHER = 0x200, 0x10001, 1
_KINDS: dict[int, RouteKind] = {1: "unicast", 2: "unicast", 7: "unreachable", 9: "throw"}
_ACTIONS: dict[int, Action] = {1: "lookup", 2: "goto", 3: "nop", 12: "failed_policy"}
_UNDERSTOOD = {1, 2, 3, 4, 6, 10, 13, 14, 15, 16, 17, 18, 21}
"""These are the FRA attributes that `Rule` has fields for, and padding."""
_UNSET = 2**32 - 1
_LAST_RESORT = 4_200_000_000
"""From this priority on, netifd rejects what no table has a route for."""
_VERSIONS: dict[int, int] = {AF_INET: 4, AF_INET6: 6}
_GROUPS = sum(1 << (group - 1) for group in (1, 5, 7, 8, 9, 11, 19, 32))
"""These are the RTNLGRP groups of links, of both families' addresses, routes and rules, and of
next hops."""


def read_kernel() -> KernelRead:
    with closing(Netlink(timeout=None)) as netlink:

        def dump(kind: int, size: int, family: int = 0) -> Iterator[bytes]:
            request = Request(kind, nl.NLM_F_DUMP, bytes([family]).ljust(size, b"\0"))
            return (k.body for k in netlink.ask(request, (errno.EOPNOTSUPP, errno.EAFNOSUPPORT)))

        def by_family(kind: int) -> Iterator[bytes]:
            # A kernel without the family answers with every family that it has.
            return (k for f in _VERSIONS for k in dump(kind, ROUTE.size, f) if k[0] == f)

        read = KernelRead(
            [_link(body) for body in dump(nl.RTM_GETLINK, _LINK.size)],
            [_address(k) for k in dump(nl.RTM_GETADDR, _ADDRESS.size) if k[0] in _VERSIONS],
            [_rule(body) for body in by_family(nl.RTM_GETRULE)],
            [route for body in by_family(nl.RTM_GETROUTE) if (route := _route(body))],
            [],
        )
        objects = [_nexthop(body) for body in dump(nl.RTM_GETNEXTHOP, NEXTHOP.size)]
        return read._replace(nexthops=[each[:2] for each in objects], ways=_ways(objects))


class KernelEvents(Netlink):
    def __init__(self, own_port: int) -> None:
        """The agent writes through `own_port`, so the changes from that port are left out."""
        super().__init__(groups=_GROUPS)
        self._own_port = own_port

    def take(self) -> list[LinkChanged | RouteChanged | KernelChanged]:
        events: list[LinkChanged | RouteChanged | KernelChanged] = []
        try:
            for _ in range(BATCH):
                replies = (k for k in self.receive() if k.sender != self._own_port)
                events += filter(None, map(_event, replies))
        except BlockingIOError:
            pass
        except OSError as error:
            if error.errno != errno.ENOBUFS:
                raise
            # The kernel has dropped events. Those that it has kept are older than a new reading.
            with suppress(OSError):
                for _ in islice(self.waiting(), 2**16):
                    pass
            events.append(KernelChanged(has_lost_events=True))
        return events


def _event(reply: Reply) -> LinkChanged | RouteChanged | KernelChanged | None:
    body = reply.body
    if reply.kind in (nl.RTM_NEWROUTE, nl.RTM_DELROUTE):
        route = _route(body)
        how = reply.kind == nl.RTM_NEWROUTE, bool(reply.flags & nl.NLM_F_REPLACE)
        return RouteChanged(route, *how) if route else None
    if reply.kind not in (nl.RTM_NEWLINK, nl.RTM_DELLINK):
        return KernelChanged()
    if _IFLA_WIRELESS in attributes_in(body[_LINK.size :]):
        return None
    # A bridge says that a port has left it with the message for a deletion, in its own family.
    link, is_gone = _link(body), reply.kind == nl.RTM_DELLINK and not body[0]
    return LinkChanged(link.name, link.has_carrier and not is_gone)


def _number(value: bytes | None) -> int:
    return int.from_bytes(value or b"", sys.byteorder)


def _text(value: bytes | None) -> str:
    return (value or b"").rstrip(b"\0").decode(errors="replace")


def _ip(packed: bytes | None) -> str:
    if not packed:
        return ""
    text = inet_ntop(AF_INET if len(packed) == 4 else AF_INET6, packed)
    # The C library and Python spell an IPv6 address that holds an IPv4 one differently.
    return str(ip_address(text)) if ":" in text and "." in text else text


def _range(packed: bytes | None, length: int) -> str | None:
    """The kernel keeps a rule's host bits, and OpenWrt sets them."""
    return str(ip_network((_ip(packed), length), strict=False)) if length else None


def _link(body: bytes) -> KernelLink:
    _, hardware, index, flags, _ = _LINK.unpack_from(body)
    found = attributes_in(body[_LINK.size :])
    mac = found.get(_IFLA_ADDRESS, b"").hex(":") if hardware == _ARPHRD_ETHER else ""
    kind = _text(attributes_in(found.get(_IFLA_LINKINFO, b"")).get(_IFLA_INFO_KIND))
    mtu = _number(found.get(_IFLA_MTU))
    has_carrier = flags & _IFF_UP_WITH_CARRIER == _IFF_UP_WITH_CARRIER
    return KernelLink(_text(found.get(_IFLA_IFNAME)), index, has_carrier, mac, kind, mtu)


def _address(body: bytes) -> KernelAddress:
    family, _, flags, scope, index = _ADDRESS.unpack_from(body)
    found = attributes_in(body[_ADDRESS.size :])
    far = _ip(found.get(_IFA_ADDRESS))
    own = _ip(found.get(_IFA_LOCAL)) or far
    address = KernelAddress(index, own, far if far != own else None, is_global=scope == 0)
    if flags & _TENTATIVE:
        return address._replace(state="duplicate" if flags & _DAD_FAILED else "tentative")
    is_temporary = family == AF_INET6 and flags & _TEMPORARY
    return address._replace(state="temporary") if is_temporary else address


def _rule(body: bytes) -> tuple[Rule, int]:
    family, length, source_length, tos, *_, action, flags = ROUTE.unpack_from(body)
    found = attributes_in(body[ROUTE.size :])
    others = (attribute(kind, value) for kind, value in found.items() if kind not in _UNDERSTOOD)
    shortest = _number(found.get(nl.FRA_SUPPRESS_PREFIXLEN))
    rule = Rule(
        _VERSIONS[family],
        _number(found.get(nl.FRA_PRIORITY)),
        _number(found.get(nl.FRA_TABLE)),
        found.get(nl.FRA_SUPPRESS_PREFIXLEN) == bytes(4),
        _text(found.get(nl.FRA_IIFNAME)) or None,
        _text(found.get(nl.FRA_OIFNAME)) or None,
        bool(flags & nl.FIB_RULE_INVERT),
        _range(found.get(nl.FRA_DST), length),
        _number(found.get(nl.FRA_FWMARK)),
        _number(found.get(nl.FRA_FWMASK)),
        _range(found.get(nl.FRA_SRC), source_length),
        tos,
        b"".join(others).hex(),
        any(found.get(nl.FRA_UID_RANGE, b"")[:4]),
        _ACTIONS.get(action, "reject"),
        _number(found.get(nl.FRA_GOTO)),
        shortest not in (0, _UNSET) or nl.FRA_SUPPRESS_IFGROUP in found,
    )
    if rule.action == "reject" and rule.priority >= _LAST_RESORT:
        rule = rule._replace(action="failed_policy")
    return rule, _number(found.get(nl.FRA_PROTOCOL))


def _route(body: bytes) -> KernelRoute | None:
    family, length, source_length, tos, table, protocol, _, kind, flags = ROUTE.unpack_from(body)
    # A path MTU that the kernel has cached looks like a route.
    if family not in _VERSIONS or flags & _RTM_F_CLONED:
        return None
    found = attributes_in(body[ROUTE.size :])
    address = _ip(found.get(nl.RTA_DST)) or ("0.0.0.0" if family == AF_INET else "::")
    return KernelRoute(
        f"{address}/{length}",
        _number(found.get(nl.RTA_TABLE)) or table,
        protocol,
        _KINDS.get(kind, "prohibit"),
        tuple(_hops(found)) if _KINDS.get(kind) == "unicast" else (),
        _number(found.get(nl.RTA_PRIORITY)),
        _ip(found.get(nl.RTA_PREFSRC)) or None,
        bool(source_length or tos),
        _range(found.get(nl.RTA_SRC), source_length),
        _number(found.get(nl.RTA_NH_ID)),
    )


def _hops(found: dict[int, bytes]) -> Iterator[tuple[int, str, int]]:
    if not (rest := found.get(nl.RTA_MULTIPATH)):
        yield _number(found.get(nl.RTA_OIF)), _gateway(found), 1
    while rest:
        length, _, weight, index = ROUTE_HOP.unpack_from(rest)
        yield index, _gateway(attributes_in(rest[ROUTE_HOP.size : length])), weight + 1
        rest = rest[(length + 3) & ~3 :]


def _gateway(found: dict[int, bytes]) -> str:
    return _ip(found.get(nl.RTA_VIA, b"")[2:] or found.get(nl.RTA_GATEWAY))


def _nexthop(body: bytes) -> tuple[int, int, dict[int, bytes]]:
    found = attributes_in(body[NEXTHOP.size :])
    return _number(found.get(nl.NHA_ID)), body[2], found


def _ways(
    objects: list[tuple[int, int, dict[int, bytes]]],
) -> tuple[tuple[int, tuple[tuple[int, str, int], ...]], ...]:
    single = {
        number: (_number(found.get(nl.NHA_OIF)), _ip(found.get(nl.NHA_GATEWAY)))
        for number, _, found in objects
        if nl.NHA_OIF in found and nl.NHA_BLACKHOLE not in found
    }
    ways = []
    for number, _, found in objects:
        members = list(_MEMBER.iter_unpack(found.get(nl.NHA_GROUP, b""))) or [(number, 0)]
        ways.append((number, tuple((*single[i], n + 1) for i, n in members if i in single)))
    return tuple(ways)


def table_in(reply: Reply) -> tuple[int, int]:
    """The table or the error number with which the kernel has answered a lookup."""
    if reply.kind == nl.NLMSG_ERROR:
        return 0, reply.error
    return _number(attributes_in(reply.body[ROUTE.size :]).get(nl.RTA_TABLE)), 0
