"""Pings, which a neighbour's kernel answers even while its agent is starved or absent.

They are not authenticated, so they keep a discovered link up for 10 s at most after its last probe.
"""

import struct
from collections.abc import Callable

from controller.agent.core.actions import Datagram
from controller.agent.core.events import Pong
from controller.agent.core.neighbours.checks import SIZE
from controller.agent.core.neighbours.neighbour import Neighbour, Place
from controller.agent.core.neighbours.pacing import LAST_HELLO
from controller.agent.core.neighbours.probes import DOWN_PERIOD

PING_PERIOD, PROBES_PER_PING = 10.0, 50
"""These limit the pings on a link that is well, and those to its far end's other address."""
QUEUEING = 0.008
"""An answer that is later than usual by more than this has waited in a queue."""
_PING = struct.Struct("!8sd")
_IN_FULL = b"in full!"
Send = Callable[[Datagram], None]


class Pings:
    def __init__(self, send: Send, timeout: float) -> None:
        self._send, self._longest = send, max(2.0, timeout)

    def ping(self, neighbour: Neighbour, now: float) -> None:
        neighbour.pinged_at, payload = now, _PING.pack(neighbour.token, now)
        self._send(Datagram(neighbour.interface, neighbour.address, payload, True))

    def ping_in_full(self, neighbour: Neighbour) -> None:
        place, payload = (neighbour.interface, neighbour.address), neighbour.token + _IN_FULL
        self._send(Datagram(*place, payload, True, fills_mtu=True))

    def send_due(self, neighbour: Neighbour, now: float) -> None:
        if neighbour.is_stranger or neighbour.is_ignored:
            return
        period = max(PING_PERIOD, PROBES_PER_PING * neighbour.period)
        is_well = neighbour.liveness.alive and neighbour.liveness.answers_pings
        wait = period if is_well else DOWN_PERIOD if neighbour.link else LAST_HELLO
        if now >= neighbour.pinged_at + wait and (neighbour.is_up or neighbour.link):
            self.ping(neighbour, now)
        # Routes may use a next hop that no probe goes to, and the kernel would doubt that too.
        if now >= neighbour.others_pinged_at + period and neighbour.is_up:
            neighbour.others_pinged_at, payload = now, _PING.pack(neighbour.token, now)
            confirms = now - neighbour.other_answered_at < 6 * period
            for address in neighbour.addresses[1:]:
                self._send(Datagram(neighbour.interface, address, payload, True, confirms))

    def hear(self, pong: Pong, by_address: dict[Place, Neighbour], now: float) -> Neighbour | None:
        """Returns the neighbour whose probed address has answered, if any has."""
        if not (neighbour := by_address.get((pong.interface, pong.address))):
            for each in by_address.values():
                if pong.payload.startswith(each.token):
                    each.other_answered_at = now
        elif pong.payload.startswith(neighbour.token + _IN_FULL):
            neighbour.checks[SIZE].answered(now)
            return neighbour
        elif len(pong.payload) == _PING.size and pong.payload.startswith(neighbour.token):
            if 0 <= (round_trip := now - _PING.unpack(pong.payload)[1]) < self._longest:
                neighbour.liveness.hear_pong(round_trip, now)
                least = neighbour.least_round_trip = min(neighbour.least_round_trip, round_trip)
                neighbour.pong_at = now
                if round_trip < 2 * least + QUEUEING:
                    neighbour.prompt_pong_at = now
            return neighbour
        return None
