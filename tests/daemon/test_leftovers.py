"""A departed node's retained topics, on real Mosquitto with each released ACL."""

import asyncio

import pytest

from tests.daemon.forked import Daemon
from tests.support.brokers import guarded_mosquitto, subscribed
from tests.support.networks import diamond

SECRET = "correct horse"


def guarded(tmp_path, acl):
    return guarded_mosquitto(tmp_path, ("wr3", "wr3-watch", "v"), SECRET, acl)


@pytest.mark.parametrize(
    ("acl", "is_cleared"),
    [("deploy/mosquitto.acl", True), ("tests/agent/first-release.acl", False)],
)
async def test_a_visitors_topic_is_cleared_if_the_acl_allows(tmp_path, acl, is_cleared):
    broker = guarded(tmp_path, acl)
    (config := tmp_path / "wr3.toml").write_text("version = 1\nexpiry = 0.1\nforget = 0.1\n")
    login = {"WR3_USERNAME": "wr3", "WR3_PASSWORD": SECRET, "WR3_MQTT_VERSION": "5"}
    with broker:
        async with subscribed(broker, username="v", password=SECRET) as visitor:
            await visitor.send("node/v/status", "online", retain=True)
        async with subscribed(broker, username="wr3-watch", password=SECRET) as watch:
            with Daemon(tmp_path, broker, "--config", config, document=diamond(), **login) as run:
                assert (await watch.until(optimal=True))["problems"] == {}
                await asyncio.sleep(1)
                assert len(run.events("connected")) == 1
        async with subscribed(
            broker, topics=("node/#", "status"), username="wr3-watch", password=SECRET
        ) as late:
            first = await anext(late.client.messages)
    assert first.topic.value == ("wr3/status" if is_cleared else "wr3/node/v/status")
