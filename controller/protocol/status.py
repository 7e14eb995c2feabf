"""The controller publishes a status with each epoch. `docs/mqtt.md` explains each key."""

from typing import Literal, NamedTuple, Self

from controller.formats.text import decode, parse_json
from controller.protocol.payloads import Epoch, Payload
from controller.protocol.reports import NodeProblem, UplinkReport

Cause = Literal["start", "failure", "recovery", "solve"]
ProblemKind = Literal[
    "solve", "refine", "draft", "documents", "entries", "plan", "staging",
    "nodes", "claims", "names", "state", "record", "reload", "broker", "history",
]  # fmt: skip
_FOR_NODES = {
    "state", "epoch", "down", "optimal", "unsteered", "mesh", "by_tables", "greedy",
    "drained", "drained_links", "paused",
}  # fmt: skip


class LinkEnds(NamedTuple):
    """The interfaces are known only where agents have discovered the link."""

    source: str
    target: str
    source_interface: str | None
    target_interface: str | None


class Status(Payload):
    """`cause` and `demand` are read as any text, since a later release may add words."""

    version: int = 1
    state: Literal["online", "offline"]
    epoch: Epoch | None = None
    cause: str = "start"
    down: list[str] = []
    failures_remaining: int = 0
    bound: float | None = None
    optimal: bool = False
    gap: float | None = None
    unprotected: list[str] = []
    unreachable: list[str] = []
    forgotten: list[str] = []
    demand: str = "modelled"
    problems: dict[str, str] = {}
    peak: float | None = None
    node_bound: float | None = None
    unsteered: list[str] = []
    mesh: int | None = None
    """This is the number of the plan's documents, and so is `plan` if they have stored entries."""
    plan: int | None = None
    by_tables: bool = False
    no_transit: list[str] = []
    node_problems: dict[str, list[NodeProblem]] = {}
    uplinks: dict[str, UplinkReport] = {}
    greedy: int = 0
    """Routes are planned for so many pairs that take all they can. No figure includes them."""
    no_gateway: list[str] = []
    undelivered: float = 0.0
    missing: dict[str, float] = {}
    drained: list[str] = []
    drained_links: dict[str, LinkEnds] = {}
    """No plan has a drained link on its map, so the nodes are told here which one is meant."""
    paused: bool = False
    controller: str = "unknown"

    @classmethod
    def decode_for_node(cls, payload: bytes) -> Self:
        """A node reads only the keys that it acts on, so that no other can cost it its plan."""
        said = parse_json(decode(payload))
        if isinstance(said, dict):
            said = {key: value for key, value in said.items() if key in _FOR_NODES}
        return cls.read(said)

    @classmethod
    def last_will(cls, controller: str) -> Self:
        return cls(version=1, state="offline", controller=controller)

    def published(self, epoch: int, controller: str) -> bytes:
        """Every key is written, in the order above, which released controllers rely on."""
        return Status(**self.fields()).replaced(epoch=epoch, controller=controller).encode()

    def with_problems(self, problems: dict[ProblemKind, str]) -> Self:
        return self.replaced(problems=self.problems | problems)

    def with_troubles_of(self, other: Self) -> Self:
        keys = ["problems", "no_transit", "node_problems", "uplinks", "missing"]
        keys += ["drained", "drained_links", "paused"]
        return self.replaced(**{key: getattr(other, key) for key in keys})

    def without_figures(self) -> Self:
        """This is the status for tables of which nothing can be promised."""
        return self.replaced(
            bound=None, peak=None, node_bound=None, failures_remaining=0, optimal=False
        )
