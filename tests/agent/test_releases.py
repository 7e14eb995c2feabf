"""A short form of the lab's part `mixed`: released agents beside today's, with real packets."""

import subprocess

import pytest

from benchmarks.medium import Medium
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
