from collections import Counter

import pytest

from controller.agent.core.policy import layers
from tests.policy.judge import try_host
from tests.support.marks import long


@pytest.mark.parametrize("first", [0, *map(long, range(20, 200, 20))])
def test_nothing_is_lost_and_nothing_is_let_through(twins, first):
    tally = sum((try_host(twins, seed) for seed in range(first, first + 20)), Counter())
    assert min(tally["steered"], tally["barred"]) > tally["packets"] / 10


@pytest.mark.parametrize("seed", [262, 1859, 10923, 11597, 15029, 16529])
def test_rare_hosts_that_have_shown_a_fault(twins, seed):
    assert try_host(twins, seed)["packets"]


def test_a_host_inherits_no_next_hop_from_the_one_before(twins):
    assert all(try_host(twins, seed)["packets"] for seed in (6214, 6215))


def test_the_judge_notices_an_agent_that_ignores_the_policy(twins, monkeypatch):
    monkeypatch.setattr(layers.Layer, "_admits", lambda *_: True)
    with pytest.raises(AssertionError, match="and now meets"):
        for seed in range(20):
            try_host(twins, seed)
