"""Network namespaces that are joined by simulated radios. This runs only in the guest."""

import json
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Literal, NamedTuple

from benchmarks.namespaces import Namespaces

PHYS = Path("/sys/kernel/debug/ieee80211")


class Chain(NamedTuple):
    """Nodes on one channel, of which each hears only those next to it."""

    interface: str
    nodes: str
    """One letter each."""
    mode: Literal["mesh", "ibss"]
    mhz: int
    width: Literal["NOHT", "HT20", "HT40+"]
    rates: str = ""
    """The only bit rates allowed, as `iw set bitrates` takes them."""


class Wifi(Namespaces):
    def __init__(self, chains: list[Chain]) -> None:
        self.chains = chains
        super().__init__([f"{a}-{b}" for c in chains for a, b in pairwise(c.nodes)], rate=0)

    def _build(self) -> None:
        radios = sum(len(chain.nodes) for chain in self.chains)
        self.run(None, "modprobe", "mac80211_hwsim", f"radios={radios}")
        # With no country, a radio may not be the first to send on 5 GHz.
        self.run(None, "iw", "reg", "set", "DE")
        self.wait_for("the country", lambda: "country DE" in self.run(None, "iw", "reg", "get"))
        for node in self.nodes:
            self.add_namespace(node)
        phys = (phy.name for phy in sorted(PHYS.iterdir()))
        for chain in self.chains:
            for place, node in enumerate(chain.nodes):
                self._join(chain, node, next(phys), place)
        for chain in self.chains:
            for a, b in pairwise(chain.nodes):
                self._wait_for_peer(chain.interface, a, b)
                self._wait_for_peer(chain.interface, b, a)

    def add_namespace(self, node: str) -> None:
        self._cleanup.callback(self._delete, node)
        self.run(None, "ip", "netns", "add", self.namespace(node))
        self.run(node, "ip", "link", "set", "lo", "up")

    def _join(self, chain: Chain, node: str, phy: str, place: int) -> None:
        # Two radios hear each other if their masks have a bit in common.
        (PHYS / phy / "hwsim/group").write_text(str(0b11 << place))
        (default,) = Path(f"/sys/class/ieee80211/{phy}/device/net").iterdir()
        self.run(None, "iw", "dev", default.name, "del")
        self.run(None, "iw", "phy", phy, "set", "netns", "name", self.namespace(node))
        name, channel = chain.interface, f"{chain.mhz} {chain.width}"
        steps = [
            f"iw phy {phy} interface add {name} type {'mp' if chain.mode == 'mesh' else 'ibss'}",
            f"ip link set {name} address {self.mac(node, name)} up",
            f"iw dev {name} mesh join {name} freq {channel} mesh_fwding=0"
            if chain.mode == "mesh"
            else f"iw dev {name} ibss join {name} {channel} fixed-freq 02:00:00:00:ff:ff",
        ]
        if chain.rates:
            steps.append(f"iw dev {name} set bitrates {chain.rates}")
        self.run(node, "sh", "-exc", "\n".join(steps))

    def _wait_for_peer(self, interface: str, node: str, other: str) -> None:
        peer = self.mac(other, interface)
        self.wait_for(f"{node} to hear {other}", lambda: peer in self.stations(node, interface))

    def wait_for(self, what: str, condition: Callable[[], object], seconds: float = 60) -> None:
        """Looks seldom, since looking takes the one emulated processor from what is waited for."""
        deadline = time.monotonic() + seconds
        while True:
            for name, process in self.processes.items():
                if process.poll() is not None:
                    raise RuntimeError(f"{name} ended during the wait for {what}")
            if condition():
                return
            if time.monotonic() > deadline:
                raise TimeoutError(f"waited {seconds:g} s for {what}")
            time.sleep(2)

    def mac(self, node: str, interface: str) -> str:
        chain = [chain.interface for chain in self.chains].index(interface)
        return f"02:00:00:00:{chain + 1:02x}:{ord(node):02x}"

    def stations(self, node: str, interface: str) -> str:
        return self.run(node, "iw", "dev", interface, "station", "dump")

    def indices(self, node: str) -> dict[str, int]:
        links = json.loads(self.run(node, "ip", "-j", "link"))
        return {link["ifname"]: link["ifindex"] for link in links}
