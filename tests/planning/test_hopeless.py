"""One place that no routing can help does not spoil the routing of the rest."""

from dataclasses import replace

import pytest

from benchmarks.meshes import generated
from controller import solve
from controller.network.graph import Graph
from controller.planning.methods import find_solution
from controller.routing.state import Routing
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link, network


def with_leaf(capacity, rate=1):
    document = diamond(rate=8)
    document["links"].append(link("leaf", "g", capacity))
    document["demands"] += demands(("leaf", "g", rate))
    return document


@pytest.mark.parametrize("capacity", [1, 0.5, 0.01, 0.0001])
def test_the_rest_is_balanced_as_if_the_hopeless_place_were_not_there(capacity):
    document = with_leaf(capacity)
    plan = solve(network(document))
    assert plan.tables()["a"]["g"] == pytest.approx({"a-b": 0.512, "a-c": 0.488}, abs=0.002)
    assert Checker(document).check(plan.tables(), (), plan.bound) == pytest.approx(1 / capacity)


def test_a_re_solve_follows_demand_that_has_moved_elsewhere():
    quiet = with_leaf(0.01) | {"demands": demands(("leaf", "g", 1), ("c", "g", 0.1))}
    prior = Routing(find_solution(Graph(network(quiet)), 1, "contingency"))
    graph = Graph(network(with_leaf(0.01)))
    load = find_solution(graph, 1, "contingency", prior=prior).base.load
    assert sorted(graph.utilisation(load))[-2] == pytest.approx(8 / 20.5, rel=0.01)


def test_the_peak_elsewhere_in_a_mesh_stays_near_what_it_was():
    healthy = replace(network(generated(20, 4, 2, seed=0)), sharing="transmit")
    graph = Graph(healthy)
    leaf = next(n for n, arcs in zip(graph.node_ids, graph.leaving, strict=True) if len(arcs) == 1)
    thin = (replace(k, capacity=1e-3) if leaf in (k.source, k.target) else k for k in healthy.links)
    before, after = (
        graph.utilisation(find_solution(each, 0, "contingency").base.load).max()
        for each in (graph, Graph(replace(healthy, links=tuple(thin))))
    )
    assert after < 1.1 * before
