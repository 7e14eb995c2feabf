"""Channels from formats in which a contradiction must not cost the file."""

import re
from collections import Counter
from dataclasses import replace

from controller.formats.values import shown, to_number
from controller.network.channels import channels_of, find_clash
from controller.network.model import Link
from controller.network.spectrum import span_of
from controller.network.terms import ChannelName

_BANDS = {"2", "3", "5", "6", "11", "60", "70", "80"}
"""These are channels' numbers, but in GHz they are also bands that links are known by."""


def are_channel_numbers(cells: list[str]) -> bool:
    """Whether what is called a frequency, with no unit, can only be Wi-Fi's channel numbers."""
    given = {cell.removesuffix(".0") for cell in cells if cell}
    are_channels = all(re.fullmatch("[0-9]{1,3}", cell) and span_of(int(cell)) for cell in given)
    return are_channels and not given <= _BANDS


def channel_at(frequency: str) -> ChannelName:
    """From MHz or GHz. Links that give only a band, such as 5.8 GHz, count as on one channel."""
    figure = re.sub(r"\s*[MG]Hz$", "", frequency, flags=re.IGNORECASE)
    # Whether 5,180 is MHz with a separator or GHz with a decimal comma, it is the same frequency.
    if not (number := to_number(figure.replace(",", "."))) > 0:
        raise ValueError(f"must be a frequency above 0, not {shown(frequency)}")
    megahertz = round(number if number >= 100 else 1000 * number)
    if number < 100 and megahertz % 100 == 0 and len(figure) < 5:
        return f"{number:g}GHz"
    span = megahertz - 10, megahertz + 10
    return next((k for k in range(1, 178) if span_of(k) == span), f"{megahertz}MHz")


def with_one_channel_a_chain(links: tuple[Link, ...]) -> tuple[tuple[Link, ...], list[str]]:
    """Where links that share radios name several channels, the commonest stays. And a note."""
    if not find_clash(links):
        return links, []
    overruled = set()
    for chain in channels_of([replace(link, channel=None) for link in links]):
        named = {i: links[i].channel for i in chain.links if links[i].channel is not None}
        for commonest, _ in Counter(named.values()).most_common(1):
            overruled |= {i for i, channel in named.items() if channel != commonest}
    first = links[min(overruled)]
    note = (
        "Left out channels that differ from those of other links on the same radios, such as "
        f"{first.channel!r} of {first.id!r}: {len(overruled)}."
    )
    tuned = (replace(k, channel=None) if i in overruled else k for i, k in enumerate(links))
    return tuple(tuned), [note]
