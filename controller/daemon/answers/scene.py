"""An answer needs more than the routing. This is the rest, as it stood when the turn came."""

from typing import NamedTuple

from controller.control.events import View
from controller.control.policy import Policy
from controller.errors import InputError
from controller.network.model import Link, Node
from controller.network.names import Names
from controller.protocol.status import Status
from controller.routing.state import Routing


class Scene(NamedTuple):
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    """Both have the latest labels and rates, and also what the routing lacks."""
    status: Status
    trouble: str | None
    policy: Policy

    @classmethod
    def of(cls, view: View, routing: Routing) -> "Scene":
        nodes = {key: Node(key, name=gone.label.name) for key, gone in view.missing.items()}
        nodes |= {node.id: node for node in routing.graph.network.nodes} | dict(view.nodes)
        links = tuple(view.links.values()) or routing.graph.network.links
        status = view.status or Status(state="online")
        return cls(tuple(nodes.values()), links, status, view.trouble, view.policy)

    @property
    def names(self) -> Names:
        return Names.of(self.nodes)

    def find(self, word: str, links_too: bool = False) -> tuple[str, bool]:
        return self.names.find(word, [n.id for n in self.nodes], self.links if links_too else ())

    def planned_node(self, word: str, routing: Routing) -> int:
        key, _ = self.find(word)
        if key not in routing.graph.node_index:
            why = "is missing" if key in self.status.missing else "has no routes yet"
            raise InputError(f"{self.names.node(key)} {why}")
        return routing.graph.node_index[key]


def listed(names: list[str], most: int = 8) -> str:
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)
