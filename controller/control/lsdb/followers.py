"""Some agents follow plans, and the rest only tables. Each says what its kernel has."""

from collections.abc import Container

from controller.control.lsdb.linkstate import mark
from controller.protocol.inputs import AgentReport, AppliedReport, NodeReport
from controller.protocol.reports import Applied
from controller.routing.state import Routing


class Followers:
    def __init__(self) -> None:
        self.of_plans: set[str] = set()
        self.applied: dict[str, Applied] = {}
        self.is_asked = False
        """An agent wants a status that is live, since a retained one proves nothing."""
        self._online: set[str] = set()
        self._latest = ""

    def hear(self, report: object) -> None:
        if isinstance(report, AgentReport):
            mark(self.of_plans, report.node, report.said.plans)
            self.is_asked |= report.said.asks
        elif isinstance(report, NodeReport) and report.online:
            self._online.add(report.node)
        elif isinstance(report, AppliedReport) and report.applied is not None:
            self.applied[report.node], self._latest = report.applied, report.node
        elif isinstance(report, AppliedReport):
            self.applied.pop(report.node, None)

    def forget(self, node: str) -> None:
        self.of_plans.discard(node)
        self._online.discard(node)
        self.applied.pop(node, None)

    @property
    def take_plans(self) -> bool:
        """An agent on trial could follow a plan, but it installs nothing."""
        return not self.of_plans.isdisjoint(self.applied)

    def need_tables(self, routing: Routing) -> bool:
        """Whether some node that forwards for others cannot follow a plan."""
        graph = routing.graph
        others = (graph.node_index.get(node) for node in self._online - self.of_plans)
        return any(i is not None and graph.transit[i] and any(routing.rows[i]) for i in others)

    def steered(self, routing: Routing, drained: Container[str]) -> dict[str, Applied]:
        """The reports of the nodes that are planned for. One that is cut off may be stale."""
        graph = routing.graph
        # Whoever has reported last could reach the broker, even from outside the largest part.
        start = graph.node_index.get(self._latest)
        return {
            node: applied
            for node, applied in self.applied.items()
            if (i := graph.node_index.get(node)) is not None
            and node not in drained
            and node in self.of_plans
            and (start in (None, i) or routing.rows[i][start] or i not in routing.unreachable)
        }
