"""The simulator repeats itself exactly, its referee can fail, and seeded faults break nothing."""

import os
import subprocess
import sys

import pytest

from controller.agent.core.actions import WriteRoutes
from controller.agent.core.events import Echoed
from controller.agent.core.host import Hop, Route
from tests.sim.mesh import Mesh
from tests.sim.referee import BrokenError
from tests.sim.scenario import Fault, Scenario
from tests.support.marks import long


@pytest.mark.long
def test_a_seed_gives_one_run_whatever_the_hash_seed():
    def started(hash_seed):
        command = sys.executable, "-m", "tests.sim", "--nodes", "4", "--trace"
        faults = "15:link_loses:n0-n1:1", "15.5:agent_is_killed:n2:0.5"
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.Popen([*command, *faults], env=environment, stdout=subprocess.PIPE)

    first, second = (run.communicate()[0] for run in [started("1"), started("2")])
    assert first == second and b"routes_changed" in first and first.endswith(b"passed\n")


def line():
    mesh = Mesh(["g-a", "a-b"], probe_interval=0.3)
    mesh.add_controller(settle=0.5)
    return mesh.start(6).watch()


def misroute(node, target, route):
    """The agent is not told, or it would put that right."""
    node.kernel.write_routes(WriteRoutes(333, [(f"{target.ip}/32", route)]))


@pytest.mark.parametrize(
    ("invariant", "ignored"),
    [("safety", ["no harm"]), ("no harm", ["safety"]), ("truth", ["safety", "no harm"])],
)
def test_the_referee_finds_a_wrong_route(invariant, ignored):
    mesh = line().watch(ignored)
    # Otherwise the agents would find the wrong route by their echoes, and go round it.
    mesh.medium.bounce = lambda sender, echo: sender.tell(Echoed(echo.payload))
    misroute(mesh["a"], mesh["b"], Route((Hop("wlan0", mesh["g"].address, 1),), kind="unicast"))
    with pytest.raises(BrokenError, match=invariant):
        mesh.wait(6)


def test_the_referee_demands_that_the_plan_comes_back():
    mesh = line()
    mesh.referee.demand_recovery(1)
    mesh.host.kill()
    with pytest.raises(BrokenError, match="no plan is in force"):
        mesh.referee.demand_recovery(2)


@pytest.mark.parametrize("seed", [0, *map(long, range(1, 10))])
def test_links_that_die_and_lose_packets_break_no_invariant(seed):
    mesh = Scenario.drawn(seed, 4, ["link_dies", "link_loses"]).run()
    assert any(node.failures for node in mesh.nodes.values())


def test_the_referee_finds_a_node_that_steers_during_a_pause():
    mesh = line()
    mesh.order("pause")
    mesh.wait(7)
    misroute(mesh["a"], mesh["b"], Route((Hop("wlan0", mesh["b"].address, 1),), kind="unicast"))
    with pytest.raises(BrokenError, match="paused while a steers"):
        mesh.wait(6)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_an_operators_orders_break_no_invariant(seed):
    kinds = ["mesh_is_paused", "node_is_drained", "link_is_drained", "node_is_serviced"]
    mesh = Scenario.drawn(seed, 5, kinds).run()
    assert any(each["paused"] or each["drained"] for each in mesh.statuses)


FOUND = {
    "a stalled session": (9, 10, "21.568:session_stalls:n1:10 21.631:link_dies:n0-n6:2"),
    "a failure that meets different maps": (
        2,
        7,
        "31.91:link_dies:n0-n3:120 32.493:session_stalls:n2:5 39.131:link_dies:n1-n0:10 "
        "39.179:session_stalls:n3:20",
    ),
    "a broker that is back from an older save": (
        128,
        7,
        "16.429:broker_is_restored::10 18.326:link_dies:n2-n0:5 19.433:demand_moves:n6:2 "
        "26.896:controller_freezes::40 54.533:link_dies:n3-n2:5",
    ),
    "a controller that never returns": (
        11,
        10,
        "15.309:broker_is_restored::10 26.056:controller_freezes::120",
    ),
    "a refused login": (1, 10, "19.046:login_is_refused:n5:120"),
}
"""The simulator has found these traces by itself. Each has a seed and a number of nodes."""


@pytest.mark.long
@pytest.mark.parametrize("name", FOUND)
def test_a_trace_that_was_found_breaks_no_invariant(name):
    seed, nodes, trace = FOUND[name]
    Scenario(seed, nodes, [Fault.of(each) for each in trace.split()]).run()
