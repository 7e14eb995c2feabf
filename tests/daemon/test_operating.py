"""HTTP, reloads, systemd, recordings, and the commands around a running daemon."""

import asyncio
import json
import re
import signal
import socket
from pathlib import Path
from unittest.mock import ANY

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.demo.broker import free_port
from tests.control.test_situations import netjson
from tests.daemon.forked import Daemon
from tests.support.brokers import eventually, subscribed
from tests.support.networks import diamond

FIXTURES = Path(__file__).parent / "fixtures"


async def fetch(port, path, method="GET", **more):
    async with aiohttp.request(method, f"http://127.0.0.1:{port}{path}", **more) as response:
        return response.status, await response.text()


async def test_health_readiness_and_metrics(mosquitto, tmp_path):
    port = free_port()
    with Daemon(tmp_path, mosquitto, "--http", port, document=diamond()) as daemon:
        async with subscribed(mosquitto) as mesh:
            await mesh.until(optimal=True)
            uplink = {"state": "up", "down": 20, "load_down": 1}
            await mesh.send("node/a/agent", {"uplink": uplink})
            await mesh.until(optimal=True, uplinks={"a": ANY})
            await mesh.link("a-b", "sideways")
            await mesh.link("a-b", "down")
            status = await mesh.until(down=["a-b"], optimal=True)
        await eventually(lambda: daemon.events("published")[-1]["epoch"] == status["epoch"])
        families = text_string_to_metric_families((await fetch(port, "/metrics"))[1])
        found = {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}
        assert found["wr3_failover_seconds_count",] == found["wr3_links_down",] == 1
        assert found["wr3_messages_refused_total", "malformed"] == 1
        assert found["wr3_solve_seconds_count",] == 2
        assert found["wr3_epochs_total", "recovery"] == 0
        assert (found["wr3_bound",], found["wr3_solve_gap",]) == (status["bound"], status["gap"])
        assert not [name for name, *_ in found if name in ("wr3_link_up", "wr3_node_up")]

        assert await fetch(port, "/readyz") == (200, "ok\n")
        assert (await fetch(port, "/page/state", "POST"))[0] == 405
        assert (await fetch(port, "/page/preview?fail=nothing"))[0] == 404
        assert (await fetch(port, "/page/state", headers={"Host": "mesh.example"}))[0] == 403
        mosquitto.stop()
        await eventually(lambda: daemon.events("broker_unreachable"))
        assert ((await fetch(port, "/readyz"))[0], (await fetch(port, "/healthz"))[0]) == (503, 200)
        listening = [c.laddr for c in daemon.sockets() if c.status == "LISTEN"]
        assert listening == [("127.0.0.1", port)]


async def test_a_reload_and_a_bad_reload(mosquitto, mesh, tmp_path, saved):
    config = saved("failures = 1", "wr3.toml")
    with Daemon(tmp_path, mosquitto, "--config", config, document=diamond()) as daemon:
        await mesh.until(optimal=True)
        assert not [c for c in daemon.sockets() if c.status == "LISTEN"]
        for text, cause in [("failurs = 2", "did you mean"), ('prefix = "x"', "restart")]:
            saved(text, "wr3.toml")
            daemon.process.send_signal(signal.SIGHUP)
            status = await mesh.until()
            assert cause in status["problems"]["reload"]
            assert (mesh.fresh, status["failures_remaining"]) == ([], 1)
        await mesh.link("b-g", "down")
        await mesh.until(down=["b-g"])
        saved("failures = 3\nkeepalive = 20", "wr3.toml")
        daemon.network.write_text(json.dumps(diamond("a-g b-c")))
        daemon.process.send_signal(signal.SIGHUP)
        reloaded = {"failures_remaining": 2, "down": ["b-g"], "problems": {}}
        await mesh.until(state="online", optimal=True, **reloaded)
        assert mesh.tables["b"]["c"] == {"b-c": 1.0}


