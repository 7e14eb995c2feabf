"""A planned change goes out in stages, between which no mix of old and new entries can loop.

For each destination, a node switches only after all its new next hops have, and a node whose entry
stays the same counts as switched once they have (compare RFC 6976). A packet then follows old
entries until it meets a node that has switched, and new ones from there on.

A node with no entry forwards by its routing daemon, which may lead anywhere, so no entry may ever
point at such a node. Entries are therefore withdrawn last, and from the outside in.
"""

from collections.abc import Callable, Iterable, Mapping
from math import inf

import structlog

from controller.control.tables import NamedRoute, TableEncoder, mixed_body
from controller.protocol.reports import Applied
from controller.routing.state import Routing

log = structlog.get_logger()

Tables = dict[str, dict[str, NamedRoute]]
"""Routes are keyed by node, and then by destination."""
Stage = dict[str, dict[str, NamedRoute | None]]
"""A stage has only the entries that change, and None withdraws one."""


def named_tables(routing: Routing | None) -> Tables:
    return TableEncoder(routing.graph).named(routing.rows) if routing else {}


class Rollout:
    def __init__(self, tables: Tables, target: Routing) -> None:
        self.target, self._encoder = target, TableEncoder(target.graph)
        self.tables = dict(tables)
        """These are the tables as the latest stage has left them."""
        self._final = self._encoder.named(target.rows)
        self._stages = stages_between(tables, self._final)

    def next_stage(self) -> Stage | None:
        """The result is None if only the last stage is left."""
        if len(self._stages) < 2:
            return None
        for node, entries in (stage := self._stages.pop(0)).items():
            table = self.tables.get(node, {}) | entries
            self.tables[node] = {target: route for target, route in table.items() if route}
        return stage

    def body(self, node: str) -> str:
        if (table := self.tables.get(node, {})) != self._final.get(node):
            return mixed_body(table)
        # A final table is spelt as the last stage would spell it, so that it is not sent again.
        return self._encoder.body(self.target.rows[self.target.graph.node_index[node]])


def stages_between(old: Tables, new: Tables) -> list[Stage]:
    changed: dict[str, set[str]] = {}
    for node in {**old, **new}:
        before, after = old.get(node, {}), new.get(node, {})
        if before != after:
            for target in {**before, **after}:
                if before.get(target) != after.get(target):
                    changed.setdefault(target, set()).add(node)
    stages: list[Stage] = []
    for target, nodes in changed.items():
        for node, level in sorted(_levels(old, new, target, nodes).items()):
            stages += [{} for _ in range(level - len(stages))]
            stages[level - 1].setdefault(node, {})[target] = new.get(node, {}).get(target)
    return stages


def _levels(old: Tables, new: Tables, target: str, changed: set[str]) -> dict[str, int]:
    def next_hops(tables: Tables, node: str) -> list[str]:
        route = tables.get(node, {}).get(target)
        return [arc.head for arc in route.arcs] if route else []

    dropping = {node for node in changed if not next_hops(new, node)}
    levels = _depths(changed - dropping, lambda node: next_hops(new, node))
    senders: dict[str, list[str]] = {}
    for node in dropping:
        for hop in next_hops(old, node):
            senders.setdefault(hop, []).append(node)
    last = max(levels.values(), default=0)
    drops = _depths(dropping, lambda node: senders.get(node, []))
    return levels | {node: last + level for node, level in drops.items()}


def _depths(counted: set[str], after: Callable[[str], list[str]]) -> dict[str, int]:
    """A node's depth is the most counted nodes on a path from it. Paths are too long to recurse."""
    depths: dict[str, int] = {}
    waiting = list(counted)
    while waiting:
        following = after(node := waiting[-1])
        if unknown := [each for each in following if each not in depths]:
            waiting += unknown
        else:
            deepest = max([depths[each] for each in following], default=0)
            depths[node] = deepest + 1 if node in counted else deepest
            waiting.pop()
    return {node: depths[node] for node in counted}


class Acknowledgements:
    """Nodes acknowledge each table. One that is late is not waited for again until it does."""

    def __init__(self, applied: Mapping[str, Applied]) -> None:
        self._applied = applied
        self._owed: dict[str, int] = {}
        self.late: set[str] = set()
        self.deadline = inf

    @property
    def are_given(self) -> bool:
        return bool(self._applied)

    @property
    def none_has_a_table(self) -> bool:
        return not any(each.epoch for each in self._applied.values())

    def expect(self, nodes: Iterable[str], epoch: int, until: float) -> None:
        if owed := {node: epoch for node in nodes if node in self._applied}:
            self._owed |= owed
            self.deadline = until

    def clear(self) -> None:
        self._owed, self.late, self.deadline = {}, set(), inf

    def excuse(self, nodes: Iterable[str]) -> None:
        for node in nodes:
            self._owed.pop(node, None)

    def are_awaited(self, now: float) -> bool:
        if not self._owed and not self.late and self.deadline == inf:
            return False
        applied = self._applied
        self._owed = {n: k for n, k in self._owed.items() if n in applied and applied[n].epoch < k}
        self.late &= self._owed.keys()
        if now >= self.deadline and (late := self._owed.keys() - self.late):
            log.warning("no_acknowledgement", nodes=sorted(late)[:20], action="going on without")
            self.late |= late
        if is_done := self._owed.keys() <= self.late:
            self.deadline = inf
        return not is_done
