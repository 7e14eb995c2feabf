"""What a node says of itself, and how that is cut into advertisements.

An advertisement has an origin (6 bytes), a part (1), a sequence number (4), and items as in
`neighbours.wire`. A part that is malformed or too long is ignored.

    item  part  value
    1     0     the flags, and the run's age in seconds
    2     0     the cheapest neighbours, each an origin and a class of cost
    3     0     a plan's number, and the positions on its map of the node's links that are down
    12    0     the ranks of a gateway's IPv4 and IPv6 uplinks, unless both are 0
    14    0     nothing; during a pause it says that the node has no routing daemon
    4     1     the run and the name, which must give the origin
    13    1, 2  the orders: a term (4), an epoch (8), the pause (1), and hashes of what is drained
    5, 6  1-15  IPv4 and IPv6 prefixes
    7     1-15  hashes of the claims that the node refuses, which no node then routes
    8     1-15  the source prefixes to which the node's IPv6 uplink is limited

Apart from orders and refusals, a node can speak only for itself. Nodes that share the key are
trusted not to forge each other's origins or names.
"""

import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from hashlib import blake2s
from ipaddress import IPv4Network, IPv6Network, ip_network
from math import log2
from typing import Any, NamedTuple

from controller.agent.core.linkstate.orders import LAST_TERM, MAX_DRAINED, Orders
from controller.agent.core.neighbours.wire import MalformedError, item, items_in
from controller.formats.values import to_name
from controller.network.terms import INTERNET

FORWARDS, GATEWAY, LEAVING, HAS_TABLE, STRANDED, BESIDE_OLDER = 1, 2, 4, 8, 16, 32
"""The first three flags say: routes may lead through me; I have a working uplink; no route should
lead to me. `older.tables` explains the others."""
TUNNELS, FILTERS = 64, 128
"""These flags say: I am a gateway, working or not, and take tunnels from the other nodes; my
firewall filters transit by address or port, which a tunnel would hide."""
MUTE = 255
"""This class of cost says that only the neighbour's kernel answers, so it is no way through."""
DRAINED = 254
"""A drained link has this class, and a way into a drained node costs as much."""
MAX_PART, MAX_PARTS = 1100, 16
MAX_LINKS, MAX_HOLDINGS, MAX_DOWN, MAX_PREFIXES, MAX_REFUSED = 100, 3, 50, 256, 512
MAX_SOURCES = 8
_STATE, _LINKS, _HOLDING, _NAME, _PREFIXES_4, _PREFIXES_6, _REFUSED, _SOURCES = range(1, 9)
_RANKS, _ORDERS, _NO_DAEMON = 12, 13, 14
_HEAD, _LINK, _PLAN = struct.Struct("!BI"), struct.Struct("!6sB"), struct.Struct("!Q")
_POSITION, _CLAIM, _STAMP = struct.Struct("!H"), struct.Struct("!I"), struct.Struct("!IQ?")
_PREFIX = {_PREFIXES_4: struct.Struct("!4sB"), _PREFIXES_6: struct.Struct("!16sB")}
_PREFIX[_SOURCES] = _PREFIX[_PREFIXES_6]


class Statement(NamedTuple):
    node: str = ""
    run: bytes = b""
    flags: int = 0
    age: int = 0
    """The run had lasted so many seconds when it said this, or when it met a namesake."""
    links: Mapping[bytes, int] = {}
    """Each neighbour's origin has the class of the cost to reach it."""
    holdings: Mapping[int, tuple[int, ...]] = {}
    """Each plan that the node holds has the positions of the node's links that it cannot use."""
    prefixes: tuple[str, ...] = ()
    refused: tuple[int, ...] = ()
    """These are the hashes of the claims that the node's rules keep it from routing."""
    sources: tuple[str, ...] = ()
    """If there are any, the node's IPv6 uplink is only for packets from these prefixes."""
    ranks: tuple[int, int] = (0, 0)
    """These are the ranks of its IPv4 and its IPv6 uplink, which `uplink` explains."""
    has_daemon: bool = True
    """Only during a pause does a node say that it has no routing daemon."""
    orders: Orders = Orders()


@lru_cache(maxsize=256)
def origin_of(node: str, run: bytes) -> bytes:
    return blake2s(run + node.encode(), digest_size=6).digest()


def class_of(cost: float) -> int:
    """Eight classes double the cost."""
    return min(max(round(8 * log2(cost)), 0), 160)


def as_backup(usual: int) -> int:
    """Returns the class of a backup link, which keeps its rank among the other backups.

    The cheapest costs as much as 2,000 links of 1 Mbit/s, and no way of them as much as `DRAINED`.
    """
    return 168 + min(usual, 96) // 2


COSTS = [round(16 * 2 ** (each / 8)) for each in range(DRAINED)] + [2**48, 2**64]
"""Costs are whole and positive, so that nodes with one map never loop."""


