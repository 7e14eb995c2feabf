"""Sends and receives probes over UDP, on one link and no further."""

import asyncio
import random
import socket
import struct
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from ipaddress import ip_address

import structlog

from controller.agent.config import IP, AgentConfig, LocalLink
from controller.agent.probes import Neighbour
from controller.errors import InputError

log = structlog.get_logger()

ON_LINK = 255
"""No router forwards a packet without lowering its TTL, so one that still has this came direct."""
NETWORK_CONTROL = 0xC0
# From linux/in.h. Python 3.11 names neither.
_IP_PKTINFO, _IP_RECVTTL = 8, 12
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
            socket.IPV6_V6ONLY: 1,
        },
    ),
}


class Prober:
    def __init__(
        self,
        config: AgentConfig,
        key: bytes | None,
        index_of: Callable[[str], int | None],
        changed: Callable[[], None],
    ) -> None:
        self.config, self._index_of, self._changed = config, index_of, changed
        timing = config.probe_interval, config.probe_count
        self.neighbours = {k.id: Neighbour(*timing, key, time.monotonic()) for k in config.probed}
        self._by_address: dict[IP, list[LocalLink]] = {}
        for link in config.probed:
            self._by_address.setdefault(link.addresses[0], []).append(link)
        self._warned: set[str] = set()

    async def run(self) -> None:
        loop, interval = asyncio.get_running_loop(), self.config.probe_interval
        with ExitStack() as stack:
            sockets = {}
            for version in {address.version for address in self._by_address}:
                sockets[version] = sock = stack.enter_context(self._open(version))
                loop.add_reader(sock, self._receive, sock)
                stack.callback(loop.remove_reader, sock)
            next_round = 0.0
            while True:
                if (now := time.monotonic()) >= next_round:
                    # A little early, at random, so that neighbours do not fall into step.
                    next_round = now + interval * random.uniform(0.85, 0.95)
                    for link in self.config.probed:
                        self._send(sockets[link.addresses[0].version], link, now)
                for neighbour in self.neighbours.values():
                    if now >= neighbour.deadline:
                        neighbour.tick(now)
                        self._changed()
                due = min([next_round, *(n.deadline for n in self.neighbours.values())])
                await asyncio.sleep(due - time.monotonic())

    def _open(self, version: int) -> socket.socket:
        try:
            sock = socket.socket(
                socket.AF_INET if version == 4 else socket.AF_INET6, socket.SOCK_DGRAM
            )
            level, options = _OPTIONS[version]
            for option, value in options.items():
                sock.setsockopt(level, option, value)
            # Ahead of the traffic in the queue, or a busy link would pass for a dead one.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, 6)
            sock.setblocking(False)
            sock.bind(("", self.config.probe_port))
        except OSError as error:
            raise InputError(f"probe_port: cannot listen on it: {error.strerror}") from None
        return sock

    def _send(self, sock: socket.socket, link: LocalLink, now: float) -> None:
        address, index = link.addresses[0], self._index_of(link.interface)
        if index is None:
            return
        if address.version == 4:
            via = socket.IPPROTO_IP, _IP_PKTINFO, struct.pack("I8x", index)
        else:
            via = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, struct.pack("16xI", index)
        target = str(address), self.config.probe_port
        # A probe that cannot be sent is a probe that is lost, and the other end will say so.
        with suppress(OSError):
            sock.sendmsg([self.neighbours[link.id].probe(now)], [via], socket.MSG_DONTROUTE, target)

    def _receive(self, sock: socket.socket) -> None:
        for _ in range(64):
            try:
                packet, extras, _, sender = sock.recvmsg(128, 128)
            except OSError:
                return
            index = hops = None
            for level, kind, data in extras:
                if (level, kind) == (socket.IPPROTO_IP, _IP_PKTINFO):
                    (index,) = struct.unpack_from("I", data)
                elif (level, kind) == (socket.IPPROTO_IPV6, socket.IPV6_PKTINFO):
                    (index,) = struct.unpack_from("16xI", data)
                else:
                    (hops,) = struct.unpack_from("i", data)
            for link in self._by_address.get(ip_address(sender[0].partition("%")[0]), ()):
                if hops == ON_LINK and index == self._index_of(link.interface):
                    self._hear(link, packet)

    def _hear(self, link: LocalLink, packet: bytes) -> None:
        neighbour = self.neighbours[link.id]
        before = neighbour.alive
        if not neighbour.hear(packet, time.monotonic()) and link.id not in self._warned:
            self._warned.add(link.id)
            log.warning("probe_refused", link=link.id, cause="the two ends may have different keys")
        if neighbour.alive != before:
            self._changed()
