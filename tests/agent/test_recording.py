"""An agent's run is recorded, and played again through its door."""

import json
from pathlib import Path

import pytest

from controller.agent.core.agent import Agent
from controller.agent.core.recording import line_for
from tests.sim.mesh import Mesh
from tests.sim.node import Node

KEY = b"a secret of the mesh"


@pytest.fixture(scope="module")
def lines():
    """The node meets a neighbour with another key, a plan and a failure, and is then stopped."""
    mesh = Mesh(["g-a", "g-b", "a-b"], key=KEY, password="a password", probe_interval=0.3)
    Node(mesh, "other", key=b"another key")
    mesh.medium.join("a", "other")
    mesh.add_controller()
    mesh["a"].recording = recording = []
    mesh.start(5).medium.lose("a", "g")
    mesh.wait(2)
    mesh["a"].stop()
    mesh.wait(5)
    return [line_for(*entry) for entry in recording]


def test_a_run_replays_exactly_and_its_recording_holds_no_secret(lines, wr3, saved):
    text = "".join(lines)
    assert not any(secret in text for secret in ("a password", KEY.decode(), KEY.hex()))
    status, output, errors = wr3("replay", saved(text + text + '{"input":"Hea'))
    assert status == 0 and "in 2 runs: all as recorded" in errors and "cut short" in errors
    for wanted in (
        "link='g on wlan0' cause='silent'",
        "another probe key",
        "via fe80::3",
        "stopped",
    ):
        assert wanted in output
    events = [json.loads(line) for line in wr3("replay", saved(text), "--json")[1].splitlines()]
    assert {"seconds", "event", "by", "down"} in [event.keys() for event in events]


def test_a_replay_says_where_the_agent_would_now_act_otherwise(lines, wr3, saved):
    kept = [line for line in lines if "wr3/entries" not in line]
    status, output, errors = wr3("replay", saved("".join(kept)))
    assert status == 1 and "DIFFERS" in output and "differ, the first at line" in errors


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (
            '{"input":"Heard","time":1,"values":["wlan0"]}',
            "line 2: is no recorded input (must have 4",
        ),
        ('{"input":"Unheard","time":1}', "line 2: is no recorded input"),
        ("[]", "line 2: is no recorded input"),
        ("{", "line 2, column 2"),
    ],
)
def test_damage_is_named_with_its_line(lines, wr3, saved, damage, cause):
    status, _, errors = wr3("replay", saved("".join([lines[0], damage + "\n", *lines[1:]])))
    assert status == 2 and cause in errors


def test_a_crash_of_the_agent_is_not_blamed_on_the_recording(lines, wr3, saved, monkeypatch):
    monkeypatch.setattr(Agent, "poll", lambda *_: {}["lost"])
    status, _, errors = wr3("replay", saved("".join(lines)))
    assert status == 2 and "line 2: crashes the agent: KeyError('lost') in " in errors


def test_a_recording_of_a_real_agent_replays_exactly(wr3):
    """After a change to what the core does, `python -m tests.agent.record` makes a new one."""
    status, output, errors = wr3("replay", Path(__file__).with_name("recording-v2.jsonl"))
    assert status == 0 and "all as recorded" in errors and "via fe80::" in output


def test_a_version_1_recording_of_a_real_agent_opens(wr3):
    status, output, errors = wr3("replay", Path(__file__).with_name("recording-v1.jsonl"))
    assert status == 0 and "could not be compared" in errors and "via 192.0.2.1" in output


def test_a_recording_that_a_json_tool_has_rewritten_still_replays(lines, wr3, saved):
    first = json.dumps(json.loads(lines[0]), sort_keys=True)
    status, _, errors = wr3("replay", saved("".join([f"\n{first}\n", *lines[1:]])))
    assert status == 0 and "all as recorded" in errors
