"""When time or memory runs out, the answer is still true, and says what happened."""

import itertools
import json
import resource
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from benchmarks.meshes import generated
from controller import SolverError, solve
from controller.cli import plan as command
from controller.control.policy import Policy
from controller.network.graph import Graph
from controller.planning import methods
from controller.routing import detours, guarantee
from controller.routing.cuts import Cuts
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, link, network


def test_plan_stops_at_the_daemons_limit_and_says_so(wr3, saved, monkeypatch):
    assert Policy().time_limit == command.TIME_LIMIT
    path = saved(diamond())
    assert "Stopped" not in wr3("plan", path)[1]
    monkeypatch.setattr(command, "TIME_LIMIT", 0)
    assert "Stopped at the time limit of 0 s. --time-limit" in wr3("plan", path)[1]
    result = json.loads(wr3("plan", path, "--json")[1])
    assert not result["optimal"] and "time limit of 0 s" in result["notes"][-1]
    assert "Stopped" not in wr3("plan", path, "--time-limit", 60)[1]


@pytest.mark.parametrize("method", ["contingency", "reserved", "r3"])
def test_overload_is_not_claimed_before_it_is_proven(wr3, saved, method):
    """Shortest paths put all 15 Mbit/s on one side, and the two sides together have room."""
    flags = saved(diamond(rate=15)), "--failures", 0, "--method", method
    out = wr3("plan", *flags, "--time-limit", 0)[1]
    assert "overloaded" not in out.lower()
    assert "Not known yet" in out or "0.732" in out


def test_proven_overload_is_called_that(wr3, saved):
    assert "overloaded; this share fits" in wr3("plan", saved(diamond(rate=15)))[1]


def test_the_report_does_not_outlast_the_limit(wr3, saved, monkeypatch):
    monkeypatch.setattr(command, "REPORT_SECONDS", -1)
    out = wr3("plan", saved(diamond()), "--time-limit", 0)[1]
    assert "before the tightest places were found" in out and "Tightest" not in out


def test_the_search_among_pairs_of_failures_stops_at_the_limit(monkeypatch):
    monkeypatch.setattr(guarantee, "time", SimpleNamespace(monotonic=lambda: 1e300))
    document = generated(10)
    plan = solve(network(document), 2, "reserved", time_limit=60)
    assert (plan.failures, plan.optimal) == (1, False)
    Checker(document).check_plan(plan)


@pytest.mark.parametrize("seed", range(3))
def test_the_quick_detours_of_crowded_nodes_are_the_shortest(monkeypatch, seed):
    rng, names = np.random.default_rng(seed), [f"n{i}" for i in range(9)]
    pairs = [*itertools.combinations(names, 2), names[:2], ("n0", "leaf")]
    entries = [link(*pair, rng.uniform(1, 50), id=f"l{i}") for i, pair in enumerate(pairs)]
    closed, risks = [{"id": "n3", "transit": False}], [{"id": "r", "links": ["l1", "l2", "l9"]}]
    graph = Graph(network({"nodes": closed, "links": entries, "risks": risks}))
    cuts = Cuts(graph, frozenset({4, 20}))
    one_by_one = detours.shortest_detours(cuts)
    monkeypatch.setattr(detours, "CROWDED", 0)
    assert detours.shortest_detours(cuts) == one_by_one


def test_modelled_demand_is_not_sold_as_headroom(wr3, saved):
    document = generated(12)
    out = wr3("plan", saved(document))[1]
    assert "headroom" not in out.lower() and "times the modelled demand fits" in out
    document = {"links": document["links"], "demands": demands(("n0", "n1", 1))}
    assert "Headroom" in wr3("plan", saved(document))[1]


def test_want_of_memory_is_a_clear_error(wr3, saved, monkeypatch):
    monkeypatch.setattr(methods, "first_plan", lambda *_: np.empty(2**58))
    with pytest.raises(SolverError, match="not enough memory for a plan of 4 nodes"):
        solve(network(diamond()))
    status, out, err = wr3("plan", saved(diamond()))
    assert (status, out, err.count("\n")) == (1, "", 1) and "not enough memory" in err


@pytest.mark.long
def test_2000_nodes_in_too_little_memory(saved):
    done = subprocess.run(
        [sys.executable, "-m", "controller", "plan", saved(generated(2000, gateways=20))],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (700 << 20, 700 << 20)),
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "not enough memory" in done.stderr
