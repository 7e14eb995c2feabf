"""What the agent has to say to the controller, by topic. No I/O."""

from controller.agent.adjacency import Adjacencies
from controller.agent.config import AgentConfig
from controller.agent.links.neighbour import Neighbour
from controller.agent.steering import End
from controller.protocol.payloads import compact
from controller.protocol.topics import Topics


def _is_news(new: float, old: float, least: float) -> bool:
    return abs(new - old) > max(least, 0.15 * old) or (new == 0) != (old == 0)


class Reports:
    def __init__(self, config: AgentConfig, adjacencies: Adjacencies, run: bytes) -> None:
        self._config, self._adjacencies, self._run = config, adjacencies, run.hex()
        self._topics = Topics(config.prefix, config.topics, config.spelling)
        self.status_topic = self._topics.input("node_status", config.node)
        self.applied_topic = self._topics.input("applied", config.node)
        self.traffic_topic = self._topics.input("traffic", config.node)
        self._losses: dict[End, float] = {}

    def absence(self, cause: str) -> bytes:
        """Unlike a plain `offline`, this does not say that the node is dead."""
        return compact({"state": "offline", "cause": cause, "agent": self._run}).encode()

    def current(
        self, applied: int, is_settled: bool, is_brief: bool, now: float
    ) -> dict[str, bytes]:
        """Bad news is first. `is_brief` is for a controller of the first release."""
        config, topic, said = self._config, self._topics.input, {}
        for link in config.fixed_links:
            if (up := self._adjacencies.state_of(link)) is not None:
                said[topic("node_link", config.node, link.id)] = b"up" if up else b"down"
        if config.trial and is_brief:
            # That controller would route through this node.
            return {}
        said[self.applied_topic] = b"" if config.trial else compact({"epoch": applied}).encode()
        said[self.status_topic] = b"online"
        if not config.discovers:
            said[topic("agent", config.node)] = compact(
                {"bare": self._adjacencies.bare(now)}
            ).encode()
        elif is_settled:
            said[topic("neighbors", config.node)] = self._neighborhood(is_brief)
        return said

    def _neighborhood(self, is_brief: bool) -> bytes:
        """It has no time: a router's clock may be anything, and the same news stays the same."""
        adjacencies = self._adjacencies
        up = sorted((end, each) for end, each in adjacencies.discovered.items() if each.is_up)
        self._losses = {end: self._loss(end, each) for end, each in up}
        report = {
            "neighbors": [self._entry(end, each, is_brief) for end, each in up],
            "gateway": adjacencies.is_gateway,
            "prefixes": adjacencies.prefixes,
        }
        trial = {"trial": True} if self._config.trial else {}
        return compact(report if is_brief else report | {"agent": self._run} | trial).encode()

    def _loss(self, end: End, neighbour: Neighbour) -> float:
        new, old = round(neighbour.liveness.outbound_loss, 3), self._losses.get(end, 0.0)
        return new if _is_news(new, old, 0.01) else old

    def _entry(self, end: End, neighbour: Neighbour, is_brief: bool) -> dict[str, object]:
        air, loss = self._adjacencies.air_of(neighbour), self._losses[end]
        entry = {
            "node": end.node,
            "radio": end.interface if air.kind == "wifi" else None,
            "capacity": air.rate and air.rate.capacity,
        }
        if is_brief:
            entry["quality"] = max(round(1 - loss, 2), 0.01)
        else:
            entry |= {"channel": air.channel, "loss": loss, "kind": air.kind}
            entry |= {"interface": end.interface, "peer_interface": end.peer_interface}
        return {key: value for key, value in entry.items() if value is not None}
