"""Next-hop objects, for IPv4 routes with several next hops.

Given the next hops in the route itself, a recent kernel sends a node's own connections only to
those on the interface that has the source address, whatever the weights say.
"""

from controller.agent.config import AgentConfig, version_of
from controller.agent.core.host import Hop, Route
from controller.agent.system.messages import IndexedHops, nexthop, nexthop_deletion, nexthop_group
from controller.agent.system.netlink import Request


class NexthopGroups:
    def __init__(self, config: AgentConfig) -> None:
        self.work, self._protocol = True, config.protocol
        self._first = self._next = (config.protocol << 24) + ((config.table % 256) << 16)
        self._ids: dict[object, int] = {}
        self._in_kernel: set[int] = set()
        self._taken: set[int] = set()

    def _id(self, key: object) -> int:
        while key not in self._ids:
            self._next = self._first + (self._next + 1) % 2**16
            if self._next not in self._taken:
                self._ids[key] = self._next
                self._taken.add(self._next)
                self._in_kernel.add(self._next)
        return self._ids[key]

    def define(self, named: tuple[Hop, ...], hops: IndexedHops) -> tuple[int, list[Request]]:
        """The kernel drops a next hop with its carrier, so each use defines the group anew."""
        ids = [self._id(hop[:2]) for hop in named]
        weights = {i: hop[2] for i, hop in zip(ids, hops, strict=True)}
        messages = [nexthop(i, *h[:2], self._protocol) for i, h in zip(ids, hops, strict=True)]
        return self._id(named), [*messages, nexthop_group(self._id(named), weights, self._protocol)]

    def collect(
        self, found: list[tuple[int, int]], routes: list[tuple[str, Route]]
    ) -> list[Request]:
        """Deletes what no route uses. `found` has the kernel's ids with their protocols."""
        mine = {i for i, by in found if by == self._protocol and 0 <= i - self._first < 2**16}
        groups = {r.hops for p, r in routes if len(r.hops) > 1 and version_of(p) == 4}
        keys = {*groups, *(hop[:2] for group in groups for hop in group)}
        self._in_kernel |= mine
        unused = set[int]()
        # A route from an earlier run may use any of them.
        if keys <= self._ids.keys() and (mine <= set(self._ids.values()) or not groups):
            self._ids = {key: self._ids[key] for key in keys}
            unused = self._in_kernel - set(self._ids.values())
        self._in_kernel -= unused
        self._taken = self._in_kernel | (dict(found).keys() - unused)
        return [nexthop_deletion(i) for i in sorted(unused)]
