"""Which neighbours are owed which advertisements.

An advertisement goes by unicast, and is repeated until the neighbour echoes the probe that carried
it. It is passed on once, and not to the neighbours of the node that it came from, who have had it.
If two neighbours' digests stay apart, each sends what has changed lately, and then all it holds.
"""

from collections.abc import Callable, Container
from math import inf

from controller.agent.core.linkstate.database import Database, Key, is_later
from controller.agent.core.linkstate.statement import MUTE
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.wire import Probe

QUIET = 0.05
"""For so long after a change, digests are expected to differ."""


class Flooding:
    def __init__(
        self, database: Database, discovery: Discovery, reschedule: Callable[[Neighbour], None]
    ) -> None:
        self._database, self._discovery, self._reschedule = database, discovery, reschedule

    def originate(self, now: float) -> None:
        for advert in self._database.originate(now):
            self._flood(advert[:2], (), now)

    def greet(self, neighbour: Neighbour, now: float) -> None:
        """A neighbour that was no part of the mesh is told everything."""
        if neighbour.origin not in self._database.topology.connected:
            self._send_all(neighbour, -inf, now)

    def hear(self, sender: Neighbour, probe: Probe, now: float) -> None:
        database, outbox = self._database, sender.outbox
        outbox.acknowledge(probe.echo[1], now)
        for advert in probe.adverts:
            if database.receive(advert, now):
                self._flood(advert[:2], self._served_by(sender), now)
            if (own_copy := database.held(advert[:2])) and is_later(own_copy, advert):
                outbox.add(advert[:2], now)
            else:
                outbox.discard(advert[:2])
        self.compare(sender, probe.digest, now)

    def compare(self, neighbour: Neighbour, digest: int, now: float) -> None:
        database = self._database
        difference, is_quiet = digest ^ database.topology.digest, now > database.changed_at + QUIET
        if (since := neighbour.outbox.compare(difference, is_quiet, now)) is not None:
            self._send_all(neighbour, since, now)

    def _send_all(self, neighbour: Neighbour, since: float, now: float) -> None:
        for key in self._database.keys(since):
            neighbour.outbox.add(key, now)

    def _served_by(self, sender: Neighbour) -> Container[bytes]:
        """The sender sees to it that its own neighbours are told, so we need not."""
        said = self._database.statements.get(sender.origin)
        links = said.links.items() if said else ()
        return {sender.origin, *(origin for origin, cost in links if cost < MUTE)}

    def _flood(self, key: Key, served: Container[bytes], now: float) -> None:
        for each in self._discovery.by_address.values():
            if each.has_link_state(now) and each.origin not in served:
                each.outbox.add(key, now)
                self._reschedule(each)
