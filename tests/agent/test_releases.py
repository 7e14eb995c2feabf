"""A short form of the lab's part `mixed`: released agents beside today's, with real packets."""

import subprocess

import pytest

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.maintenance import command
from benchmarks.races.mixed import FIRST, SECOND, TODAY, outages
from benchmarks.testbed import ROOT, Testbed
from tests.support.brokers import program


@pytest.fixture
def history():
    for commit in FIRST, SECOND:
        look = [program("git"), "cat-file", "-e", commit]
        if subprocess.run(look, cwd=ROOT, capture_output=True).returncode:
            pytest.skip(f"it needs a clone that has the commit {commit}")


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "agents"),
    [(Testbed, [FIRST, TODAY, SECOND]), (Medium, [SECOND, TODAY])],
    ids=["configured", "discovered"],
)
def test_a_mesh_of_mixed_releases_survives_a_silent_drop(root, history, kind, agents):
    (seconds,) = outages(kind, agents, TODAY, ["g-a"])
    # The link was in use, and the traffic was back long before any agent's `hold` ran out.
    assert 0 < seconds < 20


@pytest.mark.long
@pytest.mark.parametrize("theirs", ["old", "new\nold"], ids=["one line", "the same file"])
def test_a_released_agent_stays_a_neighbour_of_one_that_has_two_keys(root, history, theirs):
    with Medium(["g-a"], 20) as bed:
        bed.releases = {"agent-a": SECOND}
        for node, text in (("g", "new\nold"), ("a", theirs)):
            (bed.folder / f"{node}.key").write_text(text)
            bed.agent_settings = f'probe_key_file = "{node}.key"'
            bed.start_agent(node)
        for node in bed.nodes:
            wait_for("the link", lambda n=node: bed.events(f"agent-{n}", "link_up"))
        assert [each["state"] for each in bed.show("g")["neighbors"]] == ["up"]


@pytest.mark.long
def test_released_agents_obey_pause_and_resume(root, history):
    with Testbed(["g-a", "a-b", "b-g"], 20) as bed:
        bed.releases = {"agent-a": FIRST, "agent-b": SECOND}
        bed.start_babel(0.5)
        bed.start_wr3([], 0.5)
        command(bed, "pause")
        wait_for("empty tables", lambda: not any(bed.routes(k, "proto", "233") for k in bed.nodes))
        command(bed, "resume")
        bed.wait_for_routes("proto", "233")
