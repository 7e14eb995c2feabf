"""Numbered UDP packets between namespaces of the testbed, and which of them arrived."""

import random
import selectors
import socket
import struct
import threading
import time
from contextlib import ExitStack, suppress
from itertools import product
from typing import NamedTuple, Self

from benchmarks.namespaces import Namespaces

FRAME = 1000
"""Bytes on the wire, for IPv4."""
PORTS = 40
"""At each end, so a stream is 1,600 flows."""
LONGEST = 120.0
"""Seconds after which it stops by itself."""
_NUMBER = struct.Struct("!Q")
_IP_RECVTTL = 12


class Stream(NamedTuple):
    source: str
    target: str
    rate: float
    """Mbit/s."""
    version: int = 4


class Traffic:
    def __init__(self, testbed: Namespaces, streams: list[Stream], ports: int = PORTS) -> None:
        self.testbed, self.streams, self._ports = testbed, streams, ports
        self.sent: list[float] = []
        """By packet number, when."""
        self._numbers: list[list[int]] = [[] for _ in streams]
        """By stream, the numbers of its packets."""
        self.hops: dict[int, int] = {}
        """By the number of each packet that arrived, how many routers it passed."""
        self._sockets, self._selector = ExitStack(), selectors.DefaultSelector()
        self._stop = threading.Event()

    def __enter__(self) -> Self:
        self._flows = []
        for stream in self.streams:
            near, far = (
                [
                    self._sockets.enter_context(self.testbed.udp(node, stream.version))
                    for _ in range(self._ports)
                ]
                for node in (stream.source, stream.target)
            )
            for receiver in far:
                receiver.setsockopt(socket.IPPROTO_IP, _IP_RECVTTL, 1)
                self._selector.register(receiver, selectors.EVENT_READ, receiver)
            flows = list(product(near, [receiver.getsockname() for receiver in far]))
            self._flows.append(random.Random(0).sample(flows, len(flows)))
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join()
        self._selector.close()
        self._sockets.close()

    def _run(self) -> None:
        start = time.monotonic()
        gaps = [FRAME * 8 / (stream.rate * 1e6) for stream in self.streams]
        due, counts = [start + gap * random.random() for gap in gaps], [0] * len(gaps)
        while not self._stop.is_set() and (now := time.monotonic()) < start + LONGEST:
            for i, flows in enumerate(self._flows):
                # After a stall, a burst to catch up would overflow queues that the rate does not.
                due[i] = max(due[i], now - 0.01)
                while due[i] <= now:
                    sender, target = flows[counts[i] % len(flows)]
                    # With no route the packet is lost like any other.
                    with suppress(OSError):
                        sender.sendto(_NUMBER.pack(len(self.sent)).ljust(FRAME - 42), target)
                    self._numbers[i].append(len(self.sent))
                    self.sent.append(now)
                    due[i], counts[i] = due[i] + gaps[i], counts[i] + 1
            self._drain(max(min(due) - time.monotonic(), 0.001))
        end = time.monotonic() + 0.5
        while time.monotonic() < end:
            self._drain(0.05)

    def _drain(self, seconds: float) -> None:
        for key, _ in self._selector.select(seconds):
            packet, extras, _, _ = key.data.recvmsg(FRAME, 32)
            ttl = struct.unpack("i", extras[0][2])[0] if extras else 64
            self.hops[_NUMBER.unpack_from(packet)[0]] = 64 - ttl

    def lost(self, since: float = 0.0, until: float = float("inf")) -> list[float]:
        """When each packet of that time was sent that has not arrived."""
        sent = enumerate(self.sent[:])
        return [at for number, at in sent if since <= at < until and number not in self.hops]

    def delivered(self, since: float = 0.0, until: float = float("inf")) -> float:
        return 1 - len(self.lost(since, until)) / sum(since <= at < until for at in self.sent)

    def delivered_by_stream(self) -> list[float]:
        return [sum(number in self.hops for number in each) / len(each) for each in self._numbers]
