"""Measures that read the kernels and real packets, and so are the same for every routing."""

import select
import socket
import struct
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from threading import Event
from typing import NamedTuple

from benchmarks.town.town import FRAME, INTERNET, SERVER, Host
from benchmarks.town.users import Users, in_threads

PROBE, PROBES, TUNNEL = 700, 16, 100
"""A probe's size, how many flows of them join two ends, and the most that headers add."""
VOICE, VOICE_EVERY, EXPEDITED = 172, 0.02, 46
"""A call is G.711 in RTP, and may be marked with this DSCP."""
_SO_RCVBUFFORCE = 33


def payload_share(version: int) -> float:
    """The shapers count Ethernet's header, and TCP's has a timestamp."""
    return (FRAME - 14 - (20 if version == 4 else 40) - 32) / FRAME


@contextmanager
def route_changes(users: Users) -> Iterator[Callable[[], int]]:
    """Gives a function that tells how many routes the nodes' kernels have changed so far."""
    town = users.town
    for node in town.nodes:
        town.start(f"routes-{node}", node, "ip", "-o", "-ts", "monitor", "route")
    logs = [town.folder / f"routes-{node}.log" for node in town.nodes]
    yield lambda: sum(log.read_text().count("\n") for log in logs)
    for node in town.nodes:
        town.stop(f"routes-{node}")


def _waiting(sock: socket.socket) -> Iterator[tuple[bytes, tuple[str, int]]]:
    with suppress(BlockingIOError):
        while True:
            yield sock.recvfrom(2048, socket.MSG_DONTWAIT)


def mean_hops(users: Users, pairs: Iterable[tuple[Host, Host]]) -> tuple[float, float]:
    """The mesh links that a packet crosses from the first of a pair to the second, and back.

    Packets are counted by their size as they come off each link, since a tunnel hides its hops
    from the TTL. A lost one could pass for a short path, so more than a few are an error.
    """
    town = users.town
    sizes = f"udp dport != {{ 6696, 7333 }} meta length {PROBE}-{PROBE + TUNNEL}"
    chain = f'type filter hook prerouting priority -450; iifname "to-*" {sizes} counter name hops;'

    def crossed() -> int:
        return sum(town.counters(node, "hops")["hops"] for node in town.nodes)

    def send(flows: Sequence[tuple[socket.socket, tuple[str, int]]]) -> None:
        for sock, address in flows:
            sock.sendto(bytes(PROBE), address)
            time.sleep(0.003)
        time.sleep(0.5)

    with (
        town.filtering(town.nodes, "hops", f"counter hops {{}}\nchain hops {{ {chain} }}"),
        ExitStack() as sockets,
    ):

        def bound(host: Host) -> socket.socket:
            made = sockets.enter_context(users.bind(host, socket.SOCK_DGRAM))
            made.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 1 << 22)
            return made

        pairs = list(pairs)
        near = {host: bound(host) for host in {first for first, _ in pairs}}
        far = {host: [bound(host) for _ in range(PROBES)] for host in {k for _, k in pairs}}
        send(sent := [(near[a], end.getsockname()) for a, b in pairs for end in far[b]])
        arrived = [(end, by) for ends in far.values() for end in ends for _, by in _waiting(end)]
        there = crossed()
        send(arrived)
        returned = sum(1 for end in near.values() for _ in _waiting(end))
        if returned < 0.98 * len(sent):
            raise RuntimeError(f"only {returned} of {len(sent)} probes of the paths came back")
        return there / len(arrived), (crossed() - there) / returned


class Call(NamedTuple):
    round_trips: list[float]
    """These are in seconds, and sorted."""
    lost: float


def call(users: Users, host: Host, seconds: float, dscp: int = 0) -> Call:
    """The far end sends each packet back, with the same mark."""
    round_trips: list[float] = []
    with (
        users.bind(host, socket.SOCK_DGRAM) as near,
        users.bind(Host(INTERNET, SERVER[host.version]), socket.SOCK_DGRAM) as far,
    ):
        for end in (near, far):
            if host.version == 4:
                end.setsockopt(socket.IPPROTO_IP, socket.IP_TOS, dscp << 2)
            else:
                end.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_TCLASS, dscp << 2)

        def listen(done: Event) -> None:
            while not done.is_set():
                select.select([near, far], [], [], 0.1)
                for packet, sender in _waiting(far):
                    far.sendto(packet, sender)
                for packet, _ in _waiting(near):
                    round_trips.append(time.monotonic() - struct.unpack_from("d", packet)[0])

        with in_threads([listen]):
            for _ in range(sent := round(seconds / VOICE_EVERY)):
                near.sendto(struct.pack("d", time.monotonic()).ljust(VOICE), far.getsockname())
                time.sleep(VOICE_EVERY)
            # The last packets get twice as long as the slowest so far.
            time.sleep(0.2 + 2 * max(round_trips, default=1))
    return Call(sorted(round_trips), 1 - len(round_trips) / sent)


@contextmanager
def stirring(users: Users) -> Iterator[None]:
    """A controller solves again only for a reason. So one node sends another 2 Mbit/s of UDP,
    and every five seconds the next pair takes over."""
    town = users.town

    def stir(done: Event) -> None:
        for turn in count():
            pair = (town.nodes[(turn * 2 + k) % len(town.nodes)] for k in (1, 5))
            sender, sink = (users.bind(Host(k, town.address(k)), socket.SOCK_DGRAM) for k in pair)
            with sender, sink:
                for _ in range(250):
                    if done.wait(0.02):
                        return
                    for _ in range(4):
                        sender.sendto(bytes(1250), sink.getsockname())

    with in_threads([stir]):
        yield
