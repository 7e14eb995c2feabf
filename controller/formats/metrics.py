"""What a routing protocol's cost says about a link."""

from collections.abc import Callable, Sequence
from math import inf
from statistics import median
from typing import NamedTuple

BROKEN_ETX = 4096
OLSRD_UNIT = 1024
"""olsrd's own figure for an ETX of 1. Some exports fail to divide by it, and some do so twice."""
OLSRD_INFINITY = BROKEN_ETX * OLSRD_UNIT
OLSRV2_INFINITY = 0xFFFFFF
BABEL_INFINITY = 0xFFFF
BABEL_UNIT = 256
"""The cost of a wireless link that loses nothing. A wire costs less."""
BATMAN_INFINITY = 255
DAT_MBIT = 2**31 / 1e6
"""OLSRv2's airtime cost is this over the link's rate in Mbit/s."""


class Scale(NamedTuple):
    """How to read the costs of one graph."""

    quality: Callable[[float], float] = lambda _: 1.0
    rate: Callable[[float], float | None] = lambda _: None
    infinity: float = inf
    is_guess: bool = False
    note: str | None = None
    zero_is_dead: bool = False

    def is_dead(self, cost: float | None) -> bool:
        return cost is not None and (cost >= self.infinity or (self.zero_is_dead and not cost))


def babel_quality(cost: float) -> float:
    return BABEL_UNIT / max(cost, BABEL_UNIT)


def is_olsrd(protocol: str) -> bool:
    return protocol in ("olsr", "olsrd", "olsrv1", "olsr1")


def scale_of(protocol: str, metric: str, costs: Sequence[float]) -> Scale:
    """The protocol and the metric are in lower case, and empty if they are not given."""
    costs = [cost for cost in costs if 0 < cost < inf]
    is_unnamed = metric in ("", "none")
    if protocol.startswith("bmx6"):
        return _bmx6(max(costs, default=1.0))
    if metric == "mbittime" or (protocol.startswith("bmx7") and is_unnamed):
        return Scale(rate=lambda cost: 1 / cost)
    # An exporter may have divided Babel's costs, and then they are an ETX or have no known scale.
    if protocol.startswith("babel") and median(costs or [BABEL_UNIT]) >= 64:
        return Scale(babel_quality, infinity=BABEL_INFINITY)
    if metric.startswith("tq"):
        # batman-adv's exporters give 255 / TQ.
        return Scale(lambda cost: 1 / cost, infinity=BATMAN_INFINITY)
    if metric.startswith("etx") or (is_olsrd(protocol) and is_unnamed):
        return _etx(costs)
    infinity = _infinity(protocol, metric)
    costs = [cost for cost in costs if cost < infinity]
    # An OLSRv2 router that is told no rate assumes about 1 kbit/s.
    if metric == "ff_dat_metric" and DAT_MBIT / median(costs or [1]) > 0.1:
        return Scale(rate=lambda cost: DAT_MBIT / cost, infinity=infinity)
    best = min(costs, default=1.0)
    note = (
        f"The metric {metric or None!r} gives no usable rates: a link's quality is taken as the "
        "lowest cost over its own."
    )
    return Scale(lambda cost: best / cost, infinity=infinity, is_guess=True, note=note)


def _infinity(protocol: str, metric: str) -> float:
    if metric == "ff_dat_metric" or protocol in ("olsrv2", "olsr2", "olsrd2"):
        return OLSRV2_INFINITY
    if protocol.startswith("babel"):
        return BABEL_INFINITY
    return OLSRD_INFINITY if is_olsrd(protocol) else inf


def _etx(costs: Sequence[float]) -> Scale:
    usual = median([c for c in costs if c != BROKEN_ETX and c < OLSRD_INFINITY] or [1])
    if 1 / 16 < usual < OLSRD_UNIT:
        return Scale(lambda cost: 1 / cost, infinity=BROKEN_ETX)
    unit = OLSRD_UNIT if usual > 1 else 1 / OLSRD_UNIT
    note = f"Took a cost of {unit:g} as an ETX of 1."
    return Scale(lambda cost: unit / cost, infinity=BROKEN_ETX * unit, is_guess=True, note=note)


def _bmx6(highest: float) -> Scale:
    """Its cost is the share of packets that arrive, in percent."""
    full = 100 if 1 < highest <= 100 else max(highest, 1)
    return Scale(lambda cost: cost / full, zero_is_dead=True)
