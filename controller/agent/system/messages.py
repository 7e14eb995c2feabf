"""Routes, next hops and rules, as requests to the kernel."""

import struct
from functools import lru_cache
from socket import AF_INET6, inet_pton

from controller.agent.config import version_of
from controller.agent.core.attributes import attribute
from controller.agent.core.host import Route, RouteKind, Rule
from controller.agent.system import netlink as nl
from controller.agent.system.netlink import FAMILIES, NEXTHOP, ROUTE, ROUTE_HOP, Request

METRIC = 333
_TYPES: dict[RouteKind, int] = {"unicast": 1, "unreachable": 7, "throw": 9}
_ONLINK, _SCOPE_NOWHERE, _TO_TABLE, _GOTO, _WITH_TABLE = 4, 255, 1, 2, 0x1000
_SET = nl.NLM_F_CREATE | nl.NLM_F_REPLACE
IndexedHops = tuple[tuple[int, str, int], ...]
"""Each hop has its interface's index in place of its name."""


def _number(kind: int, value: int) -> bytes:
    return attribute(kind, nl.NUMBER.pack(value))


def _packed(address: str) -> bytes:
    return inet_pton(FAMILIES[version_of(address)], address)


def _flags(gateway: str) -> int:
    """An IPv4 gateway is declared on-link, since a mesh's interfaces often have a bare /32."""
    return _ONLINK if version_of(gateway) == 4 else 0


def nexthop(number: int, index: int, gateway: str, protocol: int) -> Request:
    head = NEXTHOP.pack(FAMILIES[version_of(gateway)], 0, protocol, 0, _flags(gateway))
    way = _number(nl.NHA_OIF, index) + attribute(nl.NHA_GATEWAY, _packed(gateway))
    return Request(nl.RTM_NEWNEXTHOP, _SET, head + _number(nl.NHA_ID, number) + way)


def nexthop_group(number: int, weights: dict[int, int], protocol: int) -> Request:
    members = b"".join(struct.pack("=IB3x", i, weight - 1) for i, weight in weights.items())
    head = NEXTHOP.pack(0, 0, protocol, 0, 0) + _number(nl.NHA_ID, number)
    return Request(nl.RTM_NEWNEXTHOP, _SET, head + attribute(nl.NHA_GROUP, members))


def nexthop_deletion(number: int) -> Request:
    return Request(nl.RTM_DELNEXTHOP, 0, bytes(NEXTHOP.size) + _number(nl.NHA_ID, number))


def _place(prefix: str, table: int, protocol: int, scope: int, kind: int) -> bytes:
    address, length = prefix.split("/")
    head = ROUTE.pack(FAMILIES[version_of(prefix)], int(length), 0, 0, 0, protocol, scope, kind, 0)
    numbers = _number(nl.RTA_TABLE, table) + _number(nl.RTA_PRIORITY, METRIC)
    return head + attribute(nl.RTA_DST, _packed(address)) + numbers


def route_message(
    prefix: str, table: int, protocol: int, route: Route, hops: IndexedHops, group: int | None
) -> Request:
    body = _place(prefix, table, protocol, 0, _TYPES[route.kind])
    if route.source:
        body += attribute(nl.RTA_PREFSRC, _packed(route.source))
    if hops:
        body += _number(nl.RTA_NH_ID, group) if group else _way(version_of(prefix), hops)
    return Request(nl.RTM_NEWROUTE, _SET, body)


@lru_cache(maxsize=2**8)
def _way(version: int, hops: IndexedHops) -> bytes:
    if not hops[0][1]:
        return _number(nl.RTA_OIF, hops[0][0])
    parts = []
    for index, gateway, weight in hops:
        via = attribute(nl.RTA_GATEWAY, _packed(gateway))
        if version != version_of(gateway):
            via = attribute(nl.RTA_VIA, struct.pack("=H", AF_INET6) + _packed(gateway))
        # The kernel's `rtnh_hops` is the weight less one.
        parts += [
            ROUTE_HOP.pack(ROUTE_HOP.size + len(via), _flags(gateway), weight - 1, index),
            via,
        ]
    return attribute(nl.RTA_MULTIPATH, b"".join(parts))


def route_deletion(prefix: str, table: int, protocol: int) -> Request:
    return Request(nl.RTM_DELROUTE, 0, _place(prefix, table, protocol, _SCOPE_NOWHERE, 0))


def route_question(address: str, index: int) -> Request:
    """The address is its own source, for which there is then a way back."""
    bits = 8 * len(packed := _packed(address))
    head = ROUTE.pack(FAMILIES[version_of(address)], bits, bits, 0, 0, 0, 0, 0, _WITH_TABLE)
    ends = attribute(nl.RTA_DST, packed) + attribute(nl.RTA_SRC, packed)
    return Request(nl.RTM_GETROUTE, 0, head + ends + _number(nl.RTA_IIF, index))


def rule_message(rule: Rule, is_wanted: bool, protocol: int) -> Request:
    (to, length), (source, bits) = ((each or "/0").split("/") for each in (rule.to, rule.source))
    flags, sizes = nl.FIB_RULE_INVERT if rule.is_inverted else 0, (int(length), int(bits))
    action = _GOTO if rule.target else _TO_TABLE
    body = ROUTE.pack(FAMILIES[rule.version], *sizes, rule.tos, 0, 0, 0, action, flags)
    body += _number(nl.FRA_PRIORITY, rule.priority) + _number(nl.FRA_TABLE, rule.table)
    body += attribute(nl.FRA_PROTOCOL, bytes([protocol])) + bytes.fromhex(rule.others)
    for kind, address in ((nl.FRA_DST, to), (nl.FRA_SRC, source)):
        if address:
            body += attribute(kind, _packed(address))
    if rule.target:
        body += _number(nl.FRA_GOTO, rule.target)
    if rule.mask:
        body += _number(nl.FRA_FWMARK, rule.mark) + _number(nl.FRA_FWMASK, rule.mask)
    if rule.skips_default:
        body += _number(nl.FRA_SUPPRESS_PREFIXLEN, 0)
    for kind, name in ((nl.FRA_IIFNAME, rule.arriving), (nl.FRA_OIFNAME, rule.leaving)):
        if name:
            body += attribute(kind, name.encode() + b"\0")
    if is_wanted:
        return Request(nl.RTM_NEWRULE, nl.NLM_F_CREATE, body)
    return Request(nl.RTM_DELRULE, 0, body)
