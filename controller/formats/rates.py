"""Capacities for links whose reports give a quality and no rate."""

from dataclasses import replace

from pydantic import Field

from controller.formats.fields import Record
from controller.formats.values import Capacity, Key
from controller.network.model import Link
from controller.network.terms import INTERNET, NOMINAL_RATES, Kind

_KINDS: dict[Kind, tuple[str, ...]] = {
    "wifi": ("wifi", "wi-fi", "wireless", "wlan", "radio"),
    "vpn": ("vpn", "tunnel", "fastd", "wireguard", "l2tp"),
    "wired": ("wired", "other", "ethernet", "cable", "fiber", "fibre"),
}


def kind_of(word: object) -> Kind:
    name = str(word).strip().lower()
    return next((kind for kind, words in _KINDS.items() if name in words), "unknown")


def is_plausible(rate: float | None) -> bool:
    """Whether a live report's rate can be believed: 100 bit/s to 1 Tbit/s."""
    return rate is not None and 1e-4 <= rate <= 1e6


class Rates(Record):
    """Nominal Mbit/s by link type, and by link."""

    wifi: Capacity = NOMINAL_RATES["wifi"]
    vpn: Capacity = NOMINAL_RATES["vpn"]
    wired: Capacity = NOMINAL_RATES["wired"]
    unknown: Capacity = 24.0
    uplink: Capacity = 100.0
    links: dict[Key, Capacity] = Field(default_factory=dict)
    """By link id, or by `a-b` for every link between two nodes."""

    def nominal(self, kind: Kind) -> float:
        return float(getattr(self, kind))

    def override(self, link: str, source: str, target: str) -> float | None:
        names = (link, f"{source}-{target}", f"{target}-{source}")
        return next((self.links[name] for name in names if name in self.links), None)

    def applied(self, link: Link) -> Link:
        """A link whose capacity was given outright, under its override if it has one."""
        rate = self.override(link.id, link.source, link.target) if self.links else None
        return link if rate is None else replace(link, capacity=rate, reverse_capacity=None)

    def uplink_of(self, gateway: str, capacity: float | None = None) -> Link:
        name = f"{gateway}-{INTERNET}"
        if capacity := self.override(name, gateway, INTERNET) or capacity:
            return Link(name, gateway, INTERNET, capacity)
        return Link(name, gateway, INTERNET, self.uplink, qualities=(1.0, 1.0))

    def capacity(
        self, kind: Kind, rate: float | None, quality: float, override: float | None
    ) -> float:
        nominal = override or (rate if rate and is_plausible(rate) else self.nominal(kind))
        # Six digits are more than any measurement has, and keep converted files readable.
        return float(f"{nominal * min(quality, 1):.6g}")
