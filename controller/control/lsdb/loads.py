"""The nodes count what really crosses each link, whoever sent it."""

from collections.abc import Iterable

import numpy as np

from controller.network.graph import Floats, Graph
from controller.network.terms import INTERNET
from controller.protocol.reports import Carried


class LinkLoads:
    def __init__(self) -> None:
        self._reports: dict[str, tuple[list[Carried], float]] = {}
        self.revision = 0

    def report(self, node: str, links: Iterable[Carried], expires_at: float) -> None:
        """A node speaks for what reaches it, and for what it sends to the internet."""
        own = [k for k in links if k.target == node or (k.source, k.target) == (node, INTERNET)]
        if own or node in self._reports:
            self._reports[node] = own, expires_at
            self.revision += 1

    @property
    def is_empty(self) -> bool:
        return not self._reports

    def by_arc(self, graph: Graph, now: float) -> Floats:
        """The result is in Mbit/s, and is NaN where nobody has counted lately."""
        self._reports = {node: said for node, said in self._reports.items() if now < said[1]}
        load = np.full(graph.arc_count, np.nan)
        for links, _ in self._reports.values():
            for carried in links:
                for arc in (arcs := _arcs_meant(graph, carried)):
                    known = 0.0 if np.isnan(load[arc]) else load[arc]
                    load[arc] = known + carried.rate / len(arcs)
        return load


def _arcs_meant(graph: Graph, carried: Carried) -> list[int]:
    """Parallel links whose interfaces the controller does not know share the load."""
    source, target = graph.node_index.get(carried.source), graph.node_index.get(carried.target)
    by_interface: dict[str | None, list[int]] = {}
    for arc in graph.leaving[source] if source is not None else ():
        if graph.heads[arc] == target:
            link = graph.network.links[graph.links[arc]]
            interface = link.interfaces[link.target == carried.target]
            by_interface.setdefault(interface, []).append(arc)
    return by_interface.get(carried.interface) or by_interface.get(None, [])
