"""The gateways that take tunnels. A firewall may be in the way, so each is tried before use."""

from collections import Counter
from collections.abc import Mapping
from math import inf

from controller.agent.config import version_of
from controller.agent.core.gateways.marks import slot_for
from controller.agent.core.linkstate.statement import LEAVING, TUNNELS, Statement
from controller.agent.core.prefixes import span_of
from controller.agent.core.steering import Steering

MOST = 8
"""Each takes a table and a few rules, so a node uses no more than the nearest so many."""
GRACE, FORGET = 4.0, 60.0
"""A gateway that is cut off or mute keeps its hosts for the first time, and its slot for longer."""
LONGEST_SILENCE = 30.0
"""With no other gateway in reach, connections wait so long for theirs."""
MISSES = 6
"""A tunnel is given up after so many rounds of knocking in a row go unanswered."""
_PERIODS = {True: 30.0, None: 0.3, False: 5.0}


def ends_in(steering: Steering) -> dict[str, dict[int, str]]:
    """By node and IP version, this is an address that only that node has."""
    owners = Counter(prefix for own in steering.prefixes.values() for prefix in own)
    return {
        node: {
            version_of(prefix): prefix.partition("/")[0]
            for prefix in sorted(own, reverse=True)
            if owners[prefix] == 1 and not span_of(prefix).spare_bits
        }
        for node, own in steering.prefixes.items()
    }


class Gateway:
    def __init__(self, slot: int) -> None:
        self.slot, self.address, self.is_there = slot, "", True
        self.gone_at = inf
        """Since then it has been away while another gateway could have taken its place."""
        self.silent_at = inf
        """Since then it has been away, and its tunnel has not answered by the daemon's routes."""
        self.works: bool | None = None
        self.misses, self.knock_at = 0, -inf

    def knocked(self, is_answered: bool, now: float) -> None:
        if not self.is_there:
            self.silent_at, self.knock_at = (
                inf if is_answered else min(self.silent_at, now),
                now + 2,
            )
            return
        self.misses = 0 if is_answered else self.misses + 1
        self.works = is_answered or (self.works if self.misses < MISSES else False)
        self.knock_at = now + _PERIODS[None if self.works and not is_answered else self.works]


class Exits(dict[str, Gateway]):
    """The keys are the gateways' names. A gateway has itself among them, with no address."""

    def follow(
        self,
        steering: Steering,
        nodes: Mapping[str, Statement],
        ends: Mapping[str, Mapping[int, str]],
        versions: list[int],
        now: float,
    ) -> None:
        offering = (name for name in steering.ways if nodes.get(name, Statement()).flags & TUNNELS)
        found = dict.fromkeys({*steering.gateways, *self} & {steering.node}, "")
        for name in sorted(offering, key=steering.ways.__getitem__):
            theirs = ends.get(name, {})
            if address := next((theirs[v] for v in versions if v in theirs), None):
                found[name] = address
        for name, each in list(self.items()):
            each.knock_at = now if each.is_there != (name in found) else each.knock_at
            each.is_there = name in found
            each.silent_at = inf if each.is_there else each.silent_at
            is_replaced = not each.is_there and steering.gateways - {name}
            each.gone_at = min(each.gone_at, now) if is_replaced else inf
            is_leaving = nodes.get(name, Statement()).flags & LEAVING and name != steering.node
            if is_leaving or now >= min(each.gone_at + FORGET, each.silent_at + LONGEST_SILENCE):
                del self[name]
        for name, address in found.items():
            if name not in self and len(self) < MOST:
                self[name] = Gateway(slot_for(name, [each.slot for each in self.values()]))
                self[name].works = None if address else True
            if name in self and address != self[name].address:
                self[name].address, self[name].knock_at = address, now
