"""Each reporter's last word about a link or a node decides whether a link is down."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from math import inf

from controller.network.model import Link
from controller.protocol.inputs import LinkReport

ANONYMOUS = " "
"""This stands for the reporter of a report that names none. No real name is white space."""
SNAPSHOT, ANYONE = " snapshot", " anyone"
MAX_REPORTERS = 8


def mark(names: set[str], name: str, wanted: bool) -> None:
    if wanted:
        names.add(name)
    else:
        names.discard(name)


def reporter_of(report: LinkReport) -> str:
    return report.end or report.state.reporter or ANONYMOUS


@dataclass(slots=True)
class Word:
    up: bool
    heard: float
    stamp: float | None = None
    """The stamp is by the reporter's clock, which is compared only with itself."""
    retained: bool = False
    """A retained word came from the broker's memory or from another controller's, and not live."""
    connection: int = field(default=0, kw_only=True)
    """It numbers the connection of this run that brought the word, and is 0 if none did."""
    digest: str = field(default="", kw_only=True)
    """Only a link's report that this run heard has the digest of its message here."""


@dataclass(slots=True)
class Listing(Word):
    """A listing is a node's last neighbour report. It is `up` until the node falls silent."""

    links: frozenset[str] = frozenset()


@dataclass
class LinkState:
    reports: dict[str, dict[str, Word]] = field(default_factory=dict)
    """Words are keyed by link and then by reporter, with the oldest first."""
    listings: dict[str, Listing] = field(default_factory=dict)
    offline: dict[str, Word] = field(default_factory=dict)
    missing: set[str] = field(default_factory=set)
    """The last snapshot lacked these links."""
    presumed: dict[str, set[str]] = field(default_factory=dict)
    """Another run had these links down, by a report that is no longer at hand.

    Each has the sources whose next word will settle it: a node, the `SNAPSHOT`, or `ANYONE`.
    """
    discovering: set[str] = field(default_factory=set)
    """The neighbour reports of these nodes are from wr3's agent.

    Their silence fails no link. A connection to the broker over several lossy hops can stall for
    minutes, and if such a node dies, its neighbours say so.
    """

    def why_down(self, link: Link, now: float, expiry: float) -> str | None:
        """The result is None if nothing says that the link is down."""
        for node in (link.source, link.target):
            if node in self.offline:
                return f"{node} is offline"
            listing = self.listings.get(node)
            if listing and not listing.up and node not in self.discovering:
                return f"{node} has stopped sending neighbour reports"
            if listing and link.id not in listing.links:
                return f"{node} does not list it among its neighbours"
        for reporter, word in self.reports.get(link.id, {}).items():
            if not word.up and now < self.stands_until(link.id, expiry):
                return "reported down" + (f" by {reporter}" if reporter != ANONYMOUS else "")
        if link.id in self.missing:
            return "it is missing from the last topology"
        return "it was down when last heard of" if link.id in self.presumed else None

    def stands_until(self, link: str, expiry: float) -> float:
        """The result is the time when the link's `down` reports stop counting.

        That is never, unless another reporter has said `up` since: silence does not mend a link.
        """
        words = list(self.reports.get(link, {}).values())
        if not words or not words[-1].up:
            return inf
        return max((word.heard + expiry for word in words if not word.up), default=inf)

    def report(self, link: str, reporter: str, word: Word) -> bool:
        """The result is whether the reporter has changed its mind."""
        words = self.reports.setdefault(link, {})
        last = words.pop(reporter, None)
        words[reporter] = word
        if len(words) > MAX_REPORTERS:
            older = list(words)[:-1]
            del words[next((name for name in older if words[name].up), older[0])]
        return last is None or last.up != word.up

    def add_failures(self, known: "LinkState") -> None:
        for link, words in known.reports.items():
            for reporter, word in words.items():
                own = self.reports.get(link, {}).get(reporter)
                if own is None or own.up:
                    self.report(link, reporter, word)
        self.offline = known.offline | self.offline
        for node, silent in known.listings.items():
            self.listings[node] = replace(silent, links=self.listings.get(node, silent).links)
        for link, sources in known.presumed.items():
            self.presumed.setdefault(link, set()).update(sources)

    def unlisted_by(self, link: Link) -> set[str]:
        """These sources, named as in `presumed`, left the link out of their last report."""
        listings = ((node, self.listings.get(node)) for node in (link.source, link.target))
        sources = {node for node, listing in listings if listing and link.id not in listing.links}
        if link.id in self.missing:
            sources.add(SNAPSHOT)
        return sources.union(self.presumed.get(link.id, ()))

    def settle(self, links: Iterable[str], source: str) -> None:
        for link in [link for link in links if link in self.presumed]:
            self.presumed[link].discard(source)
            if not self.presumed[link]:
                del self.presumed[link]

    def forget(self, link: str) -> None:
        self.reports.pop(link, None)
        self.presumed.pop(link, None)
        self.missing.discard(link)
