"""Counts in nftables what enters the mesh at this node, by destination. No packet is copied."""

import json
import os
import shutil
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address

from controller.agent.config import AgentConfig
from controller.agent.core.events import Counted
from controller.agent.core.prefixes import span_of

PATIENCE = 20.0
_NOT_TRAFFIC = {4: "169.254.0.0/16, 224.0.0.0/3", 6: "fe80::/10, ff00::/8"}


class CountingError(Exception):
    """The text says why nothing can be counted."""


def flattened(owners: Mapping[str, str], version: int) -> Iterator[tuple[int, int, str]]:
    """Yields ranges with the owner of their longest prefix. nftables allows no overlap."""
    spans = [(span_of(prefix), owner) for prefix, owner in owners.items()]
    ranges = [(s.first, s.first + 2**s.spare_bits, o) for s, o in spans if s.version == version]
    around: list[tuple[int, str]] = []
    at = 0
    for first, end, owner in [*sorted(ranges, key=lambda r: (r[0], -r[1])), (2**128, 2**128, "")]:
        while around and at < first:
            until = min(first, around[-1][0])
            if until > at:
                yield at, until - 1, around[-1][1]
                at = until
            if at >= around[-1][0]:
                around.pop()
        at = first
        around.append((end, owner))


class Counters:
    def __init__(self, config: AgentConfig) -> None:
        self._table, self._interfaces = f"inet wr3_{config.table}", config.mesh_interfaces
        self._owners: Mapping[str, str] | None = None
        self._names: dict[str, str] = {}
        self._last: dict[str, int] = {}
        self._is_offloading = False

    def count(self, owners: Mapping[str, str]) -> Counted:
        try:
            return Counted(self._count_for(owners), time.time(), None, self._is_offloading)
        except CountingError as error:
            return Counted({}, time.time(), str(error))

    def _count_for(self, owners: Mapping[str, str]) -> dict[str, int]:
        """Returns the bytes by destination since the last call."""
        counted: dict[str, int] = {}
        try:
            if self._owners is not None:
                listing = json.loads(_nft("-j", f"list counters table {self._table}"))
                found = (item["counter"] for item in listing["nftables"] if "counter" in item)
                totals = {self._names[each["name"]]: each["bytes"] for each in found}
                counted = {node: max(0, n - self._last.get(node, 0)) for node, n in totals.items()}
                self._last = totals
        except (CountingError, ValueError, KeyError):
            # A firewall that is reloaded flushes every table.
            self._owners = None
        if owners != self._owners:
            self._owners, self._last = None, {}
            _nft("-f", "-", text=self._script(owners))
            self._owners = dict(owners)
            self._is_offloading = "flowtable" in _nft("list flowtables")
        return counted

    def _script(self, owners: Mapping[str, str]) -> str:
        # Names from the mesh never reach the script: counters are numbered.
        counter_of = {node: f"n{i}" for i, node in enumerate(sorted(set(owners.values())))}
        self._names = {counter: node for node, counter in counter_of.items()}
        lines = [f"counter {name} {{ }}" for name in self._names]
        rules = []
        for version, match, address in ((4, "ip", IPv4Address), (6, "ip6", IPv6Address)):
            elements = ", ".join(
                f'{address(first)}-{address(last)} : "{counter_of[owner]}"'
                for first, last, owner in flattened(owners, version)
            )
            if elements:
                kind = f"type ipv{version}_addr : counter; flags interval"
                lines.append(f"map to{version} {{ {kind}; elements = {{ {elements} }}; }}")
                rules.append(f"{match} daddr {{ {_NOT_TRAFFIC[version]} }} return")
                rules.append(f"counter name {match} daddr map @to{version}")
        mesh = "{ " + ", ".join(json.dumps(n, ensure_ascii=False) for n in self._interfaces) + " }"
        # These chains run after the firewall's own, so that what it drops is not counted.
        hook = "type filter hook {} priority 300; policy accept;"
        lines += [
            "chain count { " + "".join(f"{rule}; " for rule in rules) + "}",
            f"chain own {{ {hook.format('output')} oifname {mesh} ip dscp != cs6 jump count; "
            f"oifname {mesh} ip6 dscp != cs6 jump count; }}",
            f"chain others {{ {hook.format('forward')} "
            f"oifname {mesh} iifname != {mesh} jump count; }}",
        ]
        return self._clearing + f"table {self._table} {{\n" + "\n".join(lines) + "\n}\n"

    @property
    def _clearing(self) -> str:
        return f"table {self._table}\ndelete table {self._table}\n"

    def remove(self) -> None:
        if self._names or self._owners is not None:
            with suppress(CountingError):
                _nft("-f", "-", text=self._clearing)


def _nft(*arguments: str, text: str = "") -> str:
    if not (program := shutil.which("nft", path=os.environ.get("PATH", "") + ":/usr/sbin:/sbin")):
        raise CountingError("the program nft is missing: install nftables")
    try:
        done = subprocess.run(
            [program, *arguments], input=text.encode(), capture_output=True, timeout=PATIENCE
        )
    except OSError as error:
        raise CountingError(f"nft cannot be run: {error.strerror}") from None
    except subprocess.TimeoutExpired:
        raise CountingError("nft gives no answer") from None
    if done.returncode:
        raise CountingError("nft: " + done.stderr.decode(errors="replace").partition("\n")[0][:200])
    return done.stdout.decode(errors="replace")
