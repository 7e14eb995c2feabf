"""What the mesh tells the controller."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Literal, NamedTuple

from pydantic import (
    BeforeValidator,
    Field,
    ValidationInfo,
    ValidatorFunctionWrapHandler,
    field_validator,
)

from controller.errors import InputError, RefusedError
from controller.formats.fields import (
    MAX_LINK_ID,
    Channel,
    Flag,
    Foreign,
    LinkId,
    Loss,
    Name,
    Prefix,
    Quality,
    Record,
    Traffic,
    Word,
    checked_for,
    shown,
    to_name,
    to_number,
    to_rate,
    to_word,
    validated,
)
from controller.formats.load import read_demands, read_network
from controller.formats.native import demands_of
from controller.formats.rates import Kind, Rates
from controller.formats.text import MAX_BYTES, decode, parse_json
from controller.network.model import Demand, Network
from controller.protocol.topics import InputKind

MAX_REPORT_BYTES = 256 * 2**10
"""For all but a topology or demands."""


def _to_time(value: object) -> float:
    with suppress(ValueError):
        seconds = to_number(value)
        # No clock reads the year 5000, so that many are milliseconds.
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


Time = Annotated[float, BeforeValidator(_to_time)]
ReportedRate = Annotated[float, BeforeValidator(_to_reported_rate)]


class LinkState(Record):
    up: Annotated[bool, BeforeValidator(lambda v: _STATES.get(str(to_word(v)), to_word(v)))]
    capacity: ReportedRate | None = None
    reverse_capacity: ReportedRate | None = None
    reporter: Name | None = None
    time: Time | None = None


class Neighbor(Record):
    node: Name
    radio: Name | None = None
    capacity: ReportedRate | None = None
    quality: Quality = 1.0
    channel: Channel | None = None
    loss: Loss | None = None
    """Of what the reporting node sends."""
    kind: Annotated[Kind, Word] | None = None
    interface: Name | None = None
    peer_interface: Name | None = None

    @field_validator("channel", "loss", mode="wrap")
    @classmethod
    def _naming_the_link(
        cls, value: object, check: ValidatorFunctionWrapHandler, info: ValidationInfo
    ) -> object:
        return checked_for(f"the link to {info.data.get('node')!r}", check, value)


class Neighborhood(Record):
    neighbors: list[Neighbor] = Field(max_length=1000)
    time: Time | None = None
    gateway: Flag | None = None
    prefixes: list[Prefix] | None = Field(None, max_length=256)
    agent: Name | None = None
    """Names one run of an agent that discovers its neighbours."""
    trial: Flag = False
    """Whether that agent installs no routes."""


class _Traffic(Record):
    rates: dict[Name, Traffic] = Field(max_length=10_000)
    time: Time | None = None


class _Applied(Foreign):
    epoch: int = Field(ge=0, strict=True)


class _Agent(Foreign):
    bare: list[LinkId] = Field(default_factory=list, max_length=1000)


class _Availability(Foreign):
    """A node's status as Zigbee2MQTT and others write it."""

    state: Name
    cause: object = None
    agent: object = None


@dataclass(frozen=True, slots=True)
class LinkReport:
    link: str
    state: LinkState
    end: str | None = None
    """The node in whose own topic it came."""


@dataclass(frozen=True, slots=True)
class NodeReport:
    node: str
    online: bool
    cause: Literal["connection", "stopped"] | None = None
    """With one, it is only the agent that is away, and not its node."""
    run: str | None = None


@dataclass(frozen=True, slots=True)
class TrafficReport:
    node: str
    traffic: _Traffic


@dataclass(frozen=True, slots=True)
class AppliedReport:
    node: str
    epoch: int | None


@dataclass(frozen=True, slots=True)
class AgentReport:
    node: str
    bare: tuple[str, ...]
    """The node's configured links whose far end runs no agent."""


@dataclass(frozen=True, slots=True)
class NeighborReport:
    node: str
    neighborhood: Neighborhood


@dataclass(frozen=True, slots=True)
class Snapshot:
    network: Network
    time: float | None = None


@dataclass(frozen=True, slots=True)
class DemandReport:
    demands: tuple[Demand, ...]


Report = (
    LinkReport
    | NodeReport
    | NeighborReport
    | Snapshot
    | DemandReport
    | TrafficReport
    | AppliedReport
    | AgentReport
)

_STATES = {"up": True, "down": False}
_PLAIN = {word: LinkState(up=up) for word, up in _STATES.items()}


def _time_of_snapshot(payload: bytes) -> float | None:
    """Maps start with theirs. No other format has one that can be relied on."""
    with suppress(ValueError):
        if match := re.search(rb'"timestamp"\s*:\s*"([^"]+)"', payload[:200]):
            return _to_time(match[1].decode())
    return None


def stamp_of(report: Report) -> float | None:
    if isinstance(report, LinkReport):
        return report.state.time
    if isinstance(report, NeighborReport):
        return report.neighborhood.time
    if isinstance(report, TrafficReport):
        return report.traffic.time
    return report.time if isinstance(report, Snapshot) else None


class Parse(NamedTuple):
    """The arguments of `parse_report`."""

    kind: InputKind
    subjects: tuple[str, ...]
    payload: bytes
    rates: Rates


def parse_report(
    kind: InputKind, subjects: tuple[str, ...], payload: bytes, rates: Rates
) -> Report:
    limit = MAX_BYTES if kind in ("topology", "demands") else MAX_REPORT_BYTES
    if len(payload) > limit:
        raise RefusedError("too_large", f"is larger than the limit of {limit // 2**10:,} kB")
    if kind == "topology":
        return Snapshot(read_network(payload, rates), _time_of_snapshot(payload))
    if kind == "demands":
        return DemandReport(demands_of(read_demands(payload)))
    try:
        *reporters, subject = (to_name(name, MAX_LINK_ID) for name in subjects)
    except ValueError as error:
        raise InputError(f"the id in the topic {error}") from None
    text = decode(payload).strip()
    word = text.strip("\"'").strip().lower()
    if kind == "neighbors":
        return NeighborReport(subject, validated(Neighborhood, parse_json(text)))
    if kind == "traffic":
        return TrafficReport(subject, validated(_Traffic, parse_json(text)))
    if kind == "applied":
        return AppliedReport(subject, validated(_Applied, parse_json(text)).epoch if text else None)
    if kind == "agent":
        return AgentReport(subject, tuple(validated(_Agent, parse_json(text)).bare))
    if kind == "node_status":
        return _node_report(subject, text, word)
    if word in _PLAIN:
        return LinkReport(subject, _PLAIN[word], *reporters)
    if not text.startswith("{"):
        raise InputError(f"must be up, down or a JSON object, not {shown(text)}")
    return LinkReport(subject, validated(LinkState, parse_json(text)), *reporters)


def _node_report(node: str, text: str, word: str) -> NodeReport:
    said = validated(_Availability, parse_json(text)) if text.startswith("{") else None
    word = said.state.lower() if said else word
    if word not in ("online", "offline"):
        raise InputError(f"must be online or offline, not {shown(text)}")
    for cause in ("connection", "stopped"):
        if said and word == "offline" and said.cause == cause and isinstance(said.agent, str):
            return NodeReport(node, False, cause, said.agent[:64])
    return NodeReport(node, word == "online")
