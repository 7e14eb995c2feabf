"""Counts the bytes that leave for each destination."""

import struct
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from ipaddress import IPv4Address, IPv6Address

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Count
from controller.agent.core.attributes import attribute, attributes_in
from controller.agent.core.events import Counted
from controller.agent.core.prefixes import span_of
from controller.agent.system.netlink import NLM_F_DUMP, Netlink, Request
from controller.agent.system.nftables.firewall import Firewall
from controller.agent.system.nftables.program import (
    NETLINK_NETFILTER,
    PATIENCE,
    NftablesError,
    apply,
    deletion_of,
    names_of,
)
from controller.agent.system.nftables.switch import Switch

_NOT_TRAFFIC = {4: "169.254.0.0/16, 224.0.0.0/3", 6: "fe80::/10, ff00::/8"}
# These are from linux/netfilter/nf_tables.h, whose numbers are big-endian.
_GET_OBJECTS, _INET = 10 << 8 | 19, b"\x01\0\0\0"
_TABLE, _NAME, _TYPE, _DATA, _COUNTER, _BYTES = 1, 2, 3, 4, 1, 1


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
    """They look after the switch too, since they notice when a firewall flushes every table."""

    def __init__(self, config: AgentConfig) -> None:
        self._table = f"inet wr3_{config.table}"
        self._broker_port, self._switch = config.broker.port, Switch(config)
        self._switch_error: str | None = None
        name = attribute(_TABLE, f"wr3_{config.table}\0".encode())
        only = name + attribute(_TYPE, struct.pack("!I", _COUNTER))
        self._request = Request(_GET_OBJECTS, NLM_F_DUMP, _INET + only)
        self._counting: Count | None = None
        self._names: dict[str, tuple[str, str]] = {}
        self._last: dict[str, int] = {}
        self._firewall = Firewall([config.tunnel(4), config.tunnel(6)])
        self._netlink: Netlink | None = None

    def count(self, wanted: Count) -> Counted:
        try:
            grown, error = self._growth(), None
            self._count_for(wanted)
        except NftablesError as failure:
            grown, error = {}, str(failure)
        active = tuple(node for kind, node in grown if kind == "every")
        octets = {node: count for (kind, node), count in grown.items() if kind == "own"}
        counted = Counted(
            octets, time.time(), error, active=active, switch_error=self._switch_error
        )
        return counted._replace(**self._firewall.look(wanted.interfaces)._asdict())

    def _growth(self) -> dict[tuple[str, str], int]:
        """The counters are read every second, which would be too often to start a program."""
        if self._counting is None:
            return {}
        totals, before = {}, self._last
        try:
            self._netlink = self._netlink or Netlink(NETLINK_NETFILTER, timeout=PATIENCE)
            for reply in self._netlink.ask(self._request):
                found = attributes_in(reply.body[len(_INET) :])
                count = int.from_bytes(attributes_in(found[_DATA])[_BYTES])
                totals[found[_NAME].rstrip(b"\0").decode()] = count
        except OSError as error:
            self._close()
            raise NftablesError(f"the counters cannot be read: {error.strerror}") from None
        if totals.keys() != self._names.keys():
            self._counting = None
            return {}
        self._last, grown = totals, ((k, total - before.get(k, 0)) for k, total in totals.items())
        return {self._names[name]: count for name, count in grown if count > 0}

    def _count_for(self, wanted: Count) -> None:
        if self._counting is None:
            self._switch_error = self._switch.install()
        if wanted != self._counting:
            self._counting, self._last = None, {}
            apply(self._script(*wanted))
            self._counting = wanted

    def _script(self, owners: Mapping[str, str], interfaces: list[str]) -> str:
        # Names from the mesh never reach the script: counters are numbered.
        numbers = {node: i for i, node in enumerate(sorted(set(owners.values())))}
        self._names = {
            f"{k}{i}": (k, node) for k in ("own", "every") for node, i in numbers.items()
        }
        lines = [f"counter {name} {{ }}" for name in self._names]
        lines += [line for kind in ("own", "every") for line in _counting(kind, owners, numbers)]
        mesh = names_of(interfaces)
        # After the firewall's own chains, so that what they drop is not counted.
        hook = "type filter hook {} priority 300; policy accept; oifname != {mesh} return;"
        # Probes are no traffic, and the talk with the broker is not worth quick probes.
        probes = "ip dscp cs6 return; ip6 dscp cs6 return;"
        broker = f"tcp dport {self._broker_port} return; tcp sport {self._broker_port} return;"
        lines += [
            f"chain sent {{ {hook.format('output', mesh=mesh)} {probes} jump own; }}",
            f"chain passed {{ {hook.format('forward', mesh=mesh)} iifname != {mesh} jump own; }}",
            f"chain leaving {{ {hook.format('postrouting', mesh=mesh)} {probes} {broker}",
            "jump every; }",
        ]
        body = "\n".join(lines)
        return f"{deletion_of(self._table)}table {self._table} {{\n{body}\n}}\n"

    def _close(self) -> None:
        if self._netlink:
            self._netlink.close()
        self._netlink = None

    def remove(self) -> None:
        """Tables that an earlier run has left go too."""
        self._close()
        self._switch.remove()
        with suppress(NftablesError):
            apply(deletion_of(self._table))


def _counting(kind: str, owners: Mapping[str, str], numbers: Mapping[str, int]) -> Iterator[str]:
    """The maps and the chain that count each packet for its destination."""
    rules = []
    for version, match, address in ((4, "ip", IPv4Address), (6, "ip6", IPv6Address)):
        elements = ", ".join(
            f'{address(first)}-{address(last)} : "{kind}{numbers[owner]}"'
            for first, last, owner in flattened(owners, version)
        )
        if elements:
            form = f"type ipv{version}_addr : counter; flags interval"
            yield f"map {kind}_to{version} {{ {form}; elements = {{ {elements} }}; }}"
            rules.append(f"{match} daddr {{ {_NOT_TRAFFIC[version]} }} return; ")
            rules.append(f"counter name {match} daddr map @{kind}_to{version}; ")
    yield f"chain {kind} {{ {''.join(rules)}}}"
