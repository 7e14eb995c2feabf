"""Routers with no rules of their own, whose routes are all in the main table."""

from benchmarks.scenes.scene import LANS, Scene


class Babeld(Scene):
    def lay_out(self, node: str) -> None:
        if node == self.gateway:
            uplinks = (self.hosts["internet"].address(2, version) for version in self.versions)
            self.ip(node, *(f"route add default via {uplink} proto static" for uplink in uplinks))

    def configuration(self, node: str, hello: float) -> str:
        lines = ["link-detect true", f"default type wireless hello-interval {hello}"]
        lines += [f"interface {name}" for name in self.interfaces(node)]
        lines += [f"redistribute ip {prefix} allow" for prefix in LANS.values()]
        lines += [f"redistribute ip {prefix} eq 0 allow" for prefix in ("0.0.0.0/0", "::/0")]
        return "\n".join([*lines, ""])


class Bird(Scene):
    """BIRD installs the uplink too, and gives it the same protocol as the mesh's routes."""

    program = "bird"

    def uplink(self, host: str, version: int, selector: str = "") -> str:
        """With a selector, the route is for some sources only."""
        channel = f"ipv{version}" + " sadr" * bool(selector)
        route = f"{'0.0.0.0/0' if version == 4 else '::/0'} {selector}"
        via = self.hosts[host].address(2, version)
        return f"protocol static {{ {channel}; check link; route {route} via {via}; }}\n"

    def babel(self, node: str, hello: float, channels: str) -> str:
        return f"""
            log stderr all;
            router id {self.address(node)};
            protocol device {{}}
            protocol babel {{
                randomize router id yes;
                interface "to-*" {{ type wireless; hello interval {round(1000 * hello)} ms; }};
                {channels}
            }}
        """

    def configuration(self, node: str, hello: float) -> str:
        text = self.babel(node, hello, "ipv4 { export all; }; ipv6 { export all; };")
        text += 'protocol direct { ipv4; ipv6; interface "lo", "lan", "to-*"; }\n'
        for version in self.versions:
            text += (
                f"protocol kernel {{ ipv{version} {{ export where source != RTS_DEVICE; }}; }}\n"
            )
            text += self.uplink("internet", version) * (node == self.gateway)
        return text
