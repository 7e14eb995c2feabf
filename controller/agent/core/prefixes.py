"""Arithmetic on prefixes, which everywhere else are text."""

from collections.abc import Iterable, Iterator
from functools import lru_cache
from ipaddress import ip_network
from typing import NamedTuple

DEFAULT_ROUTES = {4: "0.0.0.0/0", 6: "::/0"}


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


def is_within(prefix: str, wider: str) -> bool:
    inner, outer = span_of(prefix), span_of(wider)
    fits = inner.version == outer.version and inner.length >= outer.length
    return fits and inner.widened(outer.length) == outer


@lru_cache(maxsize=2**15)
def is_routable(prefix: str) -> bool:
    """No node may draw to itself what every node keeps on its own links."""
    network = ip_network(prefix)
    return not (
        "%" in prefix or network.is_link_local or network.is_multicast or network.is_loopback
    )


class PrefixSet:
    """Finds the longest prefix that contains another."""

    def __init__(self, prefixes: Iterable[str]) -> None:
        self._prefixes = {span_of(prefix): prefix for prefix in prefixes}
        self._lengths = sorted({span[:2] for span in self._prefixes}, reverse=True)

    def around(self, prefix: str) -> str | None:
        """The answer may be the prefix itself."""
        return next(self.all_around(prefix), None)

    def all_around(self, prefix: str) -> Iterator[str]:
        span = span_of(prefix)
        for version, length in self._lengths:
            fits = version == span.version and length <= span.length
            if fits and (found := self._prefixes.get(span.widened(length))):
                yield found
