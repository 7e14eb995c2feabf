"""The weights that this node follows now, and to whom each prefix belongs."""

from collections.abc import Mapping, Sequence, Set
from typing import Literal, NamedTuple

from controller.network.terms import INTERNET

Shares = Mapping[str, float]
Mode = Literal["table", "stored entries", "shortest paths", "routing daemon"]


class End(NamedTuple):
    """Where a link of this node leads."""

    node: str
    interface: str | None = None
    peer_interface: str | None = None


class Choice(NamedTuple):
    """It is the route to one destination, which is at most so many hops away by it."""

    shares: Shares
    """With none, the destination is known and counted, but is left to the routing daemon."""
    depth: int


class Steering(NamedTuple):
    node: str
    mode: Mode = "routing daemon"
    routes: Mapping[str, Shares] = {}
    ends: Mapping[str, End] = {}
    prefixes: Mapping[str, Sequence[str]] = {}
    epoch: int | None = None
    """It is that of the plan or the table in force."""
    down: tuple[str, ...] = ()
    """These are the links of the plan in force that cannot be used."""
    gateways: Set[str] = frozenset()
    ways: Mapping[str, tuple[int, str]] = {}
    """Each node has the cost and the first link of the shortest path to it."""
    exits: Sequence[str] = ()
    """These are the gateways in reach: this node if it is one, and then the nearest first."""
    drained: Set[str] = frozenset()
    """These gateways are a last resort, so they come last among the others."""
    is_paused: bool = False

    @property
    def is_idle(self) -> bool:
        """Whether a pause has left all traffic to the routing daemon."""
        return self.is_paused and not any(self.routes.values())

    def nearest(self, owners: list[str]) -> str | None:
        """With no ways, the first by name: that too is the same on every node, and cannot loop."""
        if self.node in owners:
            return self.node
        reached = [owner for owner in owners if owner in self.routes]
        reached = [owner for owner in reached if not self.routes[owner]] or reached
        mapped = [owner for owner in reached if owner in self.ways] if len(reached) > 1 else []
        return min(mapped, key=self.ways.__getitem__, default=next(iter(reached), None))

    def shares(self, node: str, is_shared: bool) -> Shares:
        """A prefix with several owners takes the shortest path: a detour may pass another."""
        if is_shared and node != INTERNET and node in self.ways and self.routes[node]:
            return {self.ways[node][1]: 1.0}
        return self.routes[node]
