"""One event, however many links and nodes it took with it."""

from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["link", "node", "mesh", "drain", "pause"]
Subject = tuple[Kind, str]
Ending = Literal["over", "retired", "forgotten", "unseen"]
"""A `forgotten` link left the map while it was down. An `unseen` end came with nobody watching."""


@dataclass(eq=False)
class Outage:
    number: int
    kind: Kind
    id: str
    start: float
    cause: str
    planned: bool = False
    found: bool = False
    """It was found as a controller began to watch, so it may have begun earlier."""
    end: float | None = None
    ending: Ending | None = None
    unwatched: float = 0.0
    """No controller watched for so many of its seconds."""
    blackout: bool = False
    link: str | None = None
    """This link is charged with it. A node that hangs on one link cannot be told from that link."""
    flaps: int = 1
    lost: set[str] = field(default_factory=set)
    """These nodes lost service at some time during it."""
    lost_count: int = 0
    """A long list is stored cut short, so this may exceed its length."""
    node_seconds: float = 0.0
    undelivered: float = 0.0
    """This is the most Mbit/s that had no path because of it."""
    megabits: float = 0.0
    covers: set[Subject] = field(default_factory=set)
    """These faults are part of it, and so are no events of their own."""

    @property
    def subject(self) -> Subject:
        return self.kind, self.id

    @property
    def is_harmless(self) -> bool:
        return not (self.lost_count or self.undelivered)
