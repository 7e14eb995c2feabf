"""Sends and receives probes and pings, on one link and no further."""

import asyncio
import socket
import struct
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from controller.agent.config import AgentConfig, of_version
from controller.agent.host import Host, is_link_local, version_of
from controller.agent.links.neighbours import Datagram, Neighbours
from controller.agent.links.wire import MAX_PACKET
from controller.errors import InputError

ON_LINK = 255
"""No router forwards a packet without lowering its TTL, so one that still has this came direct."""
NETWORK_CONTROL = 0xC0
BATCH = 32
"""Packets read from one socket before anything else gets a turn."""
# From linux/in.h, linux/icmp.h and linux/icmpv6.h. Python 3.11 names none of them.
_IP_PKTINFO, _IP_RECVTTL, _SOL_RAW, _ICMP_FILTER = 8, 12, 255, 1
_MSG_CONFIRM = 0x800
_MSG_DONTROUTE = int(socket.MSG_DONTROUTE)
"""A plain number, since combining an enum's flags is slow for every packet."""
_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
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


class Sockets:
    def __init__(
        self, config: AgentConfig, host: Host, neighbours: Neighbours, changed: Callable[[], None]
    ) -> None:
        """`changed` is called after each poll in which a neighbour or a notice has changed."""
        self._config, self._host, self._neighbours, self._changed = (
            config,
            host,
            neighbours,
            changed,
        )
        self._sockets: dict[tuple[int, bool], socket.socket] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._seen = 0, 0
        self.can_ping = False

    @contextmanager
    def opened(self) -> Iterator[None]:
        loop, config = asyncio.get_running_loop(), self._config
        versions = (
            {4, 6}
            if config.discovers
            else {version_of(a) for k in config.probed for a in k.addresses}
        )
        with ExitStack() as stack:
            for version in sorted(versions):
                for is_ping, sock in enumerate((self._udp(version), _icmp(version))):
                    if sock:
                        self._sockets[version, bool(is_ping)] = stack.enter_context(sock)
                        loop.add_reader(sock, self._readable, version, bool(is_ping))
                        stack.callback(loop.remove_reader, sock)
            self.can_ping = all((version, True) in self._sockets for version, _ in self._sockets)
            stack.callback(self._stop)
            self.poll()
            yield

    def _stop(self) -> None:
        self._sockets.clear()
        if self._timer:
            self._timer.cancel()

    def _udp(self, version: int) -> socket.socket | None:
        try:
            sock = _prepared(socket.socket(_FAMILIES[version], socket.SOCK_DGRAM), version)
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

    def poll(self) -> None:
        if not self._sockets:
            return
        neighbours, now = self._neighbours, time.monotonic()
        if now >= min(neighbours.deadline, neighbours.notices.deadline):
            self.send(neighbours.poll(now))
        due = min(neighbours.deadline, neighbours.notices.deadline, now + 3600)
        if not self._timer or due != self._timer.when():
            if self._timer:
                self._timer.cancel()
            self._timer = asyncio.get_running_loop().call_at(due, self._timer_ended)
        if self._seen != (seen := (neighbours.revision, neighbours.notices.revision)):
            self._seen = seen
            self._changed()

    def _timer_ended(self) -> None:
        self._timer = None
        self.poll()

    def send(self, datagrams: list[Datagram]) -> None:
        for name, address, payload, is_ping, confirms in datagrams:
            version, interface = version_of(address), self._host.interfaces.get(name)
            if not (interface and (sock := self._sockets.get((version, is_ping)))):
                continue
            if version == 4:
                via = socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("I8x", interface.index)
            else:
                source = self._source(address, name)
                via = (
                    socket.IPPROTO_IPV6,
                    socket.IPV6_PKTINFO,
                    source + struct.pack("I", interface.index),
                )
            packet = _echo_request(version, payload) if is_ping else payload
            target = address, 0 if is_ping else self._config.probe_port
            # A packet that cannot be sent is a packet that is lost, and is dealt with as one.
            with suppress(OSError):
                sock.sendmsg([packet], [via], _MSG_DONTROUTE | _MSG_CONFIRM * confirms, target)

    def _source(self, target: str, name: str) -> bytes:
        """A neighbour that knows us by a global address must not get the link-local one."""
        own = of_version(self._config.addresses, 6)
        if own and target[:2] != "ff" and not is_link_local(target):
            interface = self._host.interfaces[name]
            if not any(":" in each for each in interface.announced):
                return socket.inet_pton(socket.AF_INET6, own)
        return bytes(16)

    def _readable(self, version: int, is_ping: bool) -> None:
        sock, now = self._sockets[version, is_ping], time.monotonic()
        for _ in range(BATCH):
            try:
                packet, extras, _, sender = sock.recvmsg(MAX_PACKET + 1, 128)
            except OSError:
                break
            index, hops = _arrival(extras)
            name, address = self._host.name_of(index), sender[0].partition("%")[0]
            if is_ping:
                has_header = version == 4 and sock.type == socket.SOCK_RAW
                message = packet[4 * (packet[0] & 15) :] if has_header else packet
                if message[:1] == bytes([_ECHO_REPLY[version]]):
                    self._neighbours.receive_pong(name, address, message[8:], now)
            elif hops == ON_LINK:
                self._neighbours.receive(name, address, packet, now)
        self.poll()


def _arrival(extras: list[tuple[int, int, bytes]]) -> tuple[int, int]:
    """The interface's index, and the TTL."""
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
    # Ahead of the traffic in the queue, or a busy link would pass for a dead one.
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
    sock.setblocking(False)
    return sock


def _icmp(version: int) -> socket.socket | None:
    """The kind that needs no privilege if the system allows that, or else a raw one, or none."""
    for kind in (socket.SOCK_DGRAM, socket.SOCK_RAW):
        with suppress(OSError):
            sock = _prepared(socket.socket(_FAMILIES[version], kind, _ICMP[version]), version)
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
