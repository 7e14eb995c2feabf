"""What the controller tells the mesh."""

import json
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from controller.network.model import DemandSource

VERSION = 1
Cause = Literal["start", "failure", "recovery", "solve"]


class Message(NamedTuple):
    """Retained. An empty payload clears the topic."""

    topic: str
    payload: bytes


def compact(value: object) -> str:
    return _ENCODER.encode(value)


_ENCODER = json.JSONEncoder(separators=(",", ":"), allow_nan=False)


@dataclass(frozen=True)
class Status:
    cause: Cause = "start"
    down: list[str] = field(default_factory=list)
    failures_remaining: int = 0
    bound: float | None = None
    optimal: bool = False
    gap: float | None = None
    unprotected: list[str] = field(default_factory=list)
    unreachable: list[str] = field(default_factory=list)
    forgotten: list[str] = field(default_factory=list)
    demand: DemandSource = "modelled"
    problems: dict[str, str] = field(default_factory=dict)
    peak: float | None = None
    node_bound: float | None = None
    unsteered: list[str] = field(default_factory=list)
    mesh: int | None = None
    plan: int | None = None

    def with_problems(self, problems: dict[str, str]) -> "Status":
        return replace(self, problems=self.problems | problems)

    def without_figures(self) -> "Status":
        """For tables of which nothing can be promised."""
        return replace(
            self, bound=None, peak=None, node_bound=None, failures_remaining=0, optimal=False
        )

    def payload(self, epoch: int, controller: str, state: str = "online") -> bytes:
        head = {"version": VERSION, "state": state, "epoch": epoch}
        return compact(head | vars(self) | {"controller": controller}).encode()


def last_will(controller: str) -> bytes:
    return compact({"version": VERSION, "state": "offline", "controller": controller}).encode()


def weights_payload(node: str, epoch: int, body: str) -> bytes:
    """`body` is the table's `next_hops` and `routes` members, already encoded."""
    return f'{{"version":{VERSION},"node":{compact(node)},"epoch":{epoch},{body}}}'.encode()


def prefixes_payload(prefixes: dict[str, tuple[str, ...]]) -> bytes:
    return compact({"version": VERSION, "prefixes": prefixes}).encode()
