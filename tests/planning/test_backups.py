"""A backup link carries nothing while another way works, however much it would relieve that."""

import json

import pytest

from controller import load_network, solve
from controller.formats.writers import netjson_document
from controller.network.graph import Graph
from controller.planning.methods import find_solution
from controller.routing.plan import Plan
from controller.routing.state import Routing
from tests.support.networks import network


def town(backup=True):
    """Two slow ways lead from a to g, and a fast tunnel."""
    links = [{"source": k[0], "target": k[1], "capacity": 10} for k in ("ab", "bg", "ac", "cg")]
    links.append({"id": "tunnel", "source": "a", "target": "g", "capacity": 100, "backup": backup})
    return network({"links": links, "demands": [{"source": "a", "target": "g", "rate": 15}]})


def uses_tunnel(plan):
    return any("tunnel" in route for table in plan.tables().values() for route in table.values())


@pytest.mark.parametrize("method", ["contingency", "reserved"])
@pytest.mark.parametrize("was_ordinary", [False, True])
def test_it_is_idle_until_the_last_other_way_fails(method, was_ordinary):
    prior = Routing(find_solution(Graph(town(False)), 1, method)) if was_ordinary else None
    plan = Plan(Routing(find_solution(Graph(town()), 1, method, prior=prior)))
    assert not uses_tunnel(plan) and plan.bound == pytest.approx(1.5, rel=0.01)
    for link in ("a-b", "b-g", "a-c", "c-g"):
        assert not uses_tunnel(plan.fail(link))
    assert plan.fail("a-b").fail("c-g").tables()["a"]["g"] == {"tunnel": 1.0}


@pytest.mark.parametrize("method", ["contingency", "reserved"])
def test_a_bound_for_two_failures_counts_on_it(method):
    plan = solve(town(), 2, method)
    assert not uses_tunnel(plan) and plan.fail("a-b").fail("a-c").bound is not None


def test_it_is_still_a_backup_after_a_trip_through_netjson(tmp_path):
    document = netjson_document(town(), {link.id: {} for link in town().links})
    (file := tmp_path / "town.json").write_text(json.dumps(document))
    assert [link.id for link in load_network(file).links if link.backup] == ["tunnel"]
