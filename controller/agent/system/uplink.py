"""Pings by the uplink, and counts what it carries.

A ping is written with its own IP header and handed to the uplink's router, from a socket that is
bound to the uplink. The kernel then looks up only the way to that router, so no route or rule for
the host itself can send the ping elsewhere.
"""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from controller.agent.config import version_of
from controller.agent.core.actions import CheckUplink, ReadUplink
from controller.agent.core.events import UplinkAnswered, UplinkRead
from controller.agent.system import bpf
from controller.agent.system.netlink import FAMILIES
from controller.agent.system.udp import BATCH, ECHO_REQUEST, ICMP, checksum, hear_only_replies

HOP_LIMIT = 64
# These are from linux/in6.h, linux/if_packet.h and linux/if_ether.h.
_IPV6_HDRINCL, _SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 36, 263, 6, 23
_ETH_P_ALL = 3


class UplinkSockets:
    def __init__(self, indices: dict[str, int]) -> None:
        self._indices = indices
        self._bound: dict[int, tuple[str, int | None]] = {}
        self._pingers: dict[int, socket.socket] = {}
        self._counters: dict[int, socket.socket] = {}

    @property
    def sockets(self) -> list[socket.socket]:
        return list(self._pingers.values())

    def close(self) -> None:
        for version in (4, 6):
            self._unbind(version)

    def _unbind(self, version: int) -> None:
        self._bound.pop(version, None)
        for sockets in (self._pingers, self._counters):
            if sock := sockets.pop(version, None):
                sock.close()

    def _bind(self, version: int, name: str) -> None:
        """PPP makes a new interface of the same name for every session."""
        if self._bound.get(version) != (place := (name, self._indices.get(name))):
            self._unbind(version)
            self._pingers[version] = _pinger(version, name)
            self._bound[version] = place
            # Where packet sockets are not allowed, the pings alone decide.
            with suppress(OSError):
                self._counters[version] = _counter(version, name)

    def read(self, action: ReadUplink) -> UplinkRead:
        arrivals, error = [], None
        for version, name in action.watched:
            try:
                self._bind(version, name)
            except PermissionError:
                error = "the agent needs CAP_NET_RAW to ping"
            except OSError:
                # The interface has just gone, as the core is about to hear.
                continue
            if counter := self._counters.get(version):
                statistics = counter.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
                arrivals.append((version, struct.unpack("2I", statistics)[0]))
        return UplinkRead(arrivals, _octets(action.counted) if action.counted else None, error)

    def ping(self, check: CheckUplink) -> None:
        version = version_of(check.address)
        is_direct = not check.router or version_of(check.router) != version
        flags = socket.MSG_DONTROUTE if version == 4 and not is_direct else 0
        # A ping that cannot be sent is a ping that is lost.
        with suppress(OSError):
            self._bind(version, check.interface)
            to = check.address if is_direct else check.router
            self._pingers[version].sendto(_packet(version, check), flags, (to, 0))

    def receive(self, sock: socket.socket) -> Iterator[UplinkAnswered]:
        for _ in range(BATCH):
            try:
                packet, sender = sock.recvfrom(128)
            except OSError:
                return
            header = 4 * (packet[0] & 15) if sock.family == socket.AF_INET else 0
            yield UplinkAnswered(sender[0].partition("%")[0], packet[header + 8 :])


def _pinger(version: int, name: str) -> socket.socket:
    sock = socket.socket(FAMILIES[version], socket.SOCK_RAW | socket.SOCK_NONBLOCK, ICMP[version])
    try:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
    except OSError:
        sock.close()
        raise
    # The pings go ahead of the traffic that is queued in this router.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
    if version == 4:
        sock.setsockopt(socket.IPPROTO_IP, socket.IP_HDRINCL, 1)
    else:
        sock.setsockopt(socket.IPPROTO_IPV6, _IPV6_HDRINCL, 1)
    hear_only_replies(sock, version)
    return sock


def _packet(version: int, check: CheckUplink) -> bytes:
    """The kernel completes an IPv4 header: the source, the length, the id and the checksum."""
    target = socket.inet_pton(FAMILIES[version], check.address)
    # The identifier stays the same, so that a NAT needs one entry for all the pings to a host.
    message = bytes([ECHO_REQUEST[version], 0, 0, 0]) + check.payload[:2] + check.payload[-2:]
    message += check.payload
    if version == 4:
        header, summed = struct.pack("!B7xBB6x4s", 0x45, HOP_LIMIT, ICMP[4], target), message
    else:
        ends = socket.inet_pton(socket.AF_INET6, check.source or "") + target
        header = struct.pack("!B3xHBB", 0x60, len(message), ICMP[6], HOP_LIMIT) + ends
        summed = ends + struct.pack("!II", len(message), ICMP[6]) + message
    return header + message[:2] + checksum(summed) + message[4:]


def _counter(version: int, name: str) -> socket.socket:
    """It is never read. The kernel counts what passes its filter, and drops that for lack of room.

    The filter passes unicast that has crossed a router, which rules out the modem's own packets and
    those of its LAN. It passes no ICMP, with which a router reports that the line is dead.
    """
    ethertype, protocol_at, hops_at = (0x0800, 9, 8) if version == 4 else (0x86DD, 6, 7)
    conditions = [
        bpf.Condition(bpf.WORD, bpf.ETHERTYPE, ethertype),
        bpf.Condition(bpf.WORD, bpf.PACKET_TYPE, socket.PACKET_HOST),
        bpf.Condition(bpf.BYTE, protocol_at, ICMP[version], is_equal=False),
        *(bpf.Condition(bpf.BYTE, hops_at, first, is_equal=False) for first in (64, 128, 255)),
    ]
    sock = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)
    try:
        bpf.let_in_only(sock, conditions, 1)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
        # In this form the socket sees each packet before IP does, so no packet has to be copied.
        sock.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        sock.bind((name, _ETH_P_ALL))
    except OSError:
        sock.close()
        raise
    return sock


def _octets(names: list[str]) -> tuple[int, int] | None:
    """Returns the bytes that these interfaces have received, and those that they have sent."""
    with suppress(OSError):
        rows = (
            line.rpartition(":")
            for line in Path("/proc/thread-self/net/dev").read_text().splitlines()
        )
        found = [figures.split() for name, _, figures in rows if name.strip() in names]
        return sum(int(each[0]) for each in found), sum(int(each[8]) for each in found)
    return None
