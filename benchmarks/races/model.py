"""The same scenes in the simulator and in the lab, to show how far the first can be believed.

Where another program sets the time, the simulator is too quick. Its routing daemon reroutes after a
fixed delay, and its broker ends a session on time, while Mosquitto looks only every few seconds.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from itertools import permutations
from math import inf
from statistics import median
from typing import Any

import structlog

from benchmarks.medium import Medium
from benchmarks.namespaces import wait_for
from benchmarks.races.common import LEAD, PACKET_A_SECOND, Say
from benchmarks.races.living import RATE
from benchmarks.traffic import Stream, Traffic
from tests.sim.mesh import Mesh
from tests.sim.referee import INVARIANTS

RING = ["g-y", "x-y", "a-x", "a-b", "b-g"]
SLOW = {"g": "y", "y": "g"}
"""The link between these two is slow, so y goes round by x if it can."""


class Lab:
    def __init__(self, stack: ExitStack, with_wr3: bool) -> None:
        self.bed = bed = stack.enter_context(Medium(RING, RATE))
        bed.start_babel()
        bed.wait_for_routes("proto", "babel")
        if with_wr3:
            bed.start_broker(), bed.start_controller()
            for node in bed.nodes:
                slow = (
                    f"[medium.wlan0]\ncapacities = {{ {SLOW[node]} = 1 }}" if node in SLOW else ""
                )
                bed.agent_settings = f"hold = 10\n{slow}"
                bed.start_agent(node)
            bed.wait_until_armed()
        time.sleep(15 if with_wr3 else 70)

    wait, clock = staticmethod(time.sleep), staticmethod(time.time)

    def lose(self, link: str, share: float) -> None:
        self.bed.set_losses(self.bed.losses | {link: share})

    def stall(self, node: str, is_stalled: bool) -> None:
        address = self.bed.address(node)
        rules = f"ip saddr {address} tcp dport 1883 drop; ip daddr {address} tcp sport 1883 drop;"
        self.bed.set_losses(self.bed.losses, rules * is_stalled)

    def kill_controller(self) -> None:
        self.bed.stop("controller", signal.SIGKILL)

    def logged(self, node: str, event: str) -> list[float]:
        stamps = (each["timestamp"] for each in self.bed.events(f"agent-{node}", event))
        return [datetime.fromisoformat(stamp).timestamp() for stamp in stamps]

    def wait_for_will(self, node: str) -> None:
        wait_for("the will", lambda: "offline" in self.bed.retained_text(f"node/{node}/status"))

    @contextmanager
    def outage(self) -> Iterator[list[float]]:
        streams = [Stream(*pair, 50 * PACKET_A_SECOND) for pair in permutations(self.bed.nodes, 2)]
        with Traffic(self.bed, streams, ports=3) as traffic:
            time.sleep(LEAD)
            yield (found := [])
        lost = traffic.lost()
        found.append(lost[-1] - lost[0] if lost else 0.0)


class Simulation:
    def __init__(self, stack: ExitStack, with_wr3: bool) -> None:
        self.mesh = mesh = Mesh(RING, hold=10)
        for node, other in SLOW.items():
            medium = {"wlan0": {"capacities": {other: 1}}}
            mesh[node].config = mesh[node].config.read(
                mesh[node].config.given() | {"medium": medium}
            )
        mesh.routing_daemon.look(at_once=True)
        mesh.watch(ignoring=INVARIANTS)
        if with_wr3:
            mesh.add_controller()
            mesh.start(20)
        self.wait, self.kill_controller, self._mends = mesh.wait, lambda: mesh.host.kill(), {}

    def clock(self) -> float:
        return float(self.mesh.now)

    def lose(self, link: str, share: float) -> None:
        self._mends.pop(link, int)()
        self._mends[link] = self.mesh.medium.lose(*link.split("-"), share)

    def stall(self, node: str, is_stalled: bool) -> None:
        self.mesh[node].stalled_until = inf if is_stalled else 0

    def logged(self, node: str, event: str) -> list[float]:
        return [at for at, _ in self.mesh[node].logged(event)]

    def wait_for_will(self, node: str) -> None:
        self.mesh.wait_until(
            lambda: b"offline" in self.mesh.broker.retained[f"wr3/node/{node}/status"]
        )

    @contextmanager
    def outage(self) -> Iterator[list[float]]:
        self.mesh.wait(0)
        changes = self.mesh.referee.outages = []
        yield (found := [])
        end = self.mesh.now if not changes or changes[-1][1] else changes[-1][0]
        found.append(end - changes[0][0] if changes else 0.0)


def silent_drop(
    world: Any, links: tuple[str, ...] = ("a-b", "a-x", "b-g"), seconds: int = 2
) -> float:
    outages = []
    for link in links:
        with world.outage() as found:
            world.lose(link, 1)
            world.wait(seconds)
        outages += found
        world.lose(link, 0)
        world.wait(8)
    return median(outages)


def silent_drop_under_babeld(world: Any) -> float:
    return silent_drop(world, ("a-b",), 45)


def stalled_session_to_will(world: Any) -> float:
    began = world.clock()
    world.stall("x", True)
    world.wait_for_will("x")
    return float(world.clock() - began)


def dead_controller_to_shortest_paths(world: Any) -> float:
    world.kill_controller()
    began = world.clock()
    world.wait(13)
    return float(world.logged("x", "controller_lost")[0] - began)


def stall_while_a_link_returns(world: Any) -> float:
    """The outage within 40 s, when x's session stalls for 10 s just as a-b comes back."""
    world.lose("a-b", 1)
    world.wait(30)
    with world.outage() as found:
        world.lose("a-b", 0)
        world.stall("x", True)
        world.wait(10)
        world.stall("x", False)
        world.wait(30)
    return found[0]


SCENES = (
    silent_drop,
    silent_drop_under_babeld,
    stalled_session_to_will,
    dead_controller_to_shortest_paths,
    stall_while_a_link_returns,
)


def main(say: Say) -> None:
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))
    for scene in SCENES:
        seconds = []
        for kind in (Simulation, Lab):
            with ExitStack() as stack:
                seconds.append(scene(kind(stack, scene is not silent_drop_under_babeld)))
        say(scene.__name__.replace("_", " "), "simulator {:.2f} s, lab {:.2f} s".format(*seconds))
