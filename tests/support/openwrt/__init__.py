"""Stand-ins for OpenWrt's build system and for its rc.common, procd, UCI and netifd."""

import shutil
import subprocess
import sys
import zlib
from pathlib import Path

HERE = Path(__file__).parent
BLOCK, NODE_HEADER = 4096, 68


def install_package(work: Path, root: Path) -> dict[str, list[str]]:
    """Writes the feed, and runs its install recipe. Returns what the Makefile declares."""
    writer = HERE.parents[2] / "deploy/agent_wheel.py"
    subprocess.run([sys.executable, writer, work], check=True, stdout=subprocess.DEVNULL)
    top = work / "top"
    for name in ("include/package.mk", "feeds/packages/lang/python/python3-package.mk"):
        (top / name).parent.mkdir(parents=True, exist_ok=True)
        (top / name).touch()
    shutil.copy(HERE / "rules.mk", top)
    variables = f"TOPDIR={top}", f"ROOT={root}", f"PYTHON={sys.executable}"
    command = "make", "--silent", "--no-print-directory", "-C", work / "openwrt/wr3-agent"
    said = subprocess.check_output([*command, *variables], text=True)
    return {words[0]: words[1:] for words in map(str.split, said.splitlines())}


def install_system(root: Path) -> None:
    for name, place in (("rc.common", "etc"), ("network.sh", "lib/functions")):
        (root / place).mkdir(parents=True, exist_ok=True)
        shutil.copy(HERE / name, root / place)


def flash_for(root: Path) -> int:
    """Estimates the bytes that JFFS2 needs, which compresses each page of each file by itself."""
    total = 0
    for path in root.rglob("*"):
        data = path.read_bytes() if path.is_file() else b""
        pages = (data[at : at + BLOCK] for at in range(0, len(data), BLOCK))
        total += 2 * NODE_HEADER + sum(NODE_HEADER + len(zlib.compress(k, 3)) for k in pages)
    return total
