"""Looks at the firewall whenever it has changed. The kernel tells that with no program started."""

import time
from contextlib import closing
from math import inf
from typing import NamedTuple

from controller.agent.core.attributes import attributes_in
from controller.agent.system.netlink import Netlink, Request
from controller.agent.system.nftables.program import NETLINK_NETFILTER, PATIENCE, NftablesError, nft
from controller.agent.system.nftables.ruleset import Ruleset

REST = 5.0
"""The ruleset is read at most this often, since a name server may fill a set all the time."""
# These are from linux/netfilter/nf_tables.h.
_GET_GENERATION, _GENERATION_ID = Request(10 << 8 | 16, 0, bytes(4)), 1


class Findings(NamedTuple):
    is_offloading: bool = False
    invalid_drop: str | None = None
    firewall_error: str | None = None
    crossing_drop: str | None = None


class Firewall:
    def __init__(self) -> None:
        self._found, self._read_at = Findings(), -inf
        self._read_for: object = None

    def look(self, mesh: list[str]) -> Findings:
        """What was found last stands while the firewall cannot be read."""
        try:
            now = time.monotonic()
            if now >= self._read_at + REST and (state := (_generation(), mesh)) != self._read_for:
                self._read_at, self._read_for = now, None
                ruleset = _read()
                drops = ruleset.invalid_drop(mesh), None, ruleset.crossing_drop(mesh)
                self._found = Findings(ruleset.is_offloading, *drops)
                self._read_for = state
        except NftablesError as error:
            self._found, self._read_for = self._found._replace(firewall_error=str(error)), None
        return self._found


def _generation() -> list[bytes]:
    """It rises with every change to any table."""
    try:
        with closing(Netlink(NETLINK_NETFILTER, timeout=PATIENCE)) as netlink:
            return [attributes_in(k.body[4:])[_GENERATION_ID] for k in netlink.ask(_GET_GENERATION)]
    except OSError as error:
        raise NftablesError(f"nftables cannot be asked: {error.strerror or error}") from None


def _read() -> Ruleset:
    """It is read as text, since `nft` may lack JSON, and tersely, since a blocklist may be huge."""
    ruleset = Ruleset(nft("--terse", "--stateless", "list ruleset"))
    for name in list(ruleset.interface_sets):
        ruleset.fill(name, nft(f"list set {name}"))
    return ruleset
