"""The short form of `make air`: wr3's tables on simulated Wi-Fi."""

import subprocess

import pytest

from benchmarks.air.measures import Trial
from benchmarks.air.meshes import seeded
from benchmarks.air.simulator import Conditions, Simulator
from tests.support.brokers import missing, program


@pytest.fixture(scope="module")
def simulator(tmp_path_factory):
    probe = [program("g++"), "-E", "-x", "c++", "-include", "ns3/wifi-phy.h", "/dev/null"]
    if subprocess.run(probe, capture_output=True).returncode:
        missing("libns3-dev")
    return Simulator(tmp_path_factory.mktemp("air"))


@pytest.mark.long
def test_a_mesh_carries_what_the_bound_promises_only_if_interference_is_counted(simulator):
    one, three = (Trial(simulator, seeded(seed, 12), Conditions(seconds=3)) for seed in (0, 3))
    assert 0.95 <= one.kept() <= 1.4
    assert 0.95 <= three.kept() <= 1.4
    assert one.kept_by_radios() < 0.8


@pytest.mark.long
def test_a_mesh_with_the_advised_links_carries_what_was_promised(simulator):
    trial = Trial(simulator, seeded(0, 12), Conditions(seconds=3))
    assert 0.95 <= trial.kept_with_advice(0.5) <= 1.4
    assert trial.gain_of_advice(0.5) > 1.3
