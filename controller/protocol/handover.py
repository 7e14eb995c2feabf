"""What controllers tell each other: who is in charge, and what is down."""

from controller.formats.values import Flag, Key, Name, Number
from controller.protocol.payloads import Payload

NAMED = 20
"""How many of each list in the status have their names in the note."""


class Hello(Payload):
    controller: Name
    leading: Flag
    started: Number
    """The controller with the lower value is senior."""
    serial: int = 0

    @property
    def rank(self) -> tuple[bool, float, str]:
        return not self.leading, self.started, self.controller


class Yielded(Payload):
    """A leader that has met a senior one says this on the topic of the hellos."""

    yielded: Name
    epoch: int


class DownNote(Payload):
    """On `controller/down`. The first release wrote only the first three keys."""

    lineage: str
    epoch: int
    down: list[Key]
    serial: int = 0
    reasons: dict[str, str] = {}
    reports: list[tuple[str, str, float | None]] = []
    """Each `down` that stands: the link, the reporter, and the reporter's time."""
    offline: list[str] = []
    silent: dict[str, float | None] = {}
    """The nodes whose neighbour reports have stopped, with the time of the last."""
    unlisted: dict[str, tuple[str, ...]] | None = None
    """By link, the neighbour reports and snapshots that do without it."""
    overtaken: dict[str, str] = {}
    """By topic, the digest of a retained message that a later one has overtaken."""
    node_names: dict[str, str] = {}
    link_names: dict[str, str] = {}
    """By id, what people call the nodes and links that the status lists."""
