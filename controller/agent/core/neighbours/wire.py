"""The packets between neighbours. They are UDP, and their numbers are big-endian.

A probe has these fields, with their sizes in bytes:

    magic    4     "wr3" and the version, 2
    session  8     random for each neighbour and run
    serial   4     a count of the probes sent to that neighbour
    echo     8, 4  the last session and serial heard from it
    flags    1
    period   2     hundredths of a second until the next probe, at most
    loss     1     of the receiver's probes, in 250ths
    crowd    1     how many neighbours the sender has
    digest   4     of the sender's live map
    items    any   each a kind (1), a length (2) and a value; unknown kinds are passed over
    tag      16    only with the flag `SIGNED`: the plain tag, which `keys` explains

The kinds of item are 1, the sender's identity; 3, an advertisement; 4, the number of hellos sent;
5, the tags, which come first; 6, the marks; and 7, an address whose echoes are lost. A hello is a
probe with a session of zeros, sent to ff02::1 or 224.0.0.1.

On configured links an agent begins with version 1, the first release's probe. That has only the
magic, the session, the echo and the tag, with serials of 8 bytes, and is sent every
`probe_interval`. A session that begins with "w2" lets the other end switch to version 2.
"""

import struct
from collections.abc import Iterator
from ipaddress import IPv4Address, ip_address
from math import ceil
from typing import NamedTuple

from controller.formats.values import to_name

_MAGIC = b"wr3\x02"
_HEAD = struct.Struct("!4s8sI8sIBHBBI")
_ITEM = struct.Struct("!BH")
_IDENTITY = struct.Struct("!4s4s6sIB")
_ADVERT, _COUNT = struct.Struct("!6sBI"), struct.Struct("!I")
_IDENTITY_ITEM, _ADVERT_ITEM, _HELLOS_ITEM, TAGS_ITEM, _MARKS_ITEM, _LOST_ITEM = 1, 3, 4, 5, 6, 7
HEAD_SIZE, FLAGS_AT, TAG = _HEAD.size, 28, 16
SIGNED = 0x80
"""This flag says that a plain tag follows. Only `keys` sees it."""
MAX_PACKET = 1232
"""It fits the least MTU that IPv6 allows."""
ROOM_FOR_ADVERTS = MAX_PACKET - HEAD_SIZE - 5 * _ITEM.size - (_COUNT.size + TAG + 1 + 4 + 16)
"""The rest is for the count of hellos, one tag, the marks and two lost echoes."""
NOBODY = bytes(8), 0
HELLO = bytes(8)
"""A hello has this session. In place of an echo it has its sender's run and busy links."""
ON_LINK = 255
"""No router forwards a packet without lowering its TTL, so one that still has this came direct."""
URGENT, WHO, DEAF, LEAVING, TRIAL, LINK_STATE, BUSY = 1, 2, 4, 8, 16, 32, 64
"""A probe's flags say: answer at once; send your identity; I have declared this link down, and have
not heard you since; I am stopping; I install no routes; I flood advertisements; I am sending
traffic over this link."""
BACKUP, IGNORED, TESTING = 1, 2, 4
"""A probe's marks say: this link is a backup; I am told not to use you; I do not know yet whether
you forward."""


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
    marks: int = 0
    lost_echoes: tuple[str, ...] = ()
    """The sender's echoes to these addresses of its own do not come back from the receiver."""


class MalformedError(ValueError):
    """It is no probe."""


def encode(probe: Probe) -> bytes:
    head = _MAGIC, probe.session, probe.serial, *probe.echo, probe.flags
    figures = min(ceil(100 * probe.period - 1e-6), 0xFFFF), round(250 * probe.loss), probe.crowd
    body = _HEAD.pack(*head, *figures, probe.digest)
    if probe.identity:
        body += item(_IDENTITY_ITEM, _encode_identity(probe.identity))
    for advert in probe.adverts:
        body += item(_ADVERT_ITEM, advert.encoded())
    if probe.hellos is not None:
        body += item(_HELLOS_ITEM, _COUNT.pack(probe.hellos))
    if probe.marks:
        body += item(_MARKS_ITEM, bytes([probe.marks]))
    for address in probe.lost_echoes:
        body += item(_LOST_ITEM, ip_address(address).packed)
    return body


def item(kind: int, value: bytes) -> bytes:
    return _ITEM.pack(kind, len(value)) + value


def _encode_identity(identity: Identity) -> bytes:
    interface, mac = identity.interface.encode(), bytes.fromhex(identity.mac.replace(":", ""))
    ipv4 = IPv4Address(identity.ipv4 or 0).packed
    fixed = _IDENTITY.pack(identity.run, ipv4, mac, identity.link, len(interface))
    return fixed + interface + identity.node.encode()


def check_head(packet: bytes) -> None:
    if packet[:4] != _MAGIC or not HEAD_SIZE <= len(packet) <= MAX_PACKET:
        raise MalformedError


def decode(body: bytes) -> Probe:
    """`body` is a packet without its tags."""
    check_head(body)
    _, session, serial, theirs, echoed, flags, period, loss, *rest = _HEAD.unpack_from(body)
    identity, adverts, hellos, marks, lost = None, [], None, 0, {}
    try:
        for kind, value in items_in(body, HEAD_SIZE):
            if kind == _IDENTITY_ITEM:
                identity = _decode_identity(value)
            elif kind == _ADVERT_ITEM:
                adverts.append(Advert._make((*_ADVERT.unpack_from(value), value[_ADVERT.size :])))
            elif kind == _HELLOS_ITEM:
                (hellos,) = _COUNT.unpack(value)
            elif kind == _MARKS_ITEM:
                (marks,) = value[:1]
            elif kind == _LOST_ITEM:
                lost[len(value)] = str(ip_address(value))
    except (struct.error, ValueError):
        raise MalformedError from None
    figures = period / 100, min(loss / 250, 1), rest[0], rest[1]
    items = identity, tuple(adverts), hellos
    findings = marks, tuple(lost.values())
    return Probe(session, serial, (theirs, echoed), flags, *figures, *items, 2, *findings)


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
