"""A Malta board with Debian 12's mipsel kernel and Python, all in an initramfs."""

import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.namespaces import PATH, why_not

PACKAGES = "python3", "busybox-static", "nftables", "iproute2"
KERNEL = "linux-image-4kc-malta"
UNUSED = (
    *("usr/share", "usr/lib/*/gconv", "usr/lib/*/libdb-*", "usr/lib/*/libsqlite*"),
    *("lib/*/security", "usr/lib/python3.11/test", "usr/lib/python3.11/pydoc_data"),
)
MODULES = "net/netfilter", "net/ipv4/netfilter", "net/ipv6/netfilter", "lib", "crypto"
DRIVERS = "drivers/net/ethernet/intel/e1000"


def check_host() -> None:
    if reason := why_not():
        sys.exit(f"mips cannot run: {reason}")
    if not all(shutil.which(name, path=PATH) for name in ("qemu-system-mipsel", "busybox")):
        sys.exit("first run: apt-get install --no-install-recommends qemu-system-mips busybox")
    if sys.version_info[:2] != (3, 11):
        sys.exit("mips needs Python 3.11, to write bytecode for the guest's")


def unpack_debian(build: Path) -> Path:
    """With an apt state of its own, so that the host's is left alone. It is done once."""
    if (done := build / "debian").exists():
        return done
    with tempfile.TemporaryDirectory(dir=build) as name:
        folder, root = Path(name), Path(name, "root")
        for each in ("lists/partial", "archives/partial"):
            (folder / each).mkdir(parents=True)
        (folder / "status").touch()
        options = {"APT::Architecture": "mipsel", "APT::Architectures": "mipsel"}
        options |= {"Dir::State::lists": f"{name}/lists", "Dir::State::status": f"{name}/status"}
        options |= {"Dir::Cache": name, "APT::Sandbox::User": "root"}
        flags = [f"-o{key}={value}" for key, value in options.items()]
        apt = ["apt-get", "-qq", *flags]
        subprocess.run([*apt, "update"], check=True)
        download = "install", "--download-only", "--no-install-recommends"
        if subprocess.run([*apt, *download, *PACKAGES]).returncode:
            sys.exit("mips needs the sources of Debian 12, the last release for mipsel")
        # The kernel is taken without the tools that it depends on.
        needs = subprocess.check_output(["apt-cache", *flags, "depends", KERNEL], text=True)
        subprocess.run([*apt, "download", needs.split()[2]], cwd=folder / "archives", check=True)
        for package in folder.glob("archives/*.deb"):
            subprocess.run(["dpkg-deb", "--extract", package, root], check=True)
        _trim(root)
        compiling = "-m", "compileall", "-qq", "--invalidation-mode", "unchecked-hash"
        subprocess.run([sys.executable, *compiling, root / "usr/lib/python3.11"], check=True)
        root.rename(done)
    return done


def _trim(root: Path) -> None:
    """The board has 256 MB, for the archive, its files and the programs."""
    for path in [path for pattern in UNUSED for path in root.glob(pattern)]:
        shutil.rmtree(path) if path.is_dir() and not path.is_symlink() else path.unlink()
    (modules,) = (root / "lib/modules").iterdir()
    wanted = re.compile("|".join(f"kernel/{folder}/" for folder in (*MODULES, DRIVERS)))
    for module in list(modules.rglob("*.ko")):
        if not wanted.match(str(module.relative_to(modules))):
            module.unlink()
    subprocess.run(["busybox", "depmod", "-b", root, modules.name], check=True)


def qemu_command(debian: Path, own: Path, taps: list[str], build: Path) -> list[str]:
    """The files in `own` are laid over Debian's. The guest's only links are the taps."""
    with (initramfs := build / "initramfs").open("wb") as archive:
        for root in (debian, own):
            paths = (path.relative_to(root) for path in sorted(root.rglob("*")))
            names = b"".join(bytes(path) + b"\n" for path in paths if path.parts[0] != "boot")
            pack = ["busybox", "cpio", "-o", "-H", "newc"]
            subprocess.run(pack, cwd=root, input=names, stdout=archive, check=True)
    command = ["qemu-system-mipsel", "-M", "malta", "-m", "256", "-nodefaults", "-no-reboot"]
    command += ["-display", "none", "-serial", f"file:{build}/console"]
    command += ["-kernel", str(next(debian.glob("boot/vmlinu*"))), "-initrd", str(initramfs)]
    command += ["-append", "console=ttyS0 loglevel=1 panic=-1 rootfstype=ramfs"]
    for tap in taps:
        command += ["-netdev", f"tap,id={tap},ifname={tap},script=no,downscript=no"]
        command += ["-device", f"e1000,netdev={tap},romfile="]
    return command
