"""What has been said about each link, and whether any of it means that the link is down."""

from dataclasses import dataclass, field

from controller.control.retention import Retention

MAX_REPORTERS = 8
LAST_GASP = 1.0
"""A broker that shuts down sends its clients' wills. These many seconds before, they are void."""
GRACE = 3.0
"""It may also keep them. A node has these many seconds to connect again and say otherwise."""


@dataclass(slots=True)
class Claim:
    up: bool
    heard: float
    stamp: float | None
    """By the reporter's clock, which is only ever compared with itself."""


@dataclass(slots=True)
class Listing:
    """A node's last neighbour report."""

    links: frozenset[str]
    heard: float
    stamp: float | None
    silent: bool = False


@dataclass
class Evidence:
    claims: dict[str, dict[str, Claim]] = field(default_factory=dict)
    """By link and reporter, oldest first."""
    listings: dict[str, Listing] = field(default_factory=dict)
    offline: dict[str, float] = field(default_factory=dict)
    """By node, since when."""
    missing: set[str] = field(default_factory=set)
    """The links that the last snapshot lacked."""
    suspects: dict[str, float] = field(default_factory=dict)
    """By node with a retained will, when it will be believed."""
    retention: Retention = field(default_factory=Retention)
    _retained_down: set[tuple[str, str]] = field(default_factory=set)
    """Link and reporter, on this connection."""

    def connected(self, now: float) -> None:
        """Nobody could be heard while the broker was away, so every silence starts afresh."""
        for listing in self.listings.values():
            listing.heard = now
        self.retention.connected()
        self._retained_down.clear()

    def void_wills(self, now: float) -> list[str]:
        """The broker has gone. Returns the nodes that only went offline because of that."""
        void = [node for node, since in self.offline.items() if now - since < LAST_GASP]
        for node in void:
            del self.offline[node]
        return void

    def take_status(self, node: str, online: bool, now: float, doubtful: bool = False) -> bool:
        """Whether that is news."""
        was_online = node not in self.offline
        self.suspects.pop(node, None)
        if online:
            self.offline.pop(node, None)
        elif doubtful and was_online:
            self.suspects[node] = now + GRACE
        else:
            self.offline.setdefault(node, now)
        return was_online == (node in self.offline)

    def retained_claim(self, link: str, reporter: str, claim: Claim) -> bool:
        """As `claim`. Retained reports come in no order, and may have been heard before."""
        last = self.claims.get(link, {}).get(reporter)
        if not claim.up:
            self._retained_down.add((link, reporter))
        elif claim.stamp is None and (link, reporter) in self._retained_down:
            return False
        if last and (last.up, last.stamp) == (claim.up, claim.stamp):
            return False
        return self.claim(link, reporter, claim)

    def claim(self, link: str, reporter: str, claim: Claim) -> bool:
        """Whether that is news from this reporter."""
        claims = self.claims.setdefault(link, {})
        last = claims.pop(reporter, None)
        claims[reporter] = claim
        if len(claims) > MAX_REPORTERS:
            older = list(claims)[:-1]
            del claims[next((name for name in older if claims[name].up), older[0])]
        return last is None or last.up != claim.up

    def contested_until(self, link: str, expiry: float) -> float | None:
        """When the last `down` stops overruling a later `up` from somebody else, if there is one.

        A `down` that nobody has contradicted never expires: silence does not mend a link.
        """
        claims = list(self.claims.get(link, {}).values())
        if not claims or not claims[-1].up:
            return None
        return max((claim.heard + expiry for claim in claims if not claim.up), default=None)

    def reported_down(self, link: str, now: float, expiry: float) -> bool:
        claims = self.claims.get(link)
        if not claims:
            return False
        until = self.contested_until(link, expiry)
        return now < until if until is not None else not next(reversed(claims.values())).up

    def disowned_by(self, node: str, link: str) -> bool:
        listing = self.listings.get(node)
        if listing and (listing.silent or link not in listing.links):
            return True
        return node in self.offline


def is_out_of_order(
    stamp: float | None, last: Claim | Listing | None, now: float, expiry: float
) -> bool:
    """After `expiry` an older stamp is let through: the reporter's clock may have been reset."""
    if stamp is None or last is None or last.stamp is None:
        return False
    return stamp < last.stamp and now < last.heard + expiry
