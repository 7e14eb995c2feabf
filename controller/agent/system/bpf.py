"""Classic socket filters. The numbers are from linux/filter.h."""

import socket
import struct
from array import array
from typing import NamedTuple

BYTE, WORD = 0x30, 0x20
ETHERTYPE, PACKET_TYPE = 2**32 - 0x1000, 2**32 - 0x1000 + 4
"""These places stand for what the kernel knows of a packet."""
_IF_EQUAL, _RETURN, _SO_ATTACH_FILTER = 0x15, 0x06, 26


class Condition(NamedTuple):
    size: int
    place: int
    value: int
    is_equal: bool = True


def let_in_only(sock: socket.socket, conditions: list[Condition], length: int) -> None:
    """The socket gets so many bytes of each packet that meets all the conditions."""
    steps = []
    for i, (size, place, value, is_equal) in enumerate(conditions):
        to_refusal = 2 * (len(conditions) - i) - 1
        jumps = (0, to_refusal) if is_equal else (to_refusal, 0)
        steps += [(size, 0, 0, place), (_IF_EQUAL, *jumps, value)]
    steps += [(_RETURN, 0, 0, length), (_RETURN, 0, 0, 0)]
    code = array("B", b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), code.buffer_info()[0])
    sock.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, program)
