"""Records what nl80211 answers while links are idle and loaded. This runs only in the guest."""

import json
import os
import time
from base64 import b64encode
from pathlib import Path
from typing import Any

from benchmarks.hwsim.wifi import Chain, Wifi
from benchmarks.report import header, row
from controller.agent.core.actions import Actions
from controller.agent.core.radio.radios import Radios
from controller.agent.system.nl80211 import read_radios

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


def record(wifi: Wifi, chain: Chain) -> dict[str, Any]:
    (node, other), name = chain.nodes, chain.interface
    for end in node, other:
        wifi.run(end, "ip", "address", "add", f"{wifi.address(end)}/24", "dev", name)
    indices, began = wifi.indices(node), time.monotonic()
    radios, readings = Radios(Actions()), []

    def read(phase: str) -> None:
        radios.ask(indices, now := round(time.monotonic() - began, 3))
        with wifi.inside(node):
            radios.take(found := read_radios(list(indices.values())), now)
        radio = radios.known(indices, now)[name]
        texts = {
            k.ifindex: [b64encode(reply).decode() for reply in k.replies] for k in found.answers
        }
        latest = {"interfaces": texts[None], "stations": texts[indices[name]]}
        readings.append({"phase": phase, "time": now, **latest})
        rate = radio.rates.get(wifi.mac(other, name))
        row(name, phase, radio.channel, f"{rate.capacity:.1f}, {rate.source}" if rate else "none")

    read("joined")
    for phase, (size, gap, count) in PHASES.items():
        options = "-q", "-s", str(size), "-i", str(gap), "-w", "30"
        wifi.start("ping", node, "ping", *options, wifi.address(other))
        for _ in range(count):
            time.sleep(2)
            read(phase)
        wifi.stop("ping")
    read("silent")
    # What another decoder makes of the same moment, for the tests to compare with.
    iw = wifi.stations(node, name).splitlines()
    wifi.run(node, "ip", "link", "set", name, "down")
    read("down")

    wifi.run(node, "iw", "dev", name, "del")
    with wifi.inside(node):
        radios.ask(indices, now := time.monotonic() - began)
        radios.take(found := read_radios(list(indices.values())), now)
    assert not any(answer.error for answer in found.answers) and radios.known(indices, now) == {}
    about = {"kernel": os.uname().release, "indices": indices, "peer": wifi.mac(other, name)}
    return about | {"iw": iw, "readings": readings}


def main() -> None:
    header("Link", "Traffic", "Channel", "Capacity")
    with Wifi(CHAINS) as wifi:
        for chain in CHAINS:
            text = json.dumps(record(wifi, chain), indent=1)
            Path(f"/out/{chain.interface}.json").write_text(text + "\n")


if __name__ == "__main__":
    main()
