"""A mesh of network namespaces, joined by veth pairs and to nothing else."""

import json
import os
import secrets
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, Self

import psutil
from pyroute2 import netns

from tests.support.processes import has_ended

PROGRAMS = "ip", "tc", "nft", "sysctl", "babeld", "mosquitto", "mosquitto_sub", "mosquitto_pub"
PATH = os.environ.get("PATH", "") + ":/usr/sbin:/sbin"
LIFETIME = "1800"
"""Seconds after which each process ends by itself, even if the lab was killed outright."""
_IP_FREEBIND = 15
SYSCTLS = [
    "net.ipv4.conf.all.forwarding=1",
    "net.ipv6.conf.all.forwarding=1",
    "net.ipv4.conf.all.rp_filter=0",
    "net.ipv4.conf.default.rp_filter=0",
    "net.ipv4.conf.all.ignore_routes_with_linkdown=1",
    "net.ipv6.conf.all.ignore_routes_with_linkdown=1",
    "net.ipv6.conf.default.accept_dad=0",
    # Policy 1 would reuse the hash that a packet brings over veth, and split alike at every hop.
    "net.ipv4.fib_multipath_hash_policy=3",
    "net.ipv4.fib_multipath_hash_fields=0x37",
    "net.ipv6.fib_multipath_hash_policy=1",
]


def why_not() -> str | None:
    if os.geteuid() != 0:
        return "it needs root, to make network namespaces"
    if missing := [name for name in PROGRAMS if not shutil.which(name, path=PATH)]:
        return f"it needs {', '.join(missing)}"
    tried = subprocess.run(["unshare", "--net", "true"], capture_output=True, text=True)
    return (
        f"it cannot make network namespaces: {tried.stderr.strip()}" if tried.returncode else None
    )


def wait_for(what: str, condition: Callable[[], object], seconds: float = 60) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:g} s for {what}")
        time.sleep(0.1)


