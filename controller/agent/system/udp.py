"""Sends and receives probes and pings, on one link and no further.

A packet counts against its socket until it has left the interface. So each interface has sockets of
its own, or one whose queue hangs would fill them for all.
"""

import errno
import fcntl
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import Beat, Datagram
from controller.agent.core.events import Heard, Pong, Troubled
from controller.agent.core.neighbours.wire import MAX_PACKET, ON_LINK
from controller.agent.system.netlink import FAMILIES, make_room_for_bursts
from controller.errors import InputError

NETWORK_CONTROL, LOOPBACK = 0xC0, "127.0.0.1"
MAX_INTERFACES = 128
"""Each takes up to five descriptors, and `select` takes none above 1,023."""
BATCH = 32
"""After this many packets from one socket, the loop turns to its other work."""
# These are from linux/in.h, linux/icmp.h and linux/icmpv6.h. Python 3.11 names none of them.
_IP_PKTINFO, _IP_RECVTTL, _SOL_RAW, _ICMP_FILTER = 8, 12, 255, 1
_MSG_CONFIRM, _SIOCGIFMTU = 0x800, 0x8921
_HEADERS = {4: 28, 6: 48}
"""These are the bytes before a ping's payload."""
_MSG_DONTROUTE = int(socket.MSG_DONTROUTE)
"""It is a plain number, since combining an enum's flags is slow for every packet."""
ICMP = {4: socket.IPPROTO_ICMP, 6: socket.IPPROTO_ICMPV6}
ECHO_REQUEST, _ECHO_REPLY = {4: 8, 6: 128}, {4: 0, 6: 129}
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
        addresses = [address for link in config.probed for address in link.addresses]
        self._versions = sorted({4, 6} if config.discovers else {4, *map(version_of, addresses)})
        self._by_use: dict[tuple[int, int, bool], socket.socket] = {}
        """The keys have an interface's index, which is 0 for sockets that all interfaces share."""
        self.sockets: dict[socket.socket, tuple[int, bool]] = {}
        """Each has an IP version, and is either for pings or for probes."""
        self._is_shared = self.can_ping = False

    def open(self) -> None:
        """Before Linux 5.7 it takes CAP_NET_RAW to tie a socket to an interface."""
        with socket.socket(type=socket.SOCK_DGRAM) as sock:
            try:
                _tied(sock, "lo")
            except OSError:
                self._is_shared = True
        if ping := icmp_socket(4, ""):
            self.can_ping = True
            ping.close()
        try:
            # This one is for the heartbeats.
            self._listen(0, "" if self._is_shared else "lo")
        except OSError as error:
            raise InputError(f"probe_port: cannot listen on it: {error.strerror}") from None

    def follow_interfaces(self) -> Iterator[Troubled]:
        """Call it whenever the interfaces have been read."""
        if self._is_shared or not self.sockets:
            return
        names = [name for name in self._config.mesh_among(self._indices) if name in self._indices]
        wanted = {self._indices[name]: name for name in names[:MAX_INTERFACES]}
        for use in [use for use in self._by_use if use[0] and use[0] not in wanted]:
            del self.sockets[sock := self._by_use.pop(use)]
            sock.close()
        faults = [f"{name} and those after it are too many" for name in names[MAX_INTERFACES:][:1]]
        for index, name in wanted.items():
            try:
                self._listen(index, name)
            except OSError as error:
                if error.errno != errno.ENODEV:
                    faults.append(f"probe_port cannot be had on {name}: {error.strerror}")
        if faults:
            yield Troubled("not_listening", f"some interfaces are not probed: {faults[0]}")

    def close(self) -> None:
        for sock in self.sockets:
            sock.close()

    def _listen(self, index: int, name: str) -> None:
        for version in self._versions:
            if (index, version, False) not in self._by_use:
                self._keep((index, version, False), self._udp(version, name))

    def _keep(self, use: tuple[int, int, bool], sock: socket.socket | None) -> None:
        if sock:
            self._by_use[use], self.sockets[sock] = sock, use[1:]

    def _udp(self, version: int, name: str) -> socket.socket | None:
        try:
            sock = _prepared(socket.socket(FAMILIES[version], socket.SOCK_DGRAM), version)
        except OSError:
            # The kernel has no IPv6.
            return None
        for option, value in _UDP_OPTIONS[version].items():
            sock.setsockopt(_OPTIONS[version][0], option, value)
        # A probe that this socket drops passes for loss on the link, which is then flooded.
        make_room_for_bursts(sock)
        try:
            _tied(sock, name).bind(("", self._config.probe_port))
        except OSError:
            sock.close()
            raise
        return sock

    def send(self, datagram: Datagram) -> None:
        name, address, payload, is_ping, confirms, source, fills_mtu = datagram
        if not (index := self._indices.get(name)):
            return
        version = version_of(address)
        use = 0 if self._is_shared else index, version, is_ping
        if use not in self._by_use and self.can_ping and (*use[:2], False) in self._by_use:
            self._keep(use, icmp_socket(version, "" if self._is_shared else name))
        if not (sock := self._by_use.get(use)):
            return
        via = leaving_by(version, index, source)
        target = address, 0 if is_ping else self._config.probe_port
        # A packet that cannot be sent is a packet that is lost, and is dealt with as one.
        with suppress(OSError):
            if fills_mtu:
                payload = payload.ljust(_mtu_of(sock, name) - _HEADERS[version], b"\0")
            packet = echo_request(version, payload) if is_ping else payload
            sock.sendmsg(
                [packet], [via], _MSG_DONTROUTE | (_MSG_CONFIRM if confirms else 0), target
            )

    def beat(self, beat: Beat) -> None:
        """Its length tells its kind. nftables drops it, which the kernel reports as an error."""
        if sock := self._by_use.get((0, 4, False)):
            with suppress(OSError):
                sock.sendto(bytes(beat.kind), (LOOPBACK, self._config.probe_port))

    def receive(self, sock: socket.socket) -> Iterator[Heard | Pong]:
        version, is_ping = self.sockets[sock]
        for _ in range(BATCH):
            try:
                packet, extras, _, sender = sock.recvmsg(MAX_PACKET + 1, 128)
            except OSError:
                return
            index, ttl, target = _arrival(extras)
            name = next((name for name, each in self._indices.items() if each == index), "")
            address = sender[0].partition("%")[0]
            if not is_ping:
                yield Heard(name, address, packet, ttl, target, sender[1])
                continue
            has_header = version == 4 and sock.type == socket.SOCK_RAW
            message = packet[4 * (packet[0] & 15) :] if has_header else packet
            if message[:1] == bytes([_ECHO_REPLY[version]]):
                yield Pong(name, address, message[8:24])


