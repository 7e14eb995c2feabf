import json
import os
import select
import shutil
import stat
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from benchmarks.namespaces import wait_for
from controller.agent.config import AgentConfig
from controller.daemon.config import Config
from controller.demo.broker import free_port
from controller.runtime.settings import load_settings
from tests.support.brokers import clean_environment, program


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_second_run_adds_nodes_and_changes_nothing_else(wr3, tmp_path):
    first = "--broker", "192.0.2.1", "--gateway", "gw", "--node", "a", "--interface", "wlan0"
    status, said, _ = wr3("init", tmp_path, *first)
    assert status == 0 and f"mosquitto -c {tmp_path}/mosquitto.conf" in said
    (tmp_path / "wr3.toml").write_text("settle = 5")
    before = contents(tmp_path)
    status, said, _ = wr3("init", tmp_path, "--node", "a", 'b/"c"')
    after = contents(tmp_path)
    assert status == 0 and "Left as they were: a" in said
    assert [path.name for path in before if before[path] != after[path]] == ["passwords"]
    assert after[tmp_path / "passwords"].startswith(before[tmp_path / "passwords"])

    gw, new = (
        load_settings(AgentConfig, tmp_path / f"nodes/{n}/agent.toml", {}, {})
        for n in ("gw", 'b%2F"c"')
    )
    assert (gw.gateway, gw.interfaces, new.gateway, new.node) == (True, ["wlan0"], False, 'b/"c"')
    assert (gw.broker, gw.probe_key()) == (new.broker, new.probe_key())
    assert gw.secret() != new.secret()


def test_a_folder_that_release_31b6599_wrote_is_still_read_and_added_to(wr3, tmp_path):
    """Its secrets are dummies."""
    folder = shutil.copytree(Path(__file__).parent / "fixtures/init-v1", tmp_path / "mesh")
    config = load_settings(Config, folder / "wr3.toml", {}, {})
    assert (config.username, config.secret()) == ("wr3", "dummy-secret")
    assert config.state_dir == folder / "state"
    assert wr3("check", "--config", folder / "wr3.toml")[0] == 0
    for name, login in (("gw", "gw"), ("town hall", "town%20hall")):
        agent = load_settings(AgentConfig, folder / "nodes" / name / "agent.toml", {}, {})
        agent.check_complete()
        assert (agent.node, agent.user, agent.gateway) == (name, login, name == "gw")
        assert (agent.secret(), agent.probe_key()) == ("dummy-secret", b"dummy-secret")
        assert (str(agent.broker), agent.interfaces) == ("mqtt://192.0.2.1:1883", ["wlan0"])
    before = contents(folder)
    assert wr3("init", folder, "--node", "new")[0] == 0
    assert [path.name for path in before if before[path] != path.read_bytes()] == ["passwords"]
    assert (folder / "nodes/new/probe.key").read_text().strip() == "dummy-secret"


