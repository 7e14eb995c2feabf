"""Each link's measured utilisation is worked out every few seconds, for people."""

from math import inf

import numpy as np

from controller.control.lsdb.database import LinkStateDatabase
from controller.protocol.load import GreedyPair, LinkUtilisation, Load
from controller.routing.loads import by_link
from controller.routing.patch import load_with
from controller.routing.state import Routing

PERIOD = 5.0
MOST_PUBLISHED = 500


class LoadAdverts:
    def __init__(self, identity: str, lsdb: LinkStateDatabase) -> None:
        self._lsdb, self._due = lsdb, -inf
        self.load = self._published = Load(controller=identity)
        self.carried: dict[str, tuple[float | None, float | None]] = {}

    @property
    def deadline(self) -> float:
        """There is nothing to do in a mesh that measures no link."""
        return self._due if self.load.links or self._due < self._lsdb.loads.known_until else inf

    def tick(self, routing: Routing | None, now: float) -> None:
        if now >= self.deadline:
            self._due, self.carried = now + PERIOD, self._lsdb.loads.by_link(now)
            links = self._links(routing, now) if routing else []
            pairs = (each.pair for each in routing.graph.network.greedy) if routing else ()
            rate_of = self._lsdb.elastic.rate_of
            greedy = [GreedyPair(k.source, k.target, k.via or None, rate_of(k)) for k in pairs]
            self.load = self.load.replaced(links=links, greedy=greedy)

    def _links(self, routing: Routing, now: float) -> list[LinkUtilisation]:
        graph = routing.graph
        counted, live = self._lsdb.loads.by_arc(graph, now), graph.live(routing.down)
        expected = load_with(routing.solution.base, routing.patches) + graph.pinned
        measured, planned = (
            by_link(graph, graph.utilisation(load * live)).round(2).tolist()
            for load in (np.nan_to_num(counted), expected)
        )
        known = {graph.links[arc] for arc in np.flatnonzero(live & ~np.isnan(counted)).tolist()}
        order = sorted(known, key=lambda i: (-measured[i], i))
        return [LinkUtilisation(graph.link_ids[i], measured[i], planned[i]) for i in order]

    def news(self) -> bytes | None:
        load, before, most = self.load, self._published, MOST_PUBLISHED
        self._published = load
        if load is before or load.fields() == before.fields():
            return None
        return load.replaced(links=load.links[:most], greedy=load.greedy[:most]).encode()
