"""Routers that are laid out like those of Freifunk Berlin's backbone, without the optional VRF.

The layout is that of the templates for `network` and `bird.conf` in freifunk-berlin/bbb-configs.
IPv4 has two tables of BIRD's, which come after the main one. IPv6 is in the main table, with one
prefix for each site, and a default route that is only for the mesh's own source addresses.
"""

from benchmarks.scenes.empty import Bird
from benchmarks.scenes.scene import LANS, Flow, Host

BABEL, BABEL_DEFAULT, BABEL_SOURCE, OLSR, OLSR_DEFAULT = 10, 11, 12, 20, 21
RULES = {33100: BABEL, 33101: OLSR, 33200: BABEL_DEFAULT, 33201: OLSR_DEFAULT}


class Berlin(Bird):
    """At `a`, `private` is no part of the mesh, and `foreign` has addresses from elsewhere."""

    left_to_daemon = Flow("private", "a"), Flow("foreign", "lan-a", 6)
    barred = Flow("private", "lan-b"), Flow("foreign", "internet", 6)

    def __init__(self) -> None:
        super().__init__()
        self.hosts["private"] = Host("a", "private", {4: "203.0.113.8/29"})
        self.hosts["foreign"] = Host("a", "foreign", {6: "2001:db8:dddd::/64"})

    def _site(self, node: str) -> str:
        return f"2001:db8:10:{self.nodes.index(node) + 1}00::/56"

    def announced(self, node: str) -> list[str]:
        return [self.hosts[f"lan-{node}"].networks[4], self._site(node)]

    def lay_out(self, node: str) -> None:
        number, interfaces = self.nodes.index(node) + 1, self.interfaces(node)
        self.run(node, "sysctl", "-qw", "net.ipv6.conf.all.keep_addr_on_down=1")
        lines = [f"addr del {self.address(node, 6)}/128 dev lo"]
        lines += [f"addr add {self._site(node)} dev lo"]
        # Each interface of the mesh has addresses of its own.
        for i, name in enumerate(interfaces):
            lines += [f"addr add 2001:db8:10:{number}f{i}::1/128 dev {name}"]
            if name != interfaces[-1]:
                lines += [f"addr add 192.0.2.{16 * number + i}/32 dev {name}"]
                lines += [f"addr del {self.address(node)}/32 dev {name}"]
        for priority, table in RULES.items():
            if (node, table) != (self.gateway, OLSR_DEFAULT):
                lines += [f"rule add pref {priority} lookup {table}"]
        self.ip(node, *lines)
        if node != self.gateway:
            self.ip(node, f"rule add pref 33000 lookup {BABEL_SOURCE}", version=6)
        if node == "a":
            self.keep_out_of_the_mesh("private")

    def configuration(self, node: str, hello: float) -> str:
        default = f"::/0 from {LANS[6]}"
        channels = f"""
            ipv4 {{
                export where source = RTS_BABEL || net ~ [0.0.0.0/0, 192.0.2.0/24+, {LANS[4]}+];
            }};
            ipv6 sadr {{
                import where net.len = 56 || net = {default};
                export where source = RTS_BABEL || net = {default}
                    || net = {self._site(node)} from ::/0;
            }};
        """
        text = "ipv6 sadr table main6;\n" + self.babel(node, hello, channels)
        text += "protocol direct { ipv4; ipv6 sadr; }\n"
        text += "protocol kernel { learn; ipv6 sadr { import all; export all; }; }\n"
        for table, test in ((BABEL, "!="), (BABEL_DEFAULT, "=")):
            text += f"""
                ipv4 table t{table};
                protocol pipe {{
                    table master4; peer table t{table}; export where net {test} 0.0.0.0/0;
                }}
                protocol kernel {{ kernel table {table}; ipv4 {{ table t{table}; export all; }}; }}
            """
        if node == self.gateway:
            text += self.uplink("internet", 4) + self.uplink("internet", 6, f"from {LANS[6]}")
        return text
