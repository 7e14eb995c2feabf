"""What must outlive any one controller is retained in this note, and saved with the state."""

from typing import NamedTuple

from controller.protocol.payloads import Payload
from controller.protocol.status import LinkEnds


class Label(NamedTuple):
    name: str | None = None
    latitude: float | None = None
    longitude: float | None = None


class Absence(NamedTuple):
    """A node is missing. The topology may have forgotten it, so this has all that is shown."""

    since: float
    """Unix seconds."""
    cause: str
    label: Label = Label()
    neighbours: tuple[str, ...] = ()
    is_gateway: bool = False


class Drain(NamedTuple):
    is_link: bool
    is_forced: bool
    since: float
    ends: LinkEnds | None = None


class Standing(Payload):
    serial: int = 0
    """Of two notes, the one with the higher serial is the later."""
    paused_since: float | None = None
    drains: dict[str, Drain] = {}
    labels: dict[str, Label] = {}
    missing: dict[str, Absence] = {}
    retired: list[str] = []
