"""What Prometheus is told."""

import re
from pathlib import Path
from typing import get_args

import pytest

from controller.control import events
from controller.daemon.config import Config
from controller.daemon.metrics import Metrics
from controller.protocol.status import ProblemKind
from tests.support.networks import demands, diamond
from tests.support.rig import Rig

DEPLOY = Path(__file__).parents[2] / "deploy"


def scraped(rig):
    metrics, config = Metrics(), Config.read({"detailed_metrics": True})
    metrics.follow(lambda: rig.view, lambda: config)
    metrics.published(0.01, 1, rig.view)
    samples = (sample for family in metrics.registry.collect() for sample in family.samples)
    return {(sample.name, *sample.labels.values()): sample.value for sample in samples}


@pytest.fixture
def rig():
    document = diamond(nodes=[{"id": "g", "gateway": True}, {"id": "b", "name": "Barn"}])
    document["nodes"] += [{"id": "a"}, {"id": "c"}]
    rig = Rig(document)
    rig.wait(5)
    return rig


def drain(rig, node):
    rig.send("controller/order", {"id": "1", "verb": "drain", "subject": node})


@pytest.mark.parametrize("kind", get_args(ProblemKind))
def test_every_kind_of_problem_is_a_series(rig, kind):
    rig.host.tell(events.Problem(kind, "something"))
    shown = {key[1]: value for key, value in scraped(rig).items() if key[0] == "wr3_problem"}
    assert shown == {each: each == kind for each in get_args(ProblemKind)}


def test_every_series_of_the_alerts_and_the_dashboard_exists(rig):
    drain(rig, "b")
    rig.send("node/g/agent", {"uplink": {"state": "up", "down": 20, "load_down": 1}})
    rig.send("node/g/traffic", {"rates": {}, "links": [["c", "g", None, 9]]})
    rig.wait(3)
    found = scraped(rig)
    named = (DEPLOY / "alerts.yaml").read_text() + (DEPLOY / "grafana.json").read_text()
    assert set(re.findall(r"wr3_\w+", named)) - {name for name, *_ in found} == set()
    assert found["wr3_link_load_bits_per_second", "c-g", "c-g", "forward"] == 9e6
    assert found["wr3_link_capacity_bits_per_second", "b-g", "Barn - g", "back"] == 10.5e6


def test_a_dead_node_counts_unless_it_is_drained(rig):
    keys = "missing", "without_gateway", "unreachable", "drained_unreachable"
    drain(rig, "b")
    rig.send("node/b/status", "offline")
    rig.wait(10)
    found = scraped(rig)
    assert [found[f"wr3_nodes_{key}",] for key in keys] == [0, 0, 1, 1]
    assert found["wr3_findings", "critical"] == found["wr3_node_up", "b", "Barn"] == 0
    rig.send("node/c/status", "offline")
    rig.wait(10)
    found = scraped(rig)
    assert [found[f"wr3_nodes_{key}",] for key in keys[:2]] == [1, 2]
    assert found["wr3_undelivered_bits_per_second",] == 4e6
    assert found["wr3_findings", "critical"] > 0 == found["wr3_link_up", "a-c", "a-c"]


def test_an_island_that_never_had_service_raises_no_alarm():
    document = diamond("p-q", nodes=[{"id": k, "gateway": k == "g"} for k in "abcgpq"])
    rig = Rig(document | {"demands": demands(("p", "g", 1))})
    rig.wait(5)
    assert (rig.status["no_gateway"], rig.status["undelivered"]) == (["p", "q"], 1)
    found = scraped(rig)
    assert found["wr3_nodes_without_gateway",] == found["wr3_undelivered_bits_per_second",] == 0


def test_only_the_demand_of_undrained_nodes_counts_as_undelivered():
    rig = Rig(diamond(demands=demands(("a", "g", 4), ("b", "g", 1), ("g", "b", 1), ("c", "g", 3))))
    rig.wait(5)
    drain(rig, "b")
    for node, in_status, expected in (("b", 2, 0), ("a", 6, 4e6)):
        rig.send(f"node/{node}/status", "offline")
        rig.wait(10)
        assert rig.view.status.undelivered == in_status
        assert scraped(rig)["wr3_undelivered_bits_per_second",] == expected


def test_a_controller_that_is_not_in_charge_says_nothing_of_the_mesh(rig):
    rig.host.cut(60)
    rig.wait(1)
    assert {("wr3_nodes_missing",), ("wr3_node_up", "a", "a")}.isdisjoint(scraped(rig))
