"""Tells a retained report that came while the controller was away from one that is simply old.

A live message does not show whether it was retained. So after live bad news the daemon asks the
broker what it holds on that topic. If that is something else, the bad news has overtaken it, and it
must not undo the bad news when the next connection brings it again.
"""

from dataclasses import dataclass, field
from hashlib import blake2s

from controller.protocol.reports import LinkReport, NodeReport, Report


def is_bad_news(report: Report) -> bool:
    if isinstance(report, LinkReport):
        return not report.state.up
    return isinstance(report, NodeReport) and not report.online


def _digest(payload: bytes) -> str:
    return blake2s(payload, digest_size=8).hexdigest()


@dataclass
class Retention:
    overtaken: dict[str, str] = field(default_factory=dict)
    """By topic, the digest of a retained message that is known to be old."""
    _live: dict[str, bool] = field(default_factory=dict)
    """For each topic with live bad news on this connection, whether that is still its last word."""

    def connected(self) -> None:
        self._live.clear()

    def took_live(self, topic: str, report: Report) -> None:
        if is_bad_news(report):
            self._live[topic] = True
            return
        if topic in self._live:
            self._live[topic] = False
        self.overtaken.pop(topic, None)

    def is_news(self, topic: str, payload: bytes, report: Report) -> bool:
        """For a retained message."""
        if self.overtaken.get(topic) == _digest(payload):
            return False
        self.overtaken.pop(topic, None)
        if self._live.get(topic) and not is_bad_news(report):
            self.overtaken[topic] = _digest(payload)
        return topic not in self._live
