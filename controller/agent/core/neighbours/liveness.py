"""Whether one neighbour can be reached, and how much is lost on the way.

Each end sends probes at a steady pace. When one is overdue, the neighbour is *challenged*: many
tries in quick succession, by turns a probe that asks for an answer and a ping. Any answer ends the
challenge, and the link is down only if all go unanswered. So loss costs a few packets, where a
count of missed probes would give a false failure. The neighbour's kernel answers a ping even while
its agent is starved, and since tries are counted and not timed, our own starvation is harmless too.
"""

from collections import deque
from math import inf

from controller.agent.core.neighbours.wire import DEAF, NOBODY, Probe

GRACE = 5.0
"""At the start, a neighbour has this long to be heard before its link is called down."""
AGENT_SILENCE = 10.0
"""After this long with no probe, the neighbour is taken to run no agent."""
CLEAN_TRIES, LOSSY_TRIES = 20, 40
"""With 30% lost each way, they all fail once in 700,000 challenges, and once in 500 billion."""
LOSS_WINDOW = 256
RETURN_COUNT = 3
"""So many answers in quick succession bring a link back."""
SLOW_HALF_LIFE = 2.0


class LossMeter:
    """Measures the loss over the last probes, from the gaps in their serial numbers."""

    def __init__(self) -> None:
        self._window: deque[bool] = deque(maxlen=LOSS_WINDOW)
        self._lost, self.share = 0, 0.0

    def arrived(self, missed: int) -> None:
        for is_lost in [True] * min(missed, LOSS_WINDOW) + [False]:
            self._lost += is_lost - (len(self._window) == LOSS_WINDOW and self._window[0])
            self._window.append(is_lost)
        # One or two lost probes are no measurement.
        self.share = self._lost / max(len(self._window), 32) if self._lost > 2 else 0.0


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
        self.inbound, self.outbound_loss = LossMeter(), 0.0
        self.is_deaf, self._their_period = False, timeout / 3
        self._overdue_at = now + max(GRACE, timeout)
        self._challenge: _Challenge | None = None
        self._answers: deque[float] = deque(maxlen=RETURN_COUNT)
        self._slow, self._slow_at, self._down_at = 0.0, now, -inf

    def has_agent(self, now: float) -> bool:
        return now - self.agent_heard < self._patience

    def next_probe(self, now: float, answering: Probe | None) -> tuple[int, tuple[bytes, int]]:
        """The serial and the echo. `answering` is from a session that has yet to prove itself."""
        self._serial += 1
        self._sent_at.append(now)
        return self._serial, (answering.session, answering.serial) if answering else self._theirs

    def _is_fresh(self, probe: Probe, now: float) -> bool:
        """Whether it echoes a recent probe of ours."""
        session, serial = probe.echo
        behind = self._serial - serial
        if session != self.session or not 0 <= behind < len(self._sent_at):
            return False
        return behind < 2 or now - self._sent_at[-1 - behind] < max(2.0, 2 * self._timeout)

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
            self.inbound.arrived(probe.serial - self._theirs[1] - 1)
        self._theirs = probe.session, probe.serial
        if is_fresh:
            self.agent_heard, self.is_deaf = now, False
            self._their_period = probe.period or self._timeout / 2
            self.outbound_loss = probe.loss if probe.version > 1 else self.inbound.share
            if probe.flags & DEAF:
                self.fail(now)
                self.is_deaf = False
            else:
                self._answered(now)
        return is_fresh

    def hear_pong(self, round_trip: float, now: float) -> None:
        """Anybody can answer a ping, so on its own it keeps a discovered link up only briefly."""
        self.answers_pings = True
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
        self._overdue_at = now + 1.1 * self._their_period + 0.02 * self._timeout

    def _note_delay(self, seconds: float, now: float) -> None:
        self._slow, self._slow_at = max(self._slowness(now), min(seconds, self._timeout)), now

    def _slowness(self, now: float) -> float:
        return float(self._slow * 0.5 ** ((now - self._slow_at) / SLOW_HALF_LIFE))

    def fail(self, now: float) -> None:
        if self.alive is not False:
            self._down_at = now
        self.alive, self.is_deaf, self._challenge, self._overdue_at = False, True, None, inf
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
        if self.inbound.share or self.outbound_loss or not self.answers_pings:
            # Loss comes in bursts, so the tries are spread over more time as well.
            return _Challenge(LOSSY_TRIES, 0.85 * self._timeout, now)
        span = max(0.72 * self._timeout - 1.1 * self._their_period, 0.2 * self._timeout)
        return _Challenge(CLEAN_TRIES, span, now)
