"""`wr3 status` says first what is broken, and never that all is well unless it knows."""

import time

import pytest

from controller.cli.status import _facts
from controller.protocol.health import Finding, Health
from controller.protocol.load import Load
from controller.protocol.status import Status
from tests.support.networks import diamond
from tests.support.rig import Rig

WELL = Status(state="online", epoch=1, peak=0.2, controller="x", missing={})


def shown(rig, *topics):
    status, *beside = (rig.broker.retained.get(f"wr3/{t}", b"") for t in ("status", *topics))
    return _facts(Status.decode(status), *beside)


@pytest.mark.parametrize("reads_all", [True, False])
def test_a_blackout_comes_first(reads_all):
    rig = Rig(diamond(nodes=[{"id": "g", "gateway": True}]))
    rig.link("b-g", "down")
    rig.link("c-g", "down")
    rig.wait(5)
    if reads_all:
        facts = shown(rig, "controller/down", "controller/load", "controller/health")
        assert facts[0][0] == "Critical" and "3 nodes have no gateway: a, b, c" in facts[0][1]
    else:
        facts = shown(rig, "nothing")
        assert facts[1] == ("No gateway", "a, b, c")
    # The findings put both dead links down to the gateway, and say that once.
    assert sum("b-g" in text for _, text in facts) == (not reads_all)
    assert sum(text.startswith(("g is missing", "g (since")) for _, text in facts) == 1
    assert ("Undelivered", "4 Mbit/s of demand has no path") in facts


@pytest.mark.parametrize(
    ("status", "author", "is_well"),
    [
        (WELL, "x", True),
        (WELL, "an earlier controller", False),
        (WELL.replaced(state="offline"), "x", False),
        (WELL.replaced(peak=None), "x", False),
        (WELL.replaced(missing={"a": 1e300}), "x", False),
        (WELL.replaced(down=["a-b"]), "x", False),
    ],
)
def test_all_is_well_only_by_the_word_of_the_controller_in_charge(status, author, is_well):
    facts = _facts(status, b"", b"", Health(controller=author).encode())
    assert (facts[0] == ("Health", "All well.")) == is_well


def test_a_busy_channel_is_given_once_and_without_its_dead_links():
    load = Load(controller="x", links=[(k, 0.9, 0.5) for k in "abc"] + [("d", 0.2, 0.2)])
    texts = [text for _, text in _facts(WELL.replaced(down=["b"]), b"", load.encode())]
    assert [text for text in texts if "measured" in text] == [
        "a, c: measured 0.90, planned 0.50",
        "d: measured 0.20, planned 0.20",
    ]


def test_a_finding_has_its_age_and_its_cure():
    finding = Finding(
        "critical", "missing", ["a"], [], "a is missing", "Look.", time.time() - 11000
    )
    facts = _facts(WELL, b"", b"", Health(controller="x", findings=[finding], more=3).encode())
    assert facts[0][1].endswith(", for 3 hours)")
    assert facts[1:3] == [("", "Look."), ("", "And 3 more, none of them worse.")]
