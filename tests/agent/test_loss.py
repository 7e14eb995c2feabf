import random
from math import inf
from statistics import median

import pytest

from controller.agent.core.neighbours.loss import LossMeter


def feed(meter, loss, packets, rng):
    """Yields after each packet that arrives, with its number. That is also the time."""
    missed = 0
    for number in range(packets):
        if rng.random() < loss:
            missed += 1
        else:
            meter.count(missed, number)
            missed = 0
            yield number


@pytest.mark.parametrize("loss", [0, 0.002, 0.02, 0.1, 0.3, 0.5])
def test_steady_loss_is_measured_and_raises_no_alarm(loss):
    """A link that carries traffic has so many probes in half an hour."""
    meter, rng = LossMeter(), random.Random(0)
    list(feed(meter, loss, 500, rng))
    meter.rose_at = -inf
    seen = [(meter.rose_at, meter.share) for _ in feed(meter, loss, 22_000, rng)]
    assert {rose_at for rose_at, _ in seen} == {-inf}
    assert median(share for _, share in seen) == pytest.approx(loss, abs=0.015)


def test_a_rise_is_noticed_within_a_few_packets():
    def delay(seed):
        meter, rng = LossMeter(), random.Random(seed)
        list(feed(meter, 0, 300, rng))
        return next(number for number in feed(meter, 0.3, 300, rng) if meter.rose_at > -inf)

    assert median(map(delay, range(100))) <= 12


def test_one_burst_is_no_rise():
    meter = LossMeter()
    list(feed(meter, 0, 300, random.Random(0)))
    meter.count(20, 300)
    assert meter.rose_at == -inf
