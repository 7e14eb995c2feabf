"""Each node's last word on its own links, as every agent holds it.

A notice replaces its origin's earlier one, by sequence number. A node that restarts begins at 1,
and when it meets an old notice of its own, it answers with a higher number. So no clock is needed.
"""

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2s
from zlib import crc32

from controller.agent.core.neighbours.pacing import Bucket
from controller.agent.core.neighbours.wire import MAX_LINKS_DOWN, Notice, encode_notice
from controller.network.terms import MAX_PLANNED_NODES

_SILENT = Notice(b"", 0).content
_WRAP = 2**32


@lru_cache(maxsize=2 * MAX_PLANNED_NODES)
def origin_of(node: str) -> bytes:
    return blake2s(node.encode(), digest_size=8).digest()


def link_hash(link: str) -> int:
    return crc32(link.encode())


def is_later(one: Notice, other: Notice) -> bool:
    """The numbers wrap, so that there is none which its origin could not outbid."""
    ahead = (one.sequence - other.sequence) % _WRAP
    if ahead in (0, _WRAP // 2):
        return encode_notice(one) > encode_notice(other)
    return ahead < _WRAP // 2


class Notices:
    def __init__(self, node: str, now: float) -> None:
        self.own = Notice(origin_of(node), 0)
        self.by_origin: dict[bytes, Notice] = {}
        self.digest = 0
        """It sums up the notices that say anything, so that neighbours find what one has missed."""
        self.revision = 0
        self._wanted, self._must_outbid = self.own, False
        self._pace = Bucket(rate=4, burst=12, now=now)

    def draft(self, down: list[str], has_no_routes: bool) -> Notice:
        hashes = tuple(sorted(map(link_hash, down)))[:MAX_LINKS_DOWN]
        return Notice(self.own.origin, 0, hashes, has_no_routes)

    def say(self, notice: Notice) -> None:
        self._wanted = notice

    @property
    def deadline(self) -> float:
        is_due = self._must_outbid or self._wanted.content != self.own.content
        return self._pace.ready_at if is_due else float("inf")

    def originate(self, now: float) -> Notice | None:
        """This node's next notice, if there is news and the rate allows."""
        if now < self.deadline or not self._pace.take(now):
            return None
        self.own = self._wanted._replace(sequence=(self.own.sequence + 1) % _WRAP)
        self._must_outbid = False
        self._store(self.own)
        return self.own

    def receive(self, notice: Notice) -> bool:
        """Returns whether it is news, to be passed on."""
        held = self.by_origin.get(notice.origin)
        if held and not is_later(notice, held):
            return False
        if notice.origin == self.own.origin:
            if is_later(notice, self.own) or not held:
                self.own, self._must_outbid = self.own._replace(sequence=notice.sequence), True
            return False
        if not held and len(self.by_origin) >= 2 * MAX_PLANNED_NODES:
            return False
        self._store(notice)
        return True

    def keep_only(self, nodes: Iterable[str]) -> None:
        """Nodes come and go for years. Room is made only when it runs short."""
        if len(self.by_origin) > MAX_PLANNED_NODES:
            for origin in self.by_origin.keys() - {self.own.origin, *map(origin_of, nodes)}:
                self.digest ^= _digest(self.by_origin.pop(origin))

    def _store(self, notice: Notice) -> None:
        if old := self.by_origin.get(notice.origin):
            self.digest ^= _digest(old)
        self.by_origin[notice.origin] = notice
        self.digest ^= _digest(notice)
        self.revision += 1


def _digest(notice: Notice) -> int:
    if notice.content == _SILENT:
        return 0
    return int.from_bytes(blake2s(encode_notice(notice), digest_size=4).digest())
