"""One address on one interface: what is known of the node there, and when it is next due."""

from math import inf

from controller.agent.config import LocalLink
from controller.agent.core.linkstate.outbox import Outbox
from controller.agent.core.linkstate.statement import origin_of
from controller.agent.core.neighbours.checks import SIZE, new_checks
from controller.agent.core.neighbours.liveness import Liveness
from controller.agent.core.neighbours.pacing import Load
from controller.agent.core.neighbours.wire import (
    BUSY,
    IGNORED,
    LEAVING,
    LINK_STATE,
    TRIAL,
    Identity,
)

Place = tuple[str, str]
"""It is an interface and an address."""
FIRST_PROBATION, LAST_PROBATION, STEADY = 1.5, 24.0, 10.0
"""A link is avoided until its loss is known, and for longer if it failed before it was steady."""


class Neighbour:
    def __init__(
        self, place: Place, liveness: Liveness, token: bytes, link: LocalLink | None, now: float
    ) -> None:
        """`link` is given where the link is configured, and not discovered."""
        (self.interface, self.address), self.liveness, self.link = place, liveness, link
        self.token = token
        """Our pings carry it, so that nobody can make up an answer without seeing them."""
        self.identity: Identity | None = None
        self.version, self.load = 2, Load()
        self.flags, self.marks, self.lost_echoes = 0, 0, tuple[str, ...]()
        """These are from its last probe."""
        self.key: int | None = None
        """It has the key at this position."""
        self.is_unwanted = self.needs_ipv4 = False
        """The first says that `ignore` has its name, and the second that IPv4 needs its address."""
        self.checks, self.check_at, self.echoed = new_checks(), inf, dict[int, str]()
        """For each IP version, `echoed` has the address that the last echo was sent to."""
        self.pong_at, self.prompt_pong_at, self.least_round_trip = -inf, -inf, inf
        self.is_needed = self.owes_identity = False
        """A neighbour is needed while we send it traffic."""
        self.last_heard, self.up_since, self.probation = now, inf, FIRST_PROBATION
        self.probe_at, self.pinged_at, self.others_pinged_at = now, -inf, -inf
        self.period, self.other_answered_at = 0.0, -inf
        self.outbox = Outbox()

    @property
    def addresses(self) -> tuple[str, ...]:
        """These serve as next hops. An address that is not probed may be another node's too."""
        return self.known_as if self.link or self.needs_ipv4 else (self.address,)

    @property
    def known_as(self) -> tuple[str, ...]:
        """The first of these addresses is the one that is probed."""
        if self.link:
            return self.link.addresses
        ipv4 = self.identity.ipv4 if self.identity and ":" in self.address else None
        return (self.address, ipv4) if ipv4 else (self.address,)

    @property
    def origin(self) -> bytes:
        return origin_of(self.identity.node, self.identity.run) if self.identity else b""

    @property
    def works(self) -> bool | None:
        """Whether the link can be used, once that is known."""
        return not self.is_ignored and self.liveness.alive and self.checks[SIZE].passes

    @property
    def is_up(self) -> bool:
        return bool(self.works)

    @property
    def is_heard(self) -> bool:
        return bool(self.liveness.alive) or self.is_ignored

    @property
    def is_ignored(self) -> bool:
        return self.is_unwanted or bool(self.marks & IGNORED)

    @property
    def drops_large_frames(self) -> bool:
        return bool(self.liveness.alive) and self.checks[SIZE].passes is False

    @property
    def own_lost_echoes(self) -> tuple[str, ...]:
        return tuple(own for kind, own in self.echoed.items() if self.checks[kind].passes is False)

    @property
    def is_untested(self) -> bool:
        return self.checks[4].passes is None or self.checks[6].passes is None

    @property
    def is_stranger(self) -> bool:
        return self.link is None and self.identity is None

    @property
    def has_left(self) -> bool:
        return bool(self.flags & LEAVING)

    @property
    def is_on_trial(self) -> bool:
        return bool(self.flags & TRIAL)

    @property
    def is_busy(self) -> bool:
        """An older agent cannot say whether it needs the link, so it is taken to."""
        return self.is_needed or self.flags & (BUSY | LINK_STATE) != LINK_STATE

    def has_link_state(self, now: float) -> bool:
        is_known = self.identity is not None and bool(self.flags & LINK_STATE)
        return is_known and self.is_up and self.liveness.has_agent(now)

    def note_state(self, now: float) -> None:
        if self.is_up:
            self.up_since = min(self.up_since, now)
        elif self.up_since < inf:
            self.outbox = Outbox()
            for check in self.checks.values():
                check.start_over()
            was_steady = self.has_left or now > self.up_since + self.probation + STEADY
            doubled = min(2 * self.probation, LAST_PROBATION)
            self.up_since, self.probation = inf, FIRST_PROBATION if was_steady else doubled
