"""One loop changes the links and sends the packets, so it knows what path each packet had."""

import random
import socket
import struct
import sys
import time
from collections.abc import Iterable, Sequence
from contextlib import ExitStack, suppress
from itertools import takewhile
from typing import Self

from benchmarks.moving.meshes import Mesh
from benchmarks.moving.score import Packet, Pair, lost
from benchmarks.moving.trace import TICK, Links, islands, ticks

MARK = b"the lab's own traffic".rjust(92)
"""Every packet ends with this, after its number."""
_NUMBER = struct.Struct("!Q")
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_SHORTEST_SLEEP = 0.005
_IN_FLIGHT = 0.5
_TOO_LATE = 1.0


class Streams:
    """Each pair sends `rate` packets a second as one flow, and the same in each of the meshes."""

    def __init__(self, meshes: Sequence[Mesh], pairs: Iterable[Pair], rate: float) -> None:
        self.meshes, self.pairs, self.interval = meshes, list(pairs), 1 / rate
        random.Random(0).shuffle(self.pairs)
        self.packets: list[Packet] = []
        self.arrived: dict[Mesh, set[int]] = {mesh: set() for mesh in meshes}
        self.lag = 0.0
        """The most that a packet was behind its time, which shows an overloaded machine."""
        self._ticks = 0

    def __enter__(self) -> Self:
        self._sockets: dict[tuple[Mesh, str], socket.socket] = {}
        with ExitStack() as stack:
            for mesh in self.meshes:
                for node in mesh.nodes:
                    made = self._sockets[mesh, node] = stack.enter_context(mesh.udp(node))
                    # Packets that wait for a lost neighbour must not block the other streams.
                    for option in (_SO_SNDBUFFORCE, _SO_RCVBUFFORCE):
                        made.setsockopt(socket.SOL_SOCKET, option, 1 << 23)
            self._cleanup = stack.pop_all()
        self._addresses = {key: made.getsockname() for key, made in self._sockets.items()}
        self._began = time.monotonic()
        return self

    def __exit__(self, *_: object) -> None:
        with self._cleanup:
            time.sleep(_IN_FLIGHT)
            self._receive()
        if self.lag > _TOO_LATE:
            advice = "its figures do not hold. Use an idle machine, or --jobs 1"
            print(f"Warning: a run fell {self.lag:.1f} s behind, so {advice}.", file=sys.stderr)

    @property
    def now(self) -> float:
        return time.monotonic() - self._began

    def play(self, trace: Iterable[Links]) -> list[Packet]:
        """Gives the meshes each set of links for one tick, and returns the packets of that time."""
        first, spacing = len(self.packets), self.interval / len(self.pairs)
        for links in trace:
            for mesh in self.meshes:
                mesh.set_links(links)
            reach = islands(links, self.meshes[0].nodes)
            self._ticks += 1
            while (due := len(self.packets) * spacing) < self._ticks * TICK:
                if (early := due - self.now) > 0:
                    time.sleep(max(early, _SHORTEST_SLEEP))
                self.lag = max(self.lag, self.now - due)
                source, target = self.pairs[len(self.packets) % len(self.pairs)]
                self._send(source, target, target in reach[source])
            time.sleep(max(self._ticks * TICK - self.now, 0))
            self._receive()
        return self.packets[first:]

    def stay(self, links: Links, seconds: float) -> list[Packet]:
        return self.play([links] * ticks(seconds))

    def stay_until_quiet(self, links: Links, quiet: float, patience: float) -> list[Packet]:
        """Until no mesh has lost anything for `quiet` seconds, or patience runs out."""
        deadline, packets = self.now + patience, self.stay(links, quiet + _IN_FLIGHT)
        while self.now < deadline and not all(self.is_quiet(k, quiet) for k in self.meshes):
            packets += self.stay(links, 0.5)
        return packets

    def is_quiet(self, mesh: Mesh, seconds: float) -> bool:
        until = self.packets[-1].at - _IN_FLIGHT
        recent = takewhile(lambda each: each.at >= until - seconds, reversed(self.packets))
        return all(each.at > until for each in lost(recent, self.arrived[mesh]))

    def _send(self, source: str, target: str, has_path: bool) -> None:
        number = len(self.packets)
        self.packets.append(Packet(number, self.now, (source, target), has_path))
        payload = _NUMBER.pack(number) + MARK
        for mesh in self.meshes:
            # With no route the packet is lost like any other.
            with suppress(OSError):
                self._sockets[mesh, source].sendto(payload, self._addresses[mesh, target])

    def _receive(self) -> None:
        for (mesh, _), receiver in self._sockets.items():
            with suppress(BlockingIOError):
                while True:
                    self.arrived[mesh].add(_NUMBER.unpack_from(receiver.recv(256))[0])