def _packed(kind: int, form: struct.Struct, rows: Sequence[tuple[Any, ...]]) -> Iterator[bytes]:
    count = (MAX_PART - 3) // form.size
    for start in range(0, len(rows), count):
        yield item(kind, b"".join(form.pack(*row) for row in rows[start : start + count]))


def parts_of(said: Statement) -> list[bytes]:
    """The first part has what changes often, so that the rest need not be flooded with it."""
    first = [item(_STATE, _HEAD.pack(said.flags, said.age))]
    first += [item(_RANKS, bytes(said.ranks))] * any(said.ranks)
    first += [item(_NO_DAEMON, b"")] * (not said.has_daemon)
    first += _packed(_LINKS, _LINK, sorted(said.links.items()))
    for number, down in sorted(said.holdings.items()):
        first.append(item(_HOLDING, _PLAN.pack(number) + b"".join(map(_POSITION.pack, down))))
    lasting = said.node, said.run, said.prefixes, said.refused, said.sources, said.orders
    return [b"".join(first), *_lasting_parts(*lasting)]


@lru_cache(maxsize=1)
def _lasting_parts(
    node: str,
    run: bytes,
    prefixes: tuple[str, ...],
    refused: tuple[int, ...],
    sources: tuple[str, ...],
    orders: Orders,
) -> list[bytes]:
    items = list[bytes]()
    for kind, version in ((_PREFIXES_4, 4), (_PREFIXES_6, 6), (_SOURCES, 6)):
        networks = map(ip_network, sources if kind == _SOURCES else prefixes)
        rows = [(k.network_address.packed, k.prefixlen) for k in networks if k.version == version]
        items += _packed(kind, _PREFIX[kind], rows)
    parts = [item(_NAME, run + node.encode())]
    if orders != Orders():
        # They follow the name, so that a node which starts has them before it has any route.
        drained = b"".join(map(_CLAIM.pack, orders.drained))
        items.insert(0, item(_ORDERS, _STAMP.pack(*orders[:3]) + drained))
    for each in [*items, *_packed(_REFUSED, _CLAIM, [(claim,) for claim in refused])]:
        if len(parts[-1]) + len(each) > MAX_PART:
            parts.append(b"")
        parts[-1] += each
    return parts


@lru_cache(maxsize=64)
def read_part(origin: bytes, body: bytes) -> Statement:
    """Raises a `MalformedError`, also if the name is not the origin's."""
    try:
        said = merged(_read_item(kind, value) for kind, value in items_in(body))
    except (struct.error, ValueError):
        raise MalformedError from None
    is_own = not said.node or (said.node != INTERNET and origin_of(said.node, said.run) == origin)
    if len(body) > MAX_PART or not is_own:
        raise MalformedError
    return said


def _read_item(kind: int, value: bytes) -> Statement:
    if kind == _STATE:
        flags, age = _HEAD.unpack_from(value)
        return Statement(flags=flags, age=age)
    if kind == _RANKS:
        return Statement(ranks=struct.unpack_from("BB", value))
    if kind == _NO_DAEMON:
        return Statement(has_daemon=False)
    if kind == _ORDERS:
        term, epoch, paused = _STAMP.unpack_from(value)
        drained = tuple(each for (each,) in _CLAIM.iter_unpack(value[_STAMP.size :]))
        orders = Orders(term, epoch, paused, drained[:MAX_DRAINED])
        return Statement(orders=orders) if term <= LAST_TERM else Statement()
    if kind == _LINKS:
        return Statement(links=dict(_LINK.iter_unpack(value)))
    if kind == _HOLDING:
        down = tuple(position for (position,) in _POSITION.iter_unpack(value[_PLAN.size :]))
        return Statement(holdings={_PLAN.unpack_from(value)[0]: down})
    if kind == _NAME:
        return Statement(to_name(value[4:].decode()), value[:4])
    if kind in _PREFIX:
        network = IPv4Network if kind == _PREFIXES_4 else IPv6Network
        found = tuple(str(network(each)) for each in _PREFIX[kind].iter_unpack(value))
        return Statement(sources=found) if kind == _SOURCES else Statement(prefixes=found)
    if kind == _REFUSED:
        return Statement(refused=tuple(claim for (claim,) in _CLAIM.iter_unpack(value)))
    return Statement()


def merged(pieces: Iterable[Statement]) -> Statement:
    said = Statement()
    for piece in pieces:
        said = Statement(
            said.node or piece.node,
            said.run or piece.run,
            said.flags or piece.flags,
            said.age or piece.age,
            said.links or piece.links,
            {**said.holdings, **piece.holdings} if piece.holdings else said.holdings,
            (said.prefixes + piece.prefixes)[:MAX_PREFIXES],
            (said.refused + piece.refused)[:MAX_REFUSED],
            (said.sources + piece.sources)[:MAX_SOURCES],
            max(said.ranks, piece.ranks),
            said.has_daemon and piece.has_daemon,
            max(said.orders, piece.orders),
        )
    return said
