"""Discovering agents, Mosquitto and the controller on simulated radios. This runs in the guest.

    a --- b --- c    802.11s on channel 36 at 12 Mbit/s; a and c cannot hear each other
                c --- d    IBSS on channel 6, at 802.11n rates

Each node also has a cable to the broker. The cables forward nothing, so only wr3's routes over the
radios can carry a ping from one node to another.
"""

import json
import secrets
import shutil
import sys
from functools import partial
from itertools import pairwise
from typing import Any

from benchmarks.hwsim.wifi import Chain, Wifi
from benchmarks.report import header, row

MESH = Chain("mesh0", "abc", "mesh", 5180, "NOHT", "legacy-5 12")
IBSS = Chain("adhoc0", "cd", "ibss", 2437, "HT20")
CHANNELS = {MESH: 36, IBSS: 6}
# 12 Mbit/s carries 9.7, and the driver's estimate is a little less. HT20 has 6.5 to 144 Mbit/s.
CAPACITIES = {MESH: (9.0, 9.8), IBSS: (2.5, 130.0)}
HUB, BROKER = "hub", "198.51.100.254"
PATIENCE = 400


class Site(Wifi):
    def start_broker(self) -> None:
        self.add_namespace(HUB)
        self.run(HUB, "ip", "address", "add", BROKER, "dev", "lo")
        for i, node in enumerate(self.nodes, 1):
            own = f"198.51.100.{i}"
            at_hub = [
                f"link add to-{node} up type veth peer cable netns {self.namespace(node)}",
                f"route add {own} dev to-{node}",
            ]
            at_node = [
                "link set cable up",
                f"address add {own} peer {BROKER} dev cable",
                f"address add {self.address(node)} dev lo",
                f"address add {self.address(node, 6)} dev lo",
            ]
            self.run(HUB, "ip", "-batch", "-", text="\n".join(at_hub))
            self.run(node, "ip", "-batch", "-", text="\n".join(at_node))
        config = self.folder / "mosquitto.conf"
        config.write_text("user root\nallow_anonymous true\nlistener 1883\n")
        self.start("mosquitto", HUB, "mosquitto", "-c", str(config))
        log = self.folder / "mosquitto.log"
        self.wait_for("the broker", lambda: "running" in log.read_text())
        self.start("mqtt", HUB, "mosquitto_sub", "-h", BROKER, "-v", "-t", "wr3/node/#")

    def start_wr3(self) -> None:
        wr3, broker = (sys.executable, "-m", "controller"), f"--broker=mqtt://{BROKER}"
        self.start("controller", HUB, *wr3, "run", broker)
        (key := self.folder / "probe.key").write_text(secrets.token_hex())
        # Python is about 20 times slower under emulation.
        settings = "WR3_PROBE_INTERVAL=2", f"WR3_PROBE_KEY_FILE={key}"
        for node in self.nodes:
            forwarding = (f"net.{ip}.conf.all.forwarding=1" for ip in ("ipv4", "ipv6"))
            self.run(node, "busybox", "sysctl", "-qw", *forwarding)
            flags = [f"--interface={c.interface}" for c in self.chains if node in c.nodes]
            flags += [f"--node={node}", broker, *["--gateway"] * (node == self.gateway)]
            self.start(f"agent-{node}", node, "env", *settings, *wr3, "agent", *flags)

    def reported(self, node: str) -> list[dict[str, Any]]:
        """The entries of the node's latest neighbour report."""
        *lines, _unfinished = (self.folder / "mqtt.log").read_text().split("\n")
        topic = f"wr3/node/{node}/neighbors "
        payloads = [line.removeprefix(topic) for line in lines if line.startswith(topic + "{")]
        return json.loads(payloads[-1])["neighbors"] if payloads else []

    def reports_truly(self, node: str) -> bool:
        links = {
            other: chain
            for chain in self.chains
            for pair in pairwise(chain.nodes)
            for one, other in (pair, pair[::-1])
            if one == node
        }
        entries = self.reported(node)
        return sorted(entry["node"] for entry in entries) == sorted(links) and all(
            _describes(entry, links[entry["node"]]) for entry in entries
        )

    def has_routes(self, node: str, version: int) -> bool:
        routes = self.routes(node, "proto", "233", version=version)
        found = {r["dst"] for r in routes if r.get("table") == "333" and r.get("type") != "throw"}
        return found >= {self.address(other, version) for other in self.nodes if other != node}

    def pings(self, node: str, other: str, version: int, hops: int) -> bool:
        """Whether an echo comes back, having passed just so many hops."""
        ping = f"ping -c 1 -W 3 -I {self.address(node, version)} {self.address(other, version)}"
        return f"ttl={65 - hops} " in self.run(node, "sh", "-c", f"{ping} || true")

    def state(self, node: str) -> str:
        """What tells a fault of the radios from one of the agent."""
        commands = ["ip -6 neighbour", "ip rule", "ip -6 rule", "ip route show table all"]
        for name in (chain.interface for chain in self.chains if node in chain.nodes):
            commands += [f"ping -c 2 -w 4 ff02::1%{name}"]
            commands += [f"iw dev {name} {table} dump" for table in ("station", "mpath")]
        return self.run(node, "sh", "-c", f"exec 2>&1; set -x; {'; '.join(commands)}; true")