async def test_systemd_hears_of_readiness_and_life(mosquitto, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        name = f"wr3-test-{mosquitto.port}"
        systemd.bind(f"\0{name}")
        systemd.settimeout(40)
        watched = {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "300000"}
        with Daemon(tmp_path, mosquitto, document=diamond(), **watched):
            heard = []
            while heard.count(b"WATCHDOG=1") < 2 or b"READY=1\nSTATUS=publishing" not in heard:
                heard.append(await asyncio.to_thread(systemd.recv, 100))
                assert len(heard) < 400


async def test_a_recording_replays_to_the_same_messages(mosquitto, mesh, tmp_path, wr3):
    record = tmp_path / "run.jsonl"
    flags = "--record", record, "--state-dir", tmp_path / "state"
    epochs = []
    with Daemon(tmp_path, mosquitto, *flags, WR3_HOLD_DOWN="0.05") as daemon:
        snapshot = json.dumps(netjson("ab", "bg", "ac", "cg", "bc")).encode("utf-16")
        await mesh.send("topology", snapshot, True)
        await mesh.until(optimal=True)
        await mesh.link("nowhere", "down")
        for state in ("down", "up"):
            await mesh.link("a-b", state)
            epochs.append((await mesh.until(optimal=True))["epoch"])
            daemon.stop()
            await mesh.until(state="offline")
            with record.open("a") as torn:
                torn.write('{"input": "rep')
            daemon.start()
            await mesh.until(optimal=True)
        daemon.stop()
    status, out, err = wr3("replay", record, "--json")
    assert (status, "in 3 runs: all as recorded" in err) == (0, True)
    messages = [json.loads(line) for line in out.splitlines()]
    assert set(epochs) <= {m["payload"]["epoch"] for m in messages if m["topic"] == "wr3/status"}

    record.write_text(record.read_text().replace('"payload":"up"', '"payload":"down"'))
    assert wr3("replay", record)[0] != 0


def test_a_version_1_recording_always_opens(wr3):
    status, out, _ = wr3("replay", FIXTURES / "recording-v1.jsonl")
    assert status == 0
    assert re.search(r"failure .* down: a-g", out)
    status, out, err = wr3("replay", FIXTURES / "recording-v1-learnt.jsonl")
    assert (status, "2 could not be compared" in err, out.count("failure")) == (0, True, 2)


def test_a_version_2_recording_without_agents_replays_exactly(wr3, saved):
    status, out, err = wr3("replay", path := FIXTURES / "recording-v2.jsonl")
    assert status == 0 and "all as recorded" in err and re.search(r"failure .* down: a-b", out)
    changed = path.read_text().replace('"payload":"down"', '"payload":"up"')
    assert wr3("replay", saved(changed, "run.jsonl"))[0] != 0


def test_a_version_2_recording_with_agents_and_stored_entries_opens_whole(wr3):
    status, out, err = wr3("replay", FIXTURES / "recording-v2-agents.jsonl", "--json")
    assert status == 0 and "could not be compared" in err
    statuses = [k for k in map(json.loads, out.splitlines()) if k["topic"] == "wr3/status"]
    last = statuses[-1]["payload"]
    assert (last["cause"], last["down"], last["optimal"]) == ("solve", ["a-g"], True)


@pytest.mark.parametrize("content", ["", "[1]\n", "{\n{\n", '{"input": "tick", "time": 1}'])
def test_what_is_no_recording_is_refused(wr3, saved, content):
    path = saved(content, "run.jsonl")
    status, _, err = wr3("replay", path)
    assert (status, err.startswith(f"wr3: {path}: ")) == (2, True)


async def test_status(mosquitto, tmp_path, wr3):
    async def status(*flags):
        return await asyncio.to_thread(wr3, "status", "--broker", mosquitto.url, *flags)

    async with subscribed(mosquitto) as mesh:
        with Daemon(tmp_path, mosquitto, document=diamond()):
            await mesh.until(optimal=True)
            await mesh.link("a-b", "down")
            published = await mesh.until(optimal=True)
            assert json.loads((await status("--json"))[1]) == published
            code, out, _ = await status()
            assert (code, "0.400 for 1 more" in out) == (0, True)
            assert re.search("a-b( is down)?: reported down", out)
            await mesh.send("node/g/traffic", {"rates": {}, "links": [["c", "g", None, 9]]})
            async with asyncio.timeout(30):
                while "Busiest" not in out:
                    out = (await status())[1]
            assert "c-g: measured 0.90, planned 0.40" in out
        await mesh.until(state="offline")
        assert (await status())[0] == 1
    mosquitto.stop()
    assert "cannot be reached" in (await status())[2]


def test_check(wr3, saved):
    config = saved('network = "network.json"', "wr3.toml")
    assert "network.json: cannot be read" in wr3("check", "--config", config)[2]
    saved(diamond())
    status, out, _ = wr3("check", "--config", config)
    assert (status, "4 nodes, 4 links" in out) == (0, True)
    assert wr3("check", "--config", config, "--http", "everywhere")[0] == 2
    assert "is not a folder" in wr3("check", "--state-dir", config / "state")[2]
