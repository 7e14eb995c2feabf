"""What is wrong now, in words. It is retained on a topic of its own, which no node reads."""

from typing import Literal, NamedTuple

from controller.protocol.payloads import Payload

Severity = Literal["critical", "warning", "note"]
"""At `critical` somebody has lost service. A `note` is an operator's order, or a guess."""
FindingKind = Literal[
    "no_gateway", "cut_off", "missing", "unheard", "problem", "paused", "drained",
    "drain_suspended", "uplink_dead", "link_down", "overload", "overload_guessed", "node_problem",
    "unlinked", "silent", "lossy", "trial",
]  # fmt: skip
ISLAND = "island"
"""This `detail` says that the nodes of a finding never had a way to the rest."""


class Finding(NamedTuple):
    severity: Severity
    kind: str
    """It is a `FindingKind`, but is read as any text, since a later release may add words."""
    nodes: list[str]
    links: list[str]
    """It is about these, which are ids. The text has what people call them."""
    text: str
    cure: str
    since: float
    """Unix seconds."""
    detail: str = ""
    """A problem has its own kind here."""


class Health(Payload):
    controller: str
    findings: list[Finding] = []
    """The worst are first. With none, all is well."""
    more: int = 0
    """So many further findings were left out."""
