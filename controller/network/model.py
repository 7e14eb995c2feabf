"""A network as an operator describes it. Rates are in Mbit/s.

The readers in `controller.formats` check these values: ids are unique, every link's ends are among
the nodes and differ, capacities are positive, and risks and demands name what exists.
"""

from dataclasses import dataclass, field
from typing import Literal

Sharing = Literal["transmit", "half-duplex", "none"]

# From 1 bit/s to 100 Tbit/s. Anything outside is a unit mistake, and would wreck the LP's scaling.
MIN_CAPACITY = 1e-6
MAX_RATE = 1e8


@dataclass(frozen=True, slots=True)
class Node:
    id: str
    gateway: bool = False
    transit: bool = True
    prefixes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Link:
    id: str
    source: str
    target: str
    capacity: float
    reverse_capacity: float | None = None
    """From target to source; None means the same as `capacity`."""
    source_radio: str | None = None
    target_radio: str | None = None
    directed: bool = False
    backup: bool = False

    @property
    def capacities(self) -> tuple[float, float]:
        return self.capacity, self.reverse_capacity or self.capacity


@dataclass(frozen=True, slots=True)
class Risk:
    """Links that go down together, and count as one failure."""

    id: str
    links: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Demand:
    source: str
    target: str
    rate: float


@dataclass(frozen=True, slots=True)
class DemandModel:
    kind: Literal["pagerank"] = "pagerank"
    scale: float = 0.01


@dataclass(frozen=True, slots=True)
class Network:
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    sharing: Sharing = "transmit"
    risks: tuple[Risk, ...] = ()
    demand: tuple[Demand, ...] | DemandModel = field(default_factory=DemandModel)
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the reader assumed and what it left out, one sentence each."""
