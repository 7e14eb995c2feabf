"""Every frame that the nodes send, and how long it would occupy an 802.11a channel."""

import socket
import struct
import threading
import time
from collections import Counter
from contextlib import suppress
from math import ceil
from typing import Self

from benchmarks.medium import AIR, Medium
from benchmarks.moving.streams import MARK

UNICAST_RATE, MULTICAST_RATE = 24, 6
"""Mbit/s."""
AGENTS, BROKER, BABELD, KERNEL, LAB = "agents", "MQTT", "babeld", "kernel", "lab"

_WAIT, _SIFS = 34 + 7.5 * 9, 16
"""Microseconds. The wait is DIFS and the mean backoff."""
_ETHERNET, _WIFI, _ACK = 14, 38, 14
"""Bytes. Wi-Fi has a QoS header, LLC/SNAP and a checksum in place of Ethernet's header."""
_IPV4, _IPV6 = b"\x08\x00", b"\x86\xdd"
_HOP_BY_HOP, _IGMP, _TCP, _UDP, _ICMPV6 = 0, 2, 6, 17, 58
_NEIGHBOUR_DISCOVERY = range(133, 138)
_ETH_P_ALL, _SO_RCVBUFFORCE = 3, 33
_SOL_PACKET, _PACKET_STATISTICS, _PACKET_IGNORE_OUTGOING = 263, 6, 23


def _microseconds(size: int, rate: int) -> int:
    """The preamble, and whole symbols for the frame with its service and tail bits."""
    return 20 + 4 * ceil((8 * size + 22) / (4 * rate))


def airtime(frame: bytes) -> float:
    """The seconds that this Ethernet frame would take, with no retry."""
    size, is_multicast = len(frame) - _ETHERNET + _WIFI, frame[0] & 1
    if is_multicast:
        return (_WAIT + _microseconds(size, MULTICAST_RATE)) / 1e6
    answer = _SIFS + _microseconds(_ACK, UNICAST_RATE)
    return (_WAIT + _microseconds(size, UNICAST_RATE) + answer) / 1e6


def owner(frame: bytes) -> str:
    """An IP packet that is nobody else's is the agents', so a new kind of theirs counts too."""
    kind, packet = frame[12:14], frame[_ETHERNET:]
    if kind == _IPV4:
        protocol, inner = packet[9], packet[4 * (packet[0] & 15) :]
    elif kind == _IPV6:
        protocol, inner = packet[6], packet[40:]
    else:
        return KERNEL
    if frame.endswith(MARK):
        return LAB
    ports = int.from_bytes(inner[:2]), int.from_bytes(inner[2:4])
    if protocol == _UDP and 6696 in ports:
        return BABELD
    if protocol == _TCP and 1883 in ports:
        return BROKER
    # Reports of multicast membership are all that has a hop-by-hop header here.
    is_membership = protocol in (_IGMP, _HOP_BY_HOP)
    if is_membership or (protocol == _ICMPV6 and inner[0] in _NEIGHBOUR_DISCOVERY):
        return KERNEL
    return AGENTS


class Listener:
    """It hears each frame once, as that enters the bridge. The figures are by owner."""

    def __init__(self, medium: Medium) -> None:
        self._medium, self._stop = medium, threading.Event()
        self._frames: list[bytes] = []

    def __enter__(self) -> Self:
        with self._medium.inside(AIR):
            self._socket = socket.socket(
                socket.AF_PACKET, socket.SOCK_RAW, socket.htons(_ETH_P_ALL)
            )
        self._began = time.monotonic()
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 26)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_IGNORE_OUTGOING, 1)
        self._socket.setblocking(False)
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self.seconds = time.monotonic() - self._began
        with self._socket:
            counts = self._socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        if missed := struct.unpack("II", counts)[1]:
            raise RuntimeError(f"the listener missed {missed} frames")
        self.frames = Counter(map(owner, self._frames))
        self.shares = dict.fromkeys((AGENTS, BROKER, BABELD, KERNEL, LAB), 0.0)
        for frame in self._frames:
            self.shares[owner(frame)] += airtime(frame) / self.seconds

    def _listen(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._stop.wait(0.05)
            with suppress(BlockingIOError):
                while True:
                    frame, (interface, _, kind, *_) = self._socket.recvfrom(65536)
                    # The bridge's own interface gets a second copy of multicast.
                    if interface != "air" and kind != socket.PACKET_OUTGOING:
                        self._frames.append(frame)
