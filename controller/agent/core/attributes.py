"""Netlink's attributes, each of which is a length, a type and a value."""

import struct

_HEAD, _TYPE_MASK = struct.Struct("=HH"), 0x3FFF


def attributes_in(data: bytes) -> dict[int, bytes]:
    """The values by type, up to the first attribute that is not whole."""
    found, start = {}, 0
    while start + 4 <= len(data):
        length, kind = _HEAD.unpack_from(data, start)
        if length < 4 or start + length > len(data):
            break
        found[kind & _TYPE_MASK] = data[start + 4 : start + length]
        start += length + -length % 4
    return found


def attribute(kind: int, value: bytes) -> bytes:
    return _HEAD.pack(4 + len(value), kind) + value + bytes(-len(value) % 4)
