"""A subscriber that keeps the tables, as the nodes would, and measures what they do."""

import asyncio
import json
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from controller.network.graph import Floats, Graph
from controller.protocol.topics import Topics
from controller.routing.loads import loads_of
from controller.runtime.mqtt import Incoming


class Epoch(NamedTuple):
    status: dict[str, Any]
    received: float
    tables: int
    peak: float
    """The highest utilisation when the demand is pushed through the tables as received."""


class Watcher:
    def __init__(self, graph: Graph) -> None:
        self.graph, self.topics = graph, Topics()
        self._tables: dict[str, dict[str, dict[str, float]]] = {}
        self._fresh = 0
        self._epochs: asyncio.Queue[Epoch] = asyncio.Queue()

    def receive(self, message: Incoming) -> None:
        received = time.monotonic()
        if node := self.topics.node_of_weights(message.topic):
            self._tables[node] = json.loads(message.payload or "{}").get("routes", {})
            self._fresh += 1
        elif message.topic == self.topics.status:
            status = json.loads(message.payload)
            peak = float(self.graph.utilisation(self.load()).max())
            self._epochs.put_nowait(Epoch(status, received, self._fresh, peak))
            self._fresh = 0

    async def next(self, wanted: Callable[[dict[str, Any]], bool] = bool) -> Epoch:
        while not wanted((epoch := await self._epochs.get()).status):
            pass
        return epoch

    def load(self) -> Floats:
        """Mbit/s by arc."""
        graph = self.graph
        entries = [
            (weight, graph.node_index[destination], arc)
            for arc, (tail, link) in enumerate(zip(graph.tails, graph.links, strict=True))
            for destination, route in self._tables.get(graph.node_ids[tail], {}).items()
            if (weight := route.get(graph.link_ids[link])) and destination in graph.node_index
        ]
        if not entries:
            return np.zeros(graph.arc_count)
        weights, rows, arcs = map(np.array, zip(*entries, strict=True))
        shares = csr_array((weights, (rows, arcs)), shape=(graph.node_count, graph.arc_count))
        return loads_of(graph, shares)
