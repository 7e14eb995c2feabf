"""What one station's link can carry, from a series of readings.

The bit rate gives a cautious first figure, less what retries cost. Firmware may report a low rate
or estimate for ever, so such a figure is believed only once traffic has met it. Traffic has the
last word: what has passed raises the figure, and a queue that stands lowers it.

Rate control changes the bit rate many times a second, and the controller plans again when a
capacity moves. So the figure is the mean of the middle half of the recent readings, and changes
only when that has left a dead band.
"""

from collections import deque
from math import inf
from typing import NamedTuple

from controller.agent.core.radio.airtime import carried
from controller.agent.core.radio.replies import BitRate, Station, plausible
from controller.agent.core.radio.saturation import IDLE, SATURATED, Saturation
from controller.network.terms import NOMINAL_RATES

ESTIMATE, BIT_RATE, SEEN = "driver's estimate", "bit rate", "seen to pass"

WINDOW = 30.0
"""Seconds over which readings are averaged, and for which any traffic is a floor."""
STALE_AFTER = 300.0
"""Seconds for which a figure stands once the traffic that tested it has gone."""
MEMORY = 3600.0
"""Seconds for which traffic that proved the radio's figures wrong is remembered."""

# Real 802.11n and later links carry about this share of what their timing allows.
_CAUTION = 0.5
# Traffic meets a figure from the first of these shares of it, and discredits it above the second.
_MET, _FAR_ABOVE = 0.8, 1.25
# Bit rates of the two directions that differ by this factor cannot both be taken as current.
_AT_ODDS = 2
# The share of tries that succeed is taken over about the first number of them, from the second on.
_TRIES, _LEAST_TRIES = 200, 20
# Half of the move on which the controller plans again.
_DEAD_BAND = 0.1
# So many readings in a row, all off by this factor, are a new state of the link and not noise.
_STEP_READINGS, _STEP = 3, 1.5
# Management frames go at this rate or less, and some drivers report it until data flows.
_BASIC_RATE = 6.5


class Rate(NamedTuple):
    capacity: float
    """Mbit/s that this node can send to the station."""
    source: str
    """A few words for people."""


class _Sample(NamedTuple):
    time: float
    value: float


class _Peak(NamedTuple):
    time: float
    passed: float
    claimed: float
    """The most that the radio's own figures have given since."""


class _Traffic(NamedTuple):
    """What happened between two readings. The rates are in Mbit/s."""

    passed: float = 0.0
    received: float = 0.0
    dropped: int = 0


class _LowFigure:
    """One of the radio's figures, which may be stuck, and whether traffic has borne it out."""

    def __init__(self) -> None:
        self._met, self._discredited = _Sample(-inf, 0.0), -inf

    def believed(self, figure: float, passed: float, has_room: bool, now: float) -> float | None:
        """`has_room` says that the link's queue can be seen, and is empty."""
        if passed > _FAR_ABOVE * figure:
            self._discredited = now
        elif passed >= _MET * figure and not has_room:
            self._met = _Sample(now, figure)
        stands = now - self._met.time <= STALE_AFTER and now - self._discredited > MEMORY
        return max(self._met.value, figure) if stands else None


