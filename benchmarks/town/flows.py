"""The best that any routing could do. Nothing here comes from wr3, or from its solver."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import combinations, pairwise
from math import inf

_SOURCE, _SINK = "<source>", "<sink>"


def _tree(root: str, room: Mapping[tuple[str, str], float]) -> dict[str, list[str]]:
    """A shortest path to each node that arcs with room lead to."""
    paths, queue = {root: [root]}, [root]
    for node in queue:
        for (tail, head), left in room.items():
            if tail == node and left > 1e-9 and head not in paths:
                paths[head] = [*paths[node], head]
                queue.append(head)
    return paths


def _arcs(links: Iterable[str], rate: float) -> dict[tuple[str, str], float]:
    ends = [link.split("-") for link in links]
    return {arc: rate for a, b in ends for arc in ((a, b), (b, a))}


def hops_from(node: str, links: Iterable[str]) -> dict[str, int]:
    return {other: len(path) - 1 for other, path in _tree(node, _arcs(links, 1)).items()}


def max_flow(
    links: Iterable[str], rate: float, uplinks: Mapping[str, float], lans: Iterable[str]
) -> float:
    """From the internet to these LANs together, by Edmonds and Karp's method."""
    room = defaultdict(float, _arcs(links, rate))
    room |= {(_SOURCE, gateway): down for gateway, down in uplinks.items()}
    room |= {(lan, _SINK): inf for lan in lans}
    total = 0.0
    while path := _tree(_SOURCE, room).get(_SINK):
        arcs = list(pairwise(path))
        total += (more := min(room[arc] for arc in arcs))
        for tail, head in arcs:
            room[tail, head] -= more
            room[head, tail] += more
    return total


def fair_shares(
    links: Collection[str], rate: float, uplinks: Mapping[str, float], lans: Collection[str]
) -> dict[str, float]:
    """The max-min fair rates.

    With one source, rates can be had together if no group of LANs exceeds its own max flow. So the
    group that has the least for each member gets that, and the others share what is then left.
    """
    shares: dict[str, float] = {}

    def each_gets(group: tuple[str, ...]) -> float:
        together = max_flow(links, rate, uplinks, [*shares, *group])
        return (together - sum(shares.values())) / len(group)

    while rest := [lan for lan in lans if lan not in shares]:
        groups = (k for size in range(1, len(rest) + 1) for k in combinations(rest, size))
        poorest = min(groups, key=each_gets)
        shares |= dict.fromkeys(poorest, each_gets(poorest))
    return shares


def jain(rates: Mapping[str, float], fair: Mapping[str, float]) -> float:
    """Jain's index of each LAN's rate over its fair share. It is 0 if nothing arrived."""
    parts = [rates[lan] / share for lan, share in fair.items()]
    return sum(parts) ** 2 / (len(parts) * sum(k * k for k in parts)) if any(parts) else 0.0
