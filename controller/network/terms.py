"""The names and limits that the controller and the agent share. Rates are in Mbit/s."""

from typing import Literal
from unicodedata import normalize

ChannelName = int | str
Kind = Literal["wifi", "vpn", "wired", "unknown"]

INTERNET = "internet"
"""The node behind all gateways."""

NOMINAL_RATES = {"wifi": 24.0, "vpn": 50.0, "wired": 100.0}
"""A link whose rate is not known is taken to have that of its kind."""

# From 1 bit/s to 100 Tbit/s. Anything outside is a unit mistake, and would wreck the LP's scaling.
MIN_CAPACITY = 1e-6
MAX_RATE = 1e8
# Tables grow with the square of the nodes; see docs/evidence.md.
MAX_PLANNED_NODES = 2500
MAX_PLANNED_LINKS = 10_000


def composed(name: str) -> str:
    """The one spelling of an id. Some systems write ü as one character, and others as two."""
    return name if name.isascii() else normalize("NFC", name)
