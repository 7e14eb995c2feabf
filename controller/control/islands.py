"""A community's map has islands that were never part of the mesh. They have lost nothing."""

from collections.abc import Collection, Iterable

from controller.control.lsdb.topology import Topology
from controller.network.terms import INTERNET


class Islands:
    def __init__(self, topology: Topology) -> None:
        self._topology = topology
        self._joined: set[str] = set()
        """Links, be they up or down, have at some time joined these nodes to the mesh."""

    def among(self, nodes: Collection[str]) -> set[str]:
        """The mesh is all that has a gateway or, with none, the largest part."""
        known, parts = self._topology.nodes, list(self._parts())
        served = [k for k in parts if any(n == INTERNET or known[n].gateway for n in k)]
        self._joined &= known.keys()
        self._joined.update(*served or [max(parts, key=len, default=[])])
        return {node for node in nodes if node in known and node not in self._joined}

    def _parts(self) -> Iterable[list[str]]:
        topology, waiting = self._topology, dict(self._topology.nodes)
        while waiting:
            part = [waiting.popitem()[0]]
            for node in part:
                for name in topology.at_node.get(node, ()):
                    link = topology.links[name]
                    part += [end for end in (link.source, link.target) if waiting.pop(end, None)]
            yield part
