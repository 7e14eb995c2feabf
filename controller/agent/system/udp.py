"""Sends and receives probes and pings, on one link and no further."""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import Datagram
from controller.agent.core.events import Heard, Pong
from controller.agent.core.neighbours.wire import MAX_PACKET, ON_LINK
from controller.agent.system.netlink import FAMILIES
from controller.errors import InputError

NETWORK_CONTROL = 0xC0
BATCH = 32
"""After this many packets from one socket, the loop turns to its other work."""
# These are from linux/in.h, linux/icmp.h and linux/icmpv6.h. Python 3.11 names none of them.
_IP_PKTINFO, _IP_RECVTTL, _SOL_RAW, _ICMP_FILTER = 8, 12, 255, 1
_MSG_CONFIRM = 0x800
_MSG_DONTROUTE = int(socket.MSG_DONTROUTE)
"""It is a plain number, since combining an enum's flags is slow for every packet."""
_ICMP = {4: socket.IPPROTO_ICMP, 6: socket.IPPROTO_ICMPV6}
_ECHO_REQUEST, _ECHO_REPLY = {4: 8, 6: 128}, {4: 0, 6: 129}
_OPTIONS = {
    4: (
        socket.IPPROTO_IP,
        {socket.IP_TTL: ON_LINK, socket.IP_TOS: NETWORK_CONTROL, _IP_PKTINFO: 1, _IP_RECVTTL: 1},
    ),
    6: (
        socket.IPPROTO_IPV6,
        {
            socket.IPV6_UNICAST_HOPS: ON_LINK,
            socket.IPV6_TCLASS: NETWORK_CONTROL,
            socket.IPV6_RECVPKTINFO: 1,
            socket.IPV6_RECVHOPLIMIT: 1,
        },
    ),
}
_UDP_OPTIONS = {
    4: {socket.IP_MULTICAST_TTL: ON_LINK, socket.IP_MULTICAST_LOOP: 0},
    6: {socket.IPV6_MULTICAST_HOPS: ON_LINK, socket.IPV6_MULTICAST_LOOP: 0, socket.IPV6_V6ONLY: 1},
}


class Udp:
    def __init__(self, config: AgentConfig, indices: dict[str, int]) -> None:
        self._config, self._indices = config, indices
        self._by_use: dict[tuple[int, bool], socket.socket] = {}
        self.sockets: dict[socket.socket, tuple[int, bool]] = {}
        """Each has an IP version, and is either for pings or for probes."""

    def open(self) -> None:
        config = self._config
        addresses = [address for link in config.probed for address in link.addresses]
        for version in sorted({4, 6} if config.discovers else set(map(version_of, addresses))):
            for is_ping, sock in ((False, self._udp(version)), (True, _icmp(version))):
                if sock:
                    self._by_use[version, is_ping], self.sockets[sock] = sock, (version, is_ping)

    @property
    def can_ping(self) -> bool:
        return all((version, True) in self._by_use for version, _ in self._by_use)

    def close(self) -> None:
        for sock in self.sockets:
            sock.close()

    def _udp(self, version: int) -> socket.socket | None:
        try:
            sock = _prepared(socket.socket(FAMILIES[version], socket.SOCK_DGRAM), version)
        except OSError:
            # The kernel has no IPv6.
            return None
        for option, value in _UDP_OPTIONS[version].items():
            sock.setsockopt(_OPTIONS[version][0], option, value)
        try:
            sock.bind(("", self._config.probe_port))
        except OSError as error:
            sock.close()
            raise InputError(f"probe_port: cannot listen on it: {error.strerror}") from None
        return sock

    def send(self, datagram: Datagram) -> None:
        name, address, payload, is_ping, confirms, source = datagram
        version, index = version_of(address), self._indices.get(name)
        if not (index and (sock := self._by_use.get((version, is_ping)))):
            return
        if version == 4:
            via = socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("I8x", index)
        else:
            own = socket.inet_pton(socket.AF_INET6, source) if source else b""
            via = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16sI", own, index)
        packet = _echo_request(version, payload) if is_ping else payload
        target = address, 0 if is_ping else self._config.probe_port
        # A packet that cannot be sent is a packet that is lost, and is dealt with as one.
        with suppress(OSError):
            sock.sendmsg(
                [packet], [via], _MSG_DONTROUTE | (_MSG_CONFIRM if confirms else 0), target
            )

    def receive(self, sock: socket.socket) -> Iterator[Heard | Pong]:
        version, is_ping = self.sockets[sock]
        for _ in range(BATCH):
            try:
                packet, extras, _, sender = sock.recvmsg(MAX_PACKET + 1, 128)
            except OSError:
                return
            index, ttl = _arrival(extras)
            name = next((name for name, each in self._indices.items() if each == index), "")
            address = sender[0].partition("%")[0]
            if not is_ping:
                yield Heard(name, address, packet, ttl)
                continue
            has_header = version == 4 and sock.type == socket.SOCK_RAW
            message = packet[4 * (packet[0] & 15) :] if has_header else packet
            if message[:1] == bytes([_ECHO_REPLY[version]]):
                yield Pong(name, address, message[8:])


def _arrival(extras: list[tuple[int, int, bytes]]) -> tuple[int, int]:
    """Returns the index of the interface on which a packet arrived, and its TTL."""
    index = hops = 0
    for level, kind, data in extras:
        if (level, kind) == (socket.IPPROTO_IP, _IP_PKTINFO):
            (index,) = struct.unpack_from("I", data)
        elif (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
            (index,) = struct.unpack_from("16xI", data)
        else:
            (hops,) = struct.unpack_from("i", data)
    return index, hops


def _prepared(sock: socket.socket, version: int) -> socket.socket:
    level, options = _OPTIONS[version]
    for option, value in options.items():
        sock.setsockopt(level, option, value)
    # Probes go ahead of the traffic in the queue, or a busy link would pass for a dead one.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
    sock.setblocking(False)
    return sock


def _icmp(version: int) -> socket.socket | None:
    """Tries the kind of socket that needs no privilege, and then a raw one."""
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
        with suppress(OSError):
            sock = _prepared(socket.socket(FAMILIES[version], kind, _ICMP[version]), version)
            if kind == socket.SOCK_RAW:
                words = [0xFFFFFFFF] * (1 if version == 4 else 8)
                words[_ECHO_REPLY[version] // 32] ^= 1 << _ECHO_REPLY[version] % 32
                level = _SOL_RAW if version == 4 else socket.IPPROTO_ICMPV6
                sock.setsockopt(level, _ICMP_FILTER, struct.pack(f"{len(words)}I", *words))
            return sock
    return None


def _echo_request(version: int, payload: bytes) -> bytes:
    message = bytes([_ECHO_REQUEST[version]]) + bytes(7) + payload
    # The Internet checksum is the sum of 16-bit words, which is the whole number modulo 65,535.
    checksum = -int.from_bytes(message) % 0xFFFF
    return message[:2] + checksum.to_bytes(2) + message[4:]
