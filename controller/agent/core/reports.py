"""What the agent has to say to the controller, by topic."""

from math import inf

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.lease import Lease
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.problems import NO_CONTROLLER, Problem
from controller.agent.core.steering import End
from controller.agent.core.uplink import Uplink
from controller.protocol.payloads import Message
from controller.protocol.reports import (
    AgentState,
    Applied,
    LinkStatus,
    Neighbor,
    Neighborhood,
    NodeProblem,
    NodeStatus,
    abridged,
)
from controller.protocol.topics import Topics

PROBLEMS_REST = 5.0
"""Problems change the report only this often, since each change sends every node a status."""


def _is_news(new: float, old: float, least: float) -> bool:
    return abs(new - old) > max(least, 0.15 * old) or (new == 0) != (old == 0)


class Reports:
    def __init__(
        self, config: AgentConfig, adjacencies: Adjacencies, lease: Lease, uplink: Uplink
    ) -> None:
        self._uplink = uplink
        self._config, self._adjacencies, self._lease = config, adjacencies, lease
        self._run = adjacencies.run.hex()
        self._topics = Topics(config.prefix, config.topics, config.spelling)
        self._status_topic = self._topics.input("node_status", config.node)
        self._neighbors_topic = self._topics.input("neighbors", config.node)
        self.applied_topic = self._topics.input("applied", config.node)
        self._agent_topic = self._topics.input("agent", config.node)
        self.traffic_topic = self._topics.input("traffic", config.node)
        self._losses: dict[End, float] = {}
        self._offers_transit, self._problems = config.transit, list[NodeProblem]()
        self._changed_at = -inf

    def note(self, standing: list[Problem], offers_transit: bool, now: float) -> None:
        """A change of transit cannot wait, and its cause goes with it."""
        if now >= self._changed_at + PROBLEMS_REST or offers_transit != self._offers_transit:
            # A controller that comes back would hear from every node that it had been away.
            told = (each for each in standing if each != NO_CONTROLLER)
            problems = abridged([NodeProblem(kind=kind, text=text) for kind, text in told])
            if problems != self._problems:
                self._problems, self._changed_at = problems, now
        self._offers_transit = offers_transit

    def offline(self, cause: str | None) -> Message:
        """With a cause it says that only the agent is away, and without, that the node is dead."""
        status = NodeStatus(state="offline", cause=cause, agent=self._run)
        return Message(self._status_topic, status.encode())

    def last_words(self) -> list[Message]:
        """The next agent here may be an older one, which would leave these standing."""
        return [Message(self.applied_topic, b""), Message(self._agent_topic, AgentState().encode())]

    def current(self, applied: Applied | None, is_settled: bool, now: float) -> dict[str, bytes]:
        """Bad news is first. The controller learns what the agent can do before that it runs."""
        config, lease, topic = self._config, self._lease, self._topics.input
        is_brief = older.is_first_release(lease.status)
        if config.trial and is_brief:
            # That controller would route through this node.
            return {}
        said = {}
        for link in config.fixed_links:
            if (up := self._adjacencies.state_of(link)) is not None:
                said[topic("node_link", config.node, link.id)] = LinkStatus(up=up).encode()
        said[self.applied_topic] = applied.encode() if applied else b""
        plans = not older.has_unprobed(config, lease.tables.uplinks)
        state = AgentState(bare=self._adjacencies.bare(now), plans=plans, asks=lease.asks)
        own = {"transit": self._offers_transit, "backups": self._backups()}
        if uplink := self._uplink.report():
            state = state.replaced(uplink=uplink)
        said[self._agent_topic] = state.replaced(**own, problems=self._problems).encode()
        said[self._status_topic] = NodeStatus(state="online").encode()
        # A gateway that has just met the mesh must not seem to have lost its uplink.
        if config.discovers and is_settled and not self._uplink.is_looking:
            report = self._neighborhood()
            said[self._neighbors_topic] = (older.brief(report) if is_brief else report).encode()
        return said

    def _backups(self) -> list[str]:
        names = {link.id: link.interface for link in self._config.fixed_links}
        names |= {k.interface: k.interface for k in self._adjacencies.discovered.values()}
        return sorted(name for name, port in names.items() if self._adjacencies.is_backup(port))

    def _neighborhood(self) -> Neighborhood:
        """It has no time: a router's clock may be anything, and the same news stays the same."""
        adjacencies = self._adjacencies
        found = sorted(adjacencies.discovered.items())
        up = {end: each for end, each in found if each.is_up and each not in adjacencies.indirect}
        self._losses = {end: self._loss(end, each) for end, each in up.items()}
        report = Neighborhood(
            neighbors=[self._entry(end, each) for end, each in up.items()],
            gateway=adjacencies.announcements.is_gateway,
            prefixes=adjacencies.announcements.prefixes,
            agent=self._run,
        )
        return report.replaced(trial=True) if self._config.trial else report

    def _loss(self, end: End, neighbour: Neighbour) -> float:
        new, old = round(neighbour.liveness.outbound_loss, 3), self._losses.get(end, 0.0)
        return new if _is_news(new, old, 0.01) else old

    def _entry(self, end: End, neighbour: Neighbour) -> Neighbor:
        air = self._adjacencies.air_of(neighbour)
        entry = Neighbor(
            node=end.node,
            radio=end.interface if air.kind == "wifi" else None,
            capacity=air.rate.capacity if air.rate else None,
            channel=older.channel_for(self._lease.status, air.channel),
            loss=self._losses[end],
            kind=air.kind,
            interface=end.interface,
            peer_interface=end.peer_interface,
        )
        return Neighbor(**{key: value for key, value in entry.given().items() if value is not None})
