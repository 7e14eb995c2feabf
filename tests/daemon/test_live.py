"""Field situations over real brokers."""

import json
import signal
import time

from tests.control.test_situations import WEEK, netjson
from tests.support.brokers import Daemon, eventually, subscribed
from tests.support.networks import diamond


async def test_a_week_old_retained_report_is_ignored_at_a_restart(broker, tmp_path):
    async with subscribed(broker) as mesh:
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


async def test_a_last_will_fails_the_node_in_one_epoch(broker, tmp_path):
    async with subscribed(broker) as mesh:
        with Daemon(tmp_path, broker, document=diamond()):
            epoch = (await mesh.until(optimal=True))["epoch"]
            (await mesh.with_will("node/b/status", "offline")).close()
            status = await mesh.until()
            expected = {"epoch": epoch + 1, "down": ["a-b", "b-g"], "unreachable": ["b"]}
            assert status.items() >= expected.items()
            assert mesh.tables["a"]["g"] == {"a-c": 1.0}


async def test_a_large_snapshot_on_a_topic_of_ones_own_delays_no_failure(broker, tmp_path):
    snapshot = json.dumps(netjson("ab", "bg", "ac", "cg") | {"label": "x" * 100_000})
    async with subscribed(broker) as mesh:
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


async def test_the_table_of_a_node_that_left_between_runs_is_cleared(broker, tmp_path):
    async with subscribed(broker) as mesh:
        for extra, nodes in (("g-leaf", 5), ("", 4)):
            with Daemon(tmp_path, broker, document=diamond(extra)) as daemon:
                await mesh.until(optimal=True)
                assert len(mesh.tables) == nodes
                daemon.stop()
                await mesh.until(state="offline")
