"""The state file's contents, version 1, and the network as it is saved there and in recordings.

These types are the format. A field may be added, with a default, and none may change, whatever
becomes of the classes that the running program uses. Times are ages in seconds, because no clock
can be trusted across a restart; the time that the controller was away counts as none.
"""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from controller.network.model import Demand, DemandModel, Link, Network, Node, Risk
from controller.routing.saved import SavedSolution


class _Saved(BaseModel):
    model_config = ConfigDict(from_attributes=True)


class SavedNode(_Saved):
    id: str
    gateway: bool
    transit: bool
    prefixes: tuple[str, ...]
    clients: int
    name: str | None = None
    latitude: float | None = None
    longitude: float | None = None

    def revived(self) -> Node:
        return Node(**dict(self))


class SavedLink(_Saved):
    id: str
    source: str
    target: str
    capacity: float
    reverse_capacity: float | None
    source_radio: str | None
    target_radio: str | None
    directed: bool
    backup: bool
    qualities: tuple[float, float] | None = None
    channel: int | str | None = None
    loss: float = 0.0
    reverse_loss: float | None = None
    interfaces: tuple[str | None, str | None] = (None, None)

    def revived(self) -> Link:
        return Link(**dict(self))


class SavedRisk(_Saved):
    id: str
    links: tuple[str, ...]


class SavedDemand(_Saved):
    source: str
    target: str
    rate: float

    def revived(self) -> Demand:
        return Demand(self.source, self.target, self.rate)


class SavedDemandModel(_Saved):
    kind: Literal["pagerank", "gateway"]
    scale: float
    assumed: bool = True
    measured: tuple[SavedDemand, ...] | None = None

    def revived(self) -> DemandModel:
        measured = (
            None if self.measured is None else tuple(each.revived() for each in self.measured)
        )
        return DemandModel(self.kind, self.scale, self.assumed, measured)


class SavedNetwork(_Saved):
    nodes: tuple[SavedNode, ...]
    links: tuple[SavedLink, ...]
    sharing: Literal["channel", "transmit", "half-duplex", "none"]
    risks: tuple[SavedRisk, ...]
    demand: tuple[SavedDemand, ...] | SavedDemandModel
    notes: tuple[str, ...] = ()
    lists_uplinks: bool = True
    states_sharing: bool = True

    def revived(self) -> Network:
        demand = self.demand
        parts: dict[str, Any] = {
            "nodes": tuple(node.revived() for node in self.nodes),
            "links": tuple(link.revived() for link in self.links),
            "risks": tuple(Risk(risk.id, risk.links) for risk in self.risks),
            "demand": demand.revived()
            if isinstance(demand, SavedDemandModel)
            else tuple(each.revived() for each in demand),
        }
        return Network(**dict(self) | parts)


class SavedTopology(_Saved):
    file: SavedNetwork | None
    snapshot: SavedNetwork | None
    demands: tuple[SavedDemand, ...] | None
    nodes: list[SavedNode]
    links: list[SavedLink]
    declared: list[SavedLink]
    declared_nodes: list[SavedNode] | None = None


class SavedLinkStates(_Saved):
    lives: dict[str, tuple[bool, bool, float, int, bool, bool]]
    """Up, reported up, the age of that report, flaps, has been up, forgotten."""
    claims: list[tuple[str, str, bool, float, float | None]]
    """Link, reporter, up, age, the reporter's time. With no reporter, a link presumed down."""
    listings: dict[str, tuple[list[str], float, float | None, bool]]
    """By node: its links, age, the reporter's time, silent."""
    offline: dict[str, float]
    missing: list[str]
    overtaken: dict[str, str] = {}
    """By topic, the digest of a retained message that is older than these states."""
    held: dict[str, str] = {}
    """The same for every retained message that these states include."""
    presumed: dict[str, list[str]] = {}
    early: list[tuple[str, str | None, dict[str, Any]]] = []
    """Reports about links that are not known yet: the link, the node that spoke, and the report."""
    listened_until: float | None = None
    discovering: list[str] = []
    stopped: list[str] = []
    """The nodes whose agents find their own neighbours, and those whose agents have stopped."""


class SavedPlan(_Saved):
    network: SavedNetwork
    solved_for: tuple[int, str] | None
    solution: SavedSolution


class SavedState(_Saved):
    lineage: str
    """Names this state across restarts."""
    epoch: int
    epoch_ceiling: int
    """No epoch above this has been published."""
    note: tuple[int, int] | None = None
    """The epoch and the serial of the last hand-over note."""
    inventory: SavedTopology
    link_states: SavedLinkStates
    plan: SavedPlan | None
