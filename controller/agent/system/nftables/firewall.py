"""Looks at the firewall whenever it has changed. The kernel tells that with no program started."""

import time
from contextlib import closing, suppress
from math import inf
from pathlib import Path
from typing import NamedTuple

from controller.agent.config import AgentConfig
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
    shuns_tunnels: str | None = None
    filters_transit: bool = False


class Firewall:
    def __init__(self, config: AgentConfig) -> None:
        self._config = config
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
                shuns = _shuns(ruleset, mesh, self._config), ruleset.filters_transit(mesh)
                self._found = Findings(ruleset.is_offloading, *drops, *shuns)
                self._read_for = state
        except NftablesError as error:
            self._found, self._read_for = self._found._replace(firewall_error=str(error)), None
        return self._found


def _shuns(ruleset: Ruleset, mesh: list[str], config: AgentConfig) -> str | None:
    """A tunnel would be dropped by a firewall that does not know it, or would get round a bar."""
    for names in ("ip_tables_names", "ip6_tables_names"):
        with suppress(OSError):
            if Path("/proc/net", names).read_text().split():
                return "legacy iptables is in use, and wr3 cannot see what it would do to a tunnel"
    # What arrives by a tunnel may also be for the gateway itself.
    hooks = "forward", "postrouting", *["input"] * config.gateway
    named = next((name for name in ruleset.uncut(mesh) if ruleset.names(name, hooks)), None)
    if named and not all(ruleset.names(config.tunnel(version), hooks) for version in (4, 6)):
        return f"the firewall has rules for {named}; give the interfaces wr3-* the same"
    return None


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
