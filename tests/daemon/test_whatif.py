"""What a loss would do: the answer, the process that gives it, and the limits on asking."""

import asyncio
import json
from types import SimpleNamespace

import aiohttp
import numpy as np
import psutil
import pytest

from benchmarks.meshes import generated
from controller.control.events import View
from controller.daemon.answers import forecaster, pacing
from controller.daemon.answers.desk import Desk
from controller.daemon.answers.whatif import effect
from controller.daemon.worker import WorkerError
from controller.demo.broker import free_port
from controller.network.graph import Graph
from controller.planning.methods import find_solution
from controller.protocol.status import Status
from controller.protocol.topics import Topics
from controller.routing.loads import loads_of
from controller.routing.state import Routing
from tests.daemon.forked import Daemon
from tests.support.brokers import eventually, subscribed
from tests.support.networks import demands, diamond, links, network


def solved(document):
    return Routing(find_solution(Graph(network(document)), 1, "contingency"))


def view_of(routing, **status):
    status = Status(state="online", peak=routing.peak).replaced(**status)
    return View("x", "leader", None, None, 1, status, routing, {}, {}, {})


def without_node(routing, name):
    node = routing.graph.node_index[name]
    return frozenset(routing.graph.links[arc] for arc in routing.graph.leaving[node]), node


def processes(parent):
    running = (child for child in parent if child.status() != psutil.STATUS_ZOMBIE)
    return [child for child in running if "whatif" in " ".join(child.cmdline())]


def test_the_traffic_moves_as_the_tables_would_move_it():
    before = solved(generated(14, degree=3.5))
    graph = before.graph
    losses = [(frozenset({link}), None) for link in range(len(graph.link_ids))]
    for lost, dead in losses + [without_node(before, name) for name in graph.node_ids]:
        old, new = (loads_of(graph, each.shares()) for each in (before, before.fail(lost)))
        moved, answer = np.bincount(graph.links, new - old), effect(before, lost, dead)
        told = {link["id"]: link["moved"] for link in answer["links"]}
        for i in set(range(len(moved))) - lost:
            expected = pytest.approx(moved[i], abs=abs(moved).max() / 500 + 1e-5)
            assert told.get(graph.link_ids[i], 0) == expected
        assert answer["peak"] == pytest.approx(graph.utilisation(new).max(), rel=1e-3)


@pytest.mark.parametrize(
    ("gateways", "no_gateway", "apart"),
    [("", "", "de"), ("a", "de", ""), ("e", "ab", "de"), ("ae", "", "de")],
)
def test_who_is_cut_off(gateways, no_gateway, apart):
    nodes = [{"id": name, "gateway": name in gateways} for name in "abfcde"]
    flows = demands(("a", "e", 2), ("a", "b", 1))
    before = solved({"nodes": nodes, "links": links("a-f a-b b-c c-d d-e"), "demands": flows})
    answer = effect(before, *without_node(before, "c"))
    assert "".join(answer["no_gateway"]).removesuffix("f") == no_gateway
    assert ("".join(answer["apart"]), answer["undelivered"]) == (apart, 2)


def test_a_gateway_without_its_uplink_serves_nobody():
    mesh = {"links": links("a-g g-internet"), "demands": demands(("a", "internet", 1))}
    before = solved(mesh | {"nodes": [{"id": "g", "gateway": True}]})
    assert effect(before, before.graph.named(["g-internet"]), None)["no_gateway"] == ["g", "a"]


async def test_the_process_follows_the_routing_survives_a_kill_and_ends_when_idle(monkeypatch):
    monkeypatch.setattr(forecaster, "PIECE", 1000)
    first = solved(generated(12, degree=4))
    singles = (each for each in first.solution.contingencies if len(each.failed) == 1)
    stored = max(singles, key=lambda each: len(each.routes))
    name, bare = first.graph.names(stored.failed)[0], first.solution.refinement
    routings = [
        first,
        first.refined(bare._replace(contingencies=())),
        first.fail(frozenset({first.graph.links[first.solution.base.load.argmax()]})),
        solved(generated(12, degree=4) | {"demand_model": {"kind": "pagerank", "scale": 0.001}}),
    ]
    asker, answers = Desk(Topics(), lambda: view_of(routing)), set()
    try:
        for routing in routings:
            answers.add(answer := await asker.preview(name, None))
            assert json.loads(answer) == effect(routing, stored.failed, None)
        assert len(answers) == len(routings)

        (process,) = processes(psutil.Process().children())
        assert process.nice() == 19
        process.kill()
        with pytest.raises(WorkerError):
            await asker.preview(name, None)
        monkeypatch.setattr(forecaster, "IDLE_SECONDS", 0.1)
        assert await asker.preview(name, None) == answer
        (process,) = processes(psutil.Process().children())
        await eventually(lambda: not process.is_running())
    finally:
        await asker.close()


async def test_a_what_if_that_hangs_holds_up_no_failure_and_no_queue_grows(mosquitto, tmp_path):
    port = free_port()
    async with (
        subscribed(mosquitto) as mesh,
        aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session,
    ):

        async def status_of(path):
            async with session.get(path) as response:
                return response.status

        with Daemon(tmp_path, mosquitto, "--http", port, document=diamond()) as daemon:
            await mesh.until(optimal=True)
            assert await status_of("/page/preview?node=nobody") == 404
            assert processes(daemon.children()) == []
            assert await status_of("/page/preview?node=b") == 200
            (process,) = processes(daemon.children())
            process.suspend()
            paths = ["/page/preview?link=a-c"] * (pacing.MAX_WAITING + 5)
            asked = [asyncio.create_task(status_of(path)) for path in paths]
            await eventually(lambda: sum(task.done() for task in asked) == 5)

            await mesh.link("a-b", "down")
            assert (await mesh.until(cause="failure"))["down"] == ["a-b"]
            assert await status_of("/page/picture") == 200
            assert [task.result() for task in asked if task.done()] == [429] * 5
            process.resume()
            assert (await asyncio.gather(*asked)).count(200) == pacing.MAX_WAITING


async def test_a_turn_is_followed_by_a_rest(monkeypatch):
    clock, rests = [100.0], []

    async def sleep(seconds):
        rests.append(max(seconds, 0))
        clock[0] += rests[-1]

    monkeypatch.setattr(pacing, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(pacing, "asyncio", SimpleNamespace(sleep=sleep, Lock=asyncio.Lock))
    pacer = pacing.Pacer(rest=4)
    for seconds in 0.25, 60, 0:
        async with pacer.turn():
            clock[0] += seconds
    assert rests == [0, 1, pacing.LONGEST_REST]