class Estimator:
    def __init__(self) -> None:
        self._counted: tuple[float, Station] | None = None
        self._expected = _Sample(-inf, 0.0)
        self._low_estimate, self._low_rate = _LowFigure(), _LowFigure()
        self._busy = _Sample(-inf, 0.0)
        """It has the time of the last traffic, and the rate at which the station was heard then."""
        self._tries = self._successes = 0.0
        self._claims: deque[_Sample] = deque()
        self._steady = self._ceiling = self._capacity = self._limited = 0.0
        self._traffic: deque[_Sample] = deque()
        self._peak = _Peak(-inf, 0.0, 0.0)
        self._saturation = Saturation()
        self.airtime = 0.0
        """This share of the radio's time went to the station's traffic, in both directions."""

    def update(
        self, station: Station, now: float, doubt: float = 0.0, others: float = 0.0
    ) -> Rate | None:
        """The kernel gave `station` within `doubt` seconds after `now`.

        `others` is the share of the radio's time that its other stations take.
        """
        traffic = self._count(station, now, doubt)
        passed = traffic.passed if traffic else 0.0
        if traffic and station.queue:
            aside = others * self._capacity + traffic.received
            self._saturation.note(passed, traffic.dropped, station.queue.backlog, now, aside)
        has_room = station.queue is not None and not self._saturation.has_backlog
        rate = self._bit_rate(station, passed, has_room, now)
        nominal = self._nominal(rate) if rate else None
        estimate = self._estimate(station.expected, passed, has_room, rate is None, now)
        claim = min(estimate or inf, nominal or inf) if estimate or nominal else 0.0
        steady = self._steadied(claim, now)
        # With 802.3 offload, bytes are counted that the radio then drops. A basic rate is too often
        # a firmware's stand-in to say what is possible.
        last, self._ceiling = self._ceiling, inf
        if rate and (rate.aggregated or rate.rate > _BASIC_RATE):
            self._ceiling = carried(rate.rate, aggregated=rate.aggregated)
        floor = self._floor(min(passed, max(self._ceiling, last)), steady, now)
        found = Rate(steady, ESTIMATE if claim == estimate else BIT_RATE) if steady else None
        if floor > (steady or NOMINAL_RATES["wifi"]):
            found = Rate(floor, SEEN)
        found = self._lowered(found, steady, now)
        self._capacity = found.capacity if found else NOMINAL_RATES["wifi"]
        if traffic:
            self.airtime = min((passed + traffic.received) / self._capacity, 1)
        return found

    def _count(self, station: Station, now: float, doubt: float) -> _Traffic | None:
        # Over a short time, the bytes that only filled the radio's queue would count.
        if station.sent is None or (self._counted and now - self._counted[0] < 1):
            return None
        (then, old), self._counted = self._counted or (now, None), (now, station)
        if old is None or old.sent is None:
            return None
        counts = [new - before for new, before in zip(station.sent, old.sent, strict=True)]
        if min(counts) < 0:  # A counter wrapped, or the station joined anew.
            return None
        (octets, packets, failed, retries, received), dropped = counts, 0
        if station.queue and old.queue:
            # The station's own count may be from before the queue.
            octets = min(octets, (station.queue.octets - old.queue.octets) % 2**32)
            dropped = station.queue.drops - old.queue.drops
        kept = _TRIES / (_TRIES + packets + retries)
        self._tries = kept * (self._tries + packets + retries)
        self._successes = kept * (self._successes + max(packets - failed, 0))
        delivered, to_rate = max(0.0, 1 - failed / max(packets, 1)), 8e-6 / (now + doubt - then)
        passed = plausible(octets * delivered * to_rate) or 0.0
        return _Traffic(passed * (passed > IDLE), plausible(received * to_rate) or 0.0, dropped)

    def _bit_rate(
        self, station: Station, passed: float, has_room: bool, now: float
    ) -> BitRate | None:
        """The rate to the station is only as fresh as our traffic, but each probe is heard anew."""
        own, back = station.sending, station.receiving
        if passed:
            self._busy = _Sample(now, back.rate if back else 0.0)
        if not (own and back):
            return own or back
        is_tested = now - self._busy.time <= STALE_AFTER
        if back.rate > _AT_ODDS * own.rate:
            if own.rate <= _BASIC_RATE:
                figure = carried(own.rate, aggregated=own.aggregated)
                is_tested = bool(self._low_rate.believed(figure, passed, has_room, now))
            return own if is_tested else back
        # Even on a fast link, null frames come at an old basic rate.
        is_data = back.aggregated or not own.aggregated
        if own.rate > _AT_ODDS * back.rate and is_data:
            return own if is_tested and self._busy.value <= _AT_ODDS * back.rate else back
        return own

    def _nominal(self, rate: BitRate) -> float:
        success = max(self._successes / self._tries, 0.05) if self._tries >= _LEAST_TRIES else 1
        caution = _CAUTION if rate.aggregated else 1
        return carried(rate.rate, aggregated=rate.aggregated) * caution * success

    def _estimate(
        self, expected: float | None, passed: float, has_room: bool, is_alone: bool, now: float
    ) -> float | None:
        if expected is None:
            return None
        if expected != self._expected.value:
            self._expected = _Sample(now, expected)
        believed = self._low_estimate.believed(expected, passed, has_room, now)
        # With no bit rate to fall back on, any sign of life in the estimate has to do.
        is_alive = is_alone and now - self._expected.time <= STALE_AFTER
        return believed or (expected if is_alive else None)

    def _lowered(self, rate: Rate | None, steady: float, now: float) -> Rate | None:
        """A limit holds until the radio's own figure shows that the link has become better."""
        if steady > _STEP * self._limited > 0:
            self._saturation.forget()
        limit = self._saturation.limit_on(rate.capacity if rate else NOMINAL_RATES["wifi"], now)
        self._limited = (self._limited or steady) if limit else 0.0
        return Rate(limit, SATURATED) if limit else rate

    def _steadied(self, claim: float, now: float) -> float:
        if not claim:
            self._claims.clear()
            self._steady = 0.0
            return 0.0
        _slide(self._claims, _Sample(now, claim))
        latest = list(self._claims)[-_STEP_READINGS:]
        values = [sample.value for sample in latest]
        if min(values) > self._steady * _STEP or max(values) < self._steady / _STEP:
            self._claims = deque(latest)
        # The bit rate is that of the last frame, which rate control may have sent as a trial.
        ordered, outliers = sorted(s.value for s in self._claims), (len(self._claims) + 1) // 4
        mean = sum(ordered[outliers : len(ordered) - outliers]) / (len(ordered) - 2 * outliers)
        if abs(mean - self._steady) > _DEAD_BAND * self._steady:
            self._steady = float(f"{mean:.3g}")
        return self._steady

    def _floor(self, passed: float, claimed: float, now: float) -> float:
        """The most that has passed. It outlasts the window unless the radio says things changed."""
        _slide(self._traffic, _Sample(now, passed))
        best, peak = max(self._traffic, key=lambda sample: sample.value), self._peak
        worsened = claimed < (1 - 2 * _DEAD_BAND) * peak.claimed
        if passed >= peak.passed or now - peak.time > (WINDOW if worsened else MEMORY):
            # A lapsed peak hands on its claim, as the next best may also predate the change.
            then = claimed if best.time == now else max(claimed, peak.claimed)
            self._peak = _Peak(best.time, best.value, then)
        elif claimed > peak.claimed:
            self._peak = peak._replace(claimed=claimed)
        return self._peak.passed


def _slide(window: deque[_Sample], sample: _Sample) -> None:
    window.append(sample)
    while sample.time - window[0].time > WINDOW:
        window.popleft()
