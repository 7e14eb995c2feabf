"""`python -m benchmarks.uplinks [SECONDS]` times how a dead line is given up, and counts flaps.

A client sits behind the node `a`. The gateways `west` and `east` each masquerade, and reach the
namespace `net` through a modem that routes.
"""

import signal
import socket
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from random import Random

from benchmarks.namespaces import wait_for, why_not
from benchmarks.testbed import Discovering

GATEWAYS = "west", "east"
HOSTS = {4: "203.0.113.1", 6: "2001:db8:f::1"}
CLIENT = {4: "192.0.2.130", 6: "2001:db8:c::2"}
FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
CHECK = f"check = {list(HOSTS.values())}"


class TwoLines(Discovering):
    def __init__(self) -> None:
        super().__init__(["west-a", "a-b", "b-east"], 20)

    def _build(self) -> None:
        super()._build()
        for name in ("net", "client", *(f"{each}-modem" for each in GATEWAYS)):
            self._add(name)
            forwarding = (f"net.ipv{v}.conf.all.forwarding=1" for v in (4, 6))
            self.run(name, "sysctl", "-qw", *forwarding, "net.ipv6.conf.default.accept_dad=0")
            self.ip(name, "link set lo up")
        self.ip("net", *(f"addr add {host} dev lo" for host in HOSTS.values()))
        self._cable("client", "lan", "a", "lan", "192.0.2.{}/30", 128, "2001:db8:c::{}/64")
        for i, name in enumerate(GATEWAYS):
            modem, four = f"{name}-modem", "198.51.100.{}/30"
            self._cable(name, "wan", modem, "lan", four, 8 * i, f"2001:db8:{i + 1}:1::{{}}/64")
            self._cable(modem, "line", "net", name, four, 8 * i + 4, f"2001:db8:{i + 1}::{{}}/64")
            back = f"route add 198.51.100.{8 * i}/30 via 198.51.100.{8 * i + 6}"
            self.ip("net", back, f"route add 2001:db8:{i + 1}:1::/64 via 2001:db8:{i + 1}::2")
            chain = "type nat hook postrouting priority 100; oifname wan masquerade;"
            self.run(name, "nft", "-f", "-", text=f"table inet nat {{ chain out {{ {chain} }}\n}}")

    def _cable(
        self, near: str, port: str, far: str, far_port: str, four: str, base: int, six: str
    ) -> None:
        """The near end's default routes lead to the far end."""
        self.ip(near, f"link add {port} type veth peer {far_port} netns {self.namespace(far)}")
        for node, device, number in ((far, far_port, 1), (near, port, 2)):
            addresses = four.format(base + number), six.format(number)
            lines = (f"addr add {address} dev {device}" for address in addresses)
            self.ip(node, *lines, f"link set {device} up")
        routers = (each.partition("/")[0] for each in (four.format(base + 1), six.format(1)))
        self.ip(near, *(f"route add default via {router}" for router in routers))

    def start_agents(self, **uplinks: str) -> None:
        """There is no controller, since the nodes need none for this."""
        for node in self.nodes:
            self.agent_settings = "probe_interval = 0.3\n"
            if node in GATEWAYS:
                self.agent_settings += f"gateway = true\n[uplink]\n{uplinks.get(node, CHECK)}"
            elif node == "a":
                self.agent_settings += 'announce = ["192.0.2.128/30", "2001:db8:c::/64"]'
            self.start_agent(node)
        wait_for("the agents", lambda: all(self.events(f"agent-{k}", "uplink") for k in GATEWAYS))

    def states(self, gateway: str) -> list[str]:
        return [event["state"] for event in self.events(f"agent-{gateway}", "uplink")]

    def exit_now(self, version: int = 4) -> str | None:
        """The gateway by which a new connection of the client works, if any does."""
        with self.inside("net"):
            server = socket.create_server((HOSTS[version], 0), family=FAMILIES[version])
        with self.inside("client"):
            client = socket.socket(FAMILIES[version])
        with server, client:
            client.settimeout(0.1)
            server.settimeout(0.5)
            try:
                client.connect(server.getsockname())
                accepted, (address, *_) = server.accept()
            except OSError:
                return None
            accepted.close()
        return "west" if address in ("198.51.100.2", "2001:db8:1:1::2") else "east"

    def wait_for_exit(self, gateway: str) -> None:
        wait_for(gateway, lambda: {self.exit_now(4), self.exit_now(6)} == {gateway}, 40)

    @contextmanager
    def line_dropping(self, gateway: str, which: str = "") -> Iterator[None]:
        """The modem drops these packets, in both directions, and the gateway's route stays."""
        chain, modem = f"type filter hook forward priority 0; {which} drop;", f"{gateway}-modem"
        self.run(modem, "nft", "-f", "-", text=f"table inet line {{ chain line {{ {chain} }}\n}}")
        yield
        self.run(modem, "nft", "delete table inet line")

    @contextmanager
    def line_saturated(self, gateway: str) -> Iterator[None]:
        """The gateway uploads by eight connections, into a modem that queues up to four seconds."""
        modem, queue = f"{gateway}-modem", "root tbf rate 1mbit burst 4k latency 4s"
        self.run(modem, "tc", "qdisc", "add", "dev", "line", *queue.split())
        self.start("sink", "net", "iperf3", "--server", "--one-off")
        time.sleep(1)
        upload = "--client", HOSTS[4], "--parallel", "8", "--congestion", "reno", "--time", "0"
        self.start("upload", gateway, "iperf3", *upload)
        yield
        for name in ("upload", "sink"):
            self.stop(name, signal.SIGKILL)
        self.run(modem, "tc", "qdisc", "del", "dev", "line", "root")

    def round_trip(self, gateway: str) -> float:
        """These are the seconds that a refused connection takes."""
        with self.inside(gateway), socket.socket() as client:
            began = time.monotonic()
            client.settimeout(20)
            client.connect_ex((HOSTS[4], 9))
        return time.monotonic() - began


def main() -> None:
    if cause := why_not():
        sys.exit(f"the lab cannot run: {cause}")
    seconds, rng = float(sys.argv[1]) if sys.argv[1:] else 600, Random(1)
    with TwoLines() as bed:
        bed.start_agents()
        bed.wait_for_exit("west")
        for dying, other in (GATEWAYS, GATEWAYS[::-1]) * 2:
            wait_for("both lines", lambda: all(bed.states(k)[-1] == "up" for k in GATEWAYS))
            time.sleep(2 + 2 * rng.random())
            dying, other = (dying, other) if bed.exit_now() == dying else (other, dying)
            with bed.line_dropping(dying):
                began = time.monotonic()
                bed.wait_for_exit(other)
                print(f"{dying} died: new connections work after {time.monotonic() - began:.1f} s")
        wait_for("both lines", lambda: all(bed.states(k)[-1] == "up" for k in GATEWAYS), 120)
        before, lossy = sum(len(bed.states(k)) for k in GATEWAYS), "numgen random mod 10 0"
        with bed.line_dropping("west", lossy), bed.line_dropping("east", lossy):
            time.sleep(seconds)
        flaps = sum(len(bed.states(k)) for k in GATEWAYS) - before
        print(f"two lines that lose 10% each way, for {seconds:g} s: {flaps} changes of state")
        before = len(bed.states("west"))
        with bed.line_saturated("west"):
            time.sleep(seconds / 2)
            trip = bed.round_trip("west")
        flaps = len(bed.states("west")) - before
        print(f"a full line, with a round trip of {trip:.1f} s: {flaps} changes of state")


if __name__ == "__main__":
    main()
