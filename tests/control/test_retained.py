"""What a broker brings again with each connection."""

import pytest

from tests.support.networks import diamond
from tests.support.rig import Rig


def test_a_will_that_the_broker_kept_is_believed_only_if_the_node_stays_away():
    rig = Rig(diamond())
    rig.wait(10)
    rig.reconnect()
    for node in "bc":
        rig.send(f"node/{node}/status", "offline", retained=True)
    rig.wait(2)
    rig.send("node/b/status", "online")
    assert all(status["down"] == [] for status in rig.statuses)
    rig.wait(1.01)
    assert rig.status["down"] == ["a-c", "c-g"]


def test_with_no_past_a_retained_will_acts_at_once():
    rig = Rig(diamond())
    rig.send("node/b/status", "offline", retained=True)
    assert rig.status["down"] == ["a-b", "b-g"]


@pytest.mark.parametrize("order", [1, -1])
def test_among_retained_reports_down_wins(order):
    rig = Rig(diamond(risks=[{"id": "mast", "links": ["a-b", "a-c"]}]))
    for name, state in [("a-b", "down"), ("b-a", "up"), ("mast", "up")][::order]:
        rig.link(name, state, retained=True)
    rig.wait(60)
    assert rig.status["down"] == ["a-b"]
    rig.reconnect()
    rig.link("a-b", "up", retained=True)
    rig.wait(60)
    assert rig.status["down"] == []


def test_a_retained_report_that_was_heard_before_is_not_the_later_word():
    rig = Rig(diamond(), expiry=30)
    rig.link("a-b", {"up": True, "reporter": "b"})
    rig.link("a-b", {"up": False, "reporter": "a"})
    rig.reconnect()
    rig.link("a-b", {"up": True, "reporter": "b"}, retained=True)
    rig.wait(60)
    assert rig.status["down"] == ["a-b"]
