"""What the controller knew at one moment, as far as the history cares."""

from collections.abc import Mapping
from typing import NamedTuple, Self

from controller.control.events import View
from controller.network.model import Link, Node
from controller.network.terms import INTERNET
from controller.protocol.standing import Absence
from controller.protocol.status import Status


class Scene(NamedTuple):
    status: Status
    reasons: Mapping[str, str]
    missing: Mapping[str, Absence]

    @classmethod
    def of(cls, view: View) -> Self | None:
        """There is none while the controller is not in charge, or may not hear the nodes."""
        if view.role != "leader" or view.status is None or "broker" in view.problems:
            return None
        return cls(view.status, view.reasons, dict(view.missing))


class Map(NamedTuple):
    nodes: Mapping[str, Node] = {}
    links: Mapping[str, Link] = {}

    @classmethod
    def of(cls, view: View) -> Self:
        return cls(dict(view.nodes), dict(view.links))


def without_service(status: Status, nodes: Mapping[str, Node]) -> set[str]:
    """Service is a way to a gateway or, in a mesh that has none, to the largest part."""
    cut_off = status.no_gateway
    if status.unreachable and not (INTERNET in nodes or any(k.gateway for k in nodes.values())):
        cut_off = cut_off or status.unreachable
    return {*cut_off, *status.missing} - {INTERNET}
