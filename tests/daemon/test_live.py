"""Field situations over real brokers."""

import json
import signal
import time

import pytest

from controller import load_network
from controller.formats.writers import native_document
from tests.control.test_situations import WEEK, netjson
from tests.daemon.forked import Daemon
from tests.support.brokers import eventually, subscribed
from tests.support.checker import Checker
from tests.support.networks import data_file, diamond


async def test_a_week_old_retained_report_is_ignored_at_a_restart(broker, mesh, tmp_path):
    await mesh.link("a-b", {"up": False, "time": time.time() - WEEK}, retain=True)
    await mesh.link("a-c", {"up": False, "time": time.time()}, retain=True)
    with Daemon(tmp_path, broker, document=diamond()) as daemon:
        assert (await mesh.until(optimal=True))["down"] == ["a-c"]
        assert [event["reason"] for event in daemon.events("message_refused")] == ["stale"]


async def test_a_broker_restart_fails_no_link(broker, tmp_path):
    with Daemon(tmp_path, broker, document=diamond()):
        async with subscribed(broker) as mesh:
            await mesh.send("node/a/neighbors", {"neighbors": [{"node": "b"}, {"node": "c"}]}, True)
            await mesh.until(optimal=True)
            node = await mesh.with_will("node/b/status", "offline")
        broker.stop(gracefully=True)
        node.close()
        broker.start()
        async with subscribed(broker) as mesh:
            status = await mesh.until(state="online")
            while len(mesh.tables) < 4:
                await mesh.read()
            assert status["down"] == []


async def test_a_last_will_fails_the_node_in_one_epoch(broker, mesh, tmp_path):
    with Daemon(tmp_path, broker, document=diamond()):
        epoch = (await mesh.until(optimal=True))["epoch"]
        (await mesh.with_will("node/b/status", "offline")).close()
        status = await mesh.until()
        expected = {"epoch": epoch + 1, "down": ["a-b", "b-g"], "unreachable": ["b"]}
        assert status.items() >= expected.items()
        assert mesh.tables["a"]["g"] == {"a-c": 1.0}


async def test_a_large_snapshot_on_a_topic_of_ones_own_delays_no_failure(broker, mesh, tmp_path):
    snapshot = json.dumps(netjson("ab", "bg", "ac", "cg") | {"label": "x" * 100_000})
    with Daemon(tmp_path, broker, WR3_TOPICS_TOPOLOGY="olsr/graph") as daemon:
        await mesh.until(state="online")
        await mesh.client.publish("olsr/graph", snapshot, qos=1)
        await mesh.until(optimal=True)
        (parser,) = (child for child in daemon.children() if child != daemon.solver())
        parser.send_signal(signal.SIGSTOP)
        await mesh.client.publish("olsr/graph", snapshot[:-5], qos=1)
        await mesh.link("a-b", "down")
        await mesh.until(down=["a-b"])
        parser.send_signal(signal.SIGCONT)
        (refusal,) = await eventually(lambda: daemon.events("message_refused"))
        assert "cut short" in refusal["cause"]


async def test_the_table_of_a_node_that_left_between_runs_is_cleared(broker, mesh, tmp_path):
    for extra, nodes in (("g-leaf", 5), ("", 4)):
        with Daemon(tmp_path, broker, document=diamond(extra)) as daemon:
            await mesh.until(optimal=True)
            assert len(mesh.tables) == nodes
            daemon.stop()
            await mesh.until(state="offline")


@pytest.mark.long
async def test_a_real_map_is_planned_by_channel_through_a_failure_and_a_re_solve(broker, tmp_path):
    export = data_file("exports/leipzig.meshviewer.json")
    document = native_document(load_network(export))
    assert document["sharing"] == "channel"
    checker = Checker(document)

    async def check_every_epoch_until(**wanted):
        while True:
            status = await mesh.until(state="online")
            peak = checker.check(mesh.tables, status["down"], status["bound"])
            assert status["peak"] in (None, pytest.approx(peak, rel=1e-5))
            if status.items() >= wanted.items():
                return status

    async with subscribed(broker) as mesh:
        with Daemon(tmp_path, broker, "--network", export):
            status = await check_every_epoch_until(optimal=True)
            loads = checker.loads(mesh.tables)
            on_air = {name for name, link in checker.links.items() if link.get("source_radio")}
            protected = on_air.difference(status["unprotected"])
            busiest, _ = max((arc for arc in loads if arc[0] in protected), key=loads.get)
            await mesh.link(busiest, "down")
            failed = await check_every_epoch_until(cause="failure", down=[busiest])
            assert failed["bound"] == status["bound"]
            assert (await check_every_epoch_until(optimal=True))["failures_remaining"] == 1
