"""Channels from formats in which a contradiction must not cost the file."""

from collections import Counter
from dataclasses import replace

from controller.network.channels import channels_of, find_clash
from controller.network.model import Link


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
