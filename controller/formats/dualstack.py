"""One name for each router that OLSRv2 lists once for IPv4 and once for IPv6.

It states a router's other id only for itself and its neighbours. Further off, two routers are
taken as one if they alone have the same place among the routers that are already joined.
"""

from collections.abc import Hashable, Iterable, Mapping

MAX_HOPS = 255
"""OLSRv2's messages go no further."""

Neighbours = Mapping[str, Mapping[str, float | None]]
"""By router, the cost to each of its neighbours."""


def twins_of(
    neighbours: Neighbours, stated: Iterable[tuple[str, str]]
) -> tuple[dict[str, str], list[str]]:
    """For each joined router, its id in the other family. And notes on what was inferred."""
    twins = {a: b for pair in stated for a, b in (pair, pair[::-1])}
    known, fresh, frontier = len(twins), set(twins), set[str]()
    if not any(a in neighbours and b in neighbours for a, b in twins.items()):
        return twins, []
    for _ in range(MAX_HOPS):
        frontier = frontier.union(*(neighbours.get(name, ()) for name in fresh)) - twins.keys()
        found = _alone_in_place(frontier, neighbours, twins, by_cost=False)
        found = found or _alone_in_place(frontier, neighbours, twins, by_cost=True)
        if not found:
            break
        twins, fresh = twins | found, set(found)
    notes = []
    if joined := (len(twins) - known) // 2:
        notes.append(
            f"Took routers with the same neighbours in IPv4 and in IPv6 as one each: {joined}."
        )
    single = sorted(neighbours.keys() - twins.keys())
    if len(set(map(_is_ipv6, single))) == 2:
        notes.append(
            f"Kept routers apart that may be listed for both IPv4 and IPv6, such as {single[0]!r}, "
            f"because their links do not show which are the same: {len(single)}."
        )
    return twins, notes


def _is_ipv6(router: str) -> bool:
    return ":" in router


def _alone_in_place(
    routers: set[str], neighbours: Neighbours, twins: Mapping[str, str], by_cost: bool
) -> dict[str, str]:
    places: dict[Hashable, list[str]] = {}
    for router in routers:
        joined = frozenset(
            (min(other, twins[other]), cost if by_cost else None)
            for other, cost in neighbours[router].items()
            if other in twins
        )
        places.setdefault((joined, len(neighbours[router])), []).append(router)
    pairs = (p for p in places.values() if len(p) == 2 and _is_ipv6(p[0]) != _is_ipv6(p[1]))
    return {a: b for pair in pairs for a, b in (pair, pair[::-1])}
