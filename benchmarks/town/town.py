"""The town's wiring, and the routing that runs on it.

    host - node - ... - gateway - modem - internet

The modem is a namespace of its own, so that a line's queue is not in the sender's kernel, and so
that a line can die while the gateway still has its carrier, its neighbour and its default route.
"""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from ipaddress import ip_network
from typing import Any, Literal, NamedTuple

from benchmarks.namespaces import SYSCTLS, wait_for
from benchmarks.testbed import Testbed

RATE = 5.0
HOSTS = 8
INTERNET = "internet"
SERVER = {4: "203.0.113.1", 6: "2001:db8:ffff::1"}
CHECKED = {4: "203.0.113.2", 6: "2001:db8:ffff::2"}
"""The gateways are told to check their lines with these."""
ROUTED = "2001:db8::/40"
"""This holds the IPv6 addresses of all nodes and hosts."""
FRAME = 1514
QUEUE = 0.1
"""Each queue holds this many seconds of full frames."""
HELLO = 0.5
_LAN_LENGTH = {4: 24, 6: 64}
_BABEL_FIRST = """table inet babel { chain hellos {
    type filter hook output priority 0; udp dport 6696 meta priority set 6; }
}"""
_NAT = """table inet sharing { chain out {
    type nat hook postrouting priority srcnat; %s oifname wan masquerade; }
}"""


class Host(NamedTuple):
    namespace: str
    """This is a name for `Town.run` and `Town.inside`: a LAN's, or a node's for its own traffic."""
    address: str

    @property
    def version(self) -> int:
        return 6 if ":" in self.address else 4


