"""The operator's pause and drains, which the nodes pass on and keep with no controller.

Every node advertises the newest orders that it knows, and the newest on the live map are in force.
So they reach a node that has no broker, and one that has just started, with the map itself.
"""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple, Self
from zlib import crc32

from controller.network.terms import INTERNET
from controller.protocol.status import Status

MAX_DRAINED = 128
LAST_TERM = 10**9
"""No mesh counts so far. Orders of a later term are ignored, as they could not be outbid."""
LinkEnd = tuple[str, str | None]
"""It is a node with its interface, if that is known."""


def _hash(*words: object) -> int:
    return crc32(" ".join(map(str, words)).encode(errors="surrogatepass"))


def _hash_of_ends(*ends: LinkEnd) -> int:
    return _hash("ends", *sorted(f"{node} {interface or ''}" for node, interface in ends))


def _drained_in(status: Status) -> Iterator[int]:
    """A configured link is known to its nodes by its id, and a discovered one by its ends."""
    for name in status.drained:
        if link := status.drained_links.get(name):
            yield _hash("link", name)
            near, far = (link.source, link.source_interface), (link.target, link.target_interface)
            yield _hash_of_ends(near, far)
        else:
            yield _hash("node", name)


class Orders(NamedTuple):
    """Of two, the greater is the newer."""

    term: int = 0
    """It is 0 for a retained status, which may be of any age. It rises if the epochs go back."""
    epoch: int = 0
    paused: bool = False
    drained: tuple[int, ...] = ()

    @classmethod
    def of(cls, status: Status, term: int) -> Self:
        drained = tuple(sorted(set(_drained_in(status))))[:MAX_DRAINED]
        return cls(term, (status.epoch or 0) % 2**64, status.paused, drained)

    @property
    def stamp(self) -> tuple[int, int]:
        return self.term, self.epoch

    def agrees_with(self, other: Self) -> bool:
        return (self.paused, self.drained) == (other.paused, other.drained)

    def drains_node(self, node: str) -> bool:
        return bool(self.drained) and _hash("node", node) in self.drained

    def drains_link(self, name: str, near: LinkEnd, far: LinkEnd) -> bool:
        """The controller may know only some of the interfaces."""
        ends = (_hash_of_ends(a, b) for a in (near, (near[0], None)) for b in (far, (far[0], None)))
        return bool(self.drained) and not {_hash("link", name), *ends}.isdisjoint(self.drained)

    def drains_uplink(self, gateway: str) -> bool:
        ends = (gateway, None), (INTERNET, None)
        return self.drains_node(gateway) or _hash_of_ends(*ends) in self.drained


class Standing:
    """The newest orders that this node has had from the controller or from other nodes."""

    def __init__(self, delay: float) -> None:
        """A live status can be late by `delay`, since a stalled session is given up by then."""
        self.orders, self._delay = Orders(), delay
        self._live: Orders | None = None
        self._heard, self._differs_since = (0, 0), inf

    def take_retained(self, status: Status, is_last_word: bool) -> None:
        """If no live status will follow it, this one prevails as a late one does."""
        if not (told := Orders.of(status, 0)).agrees_with(self.orders):
            self.orders = max(self.orders, told)
        self._live = told if is_last_word else None

    def take_live(self, status: Status) -> None:
        """Statuses come in order, so this is newer than any that this node has heard itself."""
        self._live = told = Orders.of(status, max(self.orders.term, 1))
        if not told.agrees_with(self.orders):
            self._adopt(told, is_newer=self.orders.stamp <= self._heard)
        self._heard = max(self._heard, (max(self.orders.term, 1), told.epoch))

    def lose_controller(self) -> None:
        self._live = None

    def update(self, flooded: Orders, now: float) -> None:
        self.orders = max(self.orders, flooded)
        if self._live and not self._live.agrees_with(self.orders):
            self._differs_since = min(self._differs_since, now)
            self._adopt(self._live, is_newer=now > self._differs_since + self._delay)
        else:
            self._differs_since = inf

    def _adopt(self, told: Orders, is_newer: bool) -> None:
        """`is_newer` says that these are known to be the newer, whatever their epoch."""
        if told.stamp > self.orders.stamp:
            self.orders = told
        elif is_newer:
            self.orders = told._replace(term=min(self.orders.term + 1, LAST_TERM))
