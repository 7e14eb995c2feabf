"""A node reports on itself, its links and its traffic. `docs/mqtt.md` explains each report."""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, NamedTuple, Self

from controller.errors import InputError
from controller.formats.structs import Fault, InvalidError, Struct, reader_for
from controller.formats.text import decode
from controller.formats.values import (
    Capacity,
    Channel,
    Flag,
    LinkId,
    Loss,
    Name,
    Prefix,
    Quality,
    Traffic,
    Word,
    after,
    at_most,
    before,
    shown,
    to_flag,
    to_number,
    to_rate,
    to_word,
)
from controller.network.terms import Kind
from controller.protocol.payloads import Epoch, Payload

_STATES = {"up": True, "down": False}
MAX_PROBLEMS, MAX_PROBLEM_TEXT = 8, 400


def to_time(value: object) -> float:
    with suppress(ValueError):
        seconds = to_number(value)
        # No clock reads the year 5000, so a number this large is in milliseconds.
        return seconds / 1000 if seconds > 1e11 else seconds
    try:
        moment = datetime.fromisoformat(str(value).strip().upper())
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        raise ValueError(f"must be Unix seconds or ISO 8601, not {shown(value)}") from None


def _to_reported_rate(value: object) -> float:
    """A rate that makes no sense reads as 0, so that it cannot hide the report's other news."""
    try:
        return to_rate(value)
    except ValueError:
        return 0.0


def _to_state(value: object) -> bool:
    return to_flag(_STATES.get(str(to_word(value)), value))


def _word_in(payload: bytes, words: tuple[str, ...], otherwise: str) -> str | None:
    """The result is the payload's one word, or None if the payload is a JSON object."""
    text = decode(payload).strip()
    if (word := text.strip("\"'").strip().lower()) in words:
        return word
    if not text.startswith("{"):
        raise InputError(f"must be {otherwise}, not {shown(text)}")
    return None


Time = Annotated[float, before(to_time)]
ReportedRate = Annotated[float, before(_to_reported_rate)]


class LinkStatus(Payload):
    refuses_unknown_keys = True

    up: Annotated[bool, before(_to_state)]
    capacity: ReportedRate | None = None
    reverse_capacity: ReportedRate | None = None
    reporter: Name | None = None
    time: Time | None = None

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        word = _word_in(payload, ("up", "down"), "up, down or a JSON object")
        return cls(up=_STATES[word]) if word else super().decode(payload)

    def encode(self) -> bytes:
        if self.given().keys() == {"up"}:
            return b"up" if self.up else b"down"
        return super().encode()


class NodeStatus(Payload):
    """Its JSON is as Zigbee2MQTT and others write it, so `cause` and `agent` may be anything."""

    state: Annotated[Name, Word]
    cause: object = None
    agent: object = None

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        word = _word_in(payload, ("online", "offline"), "online or offline")
        return cls(state=word) if word else super().decode(payload)

    def check(self) -> None:
        if self.state not in ("online", "offline"):
            raise ValueError(f"must be online or offline, not {shown(self.state)}")

    def encode(self) -> bytes:
        return super().encode() if self.cause else self.state.encode()


class Neighbor(Struct):
    refuses_unknown_keys = True

    node: Name
    radio: Name | None = None
    capacity: ReportedRate | None = None
    quality: Quality = 1.0
    channel: Channel | None = None
    loss: Loss | None = None
    """It is the loss of what the reporting node sends."""
    kind: Annotated[Kind, Word] | None = None
    interface: Name | None = None
    peer_interface: Name | None = None


def _naming_the_link(entry: Any) -> Any:
    """Somebody who reads of a bad channel or loss wants to know on which link."""
    try:
        return reader_for(Neighbor)(entry)
    except InvalidError as error:
        link = f" (the link to {str(entry.get('node')).strip()!r})"
        named = (("channel",), ("loss",))
        faults = [Fault(at, cause + link if at in named else cause) for at, cause in error.faults]
        raise InvalidError(faults) from None


