"""Which links compete for the same airtime, under `sharing = "channel"`.

A link competes with every link on its channel, or on one that overlaps it, that has an end within
two hops of one of its own ends. Hops stand for distance, so they are counted over radio links of
any channel, up or down. `docs/evidence.md` has the measurements behind this rule.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from controller.network.channels import Channel, channels_of
from controller.network.model import Link, Network

HOPS = 2


class Domain(NamedTuple):
    """The links whose airtime adds up at one place."""

    name: str
    centre: int
    links: list[int]


def uncounted_interference(network: Network) -> str | None:
    """A warning, unless the network's bound counts interference, with the way to make it."""
    has_radios, counts = network.has_radios, network.sharing == "channel"
    if has_radios and counts:
        return None
    place = "the network file" if network.states_sharing else "the config"
    steps = [] if has_radios else ["name each wireless link's radios"]
    steps += [] if counts else [f'set sharing = "channel" in {place}']
    return (
        "Radio interference is not counted, so Wi-Fi may carry far less than the bound suggests. "
        f"To count it, {' and '.join(steps)}."
    )


def contention_domains(links: Sequence[Link]) -> list[Domain]:
    """One for each link on the air, less those that lie wholly inside another.

    Such a domain can never be the fuller of the two, and in a dense cluster nearly all are so.
    """
    channels = channels_of(links)
    nearby = _nearby([(i, links[i]) for channel in channels for i in channel.links])
    tuned = [channel for channel in channels if channel.spans]
    domains: list[Domain] = []
    for channel in channels:
        overlapping = filter(channel.overlaps, tuned if channel.spans else ())
        audible = sum(1 << i for i in {i for each in (channel, *overlapping) for i in each.links})
        domains += _domains(links, channel, audible, nearby)
    return domains


def _nearby(on_air: list[tuple[int, Link]]) -> dict[str, int]:
    """By node, a bit for each link that has an end within `HOPS` of it."""
    nearby = defaultdict[str, int](int)
    for i, link in on_air:
        nearby[link.source] |= 1 << i
        nearby[link.target] |= 1 << i
    for _ in range(HOPS):
        closer = dict(nearby)
        for _, link in on_air:
            nearby[link.source] |= closer[link.target]
            nearby[link.target] |= closer[link.source]
    return nearby


def _domains(
    links: Sequence[Link], channel: Channel, audible: int, nearby: dict[str, int]
) -> Iterator[Domain]:
    def rivals(i: int) -> int:
        return (nearby[links[i].source] | nearby[links[i].target]) & audible

    kept: dict[int, int] = {}
    centres = 0
    for i in sorted(channel.links, key=lambda i: -rivals(i).bit_count()):
        own = rivals(i)
        # Competing is mutual, so a domain that holds this one is centred on a link inside it.
        if not any(own & kept[centre] == own for centre in _positions(own & centres)):
            kept[i] = own
            centres |= 1 << i
    name = "channel" if channel.name is None else f"channel {channel.name}"
    for i in sorted(kept):
        yield Domain(f"{name} around {links[i].id}", i, _positions(kept[i]))


def _positions(bits: int) -> list[int]:
    octets = np.frombuffer(bits.to_bytes((bits.bit_length() + 7) // 8, "little"), dtype=np.uint8)
    return list(np.flatnonzero(np.unpackbits(octets, bitorder="little")).tolist())
