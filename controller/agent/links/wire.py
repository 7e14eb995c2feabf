"""The packets between neighbours. `docs/protocol.md` describes them."""

import hmac
import struct
from collections.abc import Iterator
from enum import IntFlag
from ipaddress import IPv4Address
from typing import NamedTuple

from controller.formats.values import to_name

_MAGIC_1, _MAGIC_2 = b"wr3\x01", b"wr3\x02"
_VERSION_1 = struct.Struct("!4s8sQ8sQ")
_VERSION_2 = struct.Struct("!4s8sI8sIBHBBI")
_ITEM = struct.Struct("!BH")
_IDENTITY = struct.Struct("!4s4s6sIB")
_NOTICE = struct.Struct("!8sIBII")
_IDENTITY_ITEM, _NOTICE_ITEM = 1, 2
_TAG = 16
MAX_PACKET = 1200
MAX_LINKS_DOWN = 250
"""In one notice, so that it fits a packet."""
NOBODY = bytes(8), 0


class Flags(IntFlag):
    URGENT = 1
    """Answer at once."""
    WHO = 2
    """Send your identity."""
    DEAF = 4
    """I have declared this link down, and have not heard you since."""
    LEAVING = 8
    TRIAL = 16
    """I install no routes."""


class Identity(NamedTuple):
    node: str
    interface: str
    run: bytes
    """Four random bytes that tell one run of an agent from another."""
    ipv4: str | None = None
    mac: str = ""
    link: int = 0
    """The hash of the link's id, where that is configured."""


class Notice(NamedTuple):
    origin: bytes
    sequence: int
    down: tuple[int, ...] = ()
    """The hashes of the origin's own links that are down."""
    unsteered: bool = False
    """Whether the origin has none of wr3's routes."""
    view: tuple[int, int] | None = None
    """The mesh and the plan by which the origin is answering a failure on its own."""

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
    """Seconds until the sender's next probe, at most."""
    loss: float = 0.0
    """Of what the receiver of this probe has sent."""
    crowd: int = 0
    """How many neighbours the sender has. The busier end sets the pace for both."""
    digest: int = 0
    """Of the sender's notices."""
    identity: Identity | None = None
    notices: tuple[Notice, ...] = ()
    version: int = 2


class MalformedError(ValueError):
    """It is no probe."""


class WrongKeyError(ValueError):
    """It has the form of a probe, under another key or none."""


def _tag(key: bytes | None, body: bytes) -> bytes:
    return hmac.digest(key, body, "sha256")[:_TAG] if key else b""


_SIGNED = 0x80
"""In the flags, so that a key at one end only is told from damage."""


def encode(probe: Probe, key: bytes | None) -> bytes:
    if probe.version == 1:
        body = _VERSION_1.pack(_MAGIC_1, probe.session, probe.serial, *probe.echo)
        return body + _tag(key, body)
    head = _MAGIC_2, probe.session, probe.serial, *probe.echo, probe.flags | _SIGNED * bool(key)
    figures = min(round(100 * probe.period), 0xFFFF), round(250 * probe.loss), probe.crowd
    body = _VERSION_2.pack(*head, *figures, probe.digest)
    if probe.identity:
        body += _item(_IDENTITY_ITEM, _encode_identity(probe.identity))
    for notice in probe.notices:
        body += _item(_NOTICE_ITEM, encode_notice(notice))
    return body + _tag(key, body)


def _item(kind: int, value: bytes) -> bytes:
    return _ITEM.pack(kind, len(value)) + value


def _encode_identity(identity: Identity) -> bytes:
    interface, mac = identity.interface.encode(), bytes.fromhex(identity.mac.replace(":", ""))
    ipv4 = IPv4Address(identity.ipv4 or 0).packed
    fixed = _IDENTITY.pack(identity.run, ipv4, mac, identity.link, len(interface))
    return fixed + interface + identity.node.encode()


def encode_notice(notice: Notice) -> bytes:
    flags = notice.unsteered | 2 * (notice.view is not None)
    fixed = _NOTICE.pack(notice.origin, notice.sequence, flags, *(notice.view or (0, 0)))
    return fixed + struct.pack(f"!{len(notice.down)}I", *notice.down)


def decode(packet: bytes, key: bytes | None) -> Probe:
    """Nothing past the fixed head is looked at before the key has been checked."""
    if packet[:4] == _MAGIC_1 and len(packet) - _VERSION_1.size in (0, _TAG):
        body = _checked(packet, key, is_signed=len(packet) > _VERSION_1.size)
        _, session, serial, echoed_session, echoed = _VERSION_1.unpack(body)
        return Probe(session, serial, (echoed_session, echoed), version=1)
    if packet[:4] != _MAGIC_2 or not _VERSION_2.size <= len(packet) <= MAX_PACKET:
        raise MalformedError
    _, session, serial, theirs, echoed, flags, period, loss, *rest = _VERSION_2.unpack_from(packet)
    body = _checked(packet, key, is_signed=bool(flags & _SIGNED))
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


def _checked(packet: bytes, key: bytes | None, is_signed: bool) -> bytes:
    body = packet[:-_TAG] if is_signed else packet
    if not hmac.compare_digest(packet[len(body) :], _tag(key, body)):
        raise WrongKeyError
    return body


def _items(body: bytes) -> Iterator[tuple[int, bytes]]:
    """An item of an unknown kind is from a later release, and is passed over."""
    at = _VERSION_2.size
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
