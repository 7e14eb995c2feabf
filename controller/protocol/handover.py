"""Controllers tell each other who is in charge, and what is down."""

from controller.formats.values import Flag, Key, Name, Number
from controller.protocol.payloads import Payload

NAMED = 20
"""This many of each list in the status have their names in the note."""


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
    """The note is retained on `controller/down`. The first release wrote only three of its keys."""

    lineage: str
    epoch: int
    down: list[Key]
    serial: int = 0
    reasons: dict[str, str] = {}
    reports: list[tuple[str, str, float | None]] = []
    """Each `down` that stands is given by its link, its reporter, and the reporter's time."""
    offline: list[str] = []
    silent: dict[str, float | None] = {}
    """These nodes have stopped sending neighbour reports. Each has the time of its last."""
    unlisted: dict[str, tuple[str, ...]] | None = None
    """Each link has here the neighbour reports and snapshots that left it out."""
    overtaken: dict[str, str] = {}
    """Each topic has here the digest of a retained message that a later one has overtaken."""
    node_names: dict[str, str] = {}
    link_names: dict[str, str] = {}
    """These say, by id, what people call the nodes and links that the status lists."""
