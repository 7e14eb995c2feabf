"""`python -m benchmarks.mips` joins the guest to an ordinary gateway by two links."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.mips.machine import check_host, qemu_command, unpack_debian
from benchmarks.testbed import Testbed
from controller.setup.uci import uci_settings
from tests.support.openwrt import flash_for, install_package, install_system

BUILD = Path("build/mips").resolve()
TAPS = ["tap0", "tap1"]
LIFETIME = 600
PROBE_INTERVAL = 0.5
"""An emulated processor cannot be relied on to answer sooner."""
STEPS = "listening", "split", "delivered", "counting", "sound", "reloaded", "withdrawn"


class Gateway(Testbed):
    """One namespace, whose only interfaces are the taps that lead to the guest."""

    def __init__(self) -> None:
        super().__init__(["gateway"], 0)

    def _wire(self) -> None:
        lines = ["link set lo up"]
        for tap in TAPS:
            lines += [f"tuntap add {tap} mode tap", f"addr add 192.0.2.1/32 dev {tap}"]
            lines += [f"link set {tap} up"]
        # This stands for the routing daemon.
        lines += ["route add 192.0.2.2 via 192.0.2.2 dev tap0 onlink proto 42"]
        self.run(self.gateway, "ip", "-batch", "-", text="\n".join(lines))

    def start_all(self) -> None:
        self.start_broker()
        self.start_controller()
        (config := self.folder / "agent.toml").write_text(
            f'node = "gateway"\ninterfaces = "tap*"\nprobe_key_file = "probe.key"\n'
            f'probe_interval = {PROBE_INTERVAL}\n[medium."tap*"]\nkind = "wired"\ncapacity = 10\n'
        )
        self.start_wr3_command("agent", self.gateway, "agent", "--config", str(config))
        # It is more than either link carries, so the plan must use both.
        demand = {"source": "router", "target": "gateway", "rate": 12}
        self.publish("demands", {"demands": [demand]})


def add_guests_files(root: Path, key: Path) -> None:
    install_system(root)
    shutil.copy(Path(__file__).with_name("guest.sh"), root / "init")
    (own := root / "etc/wr3-agent").mkdir()
    shutil.copy(key, own)
    medium = {name: {"kind": "wired", "capacity": 10} for name in ("mesh0", "mesh1")}
    settings = {"node": "router", "broker": "192.0.2.1", "interfaces": list(medium)}
    more = {"probe_key_file": key.name, "probe_interval": PROBE_INTERVAL, "medium": medium}
    (own / "wr3-agent.uci").write_text(uci_settings(settings | more))


def main() -> None:
    check_host()
    shutil.rmtree(work := BUILD / "run", ignore_errors=True)
    work.mkdir(parents=True)
    debian, root = unpack_debian(BUILD), work / "root"
    install_package(work, root)
    size = sum(path.stat().st_size for path in root.rglob("*") if path.is_file())
    flash = flash_for(root)
    with Gateway() as bed:
        bed.start_all()
        add_guests_files(root, bed.folder / "probe.key")
        bed.start("qemu", bed.gateway, *qemu_command(debian, root, TAPS, work))
        try:
            bed.processes["qemu"].wait(LIFETIME)
        except subprocess.TimeoutExpired:
            print(f"The guest was stopped after {LIFETIME} s.")
        heard = {event["link"] for event in bed.events("agent", "link_up")}
        for log in bed.folder.glob("*.log"):
            shutil.copy(log, work)
    console = (work / "console").read_text(errors="replace")
    print(re.sub(r"(?m)^([={]|\[ +0\.0+\]).*\n", "", console))
    found = {name: float(value) for name, value in re.findall(r"(?m)^=(\w+) ([\d.]+)", console)}
    if missed := [step for step in STEPS if step not in found] + ["heard"] * (len(heard) < 2):
        sys.exit(f"mips failed at: {', '.join(missed)}. The logs are in {work}")
    print(f"Package: {size / 1e3:.0f} kB of files, about {flash / 1e3:.0f} kB of flash")
    for step, words in (("listening", "Listening for probes"), ("split", "A multipath route")):
        print(f"{words} after {found[step] - found['begun']:.0f} s")
    before, after = found["resident"] / 1024, found["resident_after"] / 1024
    print(f"Resident: {before:.1f} MB, and {after:.1f} MB after a reload")


if __name__ == "__main__":
    main()
