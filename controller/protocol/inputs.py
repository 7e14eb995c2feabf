"""Each input of a controller is a payload together with what its topic says it is about."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Literal, NamedTuple

from controller.errors import InputError, RefusedError
from controller.formats.load import read_demands, read_network
from controller.formats.native import demands_of
from controller.formats.rates import Rates
from controller.formats.text import MAX_BYTES
from controller.formats.values import MAX_LINK_ID, to_name
from controller.network.model import Demand, Network
from controller.protocol.reports import (
    AgentState,
    Applied,
    LinkStatus,
    Neighborhood,
    NodeStatus,
    TrafficRates,
    to_time,
)
from controller.protocol.topics import InputKind

MAX_REPORT_BYTES = 256 * 2**10
"""This limits every report other than a topology or demands."""


@dataclass(frozen=True, slots=True)
class LinkReport:
    link: str
    state: LinkStatus
    end: str | None = None
    """If the report came in a node's own topic, this is that node."""


@dataclass(frozen=True, slots=True)
class NodeReport:
    node: str
    online: bool
    cause: Literal["connection", "stopped"] | None = None
    """A cause means that only the agent is away, and not its node."""
    run: str | None = None


@dataclass(frozen=True, slots=True)
class TrafficReport:
    node: str
    traffic: TrafficRates


@dataclass(frozen=True, slots=True)
class AppliedReport:
    node: str
    applied: Applied | None


@dataclass(frozen=True, slots=True)
class AgentReport:
    node: str
    said: AgentState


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


def _time_of_snapshot(payload: bytes) -> float | None:
    """Community maps start with their time. No other format has one that can be relied on."""
    with suppress(ValueError):
        if match := re.search(rb'"timestamp"\s*:\s*"([^"]+)"', payload[:200]):
            return to_time(match[1].decode())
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
    """These are the arguments of `parse_report`."""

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
    if kind == "neighbors":
        return NeighborReport(subject, Neighborhood.decode(payload))
    if kind == "traffic":
        return TrafficReport(subject, TrafficRates.decode(payload))
    if kind == "applied":
        return AppliedReport(subject, Applied.decode(payload) if payload.strip() else None)
    if kind == "agent":
        return AgentReport(subject, AgentState.decode(payload))
    if kind == "node_status":
        return _node_report(subject, NodeStatus.decode(payload))
    return LinkReport(subject, LinkStatus.decode(payload), *reporters)


def _node_report(node: str, said: NodeStatus) -> NodeReport:
    for cause in ("connection", "stopped"):
        if said.state == "offline" and said.cause == cause and isinstance(said.agent, str):
            return NodeReport(node, False, cause, said.agent[:64])
    return NodeReport(node, said.state == "online")
