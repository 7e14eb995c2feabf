"""Machines with a live systemd: containers on this system's files, which they cannot change."""

import os
import signal
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil

from benchmarks.namespaces import wait_for

PATH = "/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"
SCP = """#!/bin/bash
# Stands in for scp: the other machines' files are under /peers.
target="${@: -1}"
exec cp "${@:1:$#-1}" "/peers/${target%%:*}${target#*:}"
"""


class Machine:
    def __init__(self, init):
        self.init = init

    def run(self, script, folder="/root", with_registries=False):
        """A machine's own network is the lab's. Packages are fetched over this system's."""
        spaces = ["-m", "-p", "-u", "-i", *["-n"] * (not with_registries)]
        command = [
            "nsenter",
            "-t",
            str(self.init),
            *spaces,
            "bash",
            "-ec",
            f"cd {folder}\n{script}",
        ]
        kept = {k: v for k, v in os.environ.items() if not k.startswith(("WR3_", "MAKE", "PYTEST"))}
        environment = kept | {"PATH": PATH, "DEBIAN_FRONTEND": "noninteractive"}
        done = subprocess.run(command, capture_output=True, text=True, timeout=600, env=environment)
        if done.returncode:
            journal = self.run("journalctl -n 30 -o cat || true")
            raise AssertionError(f"{script}\n{done.stdout}{done.stderr}\n{journal}")
        return done.stdout


@contextmanager
def _mounted(*arguments):
    Path(arguments[-1]).mkdir(parents=True)
    subprocess.run(["mount", *arguments], check=True)
    try:
        yield Path(arguments[-1])
    finally:
        subprocess.run(["umount", "--lazy", arguments[-1]], check=True)


@contextmanager
def _cgroups(name):
    """Its own, so that its systemd manages nothing else."""
    top = Path("/sys/fs/cgroup")
    roots = [top] if (top / "cgroup.procs").exists() else [top / "systemd", top / "unified"]
    made = [root / name for root in roots if root.is_dir()]
    for group in made:
        group.mkdir()
    try:
        yield made
    finally:
        for group in made:
            for folder, _, _ in os.walk(group, topdown=False):
                Path(folder).rmdir()


@contextmanager
def _booted(bed, node, roots):
    def init():
        children = psutil.Process(process.pid).children()
        return next((child.pid for child in children if child.name() == "systemd"), None)

    peers = [f"--bind={root}:/peers/{other}" for other, root in roots.items() if other != node]
    flags = [
        "--boot",
        "--quiet",
        "--register=no",
        "--keep-unit",
        "--resolv-conf=off",
        "--console=passive",
    ]
    flags += [
        f"--machine={bed.namespace(node)}",
        "--link-journal=no",
        "--capability=CAP_NET_ADMIN",
        *peers,
    ]
    flags += [f"--network-namespace-path=/run/netns/{bed.namespace(node)}"]
    with _cgroups(bed.namespace(node)) as groups:
        joining = "".join(f"echo $$ > {group}/cgroup.procs; " for group in groups)
        start = "systemd-nspawn", "-D", roots[node], *flags, "systemd.unit=basic.target"
        script = f'{joining}exec "$@" >{bed.folder}/boot-{node}.log 2>&1'
        # The network's own kernel settings are the machine's to change, and no others.
        environment = os.environ | {"SYSTEMD_NSPAWN_API_VFS_WRITABLE": "network"}
        process = subprocess.Popen(["sh", "-c", script, "sh", *start], env=environment)
        try:
            wait_for(f"{node} to boot", init)
            machine = Machine(init())
            wait_for(
                "its systemd",
                lambda: "active" in machine.run("systemctl is-active basic.target || true").split(),
            )
            yield machine
        finally:
            if process.poll() is None and (pid := init()):
                os.kill(pid, signal.SIGKILL)
            process.wait(30)


@contextmanager
def machines_on(bed):
    """One for each node of the lab, in that node's network namespace."""
    with ExitStack() as stack:
        scratch, roots = (
            stack.enter_context(_mounted("-t", "tmpfs", "tmpfs", bed.folder / "disks")),
            {},
        )
        for node in bed.nodes:
            for part in ("upper", "work"):
                (scratch / node / part).mkdir(parents=True)
            layers = f"lowerdir=/,upperdir={scratch}/{node}/upper,workdir={scratch}/{node}/work"
            roots[node] = stack.enter_context(
                _mounted("-t", "overlay", "-o", layers, "overlay", scratch / node / "root")
            )
            (roots[node] / "usr/local/bin/scp").write_text(SCP)
            (roots[node] / "usr/local/bin/scp").chmod(0o755)
        yield {node: stack.enter_context(_booted(bed, node, roots)) for node in bed.nodes}
