"""The packets between neighbours. `docs/protocol.md` describes them."""

import hmac
import struct
from collections.abc import Iterator
from functools import lru_cache
from ipaddress import IPv4Address
from math import ceil
from typing import NamedTuple

from controller.formats.values import to_name

_MAGIC = b"wr3\x02"
_HEAD = struct.Struct("!4s8sI8sIBHBBI")
_ITEM = struct.Struct("!BH")
_IDENTITY = struct.Struct("!4s4s6sIB")
_ADVERT, _COUNT = struct.Struct("!6sBI"), struct.Struct("!I")
_IDENTITY_ITEM, _ADVERT_ITEM, _HELLOS_ITEM = 1, 3, 4
TAG = 16
MAX_PACKET = 1200
ROOM_FOR_ADVERTS = MAX_PACKET - _HEAD.size - _ITEM.size - _COUNT.size - TAG
NOBODY = bytes(8), 0
HELLO = bytes(8)
"""A hello has this session. In place of an echo it has its sender's run and busy links."""
ON_LINK = 255
"""No router forwards a packet without lowering its TTL, so one that still has this came direct."""
URGENT, WHO, DEAF, LEAVING, TRIAL, LINK_STATE, BUSY = 1, 2, 4, 8, 16, 32, 64
"""A probe's flags say: answer at once; send your identity; I have declared this link down, and have
not heard you since; I am stopping; I install no routes; I flood advertisements; I am sending
traffic over this link."""


class Identity(NamedTuple):
    node: str
    interface: str
    run: bytes
    """These four random bytes tell one run of an agent from another."""
    ipv4: str | None = None
    mac: str = ""
    link: int = 0
    """It is the hash of the link's id, where that is configured."""


class Advert(NamedTuple):
    """It is one part of what its origin says. `linkstate.statement` reads the body."""

    origin: bytes
    part: int
    sequence: int
    body: bytes

    @property
    def size(self) -> int:
        return _ITEM.size + _ADVERT.size + len(self.body)

    def encoded(self) -> bytes:
        return _ADVERT.pack(*self[:3]) + self.body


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
    """The sender has so many neighbours. It is a share of the channel's budget."""
    digest: int = 0
    """It sums up the sender's map."""
    identity: Identity | None = None
    adverts: tuple[Advert, ...] = ()
    hellos: int | None = None
    """The sender has sent so many hellos."""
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
    figures = min(ceil(100 * probe.period - 1e-6), 0xFFFF), round(250 * probe.loss), probe.crowd
    body = _HEAD.pack(*head, *figures, probe.digest)
    if probe.identity:
        body += item(_IDENTITY_ITEM, _encode_identity(probe.identity))
    for advert in probe.adverts:
        body += item(_ADVERT_ITEM, advert.encoded())
    if probe.hellos is not None:
        body += item(_HELLOS_ITEM, _COUNT.pack(probe.hellos))
    return body + tag(key, body)


def item(kind: int, value: bytes) -> bytes:
    return _ITEM.pack(kind, len(value)) + value


def _encode_identity(identity: Identity) -> bytes:
    interface, mac = identity.interface.encode(), bytes.fromhex(identity.mac.replace(":", ""))
    ipv4 = IPv4Address(identity.ipv4 or 0).packed
    fixed = _IDENTITY.pack(identity.run, ipv4, mac, identity.link, len(interface))
    return fixed + interface + identity.node.encode()


def decode(packet: bytes, key: bytes | None) -> Probe:
    """Nothing past the fixed head is looked at before the key has been checked."""
    if packet[:4] != _MAGIC or not _HEAD.size <= len(packet) <= MAX_PACKET:
        raise MalformedError
    _, session, serial, theirs, echoed, flags, period, loss, *rest = _HEAD.unpack_from(packet)
    body = checked(packet, key, is_signed=bool(flags & _SIGNED))
    identity, adverts, hellos = None, [], None
    try:
        for kind, value in items_in(body, _HEAD.size):
            if kind == _IDENTITY_ITEM:
                identity = _decode_identity(value)
            elif kind == _ADVERT_ITEM:
                adverts.append(Advert._make((*_ADVERT.unpack_from(value), value[_ADVERT.size :])))
            elif kind == _HELLOS_ITEM:
                (hellos,) = _COUNT.unpack(value)
    except (struct.error, ValueError):
        raise MalformedError from None
    figures = period / 100, min(loss / 250, 1), rest[0], rest[1]
    items = identity, tuple(adverts), hellos
    return Probe(session, serial, (theirs, echoed), flags & ~_SIGNED, *figures, *items)


def checked(packet: bytes, key: bytes | None, is_signed: bool) -> bytes:
    body = packet[:-TAG] if is_signed else packet
    if not hmac.compare_digest(packet[len(body) :], tag(key, body)):
        raise WrongKeyError
    return body


def items_in(body: bytes, at: int = 0) -> Iterator[tuple[int, bytes]]:
    """An item of an unknown kind is from another release, and is passed over."""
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
