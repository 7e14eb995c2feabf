"""The operator's commands, against real controllers and Mosquitto with the shipped ACL."""

import asyncio
import json

import pytest

from controller.cli import client, drain
from controller.daemon.config import Config
from controller.protocol.orders import Outcome
from tests.daemon.forked import Daemon
from tests.support.brokers import eventually, guarded_mosquitto, subscribed
from tests.support.networks import diamond

SECRET = "correct horse"
CONTROLLER = {"WR3_USERNAME": "wr3", "WR3_PASSWORD": SECRET}
MESH = diamond("g-leaf", nodes=[{"id": "g", "gateway": True}])


@pytest.fixture
def guarded(tmp_path):
    with guarded_mosquitto(tmp_path, ("wr3", "wr3-feed", "wr3-watch", "a"), SECRET) as broker:
        yield broker


@pytest.fixture
async def mesh(guarded):
    async with subscribed(guarded, username="wr3", password=SECRET) as subscriber:
        yield subscriber


@pytest.fixture
def typed(wr3, guarded, monkeypatch):
    monkeypatch.setenv("WR3_PASSWORD", SECRET)
    monkeypatch.setattr(client, "BRIEFLY", 0.3)
    monkeypatch.setattr(client, "AGAIN", 0.1)

    async def run(*arguments, login="wr3"):
        monkeypatch.setenv("WR3_USERNAME", login)
        return await asyncio.to_thread(wr3, *arguments, "--broker", guarded.url)

    return run


async def test_a_day_of_maintenance(guarded, mesh, typed, tmp_path, wr3, saved):
    with Daemon(tmp_path, guarded, document=MESH, **CONTROLLER):
        await mesh.until(optimal=True)
        assert (await typed("name", "b", "Old mill", "--position", "-33.9,18.4"))[0] == 0
        code, out, _ = await typed("drain", "old mill", "--dry-run")
        assert (code, "One more failure could cut off a, c." in out) == (0, True)
        code, out, err = await typed("drain", "g-leaf")
        assert (code, "would cut off leaf" in out, "--force" in err) == (1, True, True)
        for words in (
            ("drain", "laef"),
            ("undrain", "laef"),
            ("retire", "laef"),
            ("path", "a", "laef"),
        ):
            code, _, err = await typed(*words)
            assert (code, "did you mean 'leaf'" in err) == (2, True)
        assert json.loads((await typed("status", "--json"))[1])["drained"] == []

        code, out, _ = await typed("drain", "b")
        assert (code, "safe to switch it off if the nodes follow" in out) == (0, True)
        status = json.loads((await typed("status", "--json"))[1])
        assert (status["drained"], f"to {status['peak']:.2f}," in out) == (["b"], True)
        found = json.loads((await typed("path", "a", "g", "--json"))[1])["paths"]
        assert found == [{"nodes": ["a", "c", "g"], "links": ["a-c", "c-g"], "share": 1}]
        _, out, err = await typed("export")
        assert ('"latitude": -33.9' in out, "Drained nodes" in err) == (True, True)
        plan = json.loads(wr3("plan", saved(out), "--json")[1])
        assert plan["peak"] == pytest.approx(status["peak"])

        assert "not missing" in (await typed("retire", "b"))[2]
        assert "may carry traffic again" in (await typed("undrain", "b"))[1]
        assert "was not drained" in (await typed("undrain", "b"))[1]
        code, out, _ = await typed("drain", "g-leaf", "--force")
        assert (code, "but switching it off cuts off" in out) == (0, True)
        code, out, _ = await typed("drain", "g-leaf")
        assert (code, "safe" in out) == (1, False)
        await typed("pause")
        await mesh.until(paused=True)
        code, _, err = await typed("drain", "c")
        assert (code, "do not switch c off yet: wr3 is paused" in err) == (1, True)


async def test_only_the_controllers_login_gives_orders(guarded, mesh, typed, tmp_path):
    with Daemon(tmp_path, guarded, document=MESH, **CONTROLLER) as daemon:
        await mesh.until(optimal=True)
        for login in "a", "wr3-feed", "wr3-watch":
            code, _, err = await typed("pause", login=login)
            assert (code, f"its ACL does not allow that to the login '{login}'" in err) == (1, True)
        assert "ACL" in (await typed("benefit", login="a"))[2]
        code, out, err = await typed("benefit", login="wr3-watch")
        assert (code, err, "shortest paths" in out) == (0, "", True)
        assert daemon.events("order") == []
        # A node may read the status and nothing beside it.
        code, out, _ = await typed("status", login="a")
        assert (code, "All well" in out, "could not be read" in out) == (0, False, True)
        assert "All well" in (await typed("status", login="wr3-watch"))[1]


@pytest.mark.long
async def test_orders_outlive_a_takeover_and_a_restart(guarded, mesh, typed, tmp_path):
    def controller():
        return Daemon(tmp_path, guarded, document=MESH, **CONTROLLER)

    async def next_leader():
        before = mesh.status["controller"]
        while (status := await mesh.until(state="online"))["controller"] == before:
            pass
        return status["paused"], status["drained"]

    with controller() as first:
        await mesh.until(optimal=True)
        with controller() as second:
            await typed("drain", "a-b")
            await eventually(lambda: second.events("standing_by"))
            await typed("pause")
            first.stop("kill")
            assert await next_leader() == (True, ["a-b"])
    with controller():
        assert await next_leader() == (True, ["a-b"])
        assert "go back" in (await typed("resume"))[1]
        assert (await mesh.until(paused=False))["drained"] == ["a-b"]


@pytest.mark.parametrize(
    ("status", "finding", "words"),
    [
        ({"peak": 0.5}, None, "it is safe"),
        ({"peak": None}, None, "do not switch b off yet: the drain stands"),
        (
            {"peak": 0.5, "optimal": True},
            "drain_suspended",
            "do not switch b off yet: it is needed",
        ),
    ],
)
async def test_a_drain_is_safe_only_once_the_nodes_follow_it(mesh, status, finding, words):
    said = {"state": "online", "epoch": 1, "drained": ["b"], "paused": False} | status
    findings = [["warning", finding, ["b"], [], "it is needed", "", 1]] * bool(finding)
    await mesh.send("status", said, retain=True)
    await mesh.send("controller/health", {"controller": "x", "findings": findings}, retain=True)

    async def follow(talker):
        await talker.follow(talker.topics.health, talker.topics.status)
        try:
            await drain.see_through(
                talker, Outcome(id="1", controller="x", subject="b", title="b"), 0.3
            )
        except client.UnansweredError as error:
            return str(error)
        return "it is safe"

    config = Config.read(
        {"broker": f"127.0.0.1:{mesh.port}", "username": "wr3", "password": SECRET}
    )
    assert words in await client.connected(config, follow)


async def test_an_order_that_nobody_takes_fails_with_the_cause(mesh, typed, monkeypatch):
    monkeypatch.setattr(client, "FOR_AN_ORDER", 0.3)
    for status, words in (
        (None, "none has published under wr3/"),
        ({"state": "offline"}, "none is running"),
        ({"state": "online", "epoch": 1}, "older release"),
        ({"state": "online", "epoch": 1, "paused": False}, "gave no answer"),
    ):
        if status:
            await mesh.send("status", status, retain=True)
        code, out, err = await typed("pause")
        assert (code, out, words in err) == (1, "", True)
