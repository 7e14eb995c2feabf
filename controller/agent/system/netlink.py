"""A netlink socket. The numbers in this package are from the kernel's headers in linux/."""

import os
import socket
import struct
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

RTM_NEWLINK, RTM_DELLINK, RTM_GETLINK, RTM_GETADDR = 16, 17, 18, 22
RTM_NEWROUTE, RTM_DELROUTE, RTM_GETROUTE = 24, 25, 26
RTM_NEWRULE, RTM_DELRULE, RTM_GETRULE = 32, 33, 34
RTM_NEWNEXTHOP, RTM_DELNEXTHOP, RTM_GETNEXTHOP = 104, 105, 106
RTA_DST, RTA_OIF, RTA_GATEWAY, RTA_PRIORITY, RTA_PREFSRC = 1, 4, 5, 6, 7
RTA_MULTIPATH, RTA_TABLE, RTA_VIA, RTA_NH_ID = 9, 15, 18, 30
RTA_SRC, RTA_IIF = 2, 3
FRA_DST, FRA_SRC, FRA_IIFNAME, FRA_GOTO, FRA_PRIORITY, FRA_FWMARK = 1, 2, 3, 4, 6, 10
FRA_SUPPRESS_IFGROUP, FRA_SUPPRESS_PREFIXLEN, FRA_FWMASK, FRA_UID_RANGE = 13, 14, 16, 20
FRA_TABLE, FRA_OIFNAME, FRA_PROTOCOL, FIB_RULE_INVERT = 15, 17, 21, 2
NHA_ID, NHA_GROUP, NHA_BLACKHOLE, NHA_OIF, NHA_GATEWAY = 1, 2, 4, 5, 6
NLM_F_REQUEST, NLM_F_REPLACE, NLM_F_DUMP, NLM_F_CREATE = 1, 0x100, 0x300, 0x400
NLMSG_ERROR, NLMSG_DONE, NETLINK_GENERIC = 2, 3, 16
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
ROUTE = struct.Struct("=8BI")
"""It is `rtmsg`, and also has the shape of `fib_rule_hdr`."""
ROUTE_HOP, NEXTHOP, NUMBER = struct.Struct("=HBBi"), struct.Struct("=4BI"), struct.Struct("=I")
HEADER = struct.Struct("=IHHII")
_SO_RCVBUFFORCE = 33
WRITE_BATCH = 64
"""Even if the kernel refuses this many requests, its answers fit the socket's buffer."""


class Request(NamedTuple):
    kind: int
    flags: int
    body: bytes


class Reply(NamedTuple):
    kind: int
    sequence: int
    sender: int
    """It is the port of the socket whose request caused the message."""
    whole: bytes

    @property
    def body(self) -> bytes:
        return self.whole[HEADER.size :]

    @property
    def flags(self) -> int:
        return int(HEADER.unpack_from(self.whole)[2])

    @property
    def error(self) -> int:
        return -int(struct.unpack_from("=i", self.whole, HEADER.size)[0])


def make_room_for_bursts(sock: socket.socket) -> None:
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**20)
    # `rmem_max` caps the usual option, at a few hundred messages.
    with suppress(OSError):
        sock.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**20)


class Netlink:
    def __init__(
        self, protocol: int = socket.NETLINK_ROUTE, groups: int = 0, timeout: float | None = 0
    ) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, protocol)
        make_room_for_bursts(self.socket)
        self.socket.settimeout(timeout)
        self.socket.bind((0, groups))
        self.port: int = self.socket.getsockname()[0]

    def close(self) -> None:
        self.socket.close()

    def _send(self, requests: Sequence[Request], first: int = 0) -> None:
        packed = (
            HEADER.pack(HEADER.size + len(body), kind, NLM_F_REQUEST | flags, i, 0) + body
            for i, (kind, flags, body) in enumerate(requests, first)
        )
        self.socket.send(b"".join(packed))

    def receive(self) -> Iterator[Reply]:
        data, start = self.socket.recv(2**16), 0
        while start < len(data):
            length, kind, _, sequence, sender = HEADER.unpack_from(data, start)
            yield Reply(kind, sequence, sender, data[start : start + length])
            start += (length + 3) & ~3

    def waiting(self) -> Iterator[Reply]:
        with suppress(BlockingIOError):
            while True:
                yield from self.receive()

    def write(self, requests: Sequence[Request]) -> dict[int, int]:
        """Returns the errors by the request's position. A refusal does not stop later requests.

        The kernel has answered by the time that `send` returns, so there is nothing to wait for.
        """
        return {k.sequence: k.error for k in self.answers(requests) if k.kind == NLMSG_ERROR}

    def answers(self, requests: Sequence[Request]) -> Iterator[Reply]:
        """Yields the one reply to each request. Its sequence number is the request's position."""
        for first in range(0, len(requests), WRITE_BATCH):
            self._send(requests[first : first + WRITE_BATCH], first)
            yield from self.waiting()

    def ask(self, request: Request, harmless: Container[int] = ()) -> Iterator[Reply]:
        """Yields the replies to a dump, or the one reply to any other request.

        The socket must be a blocking one.
        """
        self._send([request])
        for reply in self.waiting():
            if reply.kind in (NLMSG_DONE, NLMSG_ERROR):
                if reply.error > 0 and reply.error not in harmless:
                    raise OSError(reply.error, os.strerror(reply.error))
                return
            yield reply
            if request.flags != NLM_F_DUMP:
                return
