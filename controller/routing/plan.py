"""The public face of a routing: everything by name, nothing by index."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

from controller.routing.loads import by_link
from controller.routing.state import Routing
from controller.routing.tightest import death_peaks
from controller.routing.traffic import load_of

Tables = dict[str, dict[str, dict[str, float]]]


class LinkLoad(NamedTuple):
    forward: float
    reverse: float
    """Mbit/s from the link's source to its target, and back."""
    utilisation: float
    """Of the fullest direction, radio or channel that the link uses."""


class Plan:
    """Forwarding tables with a guarantee. `solve` makes one, and it never changes."""

    def __init__(self, routing: Routing) -> None:
        self._routing = routing

    @property
    def bound(self) -> float | None:
        """The highest utilisation under up to `failures` more failures that split nothing.

        None where nothing is guaranteed, as after more failures than the plan was made for.
        """
        return self._routing.bound

    @property
    def peak(self) -> float:
        """The highest utilisation with the tables as they are."""
        return self._routing.peak

    @cached_property
    def node_bound(self) -> float | None:
        """The highest utilisation after any one node's death that cuts nobody else off.

        None once something has failed, or if there is no such node.
        """
        routing = self._routing
        if routing.failed or routing.node_bound is not None:
            return routing.node_bound
        return max(death_peaks(routing.solution), default=None)

    @property
    def failures(self) -> int:
        """How many more failures the bound covers."""
        return self._routing.failures

    @property
    def mu(self) -> float:
        """What the solve minimised: its bound, or for the method "r3", the paper's μ."""
        return self._routing.solution.mu

    @property
    def gap(self) -> float | None:
        """The optimum, which avoids loss, is proven to be at least `mu` × (1 − `gap`)."""
        return self._routing.solution.gap

    @property
    def optimal(self) -> bool:
        """Whether the solve ran to its end, and no link has failed since."""
        return self._routing.solution.finished and not self._routing.failed

    @property
    def unprotected(self) -> list[str]:
        """The ids of the live links with no way round."""
        return self._routing.graph.names(self._routing.unprotected)

    @property
    def down(self) -> list[str]:
        """The ids of the failed links."""
        return self._routing.graph.names(self._routing.down)

    def fail(self, *links: str) -> "Plan":
        """A new plan in which these links or risks have failed too. No solver runs."""
        return Plan(self._routing.fail(self._routing.graph.named(links)))

    def loads(self) -> dict[str, LinkLoad]:
        """By the id of each live link, what it carries with the tables as they are."""
        routing, graph = self._routing, self._routing.graph
        load, loads = load_of(routing), {}
        fullest = by_link(graph, graph.utilisation(load)).tolist()
        for i, link in enumerate(graph.network.links):
            if i not in routing.down:
                sent = {graph.node_ids[graph.tails[a]]: float(load[a]) for a in graph.link_arcs[i]}
                loads[link.id] = LinkLoad(sent[link.source], sent.get(link.target, 0.0), fullest[i])
        return loads

    def tables(self) -> Tables:
        """{node: {destination: {link id: weight}}}. Weights are positive and sum to 1."""
        return tables_of(self._routing, range(self._routing.graph.node_count))

    def changed_tables(self, since: "Plan") -> Tables:
        """The tables of the nodes whose table is not the same in the other plan."""
        new, old = self._routing, since._routing
        if new.graph is not old.graph:
            before = since.tables()
            return {node: t for node, t in self.tables().items() if before.get(node) != t}
        pairs = enumerate(zip(new.rows, old.rows, strict=True))
        return tables_of(new, (node for node, (a, b) in pairs if a is not b and a != b))

    def __repr__(self) -> str:
        return f"<Plan bound={self.bound} failures={self.failures} down={self.down}>"


def tables_of(routing: Routing, nodes: Iterable[int]) -> Tables:
    graph, rows = routing.graph, routing.rows
    ids, links = graph.link_ids, graph.links
    return {
        graph.node_ids[node]: {
            destination: {ids[links[route[0][0]]]: 1.0}
            if len(route) == 1
            else {ids[links[arc]]: share for arc, share in route}
            for destination, route in zip(graph.node_ids, rows[node], strict=True)
            if route
        }
        for node in nodes
    }
