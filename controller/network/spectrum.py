"""The frequencies that a channel's name stands for.

A Wi-Fi channel's number, or a name such as `5955MHz`, is 20 MHz wide. Any other width is part of
the name, as in `36/5170-5250MHz`, so whatever carries or stores a channel also has its width.
"""

import re

from controller.network.terms import ChannelName

_WIDE = re.compile(r"(.+)/([0-9]{3,6})-([0-9]{3,6}) ?MHz", re.IGNORECASE)
_NARROW = re.compile(r"([0-9]{3,6}) ?MHz", re.IGNORECASE)


def widened(primary: ChannelName, low: int, high: int) -> str:
    return f"{primary}/{low}-{high}MHz"


def primary_of(name: ChannelName | None) -> ChannelName | None:
    if not (match := _WIDE.fullmatch(str(name))):
        return name
    return int(match[1]) if match[1].isdecimal() else match[1]


def span_of(name: ChannelName) -> tuple[int, int] | None:
    """Its edges in MHz, unless the name is only a label."""
    if isinstance(name, int):
        centre = 2484 if name == 14 else 2407 + 5 * name if name < 14 else 5000 + 5 * name
        return (centre - 10, centre + 10) if name <= 14 or 32 <= name <= 177 else None
    if match := _WIDE.fullmatch(name):
        return int(match[2]), int(match[3])
    match = _NARROW.fullmatch(name)
    return (int(match[1]) - 10, int(match[1]) + 10) if match else None
