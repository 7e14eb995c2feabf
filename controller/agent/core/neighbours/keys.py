"""The tags by which a packet shows that a holder of a key sent it, from where and to where.

As in RFC 8967, a packet has a tag for each key, each tag covers the addresses and the ports, and
one good tag is enough. Older agents know only a *plain* tag at the end, which covers the packet
alone. It counts only on a packet that has no others, and since it covers those too, nobody can take
them off to pass the packet for an older agent's.

A tag is the first 16 bytes of the HMAC-SHA256 of a zero byte, the source address and port, the
destination address and port, and the packet without its tags and without the flag `SIGNED`. A
probe of version 1 whose sender knows version 2 is answered in version 2, so two agents of this
release never fall back to the plain tag.
"""

import hmac
import struct
from collections.abc import Iterable
from functools import lru_cache
from ipaddress import ip_address
from typing import NamedTuple

from controller.agent.core import older
from controller.agent.core.neighbours import wire
from controller.agent.core.neighbours.wire import FLAGS_AT, HEAD_SIZE, SIGNED, TAG, TAGS_ITEM

MAX_KEYS = 4


class Ends(NamedTuple):
    source: str
    source_port: int
    target: str
    target_port: int


class RefusedError(ValueError):
    """It has the form of a probe. The argument is `key` or `relayed`."""


class Sealed(NamedTuple):
    """It is a packet, taken apart."""

    body: bytes
    tags: tuple[bytes, ...] = ()
    plain: bytes = b""

    @classmethod
    def of(cls, packet: bytes) -> "Sealed":
        if parts := older.split_probe(packet):
            return cls(parts[0], (), parts[1])
        wire.check_head(packet)
        plain, tags = b"", b""
        if packet[FLAGS_AT] & SIGNED:
            packet, plain = _toggled(packet[:-TAG]), packet[-TAG:]
        if packet[HEAD_SIZE : HEAD_SIZE + 1] == bytes([TAGS_ITEM]):
            end = HEAD_SIZE + 3 + int.from_bytes(packet[HEAD_SIZE + 1 : HEAD_SIZE + 3])
            packet, tags = packet[:HEAD_SIZE] + packet[end:], packet[HEAD_SIZE + 3 : end]
        return cls(packet, tuple(tags[i : i + TAG] for i in range(0, len(tags), TAG)), plain)

    def covered(self) -> bytes:
        """This is all that comes before the plain tag."""
        return self._front(has_plain=True)

    def packet(self) -> bytes:
        return self._front(bool(self.plain)) + self.plain

    def _front(self, has_plain: bool) -> bytes:
        if older.split_probe(body := self.body):
            return body
        tags = wire.item(TAGS_ITEM, b"".join(self.tags)) if self.tags else b""
        return (_toggled(body[:HEAD_SIZE]) if has_plain else body[:HEAD_SIZE]) + (
            tags + body[HEAD_SIZE:]
        )


def _toggled(packet: bytes) -> bytes:
    if len(packet) < HEAD_SIZE:
        raise wire.MalformedError
    return packet[:FLAGS_AT] + bytes([packet[FLAGS_AT] ^ SIGNED]) + packet[FLAGS_AT + 1 :]


@lru_cache(maxsize=16)
def _keyed(key: bytes) -> hmac.HMAC:
    """To set an HMAC up takes OpenSSL longer than to run it over a probe."""
    return hmac.new(key, digestmod="sha256")


def tag(key: bytes, covered: bytes) -> bytes:
    summed = _keyed(key).copy()
    summed.update(covered)
    return summed.digest()[:TAG]


@lru_cache(maxsize=512)
def pseudo_header(ends: Ends) -> bytes:
    """No packet begins with a zero, so one kind of tag never passes for the other."""
    places = (ends[:2], ends[2:])
    return b"\0" + b"".join(ip_address(a or 0).packed + struct.pack("!H", p) for a, p in places)


def _lines_of(text: bytes) -> list[bytes]:
    """A line of a PEM file, or the tail of wrapped Base64, would be a key that anybody knows."""
    lines = [line for line in text.split(b"\n") if line.strip() and not line.startswith(b"#")]
    if not 0 < len(lines) <= MAX_KEYS or any(line.startswith(b"-----") for line in lines):
        return [text]
    is_wrapped = len(lines[0]) in (64, 76) and len(lines[-1]) < 16 and len(lines[-1]) % 4 == 0
    return [text] if is_wrapped else lines


class Keys:
    def __init__(self, text: bytes | None) -> None:
        """`text` is that of the key file. A key is known by its position in `all`."""
        self.lines = _lines_of(text) if text else []
        self.all = self.lines + [text] * (self.lines != [text]) if text else []
        """An older agent takes the whole text for one key."""
        self._turn = 0

    def seal(self, body: bytes, ends: Ends, only: int | None, plain: Iterable[int]) -> bytes:
        """With `only`, there is a tag for that key alone. `plain` has at most one position."""
        if not self.all:
            return body
        covered = pseudo_header(ends) + body
        keys = self.lines if only is None else [self.all[only]]
        sealed = Sealed(body, tuple(tag(key, covered) for key in keys))
        for position in plain:
            sealed = sealed._replace(plain=tag(self.all[position], sealed.covered()))
        return sealed.packet()

    def guess(self) -> int:
        """An older agent that has not been heard may have any of the keys."""
        self._turn += 1
        return self._turn % max(len(self.all), 1)

    def check(self, sealed: Sealed, ends: Ends) -> int | None:
        """Returns the position of a key that the sender has, or raises a `RefusedError`."""
        if not (self.all or sealed.tags or sealed.plain):
            return None
        covered = pseudo_header(ends) + sealed.body
        for position, key in enumerate(self.all if sealed.tags else ()):
            wanted = tag(key, covered)
            if any(hmac.compare_digest(wanted, each) for each in sealed.tags):
                return position
        for position, key in enumerate(self.all if sealed.plain else ()):
            if hmac.compare_digest(sealed.plain, tag(key, sealed.covered())):
                if sealed.tags:
                    raise RefusedError("relayed")
                return position
        raise RefusedError("key")