def test_secrets_are_for_their_owner_alone_whatever_the_umask(wr3, tmp_path):
    umask = os.umask(0)
    try:
        wr3("init", tmp_path, "--node", "a")
    finally:
        os.umask(umask)
    secret = [p for p in contents(tmp_path) if "password" in p.name or p.suffix == ".key"]
    assert len(secret) == 7 and {stat.S_IMODE(p.stat().st_mode) for p in secret} == {0o600}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--node", "wr3"], "'wr3' cannot be a node's name"),
        (["--node", ".."], "cannot be a node's name"),
        (["--node", "a\nuser root"], "cannot be a node's name"),
        (["--broker", "http://x"], "--broker: must be mqtt://"),
        (["--broker", "mqtts://x"], "makes no certificates"),
        (["--node", "a", "b", "--announce", "10.0.0.0/8"], "name the one node"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(wr3, tmp_path, flags, cause):
    status, _, errors = wr3("init", tmp_path, *flags)
    assert (status, cause in errors, contents(tmp_path)) == (2, True, {})


def test_another_broker_or_a_place_that_cannot_be_written_is_refused(wr3, tmp_path):
    wr3("init", tmp_path, "--broker", "192.0.2.1")
    errors = wr3("init", tmp_path, "--broker", "192.0.2.2")[2]
    assert "is set up for mqtt://192.0.2.1:1883" in errors
    assert "cannot be written" in wr3("init", tmp_path / "wr3.toml" / "inside")[2]


def test_the_files_work_as_they_lie(wr3, tmp_path):
    folder, port = tmp_path / "my mesh", str(free_port())
    wr3("init", folder, "--broker", f"127.0.0.1:{port}", "--node", "town hall", "02:01")
    settings = "--config", folder / "wr3.toml"
    commands = (
        [program("mosquitto"), "-c", folder / "mosquitto.conf"],
        [sys.executable, "-m", "controller", "run", *settings],
    )
    running = [
        subprocess.Popen(c, stderr=subprocess.DEVNULL, env=clean_environment()) for c in commands
    ]

    def publish(node, user, other):
        password = (folder / "nodes" / node / "password").read_text().strip()
        report = json.dumps({"neighbors": [{"node": other}]})
        command = [program("mosquitto_pub"), "-p", port, "-u", user, "-P", password]
        command += ["-t", f"wr3/node/{user}/neighbors", "-m", report]
        return subprocess.run(command).returncode

    try:
        wait_for("the controller", lambda: wr3("status", *settings)[0] == 0)
        assert publish("02:01", "town%20hall", "x") != 0
        assert publish("town hall", "town%20hall", "02:01") == publish("02:01", "02%3A01", "x") == 0
        links = "02:01-town hall", "02:01-x"
        wait_for("both", lambda: all(k in wr3("status", *settings, "--json")[1] for k in links))
    finally:
        for process in running[::-1]:
            process.terminate()
            process.wait()


def uplink_of(folder, node):
    config = load_settings(AgentConfig, folder / "nodes" / node / "agent.toml", {}, {})
    return config.gateway, *config.uplink.fields().values()


def test_uplinks_are_taken_as_flags(wr3, tmp_path):
    lines = "--down", "50", "--up", "500 kbit/s", "--check", "192.0.2.9", "2001:db8::9"
    status, said, _ = wr3(
        "init", tmp_path, "--gateway", "a", "--backup", "b", "--node", "c", *lines
    )
    assert status == 0 and "cannot tell" not in said
    hosts = "192.0.2.9", "2001:db8::9"
    assert [uplink_of(tmp_path, node) for node in "abc"] == [
        (True, 50, 0.5, hosts, False),
        (True, 50, 0.5, hosts, True),
        (False, None, None, (), False),
    ]
    assert "cannot tell whether the line of d works" in wr3("init", tmp_path, "--gateway", "d")[1]
    assert (
        "--check: must be IP" in wr3("init", tmp_path, "--gateway", "e", "--check", "x.example")[2]
    )
    assert "--up: name the gateway" in wr3("init", tmp_path, "--node", "e", "--up", "1")[2]
    assert not (tmp_path / "nodes/e").exists()


def at_a_terminal(command, answers):
    """Each question gets the next answer. Returns all that was shown."""
    ours, theirs = os.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    shown, answers = "", iter(answers)
    with subprocess.Popen(["setsid", "--ctty", "--wait", *command], **streams) as process:
        os.close(theirs)
        try:
            with suppress(OSError):
                while select.select([ours], [], [], 60)[0]:
                    shown += os.read(ours, 4096).decode()
                    if shown.endswith("? "):
                        os.write(ours, next(answers).encode())
        finally:
            os.close(ours)
    assert process.returncode == 0, shown
    return shown


def test_a_person_is_asked_about_each_new_gateway_and_a_script_never(tmp_path):
    init = sys.executable, "-m", "controller", "init", str(tmp_path), "--gateway"
    assert "?" not in at_a_terminal(["sh", "-c", '"$@"; exit $?', "sh", *init, "a"], [])
    answers = "fast\n", "20\n", "\n", "192.0.2.9, 192.0.2.8\n", "yes\n", "5\n", "\x04"
    shown = at_a_terminal([*init, "a", "b", "c"], answers)
    assert "The line of a" not in shown and "'fast'" in shown
    assert uplink_of(tmp_path, "b") == (True, 20, None, ("192.0.2.9", "192.0.2.8"), True)
    assert uplink_of(tmp_path, "c") == (True, 5, None, (), False)
