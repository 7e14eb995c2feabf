"""The controller's announcements, as a node reads them. Unknown keys are passed over."""

from typing import Annotated, Literal

from pydantic import BaseModel, Field, field_validator

from controller.formats.fields import Key, Model, Prefix, validated
from controller.formats.text import decode, parse_json

Weight = Annotated[float, Field(gt=0, le=1 + 1e-6, strict=True)]


class Table(BaseModel):
    version: Literal[1]
    node: str
    epoch: int = Field(ge=0, strict=True)
    next_hops: dict[str, str]
    routes: dict[str, dict[str, Weight]]
    interfaces: dict[str, tuple[str | None, str | None]] = {}
    """By link, this node's interface and the neighbour's, where agents have reported them."""

    @field_validator("routes")
    @classmethod
    def _whole(cls, routes: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        for destination, shares in routes.items():
            if abs(sum(shares.values()) - 1) > 1e-3:
                raise ValueError(f"the weights for {destination!r} do not add up to 1")
        return routes


class Prefixes(BaseModel):
    version: Literal[1]
    prefixes: dict[str, list[Prefix]]


class Liveness(BaseModel):
    state: Literal["online", "offline"]
    epoch: int | None = None
    down: list[str] = []
    forgotten: list[str] = []
    unsteered: list[str] | None = None
    mesh: int | None = None
    plan: int | None = None
    optimal: bool | None = None

    @property
    def is_of_first_release(self) -> bool:
        """That controller refuses a report with any key that has been added since."""
        return self.optimal is not None and self.unsteered is None


NAMED = 20
"""How many of each list in the status have their names in the note."""


class DownNote(BaseModel):
    """On `controller/down`. The first release wrote only the first three keys."""

    lineage: str
    epoch: int
    down: list[Key]
    serial: int = 0
    reasons: dict[str, str] = {}
    reports: list[tuple[str, str, float | None]] = []
    """Each `down` that stands: the link, the reporter, and the reporter's time."""
    offline: list[str] = []
    silent: dict[str, float | None] = {}
    """The nodes whose neighbour reports have stopped, with the time of the last."""
    unlisted: dict[str, tuple[str, ...]] | None = None
    """By link, the neighbour reports and snapshots that do without it."""
    overtaken: dict[str, str] = {}
    """By topic, the digest of a retained message that a later one has overtaken."""
    node_names: dict[str, str] = {}
    link_names: dict[str, str] = {}
    """By id, what people call the nodes and links that the status lists."""


def read(model: type[Model], payload: bytes) -> Model:
    return validated(model, parse_json(decode(payload)))