def leaving_by(version: int, index: int, source: str | None) -> tuple[int, int, bytes]:
    """The ancillary data that give a packet its interface and its source."""
    own = socket.inet_pton(FAMILIES[version], source) if source else b""
    if version == 4:
        return socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("I4s4x", index, own)
    return socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16sI", own, index)


def _arrival(extras: list[tuple[int, int, bytes]]) -> tuple[int, int, str]:
    """Returns the index of the interface on which a packet arrived, its TTL and its target."""
    index, hops, target = 0, 0, ""
    for level, kind, data in extras:
        if (level, kind) == (socket.IPPROTO_IP, _IP_PKTINFO):
            (index,) = struct.unpack_from("I", data)
            target = socket.inet_ntop(socket.AF_INET, data[8:12])
        elif (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
            (index,) = struct.unpack_from("16xI", data)
            target = socket.inet_ntop(socket.AF_INET6, data[:16])
        else:
            (hops,) = struct.unpack_from("i", data)
    return index, hops, target


def _tied(sock: socket.socket, name: str) -> socket.socket:
    if name:
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, name.encode())
    return sock


def _mtu_of(sock: socket.socket, name: str) -> int:
    answer = fcntl.ioctl(sock, _SIOCGIFMTU, struct.pack("16s24x", name.encode()))
    return min(int(struct.unpack_from("16xi", answer)[0]), 0xFFFF)


def _prepared(sock: socket.socket, version: int) -> socket.socket:
    level, options = _OPTIONS[version]
    for option, value in options.items():
        sock.setsockopt(level, option, value)
    # Probes go ahead of the traffic in the queue, or a busy link would pass for a dead one.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
    sock.setblocking(False)
    return sock


def icmp_socket(version: int, name: str) -> socket.socket | None:
    """Tries the kind of socket that needs no privilege, and then a raw one."""
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
        with suppress(OSError):
            sock = _prepared(socket.socket(FAMILIES[version], kind, ICMP[version]), version)
            if kind == socket.SOCK_RAW:
                hear_only_replies(sock, version)
            return _tied(sock, name)
    return None


def hear_only_replies(raw: socket.socket, version: int) -> None:
    words = [0xFFFFFFFF] * (1 if version == 4 else 8)
    words[_ECHO_REPLY[version] // 32] ^= 1 << _ECHO_REPLY[version] % 32
    level = _SOL_RAW if version == 4 else socket.IPPROTO_ICMPV6
    raw.setsockopt(level, _ICMP_FILTER, struct.pack(f"{len(words)}I", *words))


def checksum(data: bytes) -> bytes:
    """The Internet checksum is the sum of 16-bit words, which is the whole number modulo 65,535."""
    return (0xFFFF - int.from_bytes(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2)


def echo_request(version: int, payload: bytes) -> bytes:
    message = bytes([ECHO_REQUEST[version]]) + bytes(7) + payload
    return message[:2] + checksum(message) + message[4:]
