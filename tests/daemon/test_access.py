"""Logins, TLS and the shipped ACL, on real Mosquitto."""

import asyncio

import pytest

from controller import InputError
from controller.daemon.config import Config
from controller.demo.broker import free_port
from controller.runtime.mqtt import connect
from controller.runtime.settings import load_settings
from tests.daemon.forked import Daemon
from tests.support.brokers import (
    Mosquitto,
    certificate,
    eventually,
    guarded_mosquitto,
    subscribed,
)
from tests.support.marks import long
from tests.support.networks import diamond

SECRET = "correct horse"


def login(name):
    return {"username": name, "password": SECRET}


@pytest.fixture
def guarded(tmp_path):
    users = "wr3", "wr3-feed", "wr3-watch", "a", "b"
    with guarded_mosquitto(tmp_path, users, SECRET) as broker:
        yield broker


async def test_a_node_reports_only_as_itself_and_only_the_controller_writes(
    guarded, tmp_path, saved
):
    secret = {"WR3_USERNAME": "wr3", "WR3_PASSWORD_FILE": str(saved(SECRET + "\r\n", "password"))}
    async with (
        subscribed(guarded, **login("wr3-watch")) as watch,
        subscribed(guarded, **login("a")) as node,
        subscribed(guarded, **login("wr3-feed")) as feed,
    ):
        with Daemon(tmp_path, guarded, document=diamond(), **secret) as daemon:
            assert (await watch.until(optimal=True))["problems"] == {}
            await node.until(optimal=True)
            assert list(node.tables) == ["a"]
            for client in (node, feed, watch):
                await client.send("weights/b", {"routes": {}})
                await client.send("status", {"state": "offline"})
                await client.send("node/b/status", "offline")
                await client.send("node/b/link/b-g", "down")
            await node.link("b-g", "down")
            await node.send("topology", {"links": [{"source": "x", "target": "y", "capacity": 1}]})
            await node.send("node/a/link/b-g", "down")
            await node.send("node/a/link/a-b", {"up": False, "reporter": "b"})
            assert (await watch.until())["down"] == ["a-b"]
            assert all(watch.tables.values())
            await feed.link("a-c", "down")
            await watch.until(down=["a-b", "a-c"])
            assert [e["reason"] for e in daemon.events("message_refused")] == ["not_its_link"]
    assert SECRET not in daemon.log.read_text()


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_a_refused_login_is_a_clear_error(guarded, tmp_path, version):
    wrong = {"WR3_USERNAME": "wr3", "WR3_PASSWORD": "wrong horse", "WR3_MQTT_VERSION": version}
    with Daemon(tmp_path, guarded, document=diamond(), **wrong) as daemon:
        assert daemon.process.wait(60) == 2
    log = daemon.log.read_text()
    assert "refused the login" in log.splitlines()[-1]
    assert "horse" not in log and "Traceback" not in log


async def test_a_user_that_the_acl_silences_is_told(guarded, tmp_path):
    user = {"WR3_USERNAME": "b", "WR3_PASSWORD": SECRET}
    with Daemon(tmp_path, guarded, document=diamond(), **user) as daemon:
        (event,) = await eventually(lambda: daemon.events("not_heard"))
    assert "ACL" in event["cause"]


async def test_a_refused_subscription_is_a_clear_error():
    async def refuse(reader, writer):
        await reader.read(1000)
        writer.write(b"\x20\x02\x00\x00")
        writer.write(b"\x90\x03" + (await reader.read(1000))[2:4] + b"\x80")
        await reader.read(1000)
        writer.close()

    port = free_port()
    async with await asyncio.start_server(refuse, "127.0.0.1", port):
        with pytest.raises(InputError, match="refused the subscription to wr3/status"):
            async with connect(Config(broker=f"127.0.0.1:{port}"), "test", print) as connection:
                await connection.subscribe(["wr3/status"])


@pytest.mark.parametrize(
    ("text", "flags"), [('password = "horse"', {}), ("", {"broker": "mqtt://wr3:horse@host"})]
)
def test_a_password_in_the_wrong_place_is_refused_and_not_repeated(saved, text, flags):
    with pytest.raises(InputError, match="WR3_PASSWORD") as caught:
        load_settings(Config, saved(text, "wr3.toml"), {}, flags)
    assert "horse" not in str(caught.value)


BAD_BROKERS = [{"WR3_CA_FILE": "stranger.crt"}, {"host": "localhost"}]
BAD_CLIENTS = [{"WR3_CERT_FILE": "", "WR3_KEY_FILE": ""}]


@pytest.mark.parametrize("faults", [BAD_BROKERS, long(BAD_CLIENTS)], ids=["broker", "client"])
async def test_tls_checks_both_ends(tmp_path, faults):
    for name, signer in (("ca", None), ("stranger", None), ("broker", "ca"), ("wr3", "ca")):
        certificate(tmp_path, name, signer)
    broker, port = Mosquitto(tmp_path), free_port()
    broker.settings += (
        f"\nlistener {port} 127.0.0.1\ncafile {tmp_path}/ca.crt\ncertfile {tmp_path}/broker.crt\n"
        f"keyfile {tmp_path}/broker.key\nrequire_certificate true\nuse_identity_as_username true"
    )
    good = {"WR3_CA_FILE": "ca.crt", "WR3_CERT_FILE": "wr3.crt", "WR3_KEY_FILE": "wr3.key"}

    def daemon(host="127.0.0.1", **changes):
        files = {key: name and str(tmp_path / name) for key, name in (good | changes).items()}
        url = f"mqtts://{host}:{port}"
        return Daemon(tmp_path, broker, "--broker", url, document=diamond(), **files)

    with broker:
        async with subscribed(broker) as mesh:
            with daemon():
                await mesh.until(optimal=True)
        for fault in faults:
            with daemon(**fault) as bad:
                assert await asyncio.to_thread(bad.process.wait, 30) == 2
            assert "a certificate was not accepted" in bad.log.read_text()
