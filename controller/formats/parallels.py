"""Which entries are one link, in formats that give links neither ids nor interfaces.

An entry in the opposite direction is the same link. Another entry in the same direction is a
parallel link, unless it only repeats the first.
"""

from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from controller.formats.sightings import Sighting, digest


class Entry(NamedTuple):
    """An element of a format's list of links, with the addresses that it has for ends."""

    forward: Sighting
    backward: Sighting | None = None
    """If the same element also tells of the other direction."""
    interface: str = ""


class _Placed(NamedTuple):
    entry: Entry
    is_turned: bool
    """Whether it starts at the node that is second in alphabetical order."""
    aliases: tuple[str, str]
    """In the order of the nodes. Empty for an end that is given by the node's id."""

    @property
    def traits(self) -> Hashable:
        """All that could tell two links apart, and does not waver as a quality does."""
        seen = self.entry.forward
        air = seen.air.reversed() if self.is_turned else seen.air
        return self.aliases, self.entry.interface, seen.kind, seen.rate, air[:3]


def lists_both_ways(ends: Iterable[tuple[str, str]]) -> bool:
    """Whether over two thirds of the entries have an opposite, as in a list of directions."""
    count = Counter(ends)
    return 3 * sum(min(n, count[b, a]) for (a, b), n in count.items()) > 2 * count.total()


def mirrored_notes(ends: Iterable[tuple[str, str]]) -> list[str]:
    """On two-way links that may have been meant as the directions of one."""
    listed = dict.fromkeys(ends)
    return [
        f"Took {a}-{b} and {b}-{a} as two parallel links: each entry goes both ways."
        for a, b in listed
        if a < b and (b, a) in listed
    ][:3]


def told_apart(
    entries: Iterable[Entry], resolve: Callable[[str], str], has_echoes: bool = False
) -> Iterator[Sighting]:
    """Their sightings, with a name for each link between two nodes but the first.

    `has_echoes` is for olsrd, which lists its own links by their interfaces' addresses, and each
    neighbour once more by its main address.
    """
    groups: dict[tuple[str, str, bool], list[_Placed]] = {}
    for entry in entries:
        seen = entry.forward
        if seen.name or seen.source_port or seen.target_port:
            yield from filter(None, (seen, entry.backward))
            continue
        ends = [(resolve(address), address) for address in (seen.source, seen.target)]
        is_turned = not seen.directed and ends[0][0] > ends[1][0]
        (a, at_a), (b, at_b) = ends[::-1] if is_turned else ends
        placed = _Placed(entry, is_turned, ("" if at_a == a else at_a, "" if at_b == b else at_b))
        groups.setdefault((a, b, seen.directed), []).append(placed)
    for (a, b, _), group in groups.items():
        links = _links(group, has_echoes) if len(group) > 1 else [group]
        for suffix, link in zip(_suffixes(links), links, strict=True):
            for placed in link:
                for seen in filter(None, (placed.entry.forward, placed.entry.backward)):
                    yield replace(seen, name=f"{a}-{b}{suffix}") if suffix else seen


def _links(group: list[_Placed], has_echoes: bool) -> list[list[_Placed]]:
    alike: dict[Hashable, list[_Placed]] = {}
    for placed in group:
        marks = placed.aliases if has_echoes else (placed.traits, placed.entry.forward.quality)
        alike.setdefault((placed.is_turned, marks), []).append(placed)
    live = {(k[0].is_turned, k[0].traits) for k in alike.values() if k[0].entry.forward.quality}
    # A dead entry that nothing tells from a live one is that link's past.
    listed = [
        k
        for k in alike.values()
        if k[0].entry.forward.quality or (k[0].is_turned, k[0].traits) not in live
    ]
    links = _with_opposites(listed)
    if has_echoes and any(_is_mutual(link) and any(link[0].aliases) for link in links):
        links = [link for link in links if _is_mutual(link) or any(link[0].aliases)]
    return sorted(links, key=lambda link: (link[0].aliases, link[0].entry.interface))


def _is_mutual(link: list[_Placed]) -> bool:
    return link[0].is_turned != link[-1].is_turned


_MATCHES: tuple[Callable[[_Placed], Hashable], ...] = (
    lambda placed: placed.traits,
    lambda placed: placed.aliases,
    # A router may go by its id in its own entries, and by an interface in its neighbour's.
    lambda placed: placed.aliases[placed.is_turned] and id(placed),
)


def _with_opposites(links: list[list[_Placed]]) -> list[list[_Placed]]:
    """Joins directions, the most alike first."""
    for mark in _MATCHES:
        waiting: dict[tuple[bool, Hashable], deque[list[_Placed]]] = {}
        for link in links:
            if _is_mutual(link):
                continue
            if opposites := waiting.get((not link[0].is_turned, mark(link[0]))):
                opposites.popleft().extend(link)
                link.clear()
            else:
                waiting.setdefault((link[0].is_turned, mark(link[0])), deque()).append(link)
        links = [link for link in links if link]
    return links


def _suffixes(links: list[list[_Placed]]) -> Iterator[str]:
    """From a link's addresses if they differ from the last one's, else from its position."""
    yield ""
    for i in range(1, len(links)):
        aliases = links[i][0].aliases
        yield f"-{i + 1}" if aliases == links[i - 1][0].aliases else f".{digest(aliases)}"
