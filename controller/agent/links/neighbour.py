"""One address on one interface: what is known of the node there, and what is owed to it."""

import secrets
from dataclasses import dataclass, field
from math import inf

from controller.agent.config import LocalLink
from controller.agent.links.liveness import Liveness
from controller.agent.links.wire import MAX_PACKET, Identity, Notice

FIRST_REPEAT, LAST_REPEAT = 0.01, 0.5
FIRST_SYNC, LAST_SYNC = 0.25, 10.0
ROOM_FOR_NOTICES = MAX_PACKET - 100


class Outbox:
    """The notices that a neighbour has yet to acknowledge, which it does by echoing their probe."""

    def __init__(self) -> None:
        self._carried_by: dict[bytes, set[int]] = {}
        self.due, self._repeat = inf, FIRST_REPEAT
        self._sync_at, self._sync_wait = inf, FIRST_SYNC

    def add(self, origin: bytes, now: float) -> None:
        self._carried_by[origin] = set()
        self.due, self._repeat = now, FIRST_REPEAT

    def discard(self, origin: bytes) -> None:
        self._carried_by.pop(origin, None)
        self.due = self.due if self._carried_by else inf

    def take(self, held: dict[bytes, Notice], serial: int, now: float) -> tuple[Notice, ...]:
        room, chosen = ROOM_FOR_NOTICES, []
        for origin, serials in list(self._carried_by.items()):
            if origin not in held:
                del self._carried_by[origin]
            elif (room := room - held[origin].size) >= 0:
                serials -= {each for each in serials if each < serial - 64}
                serials.add(serial)
                chosen.append(held[origin])
        self.due = now + self._repeat if chosen else inf
        self._repeat = min(1.5 * self._repeat, LAST_REPEAT)
        return tuple(chosen)

    def acknowledge(self, serial: int, now: float) -> None:
        if done := [origin for origin, serials in self._carried_by.items() if serial in serials]:
            self.due, self._repeat = now, FIRST_REPEAT
            for origin in done:
                self.discard(origin)

    def compare(self, is_same: bool, held: dict[bytes, Notice], now: float) -> None:
        """Of the two ends' digests. If they stay apart, the neighbour is sent all that we hold."""
        if is_same:
            self._sync_at, self._sync_wait = inf, FIRST_SYNC
        elif self._sync_at == inf:
            self._sync_at = now + self._sync_wait
        elif now >= self._sync_at and not self._carried_by:
            self._sync_at, self._sync_wait = inf, min(2 * self._sync_wait, LAST_SYNC)
            for origin in held:
                self.add(origin, now)


@dataclass(eq=False)
class Neighbour:
    interface: str
    address: str
    liveness: Liveness
    last_heard: float
    link: LocalLink | None = None
    """Where the link is configured, and not discovered."""
    identity: Identity | None = None
    version: int = 2
    has_left: bool = False
    is_on_trial: bool = False
    crowd: int = 0
    up_since: float = inf
    probe_at: float = 0.0
    ping_at: float = 0.0
    others_at: float = 0.0
    other_answered_at: float = -inf
    owes_identity: bool = False
    outbox: Outbox = field(default_factory=Outbox)
    token: bytes = field(default_factory=lambda: secrets.token_bytes(8))
    """In our pings, so that an answer cannot be made up by somebody who has not seen them."""

    @property
    def addresses(self) -> tuple[str, ...]:
        """As a next hop. The first is the one that is probed."""
        if self.link:
            return tuple(map(str, self.link.addresses))
        ipv4 = self.identity.ipv4 if self.identity and ":" in self.address else None
        return (self.address, ipv4) if ipv4 else (self.address,)

    @property
    def is_up(self) -> bool:
        return bool(self.liveness.alive)

    @property
    def is_stranger(self) -> bool:
        return self.link is None and self.identity is None
