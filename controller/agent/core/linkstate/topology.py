"""The live map at one moment, and this node's shortest paths over it."""

from collections.abc import Callable, Mapping
from functools import cached_property, reduce
from heapq import heappop, heappush
from operator import xor
from typing import NamedTuple

from controller.agent.core.linkstate.orders import Orders
from controller.agent.core.linkstate.statement import (
    COSTS,
    DRAINED,
    FORWARDS,
    GATEWAY,
    LEAVING,
    MUTE,
    Statement,
)


class Way(NamedTuple):
    cost: int
    hops: int
    first: bytes
    """It is the origin of the neighbour that the way begins with."""


class Topology:
    def __init__(
        self, origin: bytes, statements: Mapping[bytes, Statement], digests: Mapping[bytes, int]
    ) -> None:
        self.origin, waiting, nobody = origin, [origin], Statement()
        self._edges: dict[bytes, dict[bytes, int]] = {origin: {}}
        for near in waiting:
            for far, cost in statements[near].links.items():
                if (back := statements.get(far, nobody).links.get(near)) is not None:
                    self._edges[near][far] = cost if cost > back else back
                    if far not in self._edges:
                        self._edges[far] = {}
                        waiting.append(far)
        self.connected = {each: statements[each] for each in waiting}
        self.digest: int = reduce(xor, (digests.get(each, 0) for each in waiting))
        """Two neighbours have the same one if neither has missed anything that matters."""

    @cached_property
    def orders(self) -> Orders:
        return max(said.orders for said in self.connected.values())

    def _reached(self, may_cross: Callable[[bytes, int], bool]) -> set[bytes]:
        found, waiting = {self.origin}, [self.origin]
        for near in waiting:
            for far, cost in self._edges[near].items():
                if far not in found and may_cross(far, cost):
                    found.add(far)
                    waiting.append(far)
        return found

    @cached_property
    def served_by_daemon(self) -> set[str]:
        """This node's routing daemon reaches these nodes, as all on the way have one too."""
        found = self._reached(lambda far, _: self.connected[far].has_daemon)
        has_daemon = self.connected[self.origin].has_daemon
        return {self.connected[each].node for each in found if has_daemon}

    @cached_property
    def _by_name(self) -> dict[str, list[bytes]]:
        found: dict[str, list[bytes]] = {}
        for origin, said in self.connected.items():
            if said.node:
                found.setdefault(said.node, []).append(origin)
        return found

    @cached_property
    def rivals(self) -> set[bytes]:
        """These are the other origins that have this node's name."""
        return set(self._by_name[self.connected[self.origin].node]) - {self.origin}

    @cached_property
    def namesakes(self) -> list[str]:
        return sorted(name for name, origins in self._by_name.items() if len(origins) > 1)

    @cached_property
    def _holders(self) -> set[bytes]:
        """A name belongs to the oldest run that still answers. The others are left out."""
        answering = self._reached(lambda _, cost: cost < MUTE) if self.namesakes else ()
        return {
            max(origins, key=lambda k: (k in answering, self.connected[k].age, k))
            if len(origins) > 1
            else origins[0]
            for origins in self._by_name.values()
        }

    @cached_property
    def _search(self) -> tuple[dict[str, Way], dict[str, Statement]]:
        holders, done, ways, nodes = self._holders, set[bytes](), {}, {}
        waiting = [(0, 0, b"", self.origin)] if self.origin in holders else []
        drained = {k for k in holders if self.orders.drains_node(self.connected[k].node)}
        while waiting:
            cost, hops, first, near = heappop(waiting)
            if near in done:
                continue
            done.add(near)
            said = self.connected[near]
            # What a mute node said last no longer holds, but its addresses are still its own.
            nodes[said.node] = said if cost < COSTS[MUTE] else said._replace(flags=0, holdings={})
            if hops and not said.flags & LEAVING:
                ways[said.node] = Way(cost, hops, first)
            is_transit = said.flags & FORWARDS and cost < COSTS[MUTE]
            for far, step in self._edges[near].items() if is_transit or not hops else ():
                if far not in done and far in holders:
                    total = cost + COSTS[step] + COSTS[DRAINED] * (far in drained)
                    heappush(waiting, (total, hops + 1, first or far, far))
        return ways, nodes

    @property
    def ways(self) -> dict[str, Way]:
        return self._search[0]

    @property
    def nodes(self) -> dict[str, Statement]:
        """These are the nodes that a packet can reach, and this one."""
        return self._search[1]

    def has_failure_since(self, earlier: "Topology") -> bool:
        """Whether a link or an uplink that may have carried traffic has failed since."""
        for near, said in earlier.connected.items():
            edges, now = self._edges.get(near, {}), self.connected.get(near, said)
            if said.flags & LEAVING or (now is said and edges == earlier._edges[near]):
                continue
            if said.flags & GATEWAY and not now.flags & (GATEWAY | LEAVING):
                return True
            for far, cost in earlier._edges[near].items():
                is_gone = far not in edges or edges[far] == MUTE != cost
                if is_gone and near in self._edges and not earlier.connected[far].flags & LEAVING:
                    return True
        return False
