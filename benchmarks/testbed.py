"""babeld, Mosquitto, the controller and the agents, running in a mesh of namespaces."""

import getpass
import json
import secrets
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from benchmarks.namespaces import Namespaces, wait_for
from controller.agent.system.lock import ask_agent

ROOT = Path(__file__).parents[1]


class Testbed(Namespaces):
    __test__ = False
    agent_settings = ""
    settle = 2.0
    babel_flags: tuple[str, ...] = ("-l",)
    """babeld watches carrier only if it is told to."""
    releases: Mapping[str, str] = {}
    """Each process that is named here runs the code of that commit."""

    def start_babel(self, hello: float | None = None) -> None:
        self._timers = ["-h", str(hello), "-H", str(hello)] if hello else []
        for node in self.nodes:
            self.start_babel_on(node)

    def start_babel_on(self, node: str) -> None:
        files = ["-I", "", "-S", str(self.folder / f"babel-{node}"), "-c", "/dev/null"]
        flags = [*files, *self._timers, *self.babel_flags, *self.interfaces(node)]
        self.start(f"babel-{node}", node, "babeld", *flags)

    def wait_for_routes(self, *selector: str) -> None:
        for node in self.nodes:
            wanted = {self.address(other) for other in self.nodes if other != node}
            found = lambda node=node: {route["dst"] for route in self.routes(node, *selector)}  # noqa: E731
            wait_for(f"{node}'s routes", lambda w=wanted, f=found: w <= f())  # type: ignore[misc]

    def write_network(self, demands: list[dict[str, Any]]) -> None:
        gateway, folder = self.gateway, self.folder
        nodes = [
            {
                "id": node,
                "gateway": node == gateway,
                "prefixes": [self.address(node, v) for v in (4, 6)],
            }
            for node in self.nodes
        ]
        links = [{"source": a, "target": b, "capacity": self.rate} for a, b in self.links.values()]
        (folder / "network.json").write_text(
            json.dumps({"nodes": nodes, "links": links, "demands": demands})
        )

    def start_wr3(self, demands: list[dict[str, Any]], settle: float) -> None:
        self.write_network(demands)
        self.start_broker()
        self.settle = settle
        self.start_controller()
        for node in self.nodes:
            self.start_agent(node)
        wait_for("the first solve", lambda: self.events("controller", "solved"))
        self.wait_for_routes("proto", "233")
        self.wait_until_settled([])

    def start_broker(self) -> None:
        gateway, folder = self.gateway, self.folder
        (folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nallow_anonymous true\nlistener 1883\n"
        )
        (folder / "probe.key").write_text(secrets.token_hex())
        self.start("mosquitto", gateway, "mosquitto", "-c", str(folder / "mosquitto.conf"))
        wait_for("the broker", lambda: "running" in (folder / "mosquitto.log").read_text())

    def start_controller(self, *more: str) -> None:
        flags = ["--broker", "mqtt://127.0.0.1", "--state-dir", str(self.folder / "state"), *more]
        if (network := self.folder / "network.json").exists():
            flags += ["--network", str(network)]
        self.start_wr3_command(
            "controller", self.gateway, "run", "--settle", str(self.settle), *flags
        )

    def start_wr3_command(self, name: str, node: str, *arguments: str) -> None:
        source = ROOT
        if (commit := self.releases.get(name)) and not (source := self.folder / commit).exists():
            source.mkdir()
            packed = subprocess.check_output(["git", "archive", commit, "controller"], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=packed, cwd=source, check=True)
        program = "env", "-C", str(source), sys.executable, "-m", "controller"
        self.start(name, node, *program, *arguments)

    def show(self, node: str) -> dict[str, Any]:
        with self.inside(node):
            return dict(ask_agent(333))

    def start_agent(self, node: str, *flags: str) -> None:
        text = f'node = "{node}"\nbroker = "{self.address(self.gateway)}"\n'
        text += f'probe_key_file = "probe.key"\n{self.agent_settings}\n'
        for name, other in self.neighbours(node).items():
            addresses = [self.address(other), f"fe80::{self.nodes.index(other) + 1}"]
            # Half the links are probed over IPv6, so that both kinds are tried.
            addresses = addresses[:: 1 if list(self.links).index(name) % 2 == 0 else -1]
            text += f'[[links]]\nid = "{name}"\ninterface = "to-{other}"\naddresses = {addresses}\n'
        (config := self.folder / f"agent-{node}.toml").write_text(text)
        self.start_wr3_command(f"agent-{node}", node, "agent", "--config", str(config), *flags)

    def publish(self, topic: str, value: object) -> None:
        message = "-t", f"wr3/{topic}", "-m", json.dumps(value)
        self.run(self.gateway, "mosquitto_pub", "-h", "127.0.0.1", "-q", "1", "-r", *message)

    def retained_text(self, topic: str) -> str:
        first = "-t", f"wr3/{topic}", "-C", "1", "-W", "20"
        return self.run(self.gateway, "mosquitto_sub", "-h", "127.0.0.1", *first).strip()

    def retained(self, topic: str) -> dict[str, Any]:
        return dict(json.loads(self.retained_text(topic)))

    def wait_until_settled(self, down: list[str]) -> None:
        wanted = {"down": down, "optimal": True}
        wait_for(
            f"a solve with {down} down", lambda: self.retained("status").items() >= wanted.items()
        )

    def wait_until_armed(self) -> None:
        def is_armed() -> bool:
            status = self.retained("status")
            if status.get("down") != [] or not status["optimal"] or not status["plan"]:
                return False
            if len(self.retained(f"entries/{self.gateway}")["links"]) < len(self.links):
                return False
            armed = {"steering": "table", "epoch": status["plan"], "stored_entries": True}
            return all(self.show(node).items() >= armed.items() for node in self.nodes)

        wait_for("every agent's entries", is_armed, 120)


class Discovering(Testbed):
    """The agents find their own neighbours, and the controller has no network file."""

    def start_agent(self, node: str, *flags: str) -> None:
        (config := self.folder / f"agent-{node}.toml").write_text(self.agent_settings)
        line = ["--node", node, "--broker", self.address(self.gateway)]
        line += [f"--interface={name}" for name in self.interfaces(node)]
        more = ("--config", str(config)) * bool(self.agent_settings)
        self.start_wr3_command(f"agent-{node}", node, "agent", *line, *more, *flags)

    def start_all(self, hello: float | None = None) -> None:
        """The routing daemon, and then wr3 above it, until every agent holds its entries."""
        self.start_babel(hello)
        self.start_wr3_above()

    def start_wr3_above(self) -> None:
        self.start_broker()
        self.start_controller()
        for node in self.nodes:
            self.start_agent(node)
        self.wait_for_routes("proto", "233")
        self.wait_until_armed()
