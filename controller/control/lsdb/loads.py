"""The nodes count what really crosses each link, whoever sent it."""

from collections import Counter
from collections.abc import Iterable
from math import inf, nan

import numpy as np

from controller.control.lsdb.topology import Topology
from controller.network.graph import Floats, Graph
from controller.network.terms import INTERNET
from controller.protocol.reports import Carried


class LinkLoads:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._rates: dict[tuple[str, str], tuple[float, float]] = {}
        """By link and receiving end, these are the Mbit/s and the time at which they expire."""
        self.known_until = -inf

    def report(self, node: str, links: Iterable[Carried], expires_at: float) -> None:
        """A node speaks for what reaches it, and for what it sends to the internet."""
        rates = Counter[tuple[str, str]]()
        for each in links:
            if each.target == node or (each.source, each.target) == (node, INTERNET):
                for name in (names := self._links_meant(each)):
                    rates[name, each.target] += each.rate / len(names)  # type: ignore[assignment]
        if rates:
            self._rates |= {key: (rate, expires_at) for key, rate in rates.items()}
            self.known_until = expires_at

    def _links_meant(self, carried: Carried) -> list[str]:
        """Parallel links whose interfaces the controller does not know share the load."""
        by_interface: dict[str | None, list[str]] = {}
        for link in self._topology.between(carried.source, carried.target):
            interface = link.interfaces[link.target == carried.target]
            by_interface.setdefault(interface, []).append(link.id)
        return by_interface.get(carried.interface) or by_interface.get(None, [])

    def by_link(self, now: float) -> dict[str, tuple[float | None, float | None]]:
        """Each link that has been counted lately has its Mbit/s from the source, and back."""
        rates = {key: rate for key, (rate, until) in self._rates.items() if now < until}
        known = self._topology.links
        links = (known[name] for name in {name for name, _ in rates} if name in known)
        return {k.id: (rates.get((k.id, k.target)), rates.get((k.id, k.source))) for k in links}

    def by_arc(self, graph: Graph, now: float) -> Floats:
        """The result is in Mbit/s, and is NaN where nobody has counted lately."""
        self._rates = {key: said for key, said in self._rates.items() if now < said[1]}
        arcs = zip(graph.links, graph.heads, strict=True)
        keys = ((graph.link_ids[link], graph.node_ids[head]) for link, head in arcs)
        return np.array([self._rates.get(key, (nan,))[0] for key in keys])
