import pytest

from benchmarks.meshes import generated
from controller.network.graph import Graph
from controller.planning.methods import find_solution
from tests.support.networks import network


@pytest.mark.parametrize("method", ["contingency", "reserved"])
def test_what_a_progress_bar_says_moves_and_is_true(method):
    said = []
    graph = Graph(network(generated(20)))
    solution = find_solution(graph, 1, method, progress=said.append, report=True)
    assert len(set(said)) > len(said) / 2 > 5
    floors = [float(text.rpartition(" ")[2]) for text in said if "the optimum is at least" in text]
    assert floors and max(floors) <= solution.bound * 1.005


def test_a_solve_that_has_proven_nothing_does_not_claim_a_gap(wr3, saved):
    said = wr3("plan", saved(generated(40)), "--method", "reserved", "--time-limit", "0")[1]
    assert "100.00%" not in said and "stopped by the time limit" in said
