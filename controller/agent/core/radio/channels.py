"""The name of a radio's channel in a neighbour report."""

from controller.network.spectrum import widened
from controller.network.terms import ChannelName


def channel_of(mhz: int, centre: int | None = None, width: int = 20) -> ChannelName:
    """The usual number on 2.4 and 5 GHz. Other bands reuse those numbers, so they get a name."""
    primary: ChannelName = f"{mhz}MHz"
    if mhz == 2484:
        primary = 14
    elif mhz in range(2412, 2473, 5):
        primary = (mhz - 2407) // 5
    elif mhz in range(5160, 5886, 5):
        primary = (mhz - 5000) // 5
    centre = centre if centre and abs(centre - mhz) < width / 2 else mhz
    return primary if width == 20 else widened(primary, centre - width // 2, centre + width // 2)
