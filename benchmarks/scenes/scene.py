"""A ring of routers, with the hosts that are plugged into them.

internet ─ g ─ a        Each router also has a client, such as `lan-a`, on its interface `lan`.
           │   │        The broker and the controller are at g.
           c ─ b
"""

import json
import time
from collections.abc import Sequence
from ipaddress import ip_network
from typing import NamedTuple

from benchmarks.testbed import Discovering
from benchmarks.traffic import FRAME, Stream, Traffic

RING = "g-a", "a-b", "b-c", "c-g"
LANS = {4: "198.51.100.0/24", 6: "2001:db8:10::/44"}
"""The clients' networks are parts of these."""
FAR_AWAY = {4: "203.0.113.200", 6: "2001:db8:eeee::1"}
"""Only a default route leads to these addresses of the host `internet`."""


class Host(NamedTuple):
    """The router has the first address of each network, and the host has the second."""

    router: str
    interface: str
    networks: dict[int, str]
    """The keys are the versions of IP."""

    def address(self, number: int, version: int = 4) -> str:
        return str(ip_network(self.networks[version])[number])


class Flow(NamedTuple):
    source: str
    target: str
    version: int = 4


def streams(flows: Sequence[Flow], packets_a_second: float) -> list[Stream]:
    rate = packets_a_second * 8 * FRAME / 1e6
    return [Stream(source, target, rate, version) for source, target, version in flows]


class Scene(Discovering):
    program = "babeld"
    versions: tuple[int, ...] = (4, 6)
    left_to_daemon: Sequence[Flow] = ()
    """These are delivered, though no agent is told of their targets."""
    barred: Sequence[Flow] = ()

    def __init__(self, links: Sequence[str] = RING) -> None:
        super().__init__(list(links), rate=100)
        wan = {4: "203.0.113.0/30", 6: "2001:db8:ffff::/64"}
        self.hosts = {"internet": Host(self.gateway, "wan", wan)}
        for i, node in enumerate(self.nodes, 1):
            lan = {4: f"198.51.100.{8 * i}/29", 6: f"2001:db8:10:{i}01::/64"}
            self.hosts[f"lan-{node}"] = Host(node, "lan", lan)

    def lay_out(self, node: str) -> None:
        """Adds the router's own rules and routes, once its interfaces are up."""

    def configuration(self, node: str, hello: float) -> str:
        """This is the text of the routing daemon's file."""
        raise NotImplementedError

    def announced(self, node: str) -> list[str]:
        return [self.hosts[f"lan-{node}"].networks[version] for version in self.versions]

    @property
    def steered(self) -> list[Flow]:
        """Some of these cross each link, whichever way a tie falls."""
        pairs = [(f"lan-{a}", f"lan-{b}") for a, b in self.links.values()] + [("lan-a", "internet")]
        both_ways = pairs + [(b, a) for a, b in pairs]
        return [Flow(a, b, version) for a, b in both_ways for version in self.versions]

    def address(self, node: str, version: int = 4) -> str:
        if node == "internet":
            return FAR_AWAY[version]
        if node in self.hosts:
            return self.hosts[node].address(2, version)
        return super().address(node, version)

    def _wire(self) -> None:
        super()._wire()
        for name, host in self.hosts.items():
            self._plug_in(name, host)
        self.ip("internet", *(f"addr add {address} dev lo" for address in FAR_AWAY.values()))
        for node in self.nodes:
            self.lay_out(node)

    def _plug_in(self, name: str, host: Host) -> None:
        self._add(name)
        near = [f"link add {host.interface} up type veth peer eth0 netns {self.namespace(name)}"]
        far = ["link set lo up", "link set eth0 up"]
        for version in host.networks.keys() & self.versions:
            length = ip_network(host.networks[version]).prefixlen
            router, own = host.address(1, version), host.address(2, version)
            at_once = "nodad" * (version == 6)
            near += [f"addr add {router}/{length} dev {host.interface} {at_once}"]
            far += [f"addr add {own}/{length} dev eth0 {at_once}"]
            far += [f"route add default via {router}"]
        self.ip(host.router, *near)
        self.ip(name, *far)

    def keep_out_of_the_mesh(self, host: str) -> None:
        """A firewall zone does this, where the rules would let the host in."""
        router, interface, _ = self.hosts[host]
        rule = f'type filter hook forward priority 0; iifname {interface} oifname "to-*" drop;'
        self.run(router, "nft", "-f", "-", text=f"table inet zones {{ chain out {{ {rule} }}\n }}")

    def start_babel(self, hello: float | None = None) -> None:
        """Returns once the daemons deliver all that they should."""
        for node in self.nodes:
            self.start_daemon(node, hello)
        self.wait_until_delivered([*self.steered, *self.left_to_daemon])

    def start_daemon(self, node: str, hello: float | None = None) -> None:
        """Both daemons say hello every 4 s by default."""
        config, state = self.folder / f"babel-{node}.conf", str(self.folder / f"babel-{node}")
        config.write_text(self.configuration(node, hello or 4))
        flags = ("-f", "-s", state) if self.program == "bird" else ("-I", "", "-S", state)
        self.start(f"babel-{node}", node, self.program, "-c", str(config), *flags)

    def start_agent(self, node: str, *flags: str) -> None:
        own = [f"--announce={prefix}" for prefix in self.announced(node)]
        super().start_agent(node, *own, *["--gateway"] * (node == self.gateway), *flags)

    def delivered(self, flows: Sequence[Flow]) -> dict[Flow, float]:
        """Sends a few packets of each flow, on several ports, and gives the share that arrives."""
        with Traffic(self, streams(flows, 30), ports=3) as traffic:
            time.sleep(0.4)
        return dict(zip(flows, traffic.delivered_by_stream(), strict=True))

    def wait_until_delivered(self, flows: Sequence[Flow], seconds: float = 60) -> None:
        deadline = time.monotonic() + seconds
        while lossy := [flow for flow, share in self.delivered(flows).items() if share < 1]:
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {seconds:g} s for the delivery of {lossy}")

    def route_of(self, flow: Flow) -> dict[str, object]:
        """Asks the first router's kernel which of its routes the flow takes."""
        source, target = (self.address(end, flow.version) for end in flow[:2])
        question = ["ip", "-j", "route", "get", "fibmatch", target, "from", source]
        if host := self.hosts.get(flow.source):
            question += ["iif", host.interface]
        return dict(json.loads(self.run(host.router if host else flow.source, *question))[0])

    def faults(self) -> list[str]:
        """Says which flows are lost, let through against the rules, or not steered by wr3."""
        # What a router sends itself meets other rules than what it forwards.
        steered = [*self.steered, Flow("a", "lan-g"), Flow("a", "internet")]
        wanted = [*steered, *self.left_to_daemon]
        shares = self.delivered([*wanted, *self.barred])
        found = [f"{flow} loses packets" for flow in wanted if shares[flow] < 1]
        found += [f"{flow} is let through" for flow in self.barred if shares[flow]]
        for flow in steered:
            if shares[flow] and (route := self.route_of(flow)).get("protocol") != "233":
                found += [f"{flow} takes a route that is not wr3's: {route}"]
        return found

    def problems(self) -> list[str]:
        return [f"{node}: {text}" for node in self.nodes for text in self.show(node)["problems"]]
