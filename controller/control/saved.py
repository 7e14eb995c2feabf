"""These types describe version 1 of the state file, and a network in a recording.

These types are the format. A field may be added, with a default, and none may change, whatever
becomes of the classes that the running program uses. Times are ages in seconds, because no clock
can be trusted across a restart; the time that the controller was away counts as none.
"""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, PlainSerializer

from controller.network.model import Demand, DemandModel, Link, Network, Node, Risk
from controller.protocol.standing import Standing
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
    via: str = ""

    def revived(self) -> Demand:
        return Demand(**dict(self))


class SavedDemandModel(_Saved):
    kind: Literal["pagerank", "gateway"]
    scale: float
    assumed: bool = True
    measured: tuple[SavedDemand, ...] | None = None
    hopeless: tuple[SavedDemand, ...] = ()
    greedy: tuple[SavedDemand, ...] = ()
    sated: tuple[SavedDemand, ...] = ()

    def revived(self) -> DemandModel:
        measured = (
            None if self.measured is None else tuple(each.revived() for each in self.measured)
        )
        rest = (tuple(k.revived() for k in ks) for ks in (self.hopeless, self.greedy, self.sated))
        return DemandModel(self.kind, self.scale, self.assumed, measured, *rest)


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
    """Each link has the fields of its `HoldDown`, in order, with an age in place of `since`."""
    claims: list[tuple[str, str, bool, float, float | None]]
    """A claim is the link, the reporter, whether it said up, the age, and the reporter's time."""
    listings: dict[str, tuple[list[str], float, float | None, bool]]
    """Each node has its links, the age, the reporter's time, and whether it has fallen silent."""
    offline: dict[str, float]
    missing: list[str]
    overtaken: dict[str, str] = {}
    """These topics retain a message that is older than these states. The values are digests."""
    held: dict[str, str] = {}
    """These are the digests, by topic, of all retained messages that these states include."""
    presumed: dict[str, list[str]] = {}
    early: list[tuple[str, str | None, dict[str, Any]]] = []
    """A report about a link that is not known yet has the link, the sender and the payload."""
    listened_until: float | None = None
    discovering: list[str] = []
    stopped: list[str] = []
    """Agents that find their own neighbours are `discovering`, until they have `stopped`."""
    unconfirmed: list[str] = []
    """These agents are known only from what the broker retained."""


class SavedPlan(_Saved):
    network: SavedNetwork
    solved_for: tuple[int, str] | None
    solution: SavedSolution


class SavedState(_Saved):
    lineage: str
    """The lineage names this state across restarts."""
    epoch: int
    epoch_ceiling: int
    """No epoch above this has been published."""
    note: tuple[int, int] | None = None
    """These are the epoch and the serial of the last hand-over note."""
    inventory: SavedTopology
    link_states: SavedLinkStates
    plan: SavedPlan | None
    standing: Annotated[Standing, PlainSerializer(Standing.fields)] = Standing()
