"""Whether one neighbour can be reached, and how much is lost on the way.

Each end sends probes at a steady pace. When one is overdue, or three hellos in a row are, the
neighbour is *challenged*: many tries in quick succession, by turns a probe that asks for an answer
and a ping. Any answer ends the challenge, and the link is down only if all go unanswered. So loss
costs a few packets, where a count of missed probes would give a false failure. The neighbour's
kernel answers a ping even while its agent is starved, and since tries are counted and not timed,
our own starvation is harmless too.
"""

from collections import deque
from math import inf

from controller.agent.core.neighbours.loss import LossMeter
from controller.agent.core.neighbours.wire import DEAF, NOBODY, Probe

GRACE = 5.0
"""At the start, a neighbour has this long to be heard before its link is called down."""
AGENT_SILENCE = 10.0
"""After this long with no probe, the neighbour is taken to run no agent."""
CLEAN_TRIES, LOSSY_TRIES = 20, 40
"""With 30% lost each way, they all fail once in 700,000 challenges, and once in 500 billion."""
MISSED_HELLOS, HELLO_MEMORY = 3, 30.0
"""If no hello has come for the second of these, multicast is taken not to cross the link."""
LEAST_ASKS = 4
"""An agent is *mute* if its kernel answers, while it has ignored so many urgent probes."""
RETURN_COUNT = 3
"""So many answers in quick succession bring a link back."""
SLOW_HALF_LIFE = 2.0


class _Challenge:
    def __init__(self, tries: int, span: float, now: float) -> None:
        self.left, self.spacing, self.began, self.due = tries, span / tries, now, now


