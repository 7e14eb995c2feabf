"""These figures change all the time, so they have a topic of their own, which no node reads."""

from typing import NamedTuple

from controller.protocol.payloads import Payload


class LinkUtilisation(NamedTuple):
    link: str
    measured: float
    planned: float
    """It leaves elastic traffic out, as the peak does."""


class GreedyPair(NamedTuple):
    source: str
    target: str
    via: str | None
    rate: float


class Load(Payload):
    controller: str
    links: list[LinkUtilisation] = []
    """The busiest are first. A link that nobody has measured is left out."""
    greedy: list[GreedyPair] = []
