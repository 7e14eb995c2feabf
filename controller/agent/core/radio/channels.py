"""The name of a frequency in a neighbour report."""


def channel_of(mhz: int) -> int | str:
    """The usual number on 2.4 and 5 GHz. Other bands reuse those numbers, so they get a name."""
    if mhz == 2484:
        return 14
    if mhz in range(2412, 2473, 5):
        return (mhz - 2407) // 5
    if mhz in range(5160, 5886, 5):
        return (mhz - 5000) // 5
    return f"{mhz}MHz"
