"""Which neighbours are owed which notices."""

from collections.abc import Callable, Container

from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.notices import Notices, is_later
from controller.agent.core.neighbours.wire import Probe


class Flooding:
    def __init__(
        self, notices: Notices, discovery: Discovery, reschedule: Callable[[Neighbour], None]
    ) -> None:
        self._notices, self._discovery, self._reschedule = notices, discovery, reschedule
        self.reached_by: Callable[[str], Container[str]] = lambda node: ()
        """It gives the nodes that a node floods to itself, so that we need not."""

    def originate(self, now: float) -> None:
        if notice := self._notices.originate(now):
            self._flood(notice.origin, (), now)

    def hear(self, sender: Neighbour, probe: Probe, now: float) -> None:
        notices, outbox = self._notices, sender.outbox
        outbox.acknowledge(probe.echo[1], now)
        for notice in probe.notices:
            if notices.receive(notice):
                served = self.reached_by(sender.identity.node) if sender.identity else ()
                self._flood(notice.origin, served, now)
            if (own_copy := notices.by_origin.get(notice.origin)) and is_later(own_copy, notice):
                outbox.add(notice.origin, now)
            else:
                outbox.discard(notice.origin)
        outbox.compare(probe.digest == notices.digest, notices.by_origin, now)

    def _flood(self, origin: bytes, served: Container[str], now: float) -> None:
        for each in self._discovery.by_address.values():
            is_listening = each.is_up and each.liveness.has_agent(now)
            if is_listening and each.identity and each.identity.node not in served:
                each.outbox.add(origin, now)
                self._reschedule(each)
