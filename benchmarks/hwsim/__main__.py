"""`python -m benchmarks.hwsim` boots the guest and runs the parts in it, in about ten minutes.

It needs Debian on x86-64, with qemu-system-x86, busybox, kmod, iw, wireless-regdb, iproute2,
iputils-ping, nftables, mosquitto and mosquitto-clients. It downloads Debian's kernel, and leaves
the logs in build/hwsim. The part `record` rewrites tests/agent/recorded, which the tests play back.
Python is slow in the guest and frames take no airtime, so this tests behaviour and not speed.
"""

import argparse
import shutil
import sys
from pathlib import Path

from benchmarks.hwsim.machine import Unavailable, run_in_guest

BUILD = Path("build/hwsim").resolve()
RECORDED = Path("tests/agent/recorded")
PARTS = "record", "agents"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.hwsim")
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"no part {unknown.pop()!r}; the parts are {', '.join(PARTS)}")
    for part in parts:
        out = BUILD / part
        try:
            passed = run_in_guest([sys.executable, "-m", f"benchmarks.hwsim.{part}"], BUILD, out)
        except Unavailable as error:
            sys.exit(f"hwsim cannot run: {error}")
        if not passed:
            sys.exit(f"hwsim: {part} failed; what it left is in {out}")
        if part == "record":
            RECORDED.mkdir(exist_ok=True)
            for recording in out.glob("*.json"):
                shutil.copyfile(recording, RECORDED / recording.name)
        print(f"hwsim: {part} passed")


if __name__ == "__main__":
    main()
