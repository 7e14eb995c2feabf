"""The names that a report shows in place of a graph's ids."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from controller.network.graph import Graph
from controller.network.names import Names
from controller.routing.tightest import Strain


class Captions:
    def __init__(self, graph: Graph) -> None:
        self._graph, self._names = graph, Names.of(graph.network.nodes)
        self._links = self._names.links(graph.network.links)

    def node(self, key: str) -> str:
        return self._names.node(key)

    def links(self, keys: Iterable[str]) -> list[str]:
        return [self._links[key] for key in keys]

    def place(self, name: str) -> str:
        """For the name of a channel, a radio, or one direction of a link."""
        return self._places.get(name, name)

    def title(self, strain: Strain) -> str:
        return replace(strain, name=self.place(strain.name)).title

    @cached_property
    def _places(self) -> dict[str, str]:
        """A graph that has the names for ids has the same places, in the same order."""
        if not self._names.nodes:
            return {}
        graph, network, node = self._graph, self._graph.network, self.node
        nodes = tuple(replace(each, id=node(each.id)) for each in network.nodes)
        links = tuple(
            replace(k, id=self._links[k.id], source=node(k.source), target=node(k.target))
            for k in network.links
        )
        named = Graph(replace(network, nodes=nodes, links=links, risks=()))
        shared = zip(graph.resources, named.resources, strict=True)
        arcs = {graph.arc_name(arc): named.arc_name(arc) for arc in range(graph.arc_count)}
        return arcs | {plain.name: other.name for plain, other in shared}