class Neighborhood(Payload):
    refuses_unknown_keys = True

    neighbors: Annotated[list[Annotated[Neighbor, before(_naming_the_link)]], at_most(1000)]
    time: Time | None = None
    gateway: Flag | None = None
    prefixes: Annotated[list[Prefix], at_most(256)] | None = None
    agent: Name | None = None
    """It names one run of an agent that discovers its neighbours."""
    trial: Flag = False
    """It says that the agent installs no routes."""


RatesByNode = Annotated[dict[Name, Traffic], at_most(10_000)]


class Sent(Struct):
    """This traffic enters the mesh at the reporting node."""

    rates: RatesByNode = {}
    """It starts here, and is keyed by its destination."""
    downloads: RatesByNode = {}
    """It came in by this gateway's uplink, and is keyed by its destination."""
    uploads: RatesByNode = {}
    """It is for the internet, and is keyed by the gateway that it is pinned to."""


class Carried(NamedTuple):
    """A link carried so much from the source to the target, one of which reports it."""

    source: Name
    target: Name
    interface: Name | None
    rate: Traffic


class TrafficRates(Payload):
    """The first three fields are as in `Sent`, for the traffic that is not `elastic`."""

    refuses_unknown_keys = True

    rates: RatesByNode
    downloads: RatesByNode = {}
    uploads: RatesByNode = {}
    elastic: Sent | None = None
    links: Annotated[list[Carried], at_most(2000)] = []
    time: Time | None = None


class Applied(Payload):
    epoch: Epoch
    """It is that of the table or the plan which the kernel has, or 0."""
    down: Annotated[list[LinkId], at_most(1000)] = []
    """The kernel has the plan's stored entries for the failure of these links."""
    holds: Epoch = 0
    """This is the newest plan that the node has been sent."""


class NodeProblem(Struct):
    kind: Name
    text: str


def abridged(problems: list[NodeProblem]) -> list[NodeProblem]:
    """A report that says too much is cut short, so that its other news is not lost."""
    if len(problems) > MAX_PROBLEMS:
        text = f"and {len(problems) - MAX_PROBLEMS + 1} more: run wr3 agent --show there"
        problems = [*problems[: MAX_PROBLEMS - 1], NodeProblem(kind="more", text=text)]
    return [each.replaced(text=each.text[:MAX_PROBLEM_TEXT]) for each in problems]


UplinkState = Literal["up", "dead", "standby", "unchecked"]


class UplinkReport(Struct):
    """Its rates are in Mbit/s. `state` is read as any text, since a later release may add words."""

    state: Name
    down: Capacity | None = None
    up: Capacity | None = None
    load_down: Traffic | None = None
    load_up: Traffic | None = None
    checked: Flag = False
    """Without it, nobody knows whether a line that stands by would work."""

    def in_words(self) -> str:
        parts = [self.state]
        for way, load, rate in (("down", self.load_down, self.down), ("up", self.load_up, self.up)):
            if figures := [f"{each:g}" for each in (load, rate) if each is not None]:
                parts.append(f"{'room for ' * (load is None)}{' of '.join(figures)} Mbit/s {way}")
        doubt = "; wr3 cannot tell whether the line works"
        return ", ".join(parts) + doubt * (not self.checked and self.state != "dead")


class AgentState(Payload):
    """Every release ignores the keys that it does not know, so an agent's news belongs here."""

    bare: Annotated[list[LinkId], at_most(1000)] = []
    """These are the node's configured links whose far end runs no agent."""
    plans: Flag = False
    """It says that the agent routes by link state, and can follow a plan's document."""
    asks: Flag = False
    """It asks the controller to show that it is alive, by sending its status again."""
    transit: Flag = True
    """Without it, the node forwards for nobody, by its settings or because of a problem."""
    backups: Annotated[list[LinkId], at_most(1000)] = []
    """These are only detours: configured links by their ids, and the others by their interface."""
    problems: Annotated[list[NodeProblem], after(abridged)] = []
    uplink: UplinkReport | None = None
