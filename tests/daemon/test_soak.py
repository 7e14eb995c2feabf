import pytest

from benchmarks.soak import Storm, soak


@pytest.mark.long
async def test_a_short_storm():
    run = await soak(
        Storm(2400, daemon_kills=2, solver_kills=2, broker_restarts=2, cuts=3, bad_messages=60)
    )
    assert len(run.epochs) > 100
    assert (run.done["kill_daemon"], run.done["restart_broker"]) == (2, 2)
