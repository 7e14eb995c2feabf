"""The filter of the medium's bridge: one nftables map says which port hears which, and how well."""

import os
import select
import subprocess
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from benchmarks.namespaces import PATH

_TABLE = """table bridge air {
    map links { type ifname . ifname : verdict; };
    chain first { };
    chain air {
        type filter hook forward priority 0; policy drop;
        jump first;
        iifname . oifname vmap @links;
    };
}"""
_GROUP_BIT = "ether daddr & 01:00:00:00:00:00"
_MILLION = 1_000_000
_RECEIPT = b"datatype mark"


class Loss(NamedTuple):
    """Shares of the frames. Broadcast counts as multicast."""

    multicast: float
    unicast: float


class Filter:
    """`nft` stays open, since starting it costs far more than a change does."""

    def __init__(self, namespace: str, home: Path) -> None:
        # It ends with its input, even if the lab is killed outright. Its history goes to `home`.
        self._nft = subprocess.Popen(
            ["ip", "netns", "exec", namespace, "nft", "-i"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env={"PATH": PATH, "HOME": str(home), "TERM": "dumb"},
            process_group=0,
        )
        self._verdicts: dict[str, str] = {}
        self._chains: set[str] = set()
        self._first_rule = ""
        self._commit([" ".join(_TABLE.split())])

    def close(self) -> None:
        self._nft.kill()
        self._nft.communicate()

    def change(self, heard: Mapping[tuple[str, str], Loss], first_rule: str = "") -> None:
        """Frames then pass only between these ports. It returns once the kernel has the change."""
        chains, verdicts = {}, {}
        for (sender, receiver), loss in heard.items():
            multicast, unicast = (round(_MILLION * share) for share in loss)
            verdict = "accept"
            if multicast or unicast:
                name = f"lose_{multicast}_{unicast}"
                verdict, chains[name] = f"goto {name}", _losing(multicast, unicast)
            verdicts[f'"{sender}" . "{receiver}"'] = verdict
        commands = [_chain(name, chains[name]) for name in chains.keys() - self._chains]
        if first_rule != self._first_rule:
            commands += ["flush chain bridge air first", _chain("first", first_rule)]
        if stale := [key for key, _ in self._verdicts.items() - verdicts.items()]:
            commands.append(f"delete element bridge air links {{ {', '.join(stale)} }}")
        if fresh := [" : ".join(item) for item in verdicts.items() - self._verdicts.items()]:
            commands.append(f"add element bridge air links {{ {', '.join(fresh)} }}")
        if commands:
            self._commit(commands)
        self._verdicts, self._first_rule = verdicts, first_rule
        self._chains |= chains.keys()

    def _commit(self, commands: list[str]) -> None:
        """A line is a transaction. One that succeeds prints nothing, so a question follows it."""
        assert self._nft.stdin and self._nft.stdout
        self._nft.stdin.write(f"{'; '.join(commands)}\ndescribe meta mark\n".encode())
        self._nft.stdin.flush()
        said, output = b"", self._nft.stdout.fileno()
        while _RECEIPT not in said:
            if not select.select([output], [], [], 30)[0] or not (more := os.read(output, 65536)):
                raise RuntimeError(f"nft does not answer: {said.decode()}")
            said += more
        if b"Error" in said:
            raise RuntimeError(f"nft: {said.decode()}")


def _chain(name: str, rules: str) -> str:
    return f"table bridge air {{ chain {name} {{ {rules} }}; }}"


def _losing(multicast: int, unicast: int) -> str:
    """Both are in millionths. What no rule accepts falls to the policy, and is dropped."""
    return "".join(
        f"{_GROUP_BIT} == {bit}:00:00:00:00:00 numgen random mod {_MILLION} >= {lost} accept; "
        for bit, lost in (("01", multicast), ("00", unicast))
        if lost < _MILLION
    )
