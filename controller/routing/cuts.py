"""Which failures split a network.

A set of links splits the network if some node can no longer reach a node that it could reach
before. That is so exactly when one of the dead arcs has no way left from its tail to its head.
"""

from collections.abc import Container, Iterator
from functools import cached_property
from itertools import combinations

from controller.network.graph import Graph, LinkSet
from controller.routing.rescue import Remains


def has_way_round(graph: Graph, arc: int, down: Container[int]) -> bool:
    """Searches from both ends, so that a bridge costs only as much as its smaller side."""
    links, transit, own = graph.links, graph.transit, graph.links[arc]
    # In a dense cluster even the first step of a search is long, and some triangle is whole.
    for step in graph.leaving[graph.tails[arc]]:
        onward = graph.arc_between.get((graph.heads[step], graph.heads[arc]))
        if onward is None or links[step] in down or links[onward] in down:
            continue
        if transit[graph.heads[step]]:
            return True
    near = ({graph.tails[arc]}, [graph.tails[arc]], graph.leaving, graph.heads)
    far = ({graph.heads[arc]}, [graph.heads[arc]], graph.entering, graph.tails)
    while near[1] and far[1]:
        if len(near[0]) > len(far[0]):
            near, far = far, near
        seen, frontier, steps, ends = near
        for step in steps[frontier.pop(0)]:
            there = ends[step]
            if there in seen or links[step] == own or links[step] in down:
                continue
            if there in far[0]:
                return True
            if transit[there]:
                seen.add(there)
                frontier.append(there)
    return False


def is_protected(graph: Graph, link: int, down: Container[int]) -> bool:
    return all(has_way_round(graph, arc, down) for arc in graph.link_arcs[link])


class Cuts:
    """The failures that can happen to a network from which the links `down` are already gone."""

    def __init__(self, graph: Graph, down: LinkSet) -> None:
        self.graph, self.down = graph, down
        self._splits: dict[LinkSet, bool] = {}
        self._spared: dict[int, LinkSet] = {}

    def splits(self, links: LinkSet) -> bool:
        if links not in self._splits:
            gone = self.down | links
            self._splits[links] = not all(is_protected(self.graph, link, gone) for link in links)
        return self._splits[links]

    @cached_property
    def failures(self) -> list[LinkSet]:
        """Each live link, then what is left of each risk."""
        links = (frozenset({link}) for link in range(len(self.graph.link_ids)))
        left = (failure - self.down for failure in (*links, *self.graph.risks.values()))
        return [failure for failure in dict.fromkeys(left) if failure]

    @cached_property
    def survivable(self) -> list[LinkSet]:
        return [failure for failure in self.failures if not self.splits(failure)]

    @cached_property
    def unprotected(self) -> LinkSet:
        alone = (failure for failure in self.failures if len(failure) == 1)
        return frozenset(link for failure in alone if self.splits(failure) for link in failure)

    @cached_property
    def deaths(self) -> list[LinkSet]:
        """By node, the links that are lost when it dies."""
        graph = self.graph
        arcs = zip(graph.leaving, graph.entering, strict=True)
        return [frozenset(graph.links[arc] for arc in out + into) - self.down for out, into in arcs]

    @cached_property
    def backups(self) -> LinkSet:
        return frozenset(i for i, k in enumerate(self.graph.network.links) if k.backup) - self.down

    def idle_backups(self, failed: LinkSet) -> LinkSet:
        """The backup links that other links can still stand in for after these failures."""
        gone = self.down | failed | self.backups
        return frozenset(link for link in self.backups if is_protected(self.graph, link, gone))

    def spared_by(self, link: int) -> LinkSet:
        """The backup links that this link's detour has no need of, even if its risks strike."""
        if self.backups and link not in self._spared:
            failed = frozenset({link}).union(*(k for k in self.graph.risks.values() if link in k))
            needs_none = is_protected(self.graph, link, self.down | failed | self.backups)
            self._spared[link] = self.backups if needs_none else self.idle_backups(failed)
        return self._spared.get(link, frozenset())

    def cuts_others_off(self, node: int) -> bool:
        """Whether some other node cannot reach a third without this one."""
        graph = self.graph
        senders = {graph.tails[a] for a in graph.entering[node] if graph.links[a] not in self.down}
        receivers = {graph.heads[a] for a in graph.leaving[node] if graph.links[a] not in self.down}
        if not graph.transit[node] or len(senders | receivers) < 2:
            return False
        remains = Remains(graph, self.down | self.deaths[node])
        return any(not senders.isdisjoint(remains.cut_off_from(other)) for other in receivers)


def count_failures(graph: Graph, links: LinkSet, gone: LinkSet = frozenset()) -> int:
    """How many failures it takes to bring down `links`: a risk that is wholly down is one."""
    risks = [risk - gone for risk in graph.risks.values()]
    risks = sorted((r for r in risks if len(r) > 1 and r <= links), key=len, reverse=True)
    return min(len(chosen) + len(links.difference(*chosen)) for chosen in _covers(risks))


def _covers(risks: list[LinkSet]) -> Iterator[tuple[LinkSet, ...]]:
    # Past a handful of risks every budget is spent, and an estimate from above does no harm.
    if len(risks) > 8:
        yield from (tuple(risks[:count]) for count in range(len(risks) + 1))
    else:
        for count in range(len(risks) + 1):
            yield from combinations(risks, count)
