"""The two meshes that are compared: wr3 above default babeld, and a quick babeld alone."""

import io
import json
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import combinations
from typing import Any

from benchmarks.medium import Medium
from benchmarks.moving.trace import Links
from benchmarks.namespaces import wait_for
from controller.cli import main as wr3_command

REST = 5.0
"""Seconds between a mesh's being ready and the start of a run."""


class Mesh(Medium):
    """Any two of its nodes can be given a link."""

    name: str

    def __init__(self, nodes: Sequence[str], rate: float = 100) -> None:
        super().__init__([f"{a}-{b}" for a, b in combinations(nodes, 2)], rate)
        self._present: Links | None = None

    def set_links(self, links: Links) -> None:
        if links != self._present:
            self.set_losses({k: links.get(frozenset(ends), 1) for k, ends in self.links.items()})
            self._present = links

    def expired(self) -> int:
        """Linux counts an IPv4 packet whose TTL runs out as a header error, and misses none."""
        total = 0
        for node in self.nodes:
            names, values = self.run(node, "cat", "/proc/net/snmp").splitlines()[:2]
            total += int(values.split()[names.split().index("InHdrErrors")])
        return total

    def check_running(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None:
                log = (self.folder / f"{name}.log").read_text()
                raise RuntimeError(f"{name} has ended:\n{log[-2000:]}")


class Peer(Mesh):
    name = "babeld"
    babel_flags = ("-w", "-h", "0.1", "-M", "0")


class Wr3(Mesh):
    name = "wr3"
    babel_flags = ("-w",)
    """On a real radio babeld needs no flag. Here it must be told that the interface is one."""

    def start_centre(self) -> None:
        self.start_broker()
        listen = "mosquitto_sub", "-h", "127.0.0.1", "-t", "wr3/status"
        self.start("status", self.gateway, *listen)
        self.start_controller()
        wait_for("the controller", lambda: (self.folder / "controller.log").read_text())

    def start_agents(self) -> None:
        for node in self.nodes:
            self.start_agent(node)

    def start_above_babel(self) -> None:
        """A mesh that does not reach its plan is measured all the same, with a warning."""
        self.start_babel()
        self.start_centre()
        self.wait_for_routes("proto", "babel")
        self.start_agents()
        try:
            wait_for("wr3 to be on its plan", self.epochs_on_plan)
        except TimeoutError as error:
            self.check_running()
            problems = {text for node in self.nodes for text in self.show(node).get("problems", [])}
            print(f"Warning: {error}. Problems: {sorted(problems)}", file=sys.stderr)

    def status(self) -> dict[str, Any]:
        whole_lines = (self.folder / "status.log").read_text().split("\n")[:-1]
        return dict(json.loads(whole_lines[-1])) if whole_lines else {}

    def show(self, node: str) -> dict[str, Any]:
        """What `wr3 agent --show --json` prints, or nothing if no agent answers.

        The command runs in this process. An interpreter for each look would starve the mesh.
        """
        output = io.StringIO()
        with self.inside(node), redirect_stdout(output), redirect_stderr(io.StringIO()):
            if wr3_command(["agent", "--show", "--json"]) == 128 + signal.SIGINT:
                raise KeyboardInterrupt
        return dict(json.loads(output.getvalue() or "{}"))

    def epochs_on_plan(self) -> list[int] | None:
        """Each node's epoch, if the status has a bound and every node follows its table."""
        if self.status().get("bound") is None:
            return None
        epochs = []
        for node in self.nodes:
            if (shown := self.show(node)).get("steering") != "table":
                return None
            epochs.append(shown["epoch"])
        return epochs


@contextmanager
def both(
    nodes: Sequence[str], links: Links, retries: bool = False, agent_settings: str = ""
) -> Iterator[tuple[Wr3, Peer]]:
    """Both meshes, at rest on these links."""
    with Wr3(nodes) as wr3, Peer(nodes) as peer:
        for mesh in (wr3, peer):
            mesh.retries = retries
            mesh.set_links(links)
        wr3.agent_settings = agent_settings
        peer.start_babel()
        wr3.start_above_babel()
        peer.wait_for_routes("proto", "babel")
        time.sleep(REST)
        yield wr3, peer
        wr3.check_running()
        peer.check_running()