class Liveness:
    def __init__(self, session: bytes, timeout: float, now: float, pings_suffice: bool) -> None:
        """`timeout` is the longest that a clean link may take to be declared down.

        With `pings_suffice`, a neighbour that runs no agent is judged by pings alone.
        """
        self._timeout, self._pings_suffice = timeout, pings_suffice
        self._patience = max(AGENT_SILENCE, 3 * timeout)
        self.session, self._serial = session, 0
        self._sent_at: deque[float] = deque(maxlen=128)
        self._theirs = NOBODY
        self.alive: bool | None = None
        """It is None until it is known."""
        self.agent_heard = self.answered_at = -inf
        self.answers_pings = False
        self.ping_period = timeout / 3
        """A neighbour that runs no agent is pinged this often."""
        self._probes, self._hellos, self.outbound_loss = LossMeter(), LossMeter(), 0.0
        self._hello: int | None = None
        """This is the serial of the last hello that has been accounted for."""
        self._hello_at, self._hello_period, self._own_period = -inf, 0.0, 0.0
        self._asks, self._asked_at, self.muted_at, self._round_trip = 0, inf, inf, 0.0
        self.is_deaf, self._their_period = False, timeout / 3
        self._overdue_at = now + max(GRACE, timeout)
        self._challenge: _Challenge | None = None
        self._answers: deque[float] = deque(maxlen=RETURN_COUNT)
        self._slow, self._slow_at, self._down_at = 0.0, now, -inf

    def has_agent(self, now: float) -> bool:
        return now - self.agent_heard < self._patience

    def has_hellos(self, now: float) -> bool:
        return now - self._hello_at < HELLO_MEMORY

    @property
    def has_had_hellos(self) -> bool:
        return self._hello_at > -inf

    @property
    def is_mute(self) -> bool:
        return self.muted_at < inf

    @property
    def worsened_at(self) -> float:
        return max(self._probes.rose_at, self._hellos.rose_at)

    def risk(self, now: float) -> float:
        """Wi-Fi retries unicast and not multicast, so lost hellos are the first sign of fading.

        A few do little harm, but when half are lost the link is about to fail.
        """
        hellos = self._hellos.share * self.has_hellos(now)
        return max(self._probes.share, hellos / 2 + 16 * hellos**4)

    def inbound_loss(self, now: float) -> float:
        """A link that loses very many hellos is about to fail, which a plan should allow for."""
        return max(self._probes.share, min(self._hellos.share**3, 0.2) * self.has_hellos(now))

    def next_probe(
        self, period: float, answering: Probe | None, now: float
    ) -> tuple[int, tuple[bytes, int]]:
        """The serial and the echo. `answering` is from a session that has yet to prove itself."""
        self._serial, self._own_period = self._serial + 1, period
        self._sent_at.append(now)
        return self._serial, (answering.session, answering.serial) if answering else self._theirs

    def _is_fresh(self, probe: Probe, now: float) -> bool:
        """Whether it echoes a recent probe of ours."""
        session, serial = probe.echo
        behind = self._serial - serial
        if session != self.session or not 0 <= behind < len(self._sent_at):
            return False
        recent = max(2.0, 2 * self._timeout, 3 * self._own_period)
        return behind < 2 or now - self._sent_at[-1 - behind] < recent

    def is_repeat(self, probe: Probe) -> bool:
        is_known = probe.session == self._theirs[0] and probe.serial <= self._theirs[1]
        return is_known or probe.session == self.session

    def knows(self, probe: Probe) -> bool:
        return probe.session == self._theirs[0]

    def hear(self, probe: Probe, now: float) -> bool:
        """Takes a probe that is no repeat. Returns whether it is fresh, and so can be believed."""
        is_fresh, is_known = self._is_fresh(probe, now), self.knows(probe)
        # Only a fresh probe may change whom we echo, or a replay could mute us.
        if not (is_fresh or is_known):
            return False
        if self.alive and is_known:
            self._probes.count(probe.serial - self._theirs[1] - 1, now)
        if probe.hellos is None:
            self._hello, self._hello_at = None, -inf
        elif not (self.alive and is_known) or self._hello is None:
            self._hello = probe.hellos
        elif probe.hellos and self._hello + 2 * MISSED_HELLOS < probe.hellos:
            # A gap shows only when it ends, and on a link that is fading, that may be never.
            self._count_hello(probe.hellos - 1, now)
        self._theirs = probe.session, probe.serial
        if is_fresh:
            self.agent_heard, self.is_deaf = now, False
            self._asks, self._asked_at, self.muted_at = 0, inf, inf
            self._their_period = probe.period or self._timeout / 2
            self.outbound_loss = probe.loss if probe.version > 1 else self._probes.share
            if probe.flags & DEAF:
                self.fail(now)
                self.is_deaf = False
            else:
                self._answered(now)
        return is_fresh

    def hear_hello(self, hello: Probe, now: float) -> bool:
        """Returns whether it is new. It shows one direction only, so it ends no challenge."""
        if self._hello is None or hello.serial <= self._hello:
            return False
        self._hello_at, self._hello_period = now, hello.period
        if self.alive:
            self._count_hello(hello.serial, now)
            if not self._asks:
                self.agent_heard = now
                self._expect_next(now)
        self._hello = hello.serial
        return True

    def _count_hello(self, serial: int, now: float) -> None:
        assert self._hello is not None
        if self.has_hellos(now):
            self._hellos.count(serial - self._hello - 1, now)
        self._hello = serial

    def asked(self, now: float) -> None:
        """A probe has been sent that asks for an answer."""
        if self.alive:
            self._asks, self._asked_at = self._asks + 1, min(self._asked_at, now)
            self._overdue_at = min(self._overdue_at, now + 0.3 * self._timeout + self._round_trip)
            is_late = now > self._asked_at + 1.3 * self._timeout + 2 * self._round_trip
            if is_late and self._asks >= LEAST_ASKS and self.answered_at > self._asked_at:
                self.muted_at = min(self.muted_at, now)

    def hear_pong(self, round_trip: float, now: float) -> None:
        """Anybody can answer a ping, so on its own it keeps a discovered link up only briefly."""
        self.answers_pings, self._round_trip = True, min(round_trip, self._timeout)
        self._note_delay(round_trip, now)
        has_agent = self.has_agent(now)
        if (self.alive and has_agent) or (self._pings_suffice and not has_agent):
            self._answered(now)

    def agent_left(self, now: float) -> None:
        self.agent_heard = -inf
        # If it ran out only later, an agent that was back by then would seem to have a dead link.
        if not self._pings_suffice:
            self.fail(now)

    def _answered(self, now: float) -> None:
        self.answered_at = now
        if self._challenge:
            self._note_delay(now - self._challenge.began, now)
        if self.alive is False:
            self._answers.append(now)
            patience = max(3.0, 3 * self._timeout)
            if len(self._answers) < RETURN_COUNT or now - self._answers[0] > patience:
                return
            if now - self._down_at < 1:
                # It was a stall and no failure, and the next one should be waited out.
                self._note_delay(now - self._down_at, now)
        self.alive, self._challenge = True, None
        self._expect_next(now)

    def _expect_next(self, now: float) -> None:
        period = min(self._their_period, self._timeout / 3) if self._asks else self._their_period
        if not self.has_agent(now):
            period = self.ping_period
        due = self.answered_at + 1.1 * period
        if self.has_hellos(now):
            due = min(due, now + (MISSED_HELLOS + 0.1) * self._hello_period)
        self._overdue_at = due + 0.02 * self._timeout

    def _note_delay(self, seconds: float, now: float) -> None:
        self._slow, self._slow_at = max(self._slowness(now), min(seconds, self._timeout)), now

    def _slowness(self, now: float) -> float:
        return float(self._slow * 0.5 ** ((now - self._slow_at) / SLOW_HALF_LIFE))

    def fail(self, now: float) -> None:
        if self.alive is not False:
            self._down_at = now
        self.alive, self.is_deaf, self._challenge, self._overdue_at = False, True, None, inf
        self._asks, self._asked_at = 0, inf
        self._answers.clear()

    @property
    def deadline(self) -> float:
        return self._challenge.due if self._challenge else self._overdue_at

    def wants_try(self, now: float) -> bool:
        """Call it at the deadline. It is then either time for `tried`, or the link is down."""
        if self.alive is None or (self._challenge and not self._challenge.left):
            self.fail(now)
            return False
        return True

    def tried(self, now: float) -> int:
        """Returns how many tries this challenge has left."""
        challenge = self._challenge = self._challenge or self._new_challenge(now)
        challenge.left -= 1
        challenge.due = max(challenge.due + challenge.spacing, now + challenge.spacing / 2)
        if not challenge.left:
            queueing = self._slowness(now) if self._is_queueing(now) else 0.0
            challenge.due += challenge.spacing + 2 * queueing
        return challenge.left

    def _is_queueing(self, now: float) -> bool:
        """A lost try or two delays an answer by less than this."""
        return self._slowness(now) > self._timeout / 10

    def _new_challenge(self, now: float) -> _Challenge:
        is_idle = self._their_period > 1.5 * self._timeout
        if is_idle or self._probes.share or self.outbound_loss or not self.answers_pings:
            # Loss comes in bursts, so the tries are spread over more time as well.
            return _Challenge(LOSSY_TRIES, 0.85 * self._timeout + is_idle * self._round_trip, now)
        span = max(0.72 * self._timeout - 1.1 * self._their_period, 0.2 * self._timeout)
        return _Challenge(CLEAN_TRIES, span, now)
