"""One address on one interface: what is known of the node there, and when it is next due."""

from math import inf

from controller.agent.config import LocalLink
from controller.agent.core.neighbours.liveness import Liveness
from controller.agent.core.neighbours.outbox import Outbox
from controller.agent.core.neighbours.wire import Identity

Place = tuple[str, str]
"""It is an interface and an address."""


class Neighbour:
    def __init__(
        self, place: Place, liveness: Liveness, token: bytes, link: LocalLink | None, now: float
    ) -> None:
        """`link` is given where the link is configured, and not discovered."""
        (self.interface, self.address), self.liveness, self.link = place, liveness, link
        self.token = token
        """Our pings carry it, so that nobody can make up an answer without seeing them."""
        self.identity: Identity | None = None
        self.version, self.crowd = 2, 0
        self.has_left = self.is_on_trial = self.owes_identity = False
        self.last_heard, self.up_since = now, inf
        self.probe_at = self.ping_at = self.others_at = now
        self.other_answered_at = -inf
        self.outbox = Outbox()

    @property
    def addresses(self) -> tuple[str, ...]:
        """The addresses that can serve as a next hop. The first is the one that is probed."""
        if self.link:
            return self.link.addresses
        ipv4 = self.identity.ipv4 if self.identity and ":" in self.address else None
        return (self.address, ipv4) if ipv4 else (self.address,)

    @property
    def is_up(self) -> bool:
        return bool(self.liveness.alive)

    @property
    def is_stranger(self) -> bool:
        return self.link is None and self.identity is None