class Namespaces:
    """Node x's interface to node y is `to-y`. The first node of the first link is the gateway."""

    def __init__(self, links: list[str], rate: float) -> None:
        self.links, self.rate = {name: name.split("-") for name in links}, rate
        self.nodes = list(dict.fromkeys(end for ends in self.links.values() for end in ends))
        self.gateway, self._tag = self.nodes[0], f"wr3-{secrets.token_hex(3)}"
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._cleanup = ExitStack()

    def __enter__(self) -> Self:
        with ExitStack() as self._cleanup:
            self.folder = Path(
                self._cleanup.enter_context(tempfile.TemporaryDirectory(prefix="wr3-lab-"))
            )
            self._build()
            self._cleanup = self._cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut the cleaning short.
        blocked = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            for name in list(self.processes):
                self.stop(name, signal.SIGKILL)
            self._cleanup.close()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, blocked)

    def namespace(self, node: str) -> str:
        return f"{self._tag}-{node}"

    def address(self, node: str, version: int = 4) -> str:
        number = self.nodes.index(node) + 1
        return f"192.0.2.{number}" if version == 4 else f"2001:db8::{number}"

    def neighbours(self, node: str) -> dict[str, str]:
        """By link."""
        return {k: ends[ends[0] == node] for k, ends in self.links.items() if node in ends}

    def interfaces(self, node: str) -> list[str]:
        return [f"to-{other}" for other in self.neighbours(node).values()]

    def run(self, node: str | None, *command: str, text: str = "") -> str:
        inside = ["ip", "netns", "exec", self.namespace(node)] if node else []
        environment = os.environ | {"PATH": PATH}
        done = subprocess.run(
            [*inside, *command],
            input=text,
            capture_output=True,
            text=True,
            timeout=30,
            env=environment,
        )
        if done.returncode:
            raise RuntimeError(f"{' '.join(command)} on {node}: {done.stderr.strip()}")
        return done.stdout

    def ip(self, node: str, *lines: str, version: int | None = None) -> None:
        """Rules are for IPv4 unless the version is given."""
        self.run(node, "ip", *[f"-{version}"] * bool(version), "-batch", "-", text="\n".join(lines))

    def _build(self) -> None:
        for i, node in enumerate(self.nodes):
            self._add(node)
            # Real nodes have a hash seed each. Namespaces have one from Linux 6.11 on.
            self.run(node, "sysctl", "-qew", *SYSCTLS, f"net.ipv4.fib_multipath_hash_seed={i + 1}")
        self._wire()

    def _wire(self) -> None:
        pairs = (
            f"link add to-{b} netns {self.namespace(a)} type veth "
            f"peer to-{a} netns {self.namespace(b)}"
            for a, b in self.links.values()
        )
        self.run(None, "ip", "-batch", "-", text="\n".join(pairs))
        bucket = f"rate {self.rate}mbit burst 8k limit 40k"
        for i, node in enumerate(self.nodes, 1):
            setup, shaping = ["link set lo up", f"addr add {self.address(node, 6)} dev lo"], []
            for other in self.neighbours(node).values():
                device = f"dev to-{other}"
                setup += [
                    f"addr add {self.address(node)}/32 {device}",
                    f"addr add fe80::{i}/64 {device}",
                ]
                setup += [
                    f"link set {device} addrgenmode none txqueuelen 40",
                    f"link set {device} up",
                ]
                shaping += [
                    f"qdisc add {device} root handle 1: tbf {bucket}",
                    f"qdisc add {device} parent 1:1 pfifo_fast",
                ]
            self.run(node, "ip", "-batch", "-", text="\n".join(setup))
            self.run(node, "tc", "-batch", "-", text="\n".join(shaping))

    def _add(self, node: str) -> None:
        self._cleanup.callback(self._delete, node)
        self.run(None, "ip", "netns", "add", self.namespace(node))

    def _delete(self, node: str) -> None:
        if self.namespace(node) in netns.listnetns():
            self.run(None, "ip", "netns", "delete", self.namespace(node))

    def start(self, name: str, node: str, *command: str) -> None:
        environment = {k: v for k, v in os.environ.items() if not k.startswith("WR3_")}
        inside = ["ip", "netns", "exec", self.namespace(node), "timeout", "--foreground", LIFETIME]
        with (self.folder / f"{name}.log").open("ab") as log:
            self.processes[name] = subprocess.Popen(
                [*inside, *command],
                stdout=log,
                stderr=log,
                process_group=0,
                env=environment | {"PATH": PATH},
            )

    def send_signal(self, name: str, how: int) -> None:
        os.killpg(self.processes[name].pid, how)

    def stop(self, name: str, how: signal.Signals = signal.SIGTERM) -> None:
        """Returns once the program has let go of its sockets and locks."""
        process, wrapped = self.processes.pop(name), []
        if process.poll() is None:
            wrapped = psutil.Process(process.pid).children()
            # `timeout` passes a SIGTERM on, and waits. A SIGKILL must go to its whole group.
            (os.killpg if how == signal.SIGKILL else os.kill)(process.pid, how)
        process.wait(20)
        wait_for(f"the end of {name}", lambda: all(map(has_ended, wrapped)), 20)

    def events(self, name: str, event: str) -> list[dict[str, Any]]:
        lines = (self.folder / f"{name}.log").read_text().splitlines(keepends=True)
        found = (json.loads(line) for line in lines if line.startswith("{") and line.endswith("\n"))
        return [entry for entry in found if entry["event"] == event]

    @contextmanager
    def inside(self, node: str) -> Iterator[None]:
        netns.pushns(self.namespace(node))
        try:
            yield
        finally:
            netns.popns()

    def udp(self, node: str, version: int = 4) -> socket.socket:
        with self.inside(node):
            made = socket.socket(
                socket.AF_INET if version == 4 else socket.AF_INET6, socket.SOCK_DGRAM
            )
        # On a busy machine, a new IPv6 address stays tentative for a moment.
        made.setsockopt(socket.IPPROTO_IP, _IP_FREEBIND, 1)
        made.bind((self.address(node, version), 0))
        made.setblocking(False)
        return made

    def routes(self, node: str, *selector: str, version: int = 4) -> list[dict[str, Any]]:
        found = json.loads(
            self.run(node, "ip", "-j", f"-{version}", "route", "show", "table", "all", *selector)
        )
        return [route for route in found if route.get("type") != "unreachable"]

    @contextmanager
    def silently_dropping(self, link: str) -> Iterator[None]:
        """Both ends keep carrier and hear nothing."""
        ends = self.links[link]
        for node, other in (ends, ends[::-1]):
            rule = f"type filter hook prerouting priority -500; iifname to-{other} drop;"
            self.run(node, "nft", "-f", "-", text=f"table inet cut {{ chain cut {{ {rule} }}\n }}")
        yield
        for node in ends:
            self.run(node, "nft", "delete table inet cut")

    @contextmanager
    def without_carrier(self, link: str) -> Iterator[None]:
        node, other = self.links[link]
        self.run(node, "ip", "link", "set", f"to-{other}", "down")
        yield
        # IPv6 addresses go with the link.
        local = f"fe80::{self.nodes.index(node) + 1}/64"
        back = f"link set to-{other} up\naddr replace {local} dev to-{other}"
        self.run(node, "ip", "-batch", "-", text=back)

    def counters(self, node: str, table: str) -> dict[str, int]:
        listed = json.loads(self.run(node, "nft", "-j", f"list counters table inet {table}"))[
            "nftables"
        ]
        return {
            item["counter"]["name"]: item["counter"]["packets"]
            for item in listed
            if "counter" in item
        }
