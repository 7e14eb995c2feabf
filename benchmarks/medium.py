"""A radio-like medium: each node has one interface, and hears only its neighbours on it.

The interfaces meet in a bridge, whose filter passes a frame only along a link, and loses a share.
"""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from benchmarks.bridge import Filter, Loss
from benchmarks.testbed import Discovering

AIR = "air"
TRIES = 8
"""Wi-Fi sends a unicast frame again up to seven times, and a multicast one never."""


class Medium(Discovering):
    babel_flags = ("-l", "-w")
    """With `-w`, babeld takes the interface for a radio, and prefers the links that lose least."""
    retries = False
    """Whether a unicast frame is lost only if all its tries are. It acts from `set_losses` on."""

    def interfaces(self, node: str) -> list[str]:
        return ["wlan0"]

    def _wire(self) -> None:
        self._add(AIR)
        self.run(
            AIR,
            "sysctl",
            "-qew",
            "net.ipv6.conf.default.disable_ipv6=1",
            "net.bridge.bridge-nf-call-iptables=0",
            "net.bridge.bridge-nf-call-ip6tables=0",
        )
        self.run(AIR, "ip", "-batch", "-", text="link add air up type bridge mcast_snooping 0")
        self._filter = Filter(self.namespace(AIR), self.folder)
        self._cleanup.callback(self._filter.close)
        self.losses: dict[str, float] = {}
        self.set_losses({})
        for node in self.nodes:
            self.run(
                node,
                "ip",
                "-batch",
                "-",
                text=f"link set lo up\naddr add {self.address(node, 6)} dev lo",
            )
            self.plug_in(node)

    def plug_in(self, node: str) -> None:
        port = f"link add p-{node} up master air type veth peer wlan0 netns {self.namespace(node)}"
        self.run(AIR, "ip", "-batch", "-", text=port)
        own = f"addr add {self.address(node)}/32 dev wlan0\nlink set wlan0 txqueuelen 40 up"
        self.run(node, "ip", "-batch", "-", text=own)
        shaping = f"qdisc add dev wlan0 root handle 1: tbf rate {self.rate}mbit burst 8k limit 40k"
        self.run(
            node, "tc", "-batch", "-", text=f"{shaping}\nqdisc add dev wlan0 parent 1:1 pfifo_fast"
        )

    def set_losses(self, losses: Mapping[str, float], first_rule: str = "") -> None:
        """Each way, by link. All change in the same instant."""
        self.losses, heard = dict(losses), {}
        for name, (a, b) in self.links.items():
            if (lost := losses.get(name, 0)) < 1:
                loss = Loss(multicast=lost, unicast=lost**TRIES if self.retries else lost)
                heard[f"p-{a}", f"p-{b}"] = heard[f"p-{b}", f"p-{a}"] = loss
        self._filter.change(heard, first_rule)

    @contextmanager
    def without(self, links: Iterable[str]) -> Iterator[None]:
        """A silent drop: every carrier stays."""
        before = self.losses
        self.set_losses(before | dict.fromkeys(links, 1.0))
        yield
        self.set_losses(before)
