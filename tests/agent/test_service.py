"""The agent's loop, when it cannot start or cannot go on."""

import json
import subprocess
import sys

import pytest

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Log
from controller.agent.core.agent import Agent
from controller.agent.core.events import KernelRead
from controller.agent.system.logs import write_log
from controller.agent.system.runs import run_agent
from controller.demo.broker import free_port

WITH_THE_PORT_TAKEN = """
import socket, subprocess
from controller.cli import main

def ip(command):
    subprocess.run(["ip", *command.split()], check=True)

ip("link set lo up")
ip("route add 198.51.100.0/24 dev lo table 333 proto 233 metric 333")
taken = socket.socket(type=socket.SOCK_DGRAM)
taken.bind(("127.0.0.1", 7333))
print(main("agent --node a --interface wlan0".split()), flush=True)
ip("route show table all proto 233")
"""


def test_an_agent_that_cannot_listen_withdraws_the_routes_of_a_crashed_run(root):
    command = ["unshare", "--net", sys.executable, "-c", WITH_THE_PORT_TAKEN]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    assert done.stdout == "2\n" and "probe_port: cannot listen" in done.stderr


@pytest.mark.parametrize(("door", "last"), [("handle", "KernelRead"), ("poll", "poll")])
def test_a_recording_has_the_input_on_which_the_core_crashed(monkeypatch, tmp_path, door, last):
    sound, faults = getattr(Agent, door), [ZeroDivisionError()]

    def crashing(agent, first, *rest):
        if faults and (door == "poll" or isinstance(first, KernelRead)):
            raise faults.pop()
        return sound(agent, first, *rest)

    monkeypatch.setattr(Agent, door, crashing)
    links = [{"id": "a-b", "interface": "absent"}]
    config = AgentConfig.read({"node": "a", "broker": f"127.0.0.1:{free_port()}", "links": links})
    with pytest.raises(ZeroDivisionError):
        run_agent(lambda: config, dry_run=True, record=tmp_path / "recording")
    inputs = [json.loads(k)["input"] for k in (tmp_path / "recording").read_text().splitlines()]
    assert inputs[inputs.index("Stop") - 1] == last


def test_a_closed_standard_error_does_not_stop_the_agent(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    write_log(Log("error", "anything", {}), AgentConfig.read({"node": "a"}))
