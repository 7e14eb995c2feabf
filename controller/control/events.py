"""These types go in and out of the controller's door."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from controller.control.checkpoint import Checkpoint
from controller.control.jobs import Job, JobKind, Result
from controller.control.policy import Policy
from controller.network.model import Link, Network, Node
from controller.protocol.health import Health
from controller.protocol.inputs import Parse, Report
from controller.protocol.load import Load
from controller.protocol.payloads import Message
from controller.protocol.standing import Absence
from controller.protocol.status import ProblemKind, Status
from controller.routing.state import Routing


class Instant(NamedTuple):
    now: float
    """All timers use these monotonic seconds."""
    wall: float
    """Unix seconds give the age of a retained report, and the first epoch of a term."""


@dataclass(frozen=True)
class Connected:
    """The daemon has connected, with the will that `View` gave it."""


@dataclass(frozen=True)
class Disconnected:
    cause: str | None
    """It is None if the controller itself hung up. A failed attempt to connect has a cause too."""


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
    """The status shows this problem, or stops showing it if there is no text."""

    kind: ProblemKind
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
    """The controller can do without an optional subscription, should the broker refuse it."""


class Unsubscribe(NamedTuple):
    filters: list[str]


class Send(NamedTuple):
    """The message is published apart from the epochs, and nothing waits for it."""

    message: Message
    retain: bool = False


class HangUp(NamedTuple):
    """The daemon is to disconnect cleanly, so that no will is sent, and connect again."""


Request = Subscribe | Unsubscribe | Send | HangUp


@dataclass(slots=True)
class Output:
    messages: list[Message] = field(default_factory=list)
    """They are published in order, retained. No more come until `Delivered` or `Disconnected`."""
    requests: list[Request] = field(default_factory=list)
    """They go to the broker one after another, and must not delay the messages."""
    jobs: list[Job] = field(default_factory=list)
    """Each job must end in `Finished` or `Failed`."""
    parse: Parse | None = None
    """This message is too large to read without delaying a failure. It must end in `Parsed`."""
    checkpoint: Checkpoint | None = None
    """A checkpoint must end in `Saved`."""
    refused: list[tuple[str, str]] = field(default_factory=list)
    """Each message that was refused since the last poll has its reason and its cause here."""
    deadline: float = inf


class View(NamedTuple):
    """A view shows the controller's state to people and to monitoring."""

    identity: str
    role: str
    will: Message | None
    """The daemon registers this will when it next connects."""
    trouble: str | None
    """It says why the mesh may not have the present tables."""
    epoch: int
    status: Status | None
    """This is the status that was last published."""
    routing: Routing | None
    problems: dict[str, str]
    reasons: dict[str, str]
    """Each link that is down has its reason here."""
    nodes: Mapping[str, Node]
    """These have the latest names and positions, while the routing may have older ones."""
    load: Load | None = None
    links: Mapping[str, Link] = {}
    """These are all known links, drained ones too, with their latest rates and losses.

    Like `nodes` it changes with the controller, so whoever keeps it must copy it.
    """
    carried: Mapping[str, tuple[float | None, float | None]] = {}
    """Links that agents have counted lately have their Mbit/s from the source, and back."""
    missing: Mapping[str, Absence] = {}
    health: Health | None = None
    policy: Policy = Policy.model_construct()
