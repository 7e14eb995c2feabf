"""The page's advice: what it is for, and how little it gets in the way."""

import asyncio
import json
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest

from controller.daemon.answers import advice, consultant
from controller.daemon.answers.desk import Desk
from controller.daemon.answers.pacing import BusyError
from controller.daemon.answers.scene import Scene
from controller.network.model import Demand, DemandModel
from controller.protocol.topics import Topics
from tests.daemon.test_whatif import solved, view_of
from tests.support.brokers import eventually
from tests.support.networks import demands, diamond


def test_the_daemon_does_not_load_the_solver():
    program = "import sys, controller.daemon.service; print('highspy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "False\n"


def test_downloads_count_though_they_are_in_no_bound(monkeypatch):
    monkeypatch.setattr(advice, "stand_back", lambda _: None)
    routing = solved(diamond("g-leaf"))
    demand = DemandModel(measured=(), greedy=(Demand("g", "leaf", 9),))
    whole, scene = (
        replace(routing.graph.network, demand=demand),
        Scene.of(view_of(routing), routing),
    )
    found = advice.first_advice(whole, frozenset(), scene)
    assert found["nodes"] == ["g", "leaf"] and "from 0.90 to 0.082" in found["text"][1]


@pytest.mark.long
async def test_nobody_waits_behind_the_advice_and_old_advice_is_called_old(monkeypatch):
    monkeypatch.setattr(consultant, "PATIENCE", 0)
    monkeypatch.setattr(consultant, "REST", 1e6)
    routing = solved(diamond("g-leaf") | {"demands": demands(("a", "leaf", 4))})
    desk, others = Desk(Topics(), lambda: view_of(routing)), set(psutil.Process().children())

    def workers():
        return set(psutil.Process().children()) - others

    try:
        for _ in range(20):
            with pytest.raises(BusyError, match="being worked out"):
                await desk.advice()
        await eventually(workers)
        (worker,) = workers()
        worker.suspend()
        assert (await desk.paths("a", "leaf")).paths
        worker.resume()
        monkeypatch.setattr(consultant, "PATIENCE", 60)
        first = json.loads(await desk.advice())
        assert first["nodes"] == ["g", "leaf"] and first["is_current"] and not worker.is_running()
        routing = routing.fail(routing.graph.named(["a-b"]))
        assert json.loads(await desk.advice()) == first | {"is_current": False}
    finally:
        await desk.close()
    assert not workers()


async def test_a_process_that_dies_is_named_and_not_started_again_at_once():
    routing = solved(diamond())
    desk, others = Desk(Topics(), lambda: view_of(routing)), set(psutil.Process().children())
    asking = asyncio.create_task(desk.advice())
    await eventually(lambda: set(psutil.Process().children()) - others)
    (set(psutil.Process().children()) - others).pop().kill()
    answer = await asking
    assert "the advice process was killed" in json.loads(answer)["text"][0]
    assert await desk.advice() == answer
    await desk.close()
