"""What the kernel has on this node, as plain values: interfaces, and other programs' routes."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from ipaddress import ip_network
from typing import NamedTuple

DEFAULT_ROUTES = {4: "0.0.0.0/0", 6: "::/0"}


def version_of(address: str) -> int:
    return 6 if ":" in address else 4


def is_link_local(address: str) -> bool:
    return address[:3] in ("fe8", "fe9", "fea", "feb") and address[4:5] == ":"


class Span(NamedTuple):
    """A prefix as numbers."""

    version: int
    length: int
    first: int

    @property
    def spare_bits(self) -> int:
        return (32 if self.version == 4 else 128) - self.length

    def widened(self, length: int) -> "Span":
        bits = self.spare_bits + self.length - length
        return Span(self.version, length, self.first >> bits << bits)


@lru_cache(maxsize=2**15)
def span_of(prefix: str) -> Span:
    network = ip_network(prefix)
    return Span(network.version, network.prefixlen, int(network.network_address))


@lru_cache(maxsize=2**15)
def is_routable(prefix: str) -> bool:
    """No node may draw to itself what every node keeps on its own links."""
    network = ip_network(prefix)
    return not (
        "%" in prefix or network.is_link_local or network.is_multicast or network.is_loopback
    )


@dataclass
class Interface:
    index: int
    has_carrier: bool
    mac: str = ""
    is_tunnel: bool = False
    addresses: list[str] = field(default_factory=list)
    """Those that can be used now, link-local ones included."""
    announced: list[str] = field(default_factory=list)
    """Those that are global and lasting."""
    peers: list[str] = field(default_factory=list)
    """The far ends that point-to-point addresses name."""
    is_tentative: bool = False
    """Whether a link-local address is about to become usable."""

    @property
    def link_local(self) -> str | None:
        return next(filter(is_link_local, self.addresses), None)

    @property
    def ipv4(self) -> str | None:
        return next((address for address in self.addresses if version_of(address) == 4), None)


class ForeignRoute(NamedTuple):
    hops: tuple[tuple[str, str | None], ...]
    """Each an interface and a gateway. There are none if the route rejects its traffic."""
    by_daemon: bool = False
    source: str | None = None
    is_selective: bool = False
    """Whether it is for some source addresses only."""

    def leads_into(self, mesh: list[str]) -> bool:
        """As opposed to a local network or an uplink."""
        if self.by_daemon:
            return bool(self.hops) and any(gateway for _, gateway in self.hops)
        return any(interface in mesh and gateway for interface, gateway in self.hops)

    def leads_out(self, mesh: list[str]) -> bool:
        return bool(self.hops) and not self.leads_into(mesh)


@dataclass
class Host:
    interfaces: dict[str, Interface] = field(default_factory=dict)
    routes: dict[str, ForeignRoute] = field(default_factory=dict)
    """By prefix, the route that would be used without wr3."""
    revision: int = 0
    """Rises with every change."""

    def has_address(self, address: str) -> bool:
        return any(address in interface.addresses for interface in self.interfaces.values())

    def name_of(self, index: int) -> str:
        return next((name for name, each in self.interfaces.items() if each.index == index), "")

    def has_carrier(self, name: str) -> bool:
        return name in self.interfaces and self.interfaces[name].has_carrier


class PrefixSet:
    """Finds the longest prefix that contains another."""

    def __init__(self, prefixes: Iterable[str]) -> None:
        self._prefixes = {span_of(prefix): prefix for prefix in prefixes}
        self._lengths = sorted({span[:2] for span in self._prefixes}, reverse=True)

    def around(self, prefix: str) -> str | None:
        """It may be the prefix itself."""
        span = span_of(prefix)
        for version, length in self._lengths:
            fits = version == span.version and length <= span.length
            if fits and (found := self._prefixes.get(span.widened(length))):
                return found
        return None
