"""Each node is sent its table, and a list of who owns which prefixes."""

import re
from typing import Annotated, Literal

from controller.formats.values import Prefix, after
from controller.protocol.claims import Allow, Claim
from controller.protocol.payloads import Epoch, Payload, compact

_EPOCH = re.compile(rb'"epoch":\s*(\d{1,15})\b')


def _weight(share: float) -> float:
    if not 0 < share <= 1 + 1e-6:
        raise ValueError(f"must be above 0 and at most 1, not {share:g}")
    return share


def check_shares(destination: str, shares: dict[str, float]) -> None:
    if abs(sum(shares.values()) - 1) > 1e-3:
        raise ValueError(f"the weights for {destination} do not add up to 1")


def _whole(routes: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
    for destination, shares in routes.items():
        check_shares(repr(destination), shares)
    return routes


Shares = dict[str, Annotated[float, after(_weight)]]
"""Each link has its share of one destination's traffic."""


class Table(Payload):
    version: Literal[1]
    node: str
    epoch: Epoch
    next_hops: dict[str, str]
    routes: Annotated[dict[str, Shares], after(_whole)]
    interfaces: dict[str, tuple[str | None, str | None]] = {}
    """Each link has this node's interface and the neighbour's, where agents have reported them."""

    @staticmethod
    def body_of(next_hops: list[str], routes: list[str], interfaces: list[str]) -> str:
        """A failure cannot wait for `encode`, so the controller joins members that it has ready."""
        body = f'"next_hops":{{{",".join(next_hops)}}},"routes":{{{",".join(routes)}}}'
        return f'{body},"interfaces":{{{",".join(interfaces)}}}' if interfaces else body

    @staticmethod
    def with_body(node: str, epoch: int, body: str) -> bytes:
        return f'{{"version":1,"node":{compact(node)},"epoch":{epoch},{body}}}'.encode()

    @staticmethod
    def epoch_of(payload: bytes) -> int:
        """Only the head is read, since a controller that starts is sent every node's table."""
        return int(match[1]) if (match := _EPOCH.search(payload, 0, 2000)) else 0


class Prefixes(Payload):
    version: Literal[1]
    prefixes: dict[str, list[Prefix]]
    allow: Allow = Allow()
    declared: dict[str, Claim] = {}
    """This is what the operator's file or snapshots say of each node."""