def _describes(entry: dict[str, Any], chain: Chain) -> bool:
    low, high = CAPACITIES[chain]
    placed = (entry.get("radio"), entry.get("channel")) == (chain.interface, CHANNELS[chain])
    return placed and low <= entry.get("capacity", 0) <= high


def check(site: Site) -> None:
    site.start_broker()
    if site.pings("a", "c", 4, hops=2):
        raise RuntimeError("a reaches c without wr3, so a ping would prove nothing")
    site.start_wr3()
    header("Node", "Neighbour", "Radio", "Channel", "Capacity")
    for node in site.nodes:
        site.wait_for(f"a true report from {node}", partial(site.reports_truly, node), PATIENCE)
        for entry in site.reported(node):
            row(node, *(entry.get(key) for key in ("node", "radio", "channel", "capacity")))
    print()
    for version in 4, 6:
        check_forwarding(site, version)
    # The first solve takes a minute here. The links must outlast it.
    site.wait_for("a solve", partial(site.events, "controller", "solved"), PATIENCE)
    for node in site.nodes:
        site.wait_for(f"a true report from {node}", partial(site.reports_truly, node))
    check_forwarding(site, 4)
    check_relaying(site)


def check_forwarding(site: Site, version: int) -> None:
    for node in site.nodes:
        site.wait_for(f"{node}'s routes", partial(site.has_routes, node, version), 120)
    for other, hops in ("c", 2), ("d", 3):
        site.wait_for(f"an echo from {other}", partial(site.pings, "a", other, version, hops))
        print(f"IPv{version}: a pings {other} over {hops} hops.", flush=True)


def check_relaying(site: Site) -> None:
    """With 802.11s forwarding, which is the default, c answers a's probes as a neighbour would."""
    for node in MESH.nodes:
        site.run(node, "iw", "dev", MESH.interface, "set", "mesh_param", "mesh_fwding=1")

    def is_named() -> bool:
        return any("no direct link" in k["problem"] for k in site.events("agent-a", "relayed"))

    site.wait_for("a to call c relayed", is_named, 120)
    site.wait_for("a true report from a", partial(site.reports_truly, "a"))
    print("With mesh_fwding on, a calls c relayed.", flush=True)
    check_forwarding(site, 4)


def main() -> None:
    with Site([MESH, IBSS]) as site:
        try:
            check(site)
        finally:
            for node in site.nodes:
                (site.folder / f"state-{node}.log").write_text(site.state(node))
            for log in site.folder.glob("*.log"):
                shutil.copyfile(log, f"/out/{log.name}")


if __name__ == "__main__":
    main()
