"""Records what nl80211 answers while links are idle and loaded. This runs only in the guest."""

import asyncio
import json
import os
import time
from base64 import b64encode
from pathlib import Path
from typing import Any

from benchmarks.hwsim.wifi import Chain, Wifi
from benchmarks.report import header, row
from controller.agent.radio import Radios
from controller.agent.radio.nl80211 import Nl80211

CHAINS = [
    Chain("mesh-legacy", "ab", "mesh", 5180, "NOHT", "legacy-5 12"),
    Chain("mesh-ht", "cd", "mesh", 2412, "HT20"),
    Chain("ibss-legacy", "ef", "ibss", 2462, "NOHT"),
    Chain("ibss-ht", "gh", "ibss", 5220, "HT40+"),
    # Frames take no time in hwsim, so more passes here than the bit rate and the estimate allow.
    Chain("ibss-slow", "ij", "ibss", 2437, "NOHT", "legacy-2.4 2"),
]
# Pings: their size, the seconds between them, and the number of readings that they last.
PHASES = {"idle": (64, 0.14, 3), "loaded": (1400, 0.002, 4), "idle again": (64, 0.14, 2)}


class Recorder(Nl80211):
    """The agent's own socket, which keeps the latest replies."""

    def __init__(self) -> None:
        super().__init__()
        self.latest: dict[str, list[str]] = {}

    async def interfaces(self) -> list[bytes]:
        return self._keep("interfaces", await super().interfaces())

    async def stations(self, ifindex: int) -> list[bytes]:
        return self._keep("stations", await super().stations(ifindex))

    def _keep(self, kind: str, replies: list[bytes]) -> list[bytes]:
        self.latest[kind] = [b64encode(reply).decode() for reply in replies]
        return replies


async def record(wifi: Wifi, chain: Chain) -> dict[str, Any]:
    (node, other), name = chain.nodes, chain.interface
    for end in node, other:
        wifi.run(end, "ip", "address", "add", f"{wifi.address(end)}/24", "dev", name)
    indices, recorder, began = wifi.indices(node), Recorder(), time.monotonic()
    radios, readings = Radios(recorder), []

    async def read(phase: str) -> None:
        now = round(time.monotonic() - began, 3)
        with wifi.inside(node):
            radio = (await radios.read(indices, now))[name]
        readings.append({"phase": phase, "time": now, **recorder.latest})
        rate = radio.rates.get(wifi.mac(other, name))
        row(name, phase, radio.channel, f"{rate.capacity:.1f}, {rate.source}" if rate else "none")

    await read("joined")
    for phase, (size, gap, count) in PHASES.items():
        options = "-q", "-s", str(size), "-i", str(gap), "-w", "30"
        wifi.start("ping", node, "ping", *options, wifi.address(other))
        for _ in range(count):
            await asyncio.sleep(2)
            await read(phase)
        wifi.stop("ping")
    await read("silent")
    # What another decoder makes of the same moment, for the tests to compare with.
    iw = wifi.stations(node, name).splitlines()
    wifi.run(node, "ip", "link", "set", name, "down")
    await read("down")

    wifi.run(node, "iw", "dev", name, "del")
    with wifi.inside(node):
        assert await Nl80211.stations(recorder, indices[name]) == []
        assert await radios.read(indices, time.monotonic() - began) == {}
    radios.close()
    about = {"kernel": os.uname().release, "indices": indices, "peer": wifi.mac(other, name)}
    return about | {"iw": iw, "readings": readings}


def main() -> None:
    header("Link", "Traffic", "Channel", "Capacity")
    with Wifi(CHAINS) as wifi:
        for chain in CHAINS:
            text = json.dumps(asyncio.run(record(wifi, chain)), indent=1)
            Path(f"/out/{chain.interface}.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
