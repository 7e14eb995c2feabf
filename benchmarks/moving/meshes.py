"""The two meshes that are compared: wr3 above default babeld, and a quick babeld alone."""

import io
import json
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from itertools import combinations
from typing import Any

from benchmarks.medium import Medium
from benchmarks.moving.trace import Links
from benchmarks.namespaces import wait_for
from benchmarks.races.common import LINKS
from controller.cli import main as wr3_command

REST = 5.0
"""Seconds between a mesh's being ready and the start of a run."""
ON_PLAN = "table"
"""What an agent shows as `steering` while it follows the controller's plan."""
FIXED = list(dict.fromkeys(end for link in LINKS for end in link.split("-")))


def fixed_links(losses: Mapping[str, float]) -> Links:
    """The links of the lab's fixed mesh."""
    return {frozenset(link.split("-")): losses.get(link, 0.0) for link in LINKS}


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
        topics = "-t", "wr3/status", "-t", "wr3/weights/+"
        self.start("topics", self.gateway, "mosquitto_sub", "-h", "127.0.0.1", "-v", *topics)
        self.start_controller()
        wait_for("the controller", lambda: (self.folder / "controller.log").read_text())

    def start_agents(self) -> None:
        for node in self.nodes:
            self.start_agent(node)

    def start_above_babel(self) -> None:
        """A mesh that does not reach its plan is measured all the same, with a warning."""
        self.start_babel()
        self.start_centre()
        self.start_agents()
        self.wait_for_routes("proto", "babel")
        try:
            wait_for("wr3 to be on its plan", self.epochs_on_plan)
        except TimeoutError as error:
            self.check_running()
            published = self.published()
            print(f"Warning: {error}. Status: {published.get('status')}", file=sys.stderr)
            for node in self.nodes:
                shown, table = self.show(node), published.get(f"weights/{node}", {})
                state = f"{shown.get('steering')} at epoch {shown.get('epoch')}"
                print(f"{node}: {state}; published: {table.get('epoch')}", file=sys.stderr)

    def published(self) -> dict[str, dict[str, Any]]:
        """The latest status and tables, by their topics without the prefix."""
        whole_lines = (self.folder / "topics.log").read_text().split("\n")[:-1]
        latest = dict(line.partition(" ")[::2] for line in whole_lines)
        return {
            topic.removeprefix("wr3/"): json.loads(text)
            for topic, text in latest.items()
            if text.startswith("{")
        }

    def show(self, node: str) -> dict[str, Any]:
        """What `wr3 agent --show --json` prints, or nothing if no agent answers.

        The command runs in this process. An interpreter for each look would starve the mesh.
        """
        output = io.StringIO()
        with self.inside(node), redirect_stdout(output), redirect_stderr(io.StringIO()):
            wr3_command(["agent", "--show", "--json"])
        return dict(json.loads(output.getvalue() or "{}"))

    def epochs_on_plan(self, latest: bool = False) -> list[int] | None:
        """Each node's epoch, if the status has a bound and every node follows its table.

        With `latest`, no node's table may be older than the one that is published for it.
        """
        published = self.published()
        if published.get("status", {}).get("bound") is None:
            return None
        epochs = []
        for node in self.nodes:
            shown, table = self.show(node), published.get(f"weights/{node}", {})
            if shown.get("steering") != ON_PLAN:
                return None
            if latest and shown["epoch"] < table.get("epoch", 0):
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
