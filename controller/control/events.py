"""What goes in and out of the controller's door."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from controller.control.checkpoint import Checkpoint
from controller.control.jobs import Job, JobKind, Result
from controller.control.policy import Policy
from controller.network.model import Network, Node
from controller.protocol.inputs import Parse, Report
from controller.protocol.payloads import Message
from controller.protocol.status import Status
from controller.routing.state import Routing


class Instant(NamedTuple):
    now: float
    """Monotonic seconds, which all timers use."""
    wall: float
    """Unix seconds, for the age of a retained report and for the first epoch of a term."""


@dataclass(frozen=True)
class Connected:
    """With the will that `View` had."""


@dataclass(frozen=True)
class Disconnected:
    cause: str | None
    """None if the controller itself hung up. An attempt to connect that fails counts too."""


@dataclass(frozen=True, slots=True)
class Received:
    topic: str
    payload: bytes
    retained: bool


@dataclass(frozen=True)
class Delivered:
    """The broker has acknowledged the last messages."""


@dataclass(frozen=True)
class Parsed:
    outcome: Report | Exception


@dataclass(frozen=True)
class Finished:
    kind: JobKind
    result: Result


@dataclass(frozen=True)
class Failed:
    kind: JobKind
    cause: str


@dataclass(frozen=True)
class Saved:
    error: str | None


@dataclass(frozen=True)
class Reloaded:
    policy: Policy
    network: Network | None
    keepalive: float = 15.0


@dataclass(frozen=True)
class Problem:
    """Something for the status to show, or with no text, to stop showing."""

    kind: str
    text: str | None


@dataclass(frozen=True)
class Leaving:
    """The daemon is about to hang up. The next poll has the last messages."""


Event = (
    Connected
    | Disconnected
    | Received
    | Delivered
    | Parsed
    | Finished
    | Failed
    | Saved
    | Reloaded
    | Problem
    | Leaving
)


class Subscribe(NamedTuple):
    filters: list[str]
    qos: int = 1
    optional: bool = False
    """Whether the controller can do without it, should the broker refuse."""


class Unsubscribe(NamedTuple):
    filters: list[str]


class Send(NamedTuple):
    """Not retained."""

    message: Message


class HangUp(NamedTuple):
    """Disconnect cleanly, so that no will is sent, and connect again."""


Request = Subscribe | Unsubscribe | Send | HangUp


@dataclass(slots=True)
class Output:
    messages: list[Message] = field(default_factory=list)
    """To publish in order, retained. There are no more until `Delivered` or `Disconnected`."""
    requests: list[Request] = field(default_factory=list)
    """For the broker, one after another, and without holding up the messages."""
    jobs: list[Job] = field(default_factory=list)
    """Each must end in `Finished` or `Failed`."""
    parse: Parse | None = None
    """A message that is too large to read without delaying a failure. It must end in `Parsed`."""
    checkpoint: Checkpoint | None = None
    """It must end in `Saved`."""
    refused: list[tuple[str, str]] = field(default_factory=list)
    """The reason and the cause for each message that has been refused since the last poll."""
    deadline: float = inf


class View(NamedTuple):
    """The controller's state, for people and for monitoring."""

    identity: str
    role: str
    will: Message | None
    """For the next connection."""
    trouble: str | None
    """Why the mesh may not have the present tables."""
    epoch: int
    status: Status | None
    """As last published."""
    routing: Routing | None
    problems: dict[str, str]
    reasons: dict[str, str]
    """For each link that is down, why."""
    nodes: Mapping[str, Node]
    """By id, with the latest names and positions. The routing may have older ones."""
