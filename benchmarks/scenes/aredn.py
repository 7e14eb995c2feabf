"""Routers that are laid out like AREDN's nodes, which route only IPv4.

The layout is that of `11-meshrouting` in aredn/aredn, and of babeld's files in aredn_packages.

    g   shares its uplink with the mesh
    a   lets its LAN use that
    b   does not; it is also a supernode, which has the way to another mesh
    c   has an uplink for itself and its LAN, and shares it with nobody
"""

from benchmarks.scenes.scene import LANS, Flow, Host, Scene

MESH, SUPERNODE, FAR_UPLINK, NEAR_UPLINK, WAN, OWN_UPLINK, LAN = 20, 21, 22, 23, 27, 28, 29
BLACKHOLE = 99
ORDER = LAN, MESH, SUPERNODE, WAN, OWN_UPLINK, NEAR_UPLINK, FAR_UPLINK, BLACKHOLE
"""The rules of each interface have the priorities 10 to 80, and those for the rest begin at 110."""


class Aredn(Scene):
    versions = (4,)
    left_to_daemon = Flow("lan-a", "other-mesh"), Flow("lan-c", "provider"), Flow("provider", "c")
    barred = Flow("lan-b", "internet"), Flow("lan-a", "provider"), Flow("provider", "lan-a")

    def __init__(self) -> None:
        super().__init__()
        self.hosts["other-mesh"] = Host("b", "wg0", {4: "198.51.100.128/29"})
        self.hosts["provider"] = Host("c", "wan", {4: "203.0.113.4/30"})

    def _tables_by_interface(self, node: str) -> dict[str, set[int]]:
        always, local_uplinks = {LAN, MESH, SUPERNODE, BLACKHOLE}, {OWN_UPLINK, NEAR_UPLINK}
        through = always | {FAR_UPLINK} | (local_uplinks if node == self.gateway else set())
        lan = always | {WAN} | local_uplinks | ({FAR_UPLINK} if node == "a" else set())
        tunnels = ["wg0"] * (node == "b")
        return dict.fromkeys(self.interfaces(node) + tunnels, through) | {"lan": lan}

    def lay_out(self, node: str) -> None:
        lines = [
            f"addr del {self.address(node, 6)}/128 dev lo",
            f"route add blackhole default table {BLACKHOLE}",
            f"route add {self.hosts[f'lan-{node}'].networks[4]} dev lan table {LAN}",
        ]
        for i, table in enumerate(ORDER, 1):
            lines += [f"rule add pref {100 + 10 * i} lookup {table}"] * (table != BLACKHOLE)
            for interface, tables in self._tables_by_interface(node).items():
                lines += [f"rule add pref {10 * i} iif {interface} lookup {table}"] * (
                    table in tables
                )
        for host in self.hosts.values():
            if (host.router, host.interface) == (node, "wan"):
                lines += [
                    f"route add default via {host.address(2)} proto static",
                    f"route add {host.networks[4]} dev wan table {WAN}",
                    f"route add default via {host.address(2)} table {OWN_UPLINK}",
                ]
        if node == "b":
            lines += [
                f"route add blackhole {LANS[4]} table {SUPERNODE}",
                # On a real supernode, babeld learns this route from the other mesh's supernode.
                f"route add {self.hosts['other-mesh'].networks[4]} dev wg0 table {MESH}",
            ]
        self.ip(node, *lines)
        if node == "c":
            self.keep_out_of_the_mesh("provider")

    def configuration(self, node: str, hello: float) -> str:
        """AREDN's babeld has a filter for every protocol. Debian's needs `ip`'s to be named."""
        imported = [OWN_UPLINK, LAN] + [SUPERNODE] * (node == "b")
        lines = [f"export-table {MESH}", *(f"import-table {table}" for table in imported)]
        lines += ["kernel-priority 1", f"default type wireless hello-interval {hello}"]
        lines += [f"interface {name}" for name in self.interfaces(node)]
        lines += ["redistribute proto 3 ip 0.0.0.0/0 eq 0 allow"] * (node == self.gateway)
        lines += [
            f"redistribute proto 3 ip {LANS[4]} allow",
            f"redistribute local ip {self.address(node)}/32 allow",
            "redistribute local deny",
            "redistribute deny",
            f"install ip {LANS[4]} eq 24 allow table {SUPERNODE}",
            f"install ip 0.0.0.0/0 eq 0 allow table {FAR_UPLINK}",
            f"install ip 0.0.0.0/0 eq 1 allow table {NEAR_UPLINK}",
        ]
        return "\n".join([*lines, ""])
