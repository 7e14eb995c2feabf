"""The controller must tell whether a message is news.

Each connection brings the broker's retained messages again, with no sign of their age. One may have
been published while the controller was away, or long before something that it has since heard live.
To tell those apart, the controller remembers what each topic has retained. A live message
does not show whether it was retained, so it is presumed to be until the broker has been asked.
"""

from dataclasses import dataclass, field
from hashlib import blake2s
from math import inf
from typing import Literal, NamedTuple

from controller.control.lsdb.linkstate import Word
from controller.protocol.inputs import LinkReport, NeighborReport, NodeReport, Report, stamp_of

Verdict = Literal["news", "repeat", "stale", "out_of_order"]
LONGEST_ABSENCE = 24 * 3600.0
"""With no record of when it last listened, a controller believes bad news up to this age."""
MAX_TOPICS = 100_000
UNKNOWN = "?"
"""This stands in for the digest of a message that another run heard."""


class Arrival(NamedTuple):
    topic: str
    digest: str
    retained: bool
    now: float
    wall: float

    def age(self, report: Report) -> float:
        """A live report is fresh, whatever anybody's clock says."""
        stamp = stamp_of(report)
        return max(0.0, self.wall - stamp) if self.retained and stamp is not None else 0.0


def digest_of(payload: bytes) -> str:
    return blake2s(payload, digest_size=8).hexdigest()


@dataclass
class RetainedLog:
    digests: dict[str, str] = field(default_factory=dict)
    """Each topic has here the digest of the message that the broker retains."""
    overtaken: dict[str, str] = field(default_factory=dict)
    """Where a later message was not retained, its digest is kept here."""
    listened_until: float = inf
    """The last connection ended at this time, by the wall clock."""
    connection: int = 0
    live: set[str] = field(default_factory=set)
    """These topics have had a live message on this connection."""
    unchecked: set[str] = field(default_factory=set)
    """The broker has yet to be asked what it retains on these live topics."""

    def connected(self) -> None:
        self.connection, self.live, self.unchecked = self.connection + 1, set(), set()

    def weigh(
        self, arrival: Arrival, report: Report | None, replaced: list[Word], expiry: float
    ) -> Verdict:
        """The report would replace the words in `replaced`. It is None if it is not parsed yet."""
        stamp = stamp_of(report) if report else None
        dated = [word for word in replaced if stamp is not None and word.stamp is not None]
        later = [word for word in dated if (word.stamp or 0) > (stamp or 0)]
        if not arrival.retained:
            # After the expiry an older stamp is let through: the reporter's clock may have reset.
            return "out_of_order" if any(arrival.now < w.heard + expiry for w in later) else "news"
        if arrival.topic in self.live:
            return "repeat"

        is_known = self.digests.get(arrival.topic) == arrival.digest
        # Reporters may share a topic, and the connection may end before the broker has been asked.
        is_known |= {word.digest for word in replaced} == {arrival.digest}
        is_down = _says_down(report)
        is_old = report is not None and arrival.age(report) > expiry
        # A `down` that is published again looks just like the old one, so it is always believed.
        if is_known and (is_old or not is_down):
            return "repeat"
        # The digest of a silent node's last report is not known if another run heard that.
        is_unknown = self.digests.get(arrival.topic, UNKNOWN) == UNKNOWN
        is_silent = isinstance(report, NeighborReport) and is_unknown
        was_down = bool(replaced) and all(not w.up and w.stamp == stamp for w in replaced)
        if was_down and (is_down or is_silent):
            return "repeat"
        if later:
            return "stale" if is_old else "out_of_order"
        if stamp is not None and is_old:
            while_away = stamp > min(self.listened_until - expiry, arrival.wall - LONGEST_ABSENCE)
            may_take_down = is_down or isinstance(report, NeighborReport)
            return "news" if dated or (may_take_down and while_away) else "stale"
        # Retained reports come in no order, so among those with no time, `down` wins.
        just_read = (w for w in replaced if w.retained and w.connection == self.connection)
        unordered = isinstance(report, LinkReport) and stamp is None and not is_down
        return "repeat" if unordered and any(not word.up for word in just_read) else "news"

    def adopt(self, overtaken: dict[str, str], keep: str) -> None:
        """Another run has heard more, so what was a repeat may now mend one of its failures."""
        self.digests |= dict.fromkeys(self.digests.keys() - self.overtaken.keys() - {keep}, UNKNOWN)
        self.digests |= overtaken
        self.overtaken |= dict.fromkeys(overtaken, UNKNOWN)

    def broker_restarted(self) -> None:
        """The broker has lost all it had, so what it retains now is newer than any live word."""
        self.digests |= dict.fromkeys(self.overtaken, "")
        self.overtaken.clear()

    def forget(self, topic: str) -> None:
        self.digests.pop(topic, None)
        self.overtaken.pop(topic, None)
        self.live.discard(topic)

    def record(self, arrival: Arrival) -> bool:
        """The result is whether anything that is saved has changed."""
        topic, digest = arrival.topic, arrival.digest
        before = self.digests.get(topic), self.overtaken.get(topic)
        last = before[1] or before[0]
        if arrival.retained:
            self.digests[topic] = digest
            if last and digest != last and (topic in self.live or digest == before[0]):
                self.overtaken[topic] = last
            else:
                self.overtaken.pop(topic, None)
        else:
            self.live.add(topic)
            if digest != before[0]:
                self.unchecked.add(topic)
            if digest != last:
                self.digests[topic] = digest
                self.overtaken.pop(topic, None)
        if len(self.digests) > MAX_TOPICS:
            for old in list(self.digests)[: MAX_TOPICS // 2]:
                self.forget(old)
        return before != (self.digests.get(topic), self.overtaken.get(topic))


def _says_down(report: Report | None) -> bool:
    if isinstance(report, LinkReport):
        return not report.state.up
    return isinstance(report, NodeReport) and not report.online
