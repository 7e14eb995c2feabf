"""The real sources of rates: files, the kernel's queues, and the example script beside snmpd."""

import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from benchmarks.namespaces import PATH, wait_for
from controller import InputError
from controller.agent.config import AgentConfig
from controller.agent.core.radio.rates_file import RatesFile
from controller.agent.system.files import read_files
from controller.runtime.settings import load_settings
from tests.support.brokers import missing
from tests.support.snmp import SnmpRadio

ENVIRONMENT = os.environ | {"PATH": PATH}


def need(*programs):
    for name in programs:
        if not shutil.which(name, path=PATH):
            missing(name)


def taken(path):
    file = RatesFile()
    file.take(read_files([str(path)]).files[0], 0)
    return file


def test_a_relative_rates_file_is_beside_the_config(tmp_path):
    config = tmp_path / "agent.toml"
    config.write_text('node = "a"\n[medium."eth*"]\nrates-file = "r.json"\n')
    medium = load_settings(AgentConfig, config, {}, {}).medium_of("eth1")
    assert medium.rates_file == tmp_path / "r.json"
    config.write_text('node = "a"\n[medium.eth1]\nrates_file = "a\\u0000"\n')
    with pytest.raises(InputError, match=r"agent.toml: medium.eth1.rates_file: is no file name"):
        load_settings(AgentConfig, config, {}, {})


def test_what_is_no_small_file_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "large").write_bytes(bytes(10**5))
    causes = {"pipe": "ordinary file", "large": "64 KB", "absent": "No such file", ".": "directory"}
    for name, cause in causes.items():
        assert cause in taken(tmp_path / name).trouble(0)


def test_a_file_that_is_old_when_first_seen_is_stale(tmp_path):
    (path := tmp_path / "r.json").write_text('{"Capacity": "0,3 Gbit/s"}\r\n', encoding="utf-16")
    assert (taken(path).figures.capacity, taken(path).trouble(0)) == (300, None)
    os.utime(path, (0, 0))
    assert "stale" in taken(path).trouble(0)


def test_the_kernel_s_queue_reads_as_tc_reads_it():
    need("unshare", "ip", "tc")
    if subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode:
        pytest.skip("needs network namespaces")
    program = (
        "import json, socket\n"
        "from controller.agent.system.qdiscs import read_queues\n"
        "sender = socket.socket(type=socket.SOCK_DGRAM)\n"
        "for _ in range(30): sender.sendto(bytes(1000), ('127.0.0.1', 9))\n"
        "print(json.dumps(read_queues([1]).qdiscs))"
    )
    shaping = "tc qdisc add dev lo root tbf rate 8bit burst 3k limit 10k"
    script = f'ip link set lo up; {shaping}; "$0" -c "$1"; tc -s -j qdisc'
    command = "unshare", "--net", "sh", "-ec", script, sys.executable, program
    lines = subprocess.check_output(command, env=ENVIRONMENT).splitlines()
    (ours,), (theirs,) = map(json.loads, lines)
    assert ours == [1, "tbf", True, theirs["bytes"], theirs["drops"], theirs["backlog"]]
    assert all(ours)


@contextmanager
def running(command, log):
    with log.open("a") as file:
        options = {"stdout": file, "stderr": file, "umask": 0o077}
        process = subprocess.Popen(command, env=ENVIRONMENT, **options)
    try:
        yield
    finally:
        process.terminate()
        process.wait(10)


def test_the_example_script_follows_a_radio_over_snmp(tmp_path):
    need("snmpd", "snmpget", "snmpset", "busybox")
    with socket.socket(type=socket.SOCK_DGRAM) as free:
        free.bind(("127.0.0.1", 0))
        radio = SnmpRadio(tmp_path, free.getsockname()[1], 3 * 10**9)
    log, path = tmp_path / "script.log", radio.rates_file
    with running(radio.script("50"), log):
        wait_for("a complaint", lambda: "no rate from" in log.read_text(), 20)
        assert not path.exists()
        with running(radio.daemon, tmp_path / "snmpd.log"):
            wait_for("the rate", lambda: taken(path).figures.capacity == 1500, 20)
            with path.open() as before:
                subprocess.run(radio.setting(6_500_000), env=ENVIRONMENT, check=True)
                wait_for("the rain", lambda: taken(path).figures.capacity == 3.25, 20)
                assert json.load(before) == {"capacity": "1500000000 bit/s"}
            subprocess.run(radio.setting(0), env=ENVIRONMENT, check=True)
            wait_for("a complaint", lambda: log.read_text().endswith(": 0\n"), 20)
    assert taken(path).figures.capacity == 3.25
    assert list(path.parent.iterdir()) == [path]
    # The agent's unit runs it as a user that owns nothing.
    assert (path.stat().st_mode & 0o777, path.parent.stat().st_mode & 0o777) == (0o644, 0o755)
