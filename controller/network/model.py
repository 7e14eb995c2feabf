"""A network as an operator describes it. Rates are in Mbit/s.

The readers in `controller.formats` check these values: ids are unique, every link's ends are among
the nodes and differ, capacities are positive, and risks and demands name what exists.
"""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

from controller.errors import InputError
from controller.network.terms import INTERNET, MAX_PLANNED_LINKS, MAX_PLANNED_NODES, ChannelName

Sharing = Literal["channel", "transmit", "half-duplex", "none"]
Method = Literal["contingency", "reserved", "r3"]
Variant = Literal["routing", "semirouting", "restricted"]
DemandSource = Literal["given", "measured", "modelled"]
DemandKind = Literal["pagerank", "gateway"]

DEFAULT_SCALE = {"pagerank": 0.01, "gateway": 0.1}
TOLERATED_LOSS = 0.02
"""A link that loses no more than this is routed over as if it lost nothing."""


@dataclass(frozen=True, slots=True)
class Node:
    id: str
    gateway: bool = False
    transit: bool = True
    prefixes: tuple[str, ...] = ()
    clients: int = 0
    name: str | None = field(default=None, compare=False)
    latitude: float | None = field(default=None, compare=False)
    longitude: float | None = field(default=None, compare=False)
    """In degrees. A node has both coordinates or neither."""

    @property
    def label(self) -> tuple[str | None, float | None, float | None]:
        """What is only for people. Comparing nodes ignores it, so no plan depends on it."""
        return self.name, self.latitude, self.longitude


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
    qualities: tuple[float, float] | None = field(default=None, compare=False)
    """Given where the capacities are only an assumed rate × these."""
    channel: ChannelName | None = None
    loss: float = 0.0
    """The share of packets that never arrive, after the radio's own retries."""
    reverse_loss: float | None = None
    """From target to source; None means the same as `loss`."""
    interfaces: tuple[str | None, str | None] = field(default=(None, None), repr=False)
    """At the source and the target, where agents have discovered the link. No file has them."""

    @property
    def capacities(self) -> tuple[float, float]:
        return self.capacity, self.reverse_capacity or self.capacity

    @property
    def losses(self) -> tuple[float, float]:
        return self.loss, self.loss if self.reverse_loss is None else self.reverse_loss

    @property
    def on_air(self) -> bool:
        return (self.source_radio, self.target_radio, self.channel) != (None, None, None)

    def with_losses(self, forward: float, reverse: float) -> "Link":
        same = self.directed or forward == reverse
        return replace(self, loss=forward, reverse_loss=None if same else reverse)


@dataclass(frozen=True, slots=True)
class Risk:
    """Links that go down together, and count as one failure."""

    id: str
    links: tuple[str, ...]


class Pair(NamedTuple):
    source: str
    target: str
    via: str = ""
    """Traffic to or from the internet is pinned to this gateway, and no plan can move it."""

    @property
    def ends(self) -> tuple[str, str]:
        """Routes can be chosen between these nodes."""
        if not self.via:
            return self.source, self.target
        return (self.via, self.target) if self.source == INTERNET else (self.source, self.via)

    def at(self, rate: float) -> "Demand":
        return Demand(self.source, self.target, rate, self.via)


@dataclass(frozen=True, slots=True)
class Demand:
    source: str
    target: str
    rate: float
    via: str = field(default="", repr=False)
    """Only measured demand has one. `Pair` explains it."""

    @property
    def pair(self) -> Pair:
        return Pair(self.source, self.target, self.via)


@dataclass(frozen=True, slots=True)
class DemandModel:
    kind: DemandKind = "pagerank"
    scale: float = DEFAULT_SCALE["pagerank"]
    assumed: bool = field(default=True, compare=False)
    """Whether nobody asked for this model."""
    measured: tuple[Demand, ...] | None = field(default=None, repr=False)
    """With these, the model gives only a floor for the bound, and moves no route."""
    hopeless: tuple[Demand, ...] = field(default=(), repr=False)
    """No routing could carry this measured demand. It counts in the bound, but moves no route."""
    greedy: tuple[Demand, ...] = field(default=(), repr=False)
    """This elastic traffic takes what it is given, so its rates are no demand."""
    sated: tuple[Demand, ...] = field(default=(), repr=False)
    """This elastic traffic wants no more. Both kinds move routes, and count in no bound."""


@dataclass(frozen=True, slots=True)
class Network:
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    sharing: Sharing = "transmit"
    risks: tuple[Risk, ...] = ()
    demand: tuple[Demand, ...] | DemandModel = field(default_factory=DemandModel)
    notes: tuple[str, ...] = field(default=(), compare=False)
    """What the reader assumed and what it left out, one sentence each."""
    lists_uplinks: bool = field(default=True, compare=False)
    """False where the source does not tell which nodes are gateways."""
    states_sharing: bool = field(default=True, compare=False)
    """False where the source's format cannot say, so that `sharing` is wr3's choice."""
    fixed_from: DemandModel | None = field(default=None, compare=False, repr=False)
    """The model that `demand` was listed from, if `with_fixed_demand` did that."""

    @property
    def has_radios(self) -> bool:
        return any(link.on_air for link in self.links)

    @property
    def demand_model(self) -> DemandModel | None:
        return self.demand if isinstance(self.demand, DemandModel) else self.fixed_from

    @property
    def demand_source(self) -> DemandSource:
        if (model := self.demand_model) is None:
            return "given"
        return "modelled" if model.measured is None else "measured"

    @property
    def greedy(self) -> tuple[Demand, ...]:
        return self.demand.greedy if isinstance(self.demand, DemandModel) else ()

    @property
    def sated(self) -> tuple[Demand, ...]:
        return self.demand.sated if isinstance(self.demand, DemandModel) else ()

    def without_elastic_traffic(self) -> "Network":
        if isinstance(self.demand, DemandModel):
            return replace(self, demand=replace(self.demand, greedy=(), sated=()))
        return self

    def sharing_by_default(self, sharing: Sharing) -> "Network":
        return self if self.states_sharing else replace(self, sharing=sharing)


def check_size(nodes: int, links: int) -> None:
    if nodes > MAX_PLANNED_NODES or links > MAX_PLANNED_LINKS:
        raise InputError(
            f"the network has {nodes:,} nodes and {links:,} links, and wr3 plans for at most "
            f"{MAX_PLANNED_NODES:,} and {MAX_PLANNED_LINKS:,}"
        )
