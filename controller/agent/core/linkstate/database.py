"""The latest advertisements of every origin. A higher sequence number replaces a lower."""

from hashlib import blake2s
from math import inf

from controller.agent.core.linkstate.statement import (
    MAX_PARTS,
    Statement,
    merged,
    origin_of,
    parts_of,
    read_part,
)
from controller.agent.core.linkstate.topology import Topology
from controller.agent.core.neighbours.pacing import Bucket
from controller.agent.core.neighbours.wire import Advert, MalformedError
from controller.network.terms import MAX_PLANNED_NODES

ADVERTS_PER_SECOND, ADVERT_BURST = 8, 24
"""A node speaks no more often than this. Its listeners allow it twice as much."""
LINGER = 10.0
"""What an origin has said is kept for so long after it is cut off, or before it is connected."""
GAP_PER_NODE = 1e-4
"""The map of a large mesh is worked out less often, so that this leaves time for the probes."""
Key = tuple[bytes, int]
_WRAP = 2**32


def is_later(one: Advert, other: Advert) -> bool:
    """The numbers wrap, so that there is none which its origin could not outbid."""
    ahead = (one.sequence - other.sequence) % _WRAP
    return one[2:] > other[2:] if ahead in (0, _WRAP // 2) else ahead < _WRAP // 2


class _Origin:
    def __init__(self, now: float) -> None:
        self.parts: dict[int, tuple[Advert, Statement]] = {}
        self.pace = Bucket(2 * ADVERTS_PER_SECOND, 2 * ADVERT_BURST, now)
        self.digest, self.changed_at, self.cut_off_at = 0, now, now


class Database:
    def __init__(self, node: str, run: bytes, now: float) -> None:
        self.origin, self._started = origin_of(node, run), now
        self._origins: dict[bytes, _Origin] = {}
        self.statements: dict[bytes, Statement] = {}
        self.topology = Topology(self.origin, {self.origin: Statement(node, run)}, {})
        self.revision, self.changed_at = 0, now
        self.stale_at = inf
        """The topology is out of date, and may be worked out again, from then on."""
        self._mapped_at = -inf
        self._said, self._age, self._rivals = Statement(), 0, set[bytes]()
        self._unsent: dict[int, bytes] = {}
        self._outbid: dict[int, int] = {}
        self._pace = Bucket(ADVERTS_PER_SECOND, ADVERT_BURST, now)

    def held(self, key: Key) -> Advert | None:
        origin = self._origins.get(key[0])
        return origin.parts[key[1]][0] if origin and key[1] in origin.parts else None

    def keys(self, since: float) -> list[Key]:
        """These are of the origins that are connected, and have changed or returned since then."""
        origins = ((k, self._origins[k]) for k in self.topology.connected if k in self._origins)
        return [(k, part) for k, each in origins if each.changed_at >= since for part in each.parts]

    def say(self, said: Statement, now: float) -> None:
        rivals = self.topology.rivals
        has_new_rival, self._rivals = not rivals <= self._rivals, rivals
        if said == self._said and not has_new_rival:
            return
        # Namesakes compare their ages as of the moment when they met.
        if has_new_rival or not rivals:
            self._age = int(now - self._started)
        self._said = said
        self._find_unsent()

    def _find_unsent(self) -> None:
        parts = dict(enumerate(parts_of(self._said._replace(age=self._age))))
        self._unsent = {}
        for part in range(MAX_PARTS):
            body, old = parts.get(part, b""), self.held((self.origin, part))
            if body != (old.body if old else b"") or part in self._outbid:
                self._unsent[part] = body

    @property
    def deadline(self) -> float:
        return self._pace.ready_at if self._unsent else inf

    def originate(self, now: float) -> list[Advert]:
        """This node's next advertisements, if there is news and the rate allows."""
        if not self._unsent or not self._pace.take(now):
            return []
        adverts = []
        for part, body in self._unsent.items():
            old = self.held((self.origin, part))
            last = self._outbid.pop(part, old.sequence if old else 0)
            adverts.append(Advert(self.origin, part, (last + 1) % _WRAP, body))
            self._store(adverts[-1], read_part(self.origin, body), now)
        self._unsent = {}
        return adverts

    def receive(self, advert: Advert, now: float) -> bool:
        """Returns whether it is news, to be passed on."""
        held, origin = self.held(advert[:2]), self._origins.get(advert.origin)
        if advert.part >= MAX_PARTS or (held and not is_later(advert, held)):
            return False
        try:
            said = read_part(advert.origin, advert.body)
        except MalformedError:
            return False
        if advert.origin == self.origin:
            # Somebody else has made it up. It is not believed, and the next one outbids it.
            self._outbid[advert.part] = advert.sequence
            self._find_unsent()
            return False
        has_room = origin.pace.take(now) if origin else len(self._origins) < 2 * MAX_PLANNED_NODES
        if has_room:
            self._store(advert, said, now)
        return has_room

    def _store(self, advert: Advert, said: Statement, now: float) -> None:
        origin = self._origins[advert.origin] = self._origins.get(advert.origin) or _Origin(now)
        origin.parts[advert.part] = advert, said
        parts = [origin.parts[part] for part in sorted(origin.parts)]
        summed = blake2s(b"".join(advert.encoded() for advert, _ in parts), digest_size=4)
        origin.digest, origin.changed_at = int.from_bytes(summed.digest()), now
        self.statements[advert.origin] = merged(said for _, said in parts)
        self.revision, self.changed_at = self.revision + 1, now
        self.stale_at = self._mapped_at + GAP_PER_NODE * len(self._origins)

    def tick(self, now: float) -> None:
        if now >= self.stale_at and self.origin in self.statements:
            digests = {name: origin.digest for name, origin in self._origins.items()}
            self.topology = Topology(self.origin, self.statements, digests)
            self.stale_at, self._mapped_at = inf, now
            for name, origin in self._origins.items():
                if name not in self.topology.connected:
                    origin.cut_off_at = min(origin.cut_off_at, now)
                elif origin.cut_off_at < inf:
                    origin.cut_off_at, origin.changed_at = inf, now
        if len(self._origins) > len(self.topology.connected):
            for name in [k for k, each in self._origins.items() if now > each.cut_off_at + LINGER]:
                del self._origins[name], self.statements[name]
