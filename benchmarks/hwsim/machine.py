"""A virtual machine with Debian's kernel, this host's files and no network card."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

PATH = os.environ.get("PATH", "") + ":/usr/sbin:/sbin"
PACKAGES = (
    *("qemu-system-x86", "busybox", "kmod", "iw", "wireless-regdb", "iproute2"),
    *("iputils-ping", "nftables", "mosquitto", "mosquitto-clients"),
)
LIFETIME = 900

# The guest sees the host's root read-only, under an overlay in memory. It can write only to /out.
INIT = """#!/busybox sh
set -e
/busybox mkdir /bin /host /memory /new
/busybox --install -s /bin
for module in /modules/*; do insmod "$module"; done
mount -t 9p -o trans=virtio,version=9p2000.L,msize=512000,cache=loose,ro host /host
mount -t tmpfs tmpfs /memory
mkdir /memory/upper /memory/work
mount -t overlay -o lowerdir=/host,upperdir=/memory/upper,workdir=/memory/work overlay /new
mkdir -p /new/out /new/usr/lib/modules
mount -t 9p -o trans=virtio,version=9p2000.L out /new/out
mount -o bind /new/{modules} /new/usr/lib/modules
mount -t proc proc /new/proc
mount -t sysfs sysfs /new/sys
mount -t debugfs debugfs /new/sys/kernel/debug
mount -t devtmpfs devtmpfs /new/dev
mkdir /new/dev/shm
mount -t tmpfs tmpfs /new/dev/shm
mount -t tmpfs tmpfs /new/run
exec switch_root /new /bin/sh -c {script}
"""


class Unavailable(Exception):
    pass


def _run(*command: str | Path, cwd: Path | None = None) -> str:
    environment = os.environ | {"PATH": PATH, "LC_ALL": "C"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"{' '.join(map(str, command))} failed: {done.stderr.strip()}")
    return done.stdout


def _check_host() -> None:
    if os.uname().machine != "x86_64" or not shutil.which("apt-get"):
        raise Unavailable("it needs Debian on x86-64")
    states = _run("dpkg-query", "--show", "--showformat", "${Package} ${db:Status-Status}\n")
    if names := " ".join(p for p in PACKAGES if f"{p} installed" not in states.splitlines()):
        raise Unavailable(f"first run: apt-get install --no-install-recommends {names}")


def _unpack_kernel(build: Path) -> Path:
    """Unpacked and not installed, so that the host's boot is left alone."""
    if not (kernel := build / "kernel").exists():
        needs = _run("apt-cache", "depends", "linux-image-amd64")
        if not (package := re.search(r"Depends: (linux-image-\S+)", needs)):
            raise Unavailable("apt knows no linux-image-amd64; first run: apt-get update")
        with tempfile.TemporaryDirectory(dir=build) as folder:
            _run("apt-get", "download", package[1], cwd=Path(folder))
            root = Path(folder, "root")
            _run("dpkg-deb", "--extract", next(Path(folder).glob("*.deb")), root)
            if not (root / "lib").exists():  # From Debian 13 on.
                (root / "lib").symlink_to("usr/lib")
            _run("depmod", "--basedir", root, _release(root))
            root.rename(kernel)
    return kernel


def _unpack_busybox(build: Path) -> Path:
    """The initramfs needs a static one, whose package would displace the `busybox` of the tests."""
    if not (root := build / "busybox").exists():
        with tempfile.TemporaryDirectory(dir=build) as folder:
            _run("apt-get", "download", "busybox-static", cwd=Path(folder))
            _run("dpkg-deb", "--extract", next(Path(folder).glob("*.deb")), root)
    return next(root.rglob("bin/busybox"))


def _release(kernel: Path) -> str:
    return next((kernel / "lib/modules").iterdir()).name


def _write_initramfs(kernel: Path, script: str, target: Path) -> None:
    options = "--dirname", kernel, "--set-version", _release(kernel), "--show-depends", "--all"
    order = _run("modprobe", *options, "virtio_pci", "9pnet_virtio", "9p", "overlay")
    modules = dict.fromkeys(map(Path, re.findall(r"(?m)^insmod (.+\.ko\S*)", order)))
    with tempfile.TemporaryDirectory() as folder, target.open("wb") as archive:
        root = Path(folder)
        (root / "modules").mkdir()
        for i, module in enumerate(modules):
            shutil.copy(module, root / f"modules/{i:02}-{module.name}")
        shutil.copy(_unpack_busybox(target.parent), root)
        folder_of_modules = shlex.quote(str((kernel / "lib/modules").resolve()))
        (root / "init").write_text(
            INIT.format(modules=folder_of_modules, script=shlex.quote(script))
        )
        (root / "init").chmod(0o755)
        names = "".join(f"{path.relative_to(root)}\n" for path in sorted(root.rglob("*")))
        pack = ["./busybox", "cpio", "-o", "-H", "newc"]
        subprocess.run(pack, cwd=root, input=names.encode(), stdout=archive, check=True)


def run_in_guest(command: list[str], build: Path, out: Path) -> bool:
    """Runs a command as the guest's root in this working directory, with `out` as its /out."""
    _check_host()
    shutil.rmtree(out, ignore_errors=True)
    out.mkdir(parents=True)
    kernel, initramfs = _unpack_kernel(build), build / "initramfs"
    script = (
        f"export PATH=/usr/sbin:/usr/bin LANG=C.UTF-8; cd {shlex.quote(str(Path.cwd()))}"
        f" && {shlex.join(command)} && touch /out/passed; sync; busybox poweroff -f"
    )
    _write_initramfs(kernel, script, initramfs)
    share = "local,security_model=none,multidevs=remap"
    qemu = [
        *("qemu-system-x86_64", "-accel", "tcg", "-m", "2048", "-nic", "none", "-no-reboot"),
        # NumPy needs more instructions than QEMU's default processor has.
        *("-cpu", "max", "-nodefaults", "-display", "none", "-serial", "stdio"),
        *("-kernel", str(kernel / f"boot/vmlinuz-{_release(kernel)}"), "-initrd", str(initramfs)),
        *("-append", "console=ttyS0 loglevel=1 panic=-1 mitigations=off"),
        *("-virtfs", f"{share},mount_tag=host,path=/,readonly=on"),
        *("-virtfs", f"{share},mount_tag=out,path={out}"),
    ]
    try:
        subprocess.run(qemu, stdin=subprocess.DEVNULL, timeout=LIFETIME, check=True)
    except subprocess.TimeoutExpired:
        print(f"The guest was stopped after {LIFETIME} s.")
    return (out / "passed").exists()
