"""The advice, by id. Utilisations come from real solves, and rates are in Mbit/s."""

from dataclasses import dataclass, field
from typing import NamedTuple

from controller.advice.candidates import Kind
from controller.network.graph import ResourceKind
from controller.network.model import Link, Network
from controller.routing.plan import Plan


class Place(NamedTuple):
    """A radio's node, or the ends of a link or of the one that a channel is measured around."""

    kind: ResourceKind
    nodes: tuple[str, ...]


@dataclass(frozen=True)
class Standing:
    bound: float
    peak: float
    fullest: Place | None
    """The place that sets the bound."""
    when_down: tuple[str, ...]
    """The links whose failure fills it most."""
    share: float
    """Of the demand that has a path, what crosses it then."""
    no_path: float
    """The demand that cannot be delivered, and so is in neither figure."""
    plan: Plan = field(repr=False, compare=False)


@dataclass(frozen=True)
class Step:
    kind: Kind
    link: Link
    """For a gateway, it goes from the node to `internet`."""
    metres: float | None
    connects: float
    """The demand that had no path, and has one now."""
    protects: float
    """The most demand that one failure would have cut off, and now would not."""
    after: Standing

    @property
    def bound(self) -> float:
        return self.after.bound

    @property
    def peak(self) -> float:
        return self.after.peak


class Variation(NamedTuple):
    """How the advice fares under one other demand."""

    first_step: float
    """The first step's score, as a share of the best candidate's."""
    peak_before: float
    peak_after: float
    """With all the steps built."""


@dataclass(frozen=True)
class Advice:
    before: Standing
    steps: tuple[Step, ...]
    """Fewer than were asked for, if nothing more helps."""
    network: Network = field(repr=False)
    """With the steps built, and the demand as it was at the start."""
    demand: float
    variations: tuple[Variation, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def after(self) -> Standing:
        return self.steps[-1].after if self.steps else self.before
