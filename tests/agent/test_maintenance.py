"""A short form of the lab's parts `drain` and `pause`, with the real commands and real packets."""

import pytest

from benchmarks.medium import Medium
from benchmarks.races.maintenance import serviced, switched

pytestmark = pytest.mark.long


@pytest.fixture
def bed(root):
    with Medium(["g-a", "a-b", "b-c", "c-d", "d-g"], 100) as bed:
        bed.start_all(1)
        yield bed


def test_a_drained_relay_loses_power_and_returns_and_no_packet_is_lost(bed):
    service = serviced(bed, is_drained=True, is_clean=False, off=4, on=6)
    assert service.share > 0.05 and service.sent > 1000 and service.lost == 0


def test_pause_and_resume_change_every_kernel_and_lose_no_packet(bed):
    assert switched(bed, "pause").lost == 0
    assert all(bed.show(node)["paused"] and not bed.show(node)["problems"] for node in bed.nodes)
    assert switched(bed, "resume").lost == 0
    bed.wait_until_armed()
