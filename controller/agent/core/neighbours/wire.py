"""The packets between neighbours. `docs/protocol.md` describes them."""

import hmac
import struct
from collections.abc import Iterator
from functools import lru_cache
from ipaddress import IPv4Address
from typing import NamedTuple

from controller.formats.values import to_name

_MAGIC = b"wr3\x02"
_HEAD = struct.Struct("!4s8sI8sIBHBBI")
_ITEM = struct.Struct("!BH")
_IDENTITY = struct.Struct("!4s4s6sIB")
_NOTICE = struct.Struct("!8sIBII")
_IDENTITY_ITEM, _NOTICE_ITEM = 1, 2
TAG = 16
MAX_PACKET = 1200
MAX_LINKS_DOWN = 250
"""A notice with no more than this fits a packet."""
NOBODY = bytes(8), 0
ON_LINK = 255
"""No router forwards a packet without lowering its TTL, so one that still has this came direct."""
URGENT, WHO, DEAF, LEAVING, TRIAL = 1, 2, 4, 8, 16
"""A probe's flags say: answer at once; send your identity; I have declared this link down, and have
not heard you since; I am stopping; I install no routes."""


class Identity(NamedTuple):
    node: str
    interface: str
    run: bytes
    """These four random bytes tell one run of an agent from another."""
    ipv4: str | None = None
    mac: str = ""
    link: int = 0
    """It is the hash of the link's id, where that is configured."""


class Notice(NamedTuple):
    origin: bytes
    sequence: int
    down: tuple[int, ...] = ()
    """These are the hashes of the origin's own links that are down."""
    has_no_routes: bool = False
    holding: tuple[int, int] | None = None
    """This is the map and the plan by which the origin is answering a failure on its own."""

    @property
    def content(self) -> tuple[object, ...]:
        return self[2:]

    @property
    def size(self) -> int:
        return _ITEM.size + _NOTICE.size + 4 * len(self.down)


class Probe(NamedTuple):
    session: bytes
    serial: int
    echo: tuple[bytes, int] = NOBODY
    flags: int = 0
    period: float = 0.0
    """The sender's next probe follows within so many seconds."""
    loss: float = 0.0
    """This share of the receiver's probes has not reached the sender."""
    crowd: int = 0
    """The sender has so many neighbours. The busier end sets the pace for both."""
    digest: int = 0
    """It sums up the notices that the sender holds."""
    identity: Identity | None = None
    notices: tuple[Notice, ...] = ()
    version: int = 2


class MalformedError(ValueError):
    """It is no probe."""


class WrongKeyError(ValueError):
    """It has the form of a probe, under another key or none."""


@lru_cache(maxsize=4)
def _keyed(key: bytes) -> hmac.HMAC:
    """To set an HMAC up takes OpenSSL longer than to run it over a probe."""
    return hmac.new(key, digestmod="sha256")


def tag(key: bytes | None, body: bytes) -> bytes:
    if not key:
        return b""
    summed = _keyed(key).copy()
    summed.update(body)
    return summed.digest()[:TAG]


_SIGNED = 0x80
"""By this flag, a key at one end only is told from damage."""


def encode(probe: Probe, key: bytes | None) -> bytes:
    head = _MAGIC, probe.session, probe.serial, *probe.echo, probe.flags | _SIGNED * bool(key)
    figures = min(round(100 * probe.period), 0xFFFF), round(250 * probe.loss), probe.crowd
    body = _HEAD.pack(*head, *figures, probe.digest)
    if probe.identity:
        body += _item(_IDENTITY_ITEM, _encode_identity(probe.identity))
    for notice in probe.notices:
        body += _item(_NOTICE_ITEM, encode_notice(notice))
    return body + tag(key, body)


def _item(kind: int, value: bytes) -> bytes:
    return _ITEM.pack(kind, len(value)) + value


def _encode_identity(identity: Identity) -> bytes:
    interface, mac = identity.interface.encode(), bytes.fromhex(identity.mac.replace(":", ""))
    ipv4 = IPv4Address(identity.ipv4 or 0).packed
    fixed = _IDENTITY.pack(identity.run, ipv4, mac, identity.link, len(interface))
    return fixed + interface + identity.node.encode()


def encode_notice(notice: Notice) -> bytes:
    flags = notice.has_no_routes | 2 * (notice.holding is not None)
    fixed = _NOTICE.pack(notice.origin, notice.sequence, flags, *(notice.holding or (0, 0)))
    return fixed + struct.pack(f"!{len(notice.down)}I", *notice.down)


def decode(packet: bytes, key: bytes | None) -> Probe:
    """Nothing past the fixed head is looked at before the key has been checked."""
    if packet[:4] != _MAGIC or not _HEAD.size <= len(packet) <= MAX_PACKET:
        raise MalformedError
    _, session, serial, theirs, echoed, flags, period, loss, *rest = _HEAD.unpack_from(packet)
    body = checked(packet, key, is_signed=bool(flags & _SIGNED))
    identity, notices = None, []
    try:
        for kind, value in _items(body):
            if kind == _IDENTITY_ITEM:
                identity = _decode_identity(value)
            elif kind == _NOTICE_ITEM:
                notices.append(_decode_notice(value))
    except (struct.error, ValueError):
        raise MalformedError from None
    figures = period / 100, min(loss / 250, 1), rest[0], rest[1]
    echo = theirs, echoed
    return Probe(session, serial, echo, flags & ~_SIGNED, *figures, identity, tuple(notices))


def checked(packet: bytes, key: bytes | None, is_signed: bool) -> bytes:
    body = packet[:-TAG] if is_signed else packet
    if not hmac.compare_digest(packet[len(body) :], tag(key, body)):
        raise WrongKeyError
    return body


def _items(body: bytes) -> Iterator[tuple[int, bytes]]:
    """An item of an unknown kind is from a later release, and is passed over."""
    at = _HEAD.size
    while at != len(body):
        kind, length = _ITEM.unpack_from(body, at)
        at += _ITEM.size + length
        if at > len(body):
            raise MalformedError
        yield kind, body[at - length : at]


def _decode_identity(value: bytes) -> Identity:
    run, packed, mac, link, length = _IDENTITY.unpack_from(value)
    names = value[_IDENTITY.size :]
    interface, node = to_name(names[:length].decode(), 15), to_name(names[length:].decode())
    address = IPv4Address(packed)
    is_host = not (address.is_unspecified or address.is_multicast or address.is_loopback)
    return Identity(node, interface, run, str(address) if is_host else None, mac.hex(":"), link)


def _decode_notice(value: bytes) -> Notice:
    origin, sequence, flags, mesh, plan = _NOTICE.unpack_from(value)
    down = tuple(link for (link,) in struct.iter_unpack("!I", value[_NOTICE.size :]))
    if len(down) > MAX_LINKS_DOWN:
        raise MalformedError
    return Notice(origin, sequence, down, bool(flags & 1), (mesh, plan) if flags & 2 else None)