class Town(Testbed):
    """`uplinks` gives each gateway's rate, both ways, and `lans` the nodes that have hosts.

    IPv4 is always there, behind NAT. With routed IPv6, the internet has a route to the whole town
    by each line that works, and chooses one for each flow. The broker is on the first gateway.
    """

    def __init__(
        self,
        links: Sequence[str],
        uplinks: Mapping[str, float],
        lans: Sequence[str],
        ipv6: Literal["nat", "routed"] | None = None,
    ) -> None:
        super().__init__(list(links), RATE)
        self.uplinks, self.lans, self.ipv6 = dict(uplinks), list(lans), ipv6
        self.gateway = next(iter(uplinks))
        self.versions = (4, 6) if ipv6 else (4,)
        self.settings = {node: self._settings(node) for node in self.nodes}
        """Each agent's file, which a test may change before it starts the agent."""
        self.shaped: list[tuple[str, str, float]] = []
        """Every queue, as its namespace, its interface and its rate."""
        self._dead: set[str] = set()

    def _number(self, node: str) -> int:
        return self.nodes.index(node) + 1

    def _on_lan(self, node: str, version: int, last: int) -> str:
        number = self._number(node)
        return f"198.18.{number}.{last}" if version == 4 else f"2001:db8:1:{number}::{last}"

    def _on_line(self, gateway: str, version: int, last: int) -> str:
        """From the gateway outwards, the four interfaces of a line end in 1, 2, 5 and 6."""
        number = self._number(gateway)
        return f"198.19.{number}.{last}" if version == 4 else f"2001:db8:ff00:{number}::{last}"

    def prefixes(self, node: str) -> list[str]:
        """Those of its LAN, if it has one."""
        versions = self.versions if node in self.lans else ()
        return [str(ip_network((self._on_lan(node, v, 0), _LAN_LENGTH[v]))) for v in versions]

    def hosts(self, *lans: str, version: int = 4) -> list[Host]:
        """Those behind the given nodes, or else all."""
        return [
            Host(f"lan-{node}", self._on_lan(node, version, 11 + i))
            for node in lans or self.lans
            for i in range(HOSTS)
        ]

    def public(self, gateway: str, version: int = 4) -> str:
        """The address that the gateway masquerades as."""
        return self._on_line(gateway, version, 1)

    def _wire(self) -> None:
        super()._wire()
        for node in self.nodes:
            self.shaped += [(node, interface, RATE) for interface in self.interfaces(node)]
        self._add(INTERNET)
        served = [f"addr add {of[v]} dev lo" for of in (SERVER, CHECKED) for v in self.versions]
        self._ip(INTERNET, served)
        for node in self.lans:
            self._wire_lan(node)
        for gateway in self.uplinks:
            self._wire_line(gateway)
        self._route_back()
        self.set_queues(QUEUE)

    def _add(self, name: str) -> None:
        self._cleanup.callback(self._delete, name)
        self.run(None, "ip", "netns", "add", self.namespace(name))
        self.run(name, "sysctl", "-qew", *SYSCTLS)
        self._ip(name, ["link set lo up"])

    def _ip(self, name: str, commands: Iterable[str]) -> None:
        self.run(name, "ip", "-batch", "-", text="\n".join(commands))

    def _join(self, name: str, device: str, other: str, its_device: str) -> None:
        # A shaper would count a burst of segments as one packet, and drop it whole.
        peer = f"peer {its_device} gso_max_segs 1 netns {self.namespace(other)}"
        self._ip(name, [f"link add {device} up gso_max_segs 1 type veth {peer}"])
        self._ip(other, [f"link set {its_device} up"])

    def _wire_lan(self, node: str) -> None:
        self._add(lan := f"lan-{node}")
        self._join(node, "lan", lan, "eth0")
        for version in self.versions:
            router, length = self._on_lan(node, version, 1), _LAN_LENGTH[version]
            hosts = self.hosts(node, version=version)
            self._ip(node, [f"addr add {router}/{length} dev lan"])
            own = [f"addr add {host.address}/{length} dev eth0" for host in hosts]
            self._ip(lan, [*own, f"route add default via {router}"])

    def _wire_line(self, gateway: str) -> None:
        self._add(modem := f"modem-{gateway}")
        self._join(gateway, "wan", modem, "inner")
        self._join(modem, "outer", INTERNET, line := f"line-{gateway}")
        self.shaped += [(modem, device, self.uplinks[gateway]) for device in ("inner", "outer")]
        for version in self.versions:
            wan, near, far, isp = (self._on_line(gateway, version, k) for k in (1, 2, 5, 6))
            length = 30 if version == 4 else 126
            default = f"route add default via {near} proto static"
            self._ip(gateway, [f"addr add {wan}/{length} dev wan", default])
            ends = [f"addr add {near}/{length} dev inner", f"addr add {far}/{length} dev outer"]
            self._ip(modem, [*ends, f"route add default via {isp}"])
            back = f"route add {wan} via {far}"
            self._ip(INTERNET, [f"addr add {isp}/{length} dev {line}", back])
        if self.ipv6 == "routed":
            self._ip(modem, [f"route add {ROUTED} via {self.public(gateway, 6)}"])
        only = "" if self.ipv6 == "nat" else "meta nfproto ipv4"
        self.run(gateway, "nft", "-f", "-", text=_NAT % only)

    def _route_back(self) -> None:
        working = [gateway for gateway in self.uplinks if gateway not in self._dead]
        if self.ipv6 == "routed" and working:
            hops = " ".join(f"nexthop via {self._on_line(k, 6, 5)}" for k in working)
            self._ip(INTERNET, [f"route replace {ROUTED} {hops}"])

    def set_queues(self, seconds: float) -> None:
        """Puts an empty `pfifo_fast` of this depth under every shaper."""
        for name in dict.fromkeys(name for name, _, _ in self.shaped):
            lengths, shaping = [], []
            for device, rate in ((d, r) for owner, d, r in self.shaped if owner == name):
                frames = max(2, round(seconds * rate * 1e6 / 8 / FRAME))
                lengths += [f"link set dev {device} gso_max_segs 1 txqueuelen {frames}"]
                bucket = f"tbf rate {rate}mbit burst {max(8, round(rate))}k limit 40k"
                shaping += [
                    # A queue reads its length only when it is made, so the old one must go.
                    f"qdisc replace dev {device} root handle 2: pfifo",
                    f"qdisc replace dev {device} root handle 1: {bucket}",
                    f"qdisc replace dev {device} parent 1:1 pfifo_fast",
                ]
            self._ip(name, lengths)
            self.run(name, "tc", "-batch", "-", text="\n".join(shaping))

    @contextmanager
    def filtering(self, names: Iterable[str], table: str, body: str) -> Iterator[None]:
        """An nftables table is in each of these namespaces for the while."""
        for name in (names := list(names)):
            self.run(name, "nft", "-f", "-", text=f"table inet {table} {{\n{body}\n}}")
        yield
        for name in names:
            self.run(name, "nft", f"delete table inet {table}")

    @contextmanager
    def lossy_line(self, gateway: str, share: float) -> Iterator[None]:
        """This share is lost each way beyond the modem, which itself still answers."""
        rule = f"numgen random mod 1000 <= {round(share * 1000) - 1} drop"
        chain = f"chain line {{ type filter hook forward priority 0; {rule}; }}"
        with self.filtering([f"modem-{gateway}"], "line", chain):
            yield

    @contextmanager
    def dead_line(self, gateway: str) -> Iterator[None]:
        """The gateway keeps its default route. The internet withdraws its route to the town."""
        with self.lossy_line(gateway, 1):
            self._dead.add(gateway)
            self._route_back()
            yield
        self._dead.remove(gateway)
        self._route_back()

    def start_babel(self, hello: float | None = HELLO) -> None:
        """Its links are wired and watched, and its hellos pass a full queue, as wr3's probes do."""
        for node in self.nodes:
            lines = [
                "link-detect true",
                # A smoothed metric takes a minute to settle, and equal routes take turns meanwhile.
                "smoothing-half-life 0",
                *(f"interface {name} type wired" for name in self.interfaces(node)),
                *(f"redistribute local ip {self.address(node, v)} allow" for v in (4, 6)),
                "redistribute local deny",
                *(f"redistribute ip {prefix} allow" for prefix in self.prefixes(node)),
            ]
            if node in self.uplinks:
                lines += [f"redistribute ip {all_} le 0 allow" for all_ in ("0.0.0.0/0", "::/0")]
            (config := self.folder / f"babel-{node}.conf").write_text("\n".join(lines) + "\n")
            self.run(node, "nft", "-f", "-", text=_BABEL_FIRST)
            files = "-I", "", "-S", str(self.folder / f"babel-{node}"), "-c", str(config)
            self.start(f"babel-{node}", node, "babeld", *files, *["-H", str(hello)] * bool(hello))
        self.wait_for_routes("proto", "babel")

    def wait_for_routes(self, *selector: str) -> None:
        """Every node has a route to the other nodes and their LANs, and all have a way out."""

        def has_all(node: str) -> bool:
            others = [other for other in self.nodes if other != node]
            wanted = {*map(self.address, others), *(p for k in others for p in self.prefixes(k))}
            found = [
                {route["dst"] for route in self.routes(node, *selector, version=version)}
                for version in self.versions
            ]
            has_exit = node in self.uplinks or all("default" in each for each in found)
            return has_exit and wanted <= set().union(*found)

        for node in self.nodes:
            wait_for(f"{node}'s routes", lambda node=node: has_all(node))  # type: ignore[misc]

    def _settings(self, node: str) -> str:
        text = "".join(
            f'[medium.{name}]\nkind = "wired"\ncapacity = "{RATE:g} Mbit/s"\n'
            for name in self.interfaces(node)
        )
        if rate := self.uplinks.get(node):
            text += f'[uplink]\ndown = "{rate:g} Mbit/s"\nup = "{rate:g} Mbit/s"\n'
            text += f"check = {json.dumps([CHECKED[version] for version in self.versions])}\n"
        return text

    def start_agent(self, node: str, *flags: str) -> None:
        (config := self.folder / f"agent-{node}.toml").write_text(self.settings[node])
        line = ["--config", str(config), "--node", node, "--broker", self.address(self.gateway)]
        line += ["--interface", *self.interfaces(node), *["--gateway"] * (node in self.uplinks)]
        if prefixes := self.prefixes(node):
            line += ["--announce", *prefixes]
        self.start_wr3_command(f"agent-{node}", node, "agent", *line, *flags)

    def start_wr3_above(self) -> None:
        """Returns once every agent follows a plan for the whole town."""
        self.start_broker()
        topics = "-h", "127.0.0.1", "-v", "-t", "wr3/#", "-F", "%U %t %p"
        self.start("topics", self.gateway, "mosquitto_sub", *topics)
        self.start_controller()
        for node in self.nodes:
            self.start_agent(node)
        wait_for("every agent to follow the plan", self.is_on_plan, 120)
        self.wait_for_routes("proto", "233")

    def start_all(self) -> None:
        self.start_babel()
        self.start_wr3_above()

    def statuses(self) -> list[dict[str, Any]]:
        """All that were published."""
        lines = (self.folder / "topics.log").read_text().split("\n")[:-1]
        said = [line.partition(" wr3/status ")[2] for line in lines if " wr3/status {" in line]
        return [json.loads(text) for text in said]

    def status(self) -> dict[str, Any]:
        return (self.statuses() or [{}])[-1]

    def is_on_plan(self) -> bool:
        self.check_running()
        status = self.status()
        if not status.get("optimal") or status["down"] or status["unsteered"]:
            return False
        if not all(self.events(f"agent-{node}", "link_up") for node in self.nodes):
            return False
        return all(self.show(node).get("steering") == "table" for node in self.nodes)

    def check_running(self) -> None:
        for name, process in self.processes.items():
            if process.poll() is not None and not name.startswith("iperf"):
                log = (self.folder / f"{name}.log").read_text()
                raise RuntimeError(f"{name} has ended:\n{log[-2000:]}")
