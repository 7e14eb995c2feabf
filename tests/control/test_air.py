"""Channels and loss in live reports."""

import pytest

from controller import InputError
from tests.support.networks import demands, diamond
from tests.support.rig import Rig


def entry(node, **more):
    return {"node": node, "radio": "wlan0", "capacity": 10, **more}


def chain(**policy):
    rig = Rig(expiry=1000, **policy)
    for node, heard in (("a", "b"), ("b", "ac"), ("c", "bd"), ("d", "c")):
        rig.neighbors(node, *(entry(other, channel=36) for other in heard))
    rig.send("demands", {"demands": demands(("a", "d", 1))})
    rig.wait(5)
    return rig


def lossy_diamond():
    rig = Rig(diamond(), expiry=1000)

    def report(loss):
        rig.neighbors("a", {"node": "b", "loss": loss}, "c")
        rig.wait(5)

    return rig, report


@pytest.mark.parametrize(("policy", "bound"), [({}, 0.3), ({"sharing": "half-duplex"}, 0.2)])
def test_neighbour_reports_are_planned_by_channel_unless_the_config_says_otherwise(policy, bound):
    assert chain(**policy).status["bound"] == pytest.approx(bound)


def test_a_channel_change_in_progress_is_one_channel_and_causes_no_churn():
    rig = chain()
    for _ in range(5):
        rig.neighbors("a", entry("b", channel=40))
        rig.neighbors("b", entry("a", channel=36), entry("c", channel=36))
        rig.wait(5)
    assert (rig.status["bound"], rig.status["down"]) == (pytest.approx(0.3), [])
    assert [job.network.links[0].channel for job in rig.solves[-2:]] == [36, 40]


def test_a_link_that_turns_lossy_is_left_and_taken_again_once_it_is_clean():
    rig, report = lossy_diamond()
    report(0.1)
    assert (rig.tables["a"]["g"], rig.status["down"]) == ({"a-c": 1.0}, [])
    report(0)
    assert rig.tables["a"]["b"] == {"a-b": 1.0}


def test_loss_is_that_of_what_the_reporter_sends():
    rig, report = lossy_diamond()
    rig.neighbors("b", {"node": "a", "loss": 0}, "g")
    report(0.3)
    assert (rig.tables["a"]["b"], rig.tables["b"]["a"]) == ({"a-c": 1.0}, {"a-b": 1.0})


@pytest.mark.parametrize("readings", [(0.1, 0.07, 0.14, 0.09), (0, 0.02, 0.001, 0.015)])
def test_a_noisy_loss_causes_no_epoch(readings):
    rig, report = lossy_diamond()
    report(readings[0])
    rig.sent.clear()
    for loss in readings:
        report(loss)
    assert rig.sent == []


def test_a_bad_loss_names_the_link_and_changes_nothing():
    rig, report = lossy_diamond()
    rig.sent.clear()
    with pytest.raises(InputError, match=r"loss: must be a share .*the link to 'b'"):
        report(15)
    rig.wait(5)
    assert rig.sent == []


def test_a_snapshot_keeps_the_files_channel_and_loss_unless_it_has_its_own():
    document = diamond()
    document["links"][0] |= {"channel": 36, "loss": 0.2}
    rig = Rig(document)
    for properties, expected in (({}, (36, 0.2)), ({"channel": 40, "loss": 0.05}, (40, 0.05))):
        entries = [{"source": a, "target": b, "cost": 1} for a, b in ("ba", "bg", "ac", "cg")]
        entries[0]["properties"] = properties
        rig.send("topology", {"type": "NetworkGraph", "links": entries})
        rig.wait(5)
        planned = rig.solves[-1].network.links[0]
        assert (planned.channel, planned.loss) == expected
