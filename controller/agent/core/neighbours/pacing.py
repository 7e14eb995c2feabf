"""Limits on what an agent sends. Airtime is shared, so the nodes on a channel share a budget."""

from collections.abc import Iterable
from typing import NamedTuple

USUAL_TIMEOUT = 0.3
BUSY_PER_NODE, BUSY_PER_CHANNEL = 66, 270
"""So many probes a second are sent on links that carry traffic, at the usual timeout."""
IDLE_PER_NODE, IDLE_PER_CHANNEL = 2.5, 45
"""So many are sent on the other links, where hellos tell of a failure."""
WATCHED_PER_NODE = 20
IDLE_HELLOS, BUSY_HELLOS = 6, 50
"""A node hears so many hellos a second, from all its neighbours together. Each wakes it."""
LAST_HELLO = 2.0
EXTRAS_PER_SECOND, EXTRA_BURST = 150, 400
"""These limit challenges, answers and advertisements to neighbours that have proved themselves."""
STRANGERS_PER_SECOND, STRANGER_BURST = 20, 60
"""These limit everything that is sent to addresses that have not."""
BUSY_CHECK, IDLE_CHECK, CHECKS_PER_CHANNEL = 2.0, 30.0, 8
"""A link is checked this often, unless that would make more checks a second than the last."""
CHECKS_PER_SECOND, CHECK_BURST = 150, 400
BACKUP_PROBE, BACKUP_CHECK = 4.0, 300.0
"""These are the periods on a backup link while it is idle. Its line may be paid by the byte."""


class Bucket:
    """A token bucket."""

    def __init__(self, rate: float, burst: float, now: float) -> None:
        self._gap, self._ahead = 1 / rate, (burst - 1) / rate
        self.ready_at = now - self._ahead

    def take(self, now: float) -> bool:
        if now < self.ready_at:
            return False
        self.ready_at = max(self.ready_at, now - self._ahead) + self._gap
        return True


class Load(NamedTuple):
    """A node has so many links, and so many of them carry traffic."""

    links: int = 0
    busy: int = 0


class Periods(NamedTuple):
    """These are the seconds between the packets of each kind, on one interface."""

    hello: float
    busy: float
    watched: float
    """This is for an idle link that loses packets, or that hellos do not cross."""
    idle: float
    busy_check: float
    idle_check: float

    def on_backup(self) -> "Periods":
        idle = max(self.idle, BACKUP_PROBE)
        return self._replace(watched=idle, idle=idle, idle_check=BACKUP_CHECK)


def periods_for(timeout: float, own: Load, neighbours: Iterable[Load]) -> Periods:
    """With few links probes are frequent, which leaves more of the timeout for a challenge."""
    links, busy = zip(own, *neighbours, strict=True)
    scale, crowd, shared = timeout / USUAL_TIMEOUT, max(links), sum(links) / IDLE_PER_CHANNEL
    quick = max(0.081, max(busy) / BUSY_PER_NODE, sum(busy) / BUSY_PER_CHANNEL) * scale
    hello = max(0.2 * scale, crowd / (BUSY_HELLOS if own.busy else IDLE_HELLOS))
    watched = max(0.25 * scale, crowd / WATCHED_PER_NODE, shared, quick)
    idle = max(scale, crowd / IDLE_PER_NODE, shared, quick)
    busy_check = max(BUSY_CHECK, sum(busy) / CHECKS_PER_CHANNEL)
    idle_check = max(IDLE_CHECK, 4 * sum(links) / CHECKS_PER_CHANNEL)
    return Periods(min(hello, LAST_HELLO), quick, watched, idle, busy_check, idle_check)
