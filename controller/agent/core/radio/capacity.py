"""What one station's link can carry, from a series of readings.

The bit rate is what probes keep up to date, but it leaves retries out. The driver's estimate has
them in, but means little without traffic. The counters are the only proof, but only of a minimum.
So the estimate is used where traffic has tested it, the bit rate otherwise, and the counters
overrule both. docs/radios.md states the rules.
"""

from collections import deque
from math import inf
from typing import NamedTuple

from controller.agent.core.radio.airtime import carried
from controller.agent.core.radio.replies import Counters, Station, plausible

ESTIMATE, BIT_RATE, SEEN = "driver's estimate", "bit rate", "seen to pass"

WINDOW = 30.0
"""Seconds over which readings are averaged, and for which any traffic is a floor."""
STALE_AFTER = 300.0
"""Seconds for which an estimate stands once the traffic that tested it has gone."""
MEMORY = 3600.0
"""Seconds for which traffic that proved the radio's figures wrong is remembered."""

# Probes and their answers make about 0.02 Mbit/s.
_IDLE = 0.1
# Below this share of the estimate, frames are hardly aggregated and the estimate is too low.
_LOADED = 0.25
# Traffic of this many times the estimate discredits it.
_FAR_ABOVE = 1.5
# Half of the move on which the controller plans again.
_DEAD_BAND = 0.1
# So many readings in a row, all off by this factor, are a new state of the link and not noise.
_STEP_READINGS, _STEP = 3, 1.5
# Management frames go at this rate or less, and some drivers report it until data flows.
_BASIC_RATE = 6
# What wr3 takes a Wi-Fi link of unknown rate to carry. Less traffic than that is no news.
_ASSUMED = 24.0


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


class Estimator:
    def __init__(self) -> None:
        self._counted: tuple[float, Counters] | None = None
        self._expected: float | None = None
        self._estimate = _Sample(-inf, 0.0)
        self._discredited = self._busy = -inf
        self._claims: deque[_Sample] = deque()
        self._steady = 0.0
        self._traffic: deque[_Sample] = deque()
        self._peak = _Peak(-inf, 0.0, 0.0)

    def update(self, station: Station, now: float, took: float = 0.0) -> Rate | None:
        """The kernel gave `station` at some time within `took` seconds after `now`."""
        passed = self._passed(station.sent, now, took)
        if passed:
            self._busy = now
        nominal = self._nominal(station, now)
        estimate = self._tested_estimate(station.expected, passed, nominal, now)
        claim = min(estimate or inf, nominal or inf) if estimate or nominal else 0.0
        steady = self._steadied(claim, now)
        floor = self._floor(passed, steady, now)
        if floor > (steady or _ASSUMED):
            return Rate(floor, SEEN)
        return Rate(steady, ESTIMATE if claim == estimate else BIT_RATE) if steady else None

    def _passed(self, sent: Counters | None, now: float, took: float) -> float:
        """Mbit/s delivered since the last reading; 0 if that is unknown or no more than probes."""
        # Over a short time, the bytes that only filled the radio's queue would count.
        if sent is None or (self._counted and now - self._counted[0] < 1):
            return 0.0
        before, self._counted = self._counted, (now, sent)
        if before is None:
            return 0.0
        octets, packets, failed = (new - old for new, old in zip(sent, before[1], strict=True))
        if min(octets, packets, failed) < 0:  # A counter wrapped, or the station joined anew.
            return 0.0
        delivered = max(0.0, 1 - failed / max(packets, 1))
        rate = plausible(8e-6 * octets * delivered / (now + took - before[0])) or 0.0
        return rate if rate > _IDLE else 0.0

    def _nominal(self, station: Station, now: float) -> float | None:
        """What the bit rate carries."""
        chosen, back = station.sending or station.receiving, station.receiving
        if chosen is None:
            return None
        if back and chosen.rate <= _BASIC_RATE < back.rate and now - self._busy > STALE_AFTER:
            chosen = back
        return carried(chosen.rate, aggregated=chosen.aggregated)

    def _tested_estimate(
        self, expected: float | None, passed: float, nominal: float | None, now: float
    ) -> float | None:
        changed, self._expected = expected != self._expected, expected
        if expected is None:
            return None
        if passed > _FAR_ABOVE * expected:
            self._discredited = now
        # With no bit rate to fall back on, any sign of life in the estimate has to do.
        if passed >= _LOADED * expected or (changed and nominal is None):
            self._estimate = _Sample(now, expected)
        stands = now - self._estimate.time <= STALE_AFTER and now - self._discredited > MEMORY
        return max(self._estimate.value, expected) if stands else None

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
