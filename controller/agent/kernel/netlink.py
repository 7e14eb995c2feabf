"""Route netlink, with pyroute2's messages on a plain socket.

pyroute2's own sockets take 0.7 ms for each route, and a failover changes dozens. The kernel has
answered by the time that `send` returns, so messages that are already encoded can go in one call.
"""

import asyncio
import errno
import os
import socket
import struct
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from pyroute2.netlink import NLM_F_DUMP, NLM_F_REQUEST, NLMSG_DONE, NLMSG_ERROR, nlmsg

RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP = 104, 105, 106
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
WRITE_BATCH = 64
"""The refusals of so many messages fit the socket's buffer."""
_HEADER = struct.Struct("=IHHII")


class NexthopMessage(nlmsg):  # type: ignore[misc]
    """From linux/nexthop.h. pyroute2 has no class for it."""

    prefix = "NHA_"
    fields = (("family", "B"), ("scope", "B"), ("proto", "B"), ("_", "B"), ("flags", "I"))
    nla_map = (
        (1, "NHA_ID", "uint32"),
        (2, "NHA_GROUP", "cdata"),
        (5, "NHA_OIF", "uint32"),
        (6, "NHA_GATEWAY", "ipaddr"),
    )


class Raw(NamedTuple):
    kind: int
    sequence: int
    sender: int
    """The port of the socket whose request caused it."""
    data: bytes

    def decoded(self, form: Any) -> Any:
        message = form(self.data)
        message.decode()
        return message

    @property
    def error(self) -> int:
        return -int(struct.unpack_from("=i", self.data, _HEADER.size)[0])


def encoded(
    form: Any, kind: int, flags: int, attributes: dict[str, Any], /, **fields: int
) -> bytes:
    """Attributes that are None are left out."""
    message = form()
    message["header"].update(type=kind, flags=NLM_F_REQUEST | flags)
    message.update(fields)
    message["attrs"] = [(name, value) for name, value in attributes.items() if value is not None]
    message.encode()
    return bytes(message.data)


class Netlink:
    def __init__(self, groups: int = 0) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
        self.socket.setblocking(False)
        self.socket.bind((0, groups))
        self.port: int = self.socket.getsockname()[0]

    def close(self) -> None:
        self.socket.close()

    def waiting(self) -> Iterator[Raw]:
        with suppress(BlockingIOError):
            while data := self.socket.recv(2**16):
                while data:
                    length, kind, _, sequence, sender = _HEADER.unpack_from(data)
                    yield Raw(kind, sequence, sender, data[:length])
                    data = data[(length + 3) & ~3 :]

    def write(self, messages: Sequence[bytes]) -> dict[int, int]:
        """Returns the errors, by the position of the message. One holds up no other."""
        errors: dict[int, int] = {}
        for first in range(0, len(messages), WRITE_BATCH):
            batch = enumerate(messages[first : first + WRITE_BATCH], first)
            self.socket.send(b"".join(m[:8] + struct.pack("=I", i) + m[12:] for i, m in batch))
            errors |= {raw.sequence: raw.error for raw in self.waiting() if raw.kind == NLMSG_ERROR}
        return errors


async def dump(form: Any, kind: int, family: int = 0) -> AsyncIterator[Any]:
    """A large table takes a while to decode, so other work gets its turns in between."""
    netlink = Netlink()
    try:
        netlink.socket.send(encoded(form, kind, NLM_F_DUMP, {}, family=family))
        for raw in netlink.waiting():
            if raw.kind == NLMSG_ERROR and raw.error not in (errno.EOPNOTSUPP, errno.EAFNOSUPPORT):
                raise OSError(raw.error, os.strerror(raw.error))
            if raw.kind in (NLMSG_DONE, NLMSG_ERROR):
                return
            yield raw.decoded(form)
            await asyncio.sleep(0)
    finally:
        netlink.close()
