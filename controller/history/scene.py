"""What the controller knew at one moment, as far as the history cares."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import is_
from typing import NamedTuple, Self

from controller.control.events import View
from controller.network.model import Link, Node
from controller.network.names import Names
from controller.network.terms import INTERNET
from controller.protocol.standing import Absence
from controller.protocol.status import Status


class Scene(NamedTuple):
    status: Status
    reasons: Mapping[str, str]
    missing: Mapping[str, Absence]

    @classmethod
    def of(cls, view: View) -> Self | None:
        """There is none while the controller is not in charge, or may not hear the nodes."""
        if view.role != "leader" or view.status is None or "broker" in view.problems:
            return None
        return cls(view.status, view.reasons, dict(view.missing))

    @property
    def gist(self) -> tuple[object, ...]:
        """Scenes with the same gist make the same history, whatever their plans and loads."""
        status = self.status
        dead = [node for node, uplink in status.uplinks.items() if uplink.state == "dead"]
        lost = status.no_gateway, status.unreachable, status.undelivered, self.missing
        down = self.reasons, status.down, status.forgotten, dead
        return *down, *lost, status.drained, status.paused


@dataclass(frozen=True)
class Map:
    nodes: Mapping[str, Node]
    links: Mapping[str, Link]

    def updated(self, view: View) -> "Map":
        """Nodes that differ only in name compare as equal, so the objects are compared."""
        pairs = (self.nodes, view.nodes), (self.links, view.links)
        if all(len(a) == len(b) and all(map(is_, a.values(), b.values())) for a, b in pairs):
            return self
        return Map(dict(view.nodes), dict(view.links))

    @cached_property
    def names(self) -> Names:
        return Names.of(self.nodes.values())

    @cached_property
    def around(self) -> dict[str, dict[str, str]]:
        """Each node has its links here, each with its far end."""
        around: dict[str, dict[str, str]] = {}
        for key, link in self.links.items():
            around.setdefault(link.source, {})[key] = link.target
            around.setdefault(link.target, {})[key] = link.source
        return around

    def ends(self, link: str) -> tuple[str, ...]:
        return (found.source, found.target) if (found := self.links.get(link)) else ()

    def uplink_of(self, node: str) -> str:
        uplinks = (key for key, far in self.around.get(node, {}).items() if far == INTERNET)
        return next(uplinks, f"{node}-{INTERNET}")

    def is_gateway(self, node: str) -> bool:
        is_marked = node in self.nodes and self.nodes[node].gateway
        return is_marked or INTERNET in self.around.get(node, {}).values()


def without_service(status: Status, nodes: Mapping[str, Node]) -> set[str]:
    """Service is a way to a gateway or, in a mesh that has none, to the largest part."""
    cut_off = status.no_gateway
    if status.unreachable and not (INTERNET in nodes or any(k.gateway for k in nodes.values())):
        cut_off = cut_off or status.unreachable
    return {*cut_off, *status.missing} - {INTERNET}
