"""One direction of a link, as another program reports it."""

from dataclasses import dataclass, field
from hashlib import blake2s
from typing import NamedTuple

from controller.network.terms import ChannelName, Kind


class Air(NamedTuple):
    """What a link's free-form attributes say about its radios, under the network file's keys."""

    source_radio: str | None = None
    target_radio: str | None = None
    channel: ChannelName | None = None
    loss: float | None = None
    reverse_loss: float | None = None

    def reversed(self) -> "Air":
        return Air(self.target_radio, self.source_radio, self.channel, self.reverse_loss, self.loss)

    def filled_from(self, other: "Air") -> "Air":
        pairs = zip(self, other, strict=True)
        return Air._make(second if first is None else first for first, second in pairs)


@dataclass(frozen=True, slots=True)
class Sighting:
    """One direction of a link, as somebody reported it."""

    source: str
    target: str
    quality: float = 1.0
    """0 for a direction that is dead, and with it the link."""
    rate: float | None = None
    kind: Kind = "unknown"
    source_port: str | None = None
    target_port: str | None = None
    """The interfaces, which tell parallel links apart. On Wi-Fi they are the radios."""
    name: str | None = None
    directed: bool = False
    air: Air = field(default_factory=Air)
    backup: bool = False

    def reversed(self, quality: float, rate: float | None = None) -> "Sighting":
        rest = self.kind, self.target_port, self.source_port, self.name
        return Sighting(self.target, self.source, quality, rate, *rest, air=self.air.reversed())


def link_id(ends: list[tuple[str, str | None]]) -> str:
    """A name that depends on the link alone, so that it is the same in every snapshot."""
    (source, source_port), (target, target_port) = ends
    if source_port is None and target_port is None:
        return f"{source}-{target}"
    return f"{source}-{target}.{digest(ends)}"


def digest(value: object) -> str:
    return blake2s(repr(value).encode(), digest_size=3).hexdigest()
