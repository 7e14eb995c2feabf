"""Sends echoes to the neighbours, and hears them come back.

The kernel would neither send a packet for one of its own addresses out, nor take one in that has
such a source. So both are done below IP, where this node's own firewall has no say either.
"""

import errno
import socket
import struct
from collections.abc import Iterator
from contextlib import closing, suppress

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.actions import Echo
from controller.agent.core.attributes import attribute, attributes_in
from controller.agent.core.events import Echoed, Troubled
from controller.agent.system import bpf
from controller.agent.system.netlink import FAMILIES, Netlink, Request
from controller.agent.system.udp import BATCH, NETWORK_CONTROL, checksum

HOPS = 8
"""The way back may lead through other nodes."""
_PROTOCOLS, _UDP_AT, _PROTOCOL_AT = {4: 0x0800, 6: 0x86DD}, {4: 20, 6: 40}, {4: 9, 6: 6}
# These are from linux/rtnetlink.h, linux/neighbour.h and linux/if_arp.h.
_RTM_GETNEIGH, _NDA_DST, _NDA_LLADDR, _ARPHRD_ETHER = 30, 1, 2, 1
_NEIGHBOUR = struct.Struct("=B3xi4x")


class Echoes:
    def __init__(self, config: AgentConfig, indices: dict[str, int]) -> None:
        self._indices = indices
        # With one port at both ends, an echo would pass for the reply to the one before, and a
        # firewall that lets established flows through would forward it whatever its rules.
        self._ports = struct.pack("!HH", config.probe_port % 0xFFFF + 1, config.probe_port)
        self._senders: dict[int, socket.socket] = {}
        self.sockets: dict[socket.socket, int] = {}
        """These listen, each for one IP version."""

    def open(self) -> Troubled | None:
        try:
            for version, protocol in _PROTOCOLS.items():
                self.sockets[sock := _packet_socket(protocol)] = version
                _let_in_only(sock, version, self._ports)
        except OSError as error:
            self.close()
            text = f"whether the neighbours forward is untested ({error.strerror}): "
            return Troubled("no_echo", f"{text}the agent needs CAP_NET_RAW and AF_PACKET")
        return None

    def close(self) -> None:
        for sock in (*self.sockets, *self._senders.values()):
            sock.close()
        self.sockets, self._senders = {}, {}

    def send(self, echo: Echo) -> Echoed | None:
        if self.sockets and (index := self._indices.get(echo.interface)):
            try:
                sock, protocol = (
                    self._sender(index, echo.interface),
                    _PROTOCOLS[version_of(echo.own)],
                )
                is_ethernet = sock.getsockname()[3] == _ARPHRD_ETHER
                mac = _mac_of(index, echo.address) if is_ethernet else b""
                # A full queue loses the packet, as the air might.
                with suppress(BlockingIOError):
                    sock.sendto(self._packet(echo), (echo.interface, protocol, 0, 0, mac))
                return None
            except (OSError, KeyError) as error:
                if getattr(error, "errno", None) == errno.ENOBUFS:
                    return None
        return Echoed(echo.payload)

    def _sender(self, index: int, name: str) -> socket.socket:
        """Each interface has its own, so that a queue that hangs holds up no other."""
        if index not in self._senders:
            for gone in self._senders.keys() - self._indices.values():
                self._senders.pop(gone).close()
            self._senders[index] = sock = _packet_socket(0)
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
            sock.bind((name, 0))
        return self._senders[index]

    def _packet(self, echo: Echo) -> bytes:
        version, length = version_of(echo.own), 8 + len(echo.payload)
        ends = 2 * socket.inet_pton(FAMILIES[version], echo.own)
        head = self._ports + length.to_bytes(2)
        pseudo = ends + struct.pack("!HH", socket.IPPROTO_UDP, length)
        udp = head + checksum(pseudo + head + echo.payload) + echo.payload
        if version == 6:
            first = 6 << 28 | NETWORK_CONTROL << 20
            return struct.pack("!IHBB", first, length, socket.IPPROTO_UDP, HOPS) + ends + udp
        ip = struct.pack("!BBH4xBB", 0x45, NETWORK_CONTROL, 20 + length, HOPS, socket.IPPROTO_UDP)
        return ip + checksum(ip + ends) + ends + udp

    def receive(self, sock: socket.socket) -> Iterator[Echoed]:
        at = _UDP_AT[self.sockets[sock]]
        for _ in range(BATCH):
            try:
                packet, sender = sock.recvfrom(128)
            except OSError:
                return
            if sender[2] == socket.PACKET_HOST:
                # Ethernet pads short frames.
                yield Echoed(packet[at + 8 : at + int.from_bytes(packet[at + 4 : at + 6])])


def _packet_socket(protocol: int) -> socket.socket:
    kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
    return socket.socket(socket.AF_PACKET, kind, socket.htons(protocol))


def _let_in_only(sock: socket.socket, version: int, ports: bytes) -> None:
    """The kernel then wakes the agent for echoes alone."""
    is_udp = bpf.Condition(bpf.BYTE, _PROTOCOL_AT[version], socket.IPPROTO_UDP)
    has_ports = bpf.Condition(bpf.WORD, _UDP_AT[version], int.from_bytes(ports))
    bpf.let_in_only(sock, [is_udp, has_ports], 128)


def _mac_of(index: int, address: str) -> bytes:
    """The kernel is asked, since a wireless bridge may have replaced the neighbour's own."""
    family = FAMILIES[version_of(address)]
    body = _NEIGHBOUR.pack(family, index) + attribute(_NDA_DST, socket.inet_pton(family, address))
    with closing(Netlink(timeout=1)) as netlink:
        replies = list(netlink.ask(Request(_RTM_GETNEIGH, 0, body)))
    return attributes_in(b"".join(k.body[_NEIGHBOUR.size :] for k in replies))[_NDA_LLADDR]
