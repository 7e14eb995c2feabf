"""Which links are on one channel.

Two radios that a link joins are on one channel, whether or not anyone has named it, and so are all
the radios in a chain of such links. A name also ties together chains that no link joins.
Channels that overlap stay apart, since 1 overlaps 3 and 3 overlaps 6, while 1 and 6 share nothing.
"""

from collections import Counter, deque
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from controller.network.model import Link
from controller.network.spectrum import primary_of, span_of
from controller.network.terms import ChannelName

Radio = tuple[str, str]
"""A node, and the name of its interface."""


class Channel(NamedTuple):
    name: ChannelName | None
    links: list[int]
    """By position in the network, in order."""
    spans: frozenset[tuple[int, int]]
    """These are the edges, in MHz, of each name that its links give."""

    def overlaps(self, other: "Channel") -> bool:
        return any(max(a[0], b[0]) < min(a[1], b[1]) for a in self.spans for b in other.spans)


class Clash(NamedTuple):
    """Two links that name different channels, and a radio on the chain that joins them."""

    first: int
    second: int
    radio: Radio


def _radios(link: Link) -> list[Radio]:
    ends = (link.source, link.source_radio), (link.target, link.target_radio)
    return [(node, radio) for node, radio in ends if radio is not None]


def channels_of(links: Sequence[Link]) -> list[Channel]:
    """Every link that is on the air, by channel.

    While a mesh moves to another channel, one chain reports two names. Both then count as one
    channel, which can only overstate the interference, under the name that most links give.
    """
    ties: list[list[Hashable]] = [
        [*_radios(link), *([] if link.channel is None else [link.channel])] for link in links
    ]
    tied: dict[Hashable, list[int]] = {}
    for i, keys in enumerate(ties):
        for key in keys:
            tied.setdefault(key, []).append(i)
    channels, seen = [], set[int]()
    for first, keys in enumerate(ties):
        if first in seen or not keys:
            continue
        members = [first]
        seen.add(first)
        for member in members:
            reached = {i for key in ties[member] for i in tied.pop(key, ())} - seen
            members += reached
            seen |= reached
        members.sort()
        names = Counter(links[i].channel for i in members if links[i].channel is not None)
        spans = frozenset(filter(None, map(span_of, filter(None, names))))
        channels.append(Channel(names.most_common(1)[0][0] if names else None, members, spans))
    return channels


def find_clash(links: Sequence[Link]) -> Clash | None:
    """Spreads each name along its chain, until two different ones meet. Widths may differ."""
    on_radio: dict[Radio, list[int]] = {}
    for i, link in enumerate(links):
        for radio in _radios(link):
            on_radio.setdefault(radio, []).append(i)
    named_by = {i: i for i, link in enumerate(links) if link.channel is not None}
    waiting = deque(named_by)
    while waiting:
        origin = named_by[current := waiting.popleft()]
        for radio in _radios(links[current]):
            for other in on_radio.pop(radio, ()):
                if other not in named_by:
                    named_by[other] = origin
                    waiting.append(other)
                elif primary_of(links[named_by[other]].channel) != primary_of(
                    links[origin].channel
                ):
                    first, second = sorted((origin, named_by[other]))
                    return Clash(first, second, radio)
    return None
