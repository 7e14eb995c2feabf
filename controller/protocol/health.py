"""What is wrong now, in words. It is retained on a topic of its own, which no node reads."""

from typing import Literal, NamedTuple

from controller.protocol.payloads import Payload

Severity = Literal["critical", "warning", "note"]
"""At `critical` somebody has lost service. A `note` is something that an operator has ordered."""


class Finding(NamedTuple):
    severity: Severity
    kind: str
    nodes: list[str]
    links: list[str]
    """It is about these, which are ids. The text has what people call them."""
    text: str
    cure: str
    since: float
    """Unix seconds."""


class Health(Payload):
    controller: str
    findings: list[Finding] = []
    """The worst are first. With none, all is well."""
    more: int = 0
    """So many further findings were left out."""
