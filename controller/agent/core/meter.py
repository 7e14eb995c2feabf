"""Turns the kernel's counters into this node's rates by destination, and finds what is in use.

A report ends each period. One comes at once if elastic traffic has moved, and one ends the period
early if other traffic has surged for a few seconds.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from controller.agent.core import older
from controller.agent.core.actions import Actions, Count
from controller.agent.core.events import Counted, Tag
from controller.agent.core.problems import Problems
from controller.network.terms import INTERNET
from controller.protocol.reports import Carried, Sent, TrafficRates

PERIOD = 10.0
LOOK = 1.0
"""The counters are read this often."""
WOBBLE, LEAST_ELASTIC, LEAST_SURGE = 4, 0.1, 0.5
"""The first is a factor, and the others are Mbit/s."""
SURGE = 2.0
"""A surge is measured for so long, since its rate will be remembered as a peak."""
Rates = dict[Tag, float]
"""The rates are in Mbit/s."""
_SENT = "rates", "downloads", "uploads"
_STATEFUL = (
    "the firewall drops connections that it sees in one direction only ({}), so routes go round "
    "this node: accept ct state invalid between the mesh's interfaces; on OpenWrt, turn "
    "drop_invalid off, and set masq_allow_invalid if the mesh's zone is masqueraded"
)
_CROSSING = (
    "the firewall does not forward from {}, so routes go round this node: let it forward between "
    "the mesh's interfaces, or set transit = false"
)


class Tally:
    """One period's bytes. A destination that is new has been counted for only a part of it."""

    def __init__(self, destinations: Iterable[str], now: float) -> None:
        self.began, self._bytes = now, Counter[Tag]()
        self._since = dict.fromkeys(destinations, now)

    def add(self, counted: Mapping[Tag, int], destinations: Iterable[str], now: float) -> None:
        """`destinations` are those that are counted from now on."""
        self._bytes.update(counted)
        self._since = dict.fromkeys(destinations, now) | self._since

    def rates(self, now: float) -> Rates:
        return {
            tag: _rate(count, max(now - self._since.get(tag.node, self.began), LOOK))
            for tag, count in (+self._bytes).items()
        }


def _rate(octets: int, seconds: float) -> float:
    return float(f"{8e-6 * octets / seconds:.3g}")


def _is_demand(tag: Tag) -> bool:
    return tag.kind in _SENT and not tag.is_elastic


def _has_moved(new: Rates, told: Rates) -> bool:
    """Elastic traffic has started, stopped, or changed by more than TCP's rates wobble."""
    pairs = ((new.get(tag, 0), told.get(tag, 0)) for tag in {*new, *told} if tag.is_elastic)
    return any(max(pair) > WOBBLE * min(pair) + LEAST_ELASTIC for pair in pairs)


def _has_surged(new: Rates, told: Rates) -> bool:
    return any(rate > 2 * told.get(k, 0) + LEAST_SURGE for k, rate in new.items() if _is_demand(k))


class Meter:
    def __init__(self, node: str, problems: Problems, actions: Actions, now: float) -> None:
        self._node, self._problems, self._actions = node, problems, actions
        self._tally, self.due = Tally((), now), now
        self._untold, self._counted_at = Tally((), now), now
        """This tally is of the time since the last report."""
        self._surge: Tally | None = None
        self._told: Rates = {}
        self._before = self._owners = dict[str, str]()
        self._neighbours: tuple[tuple[str, str, str], ...] = ()
        self._ends_period = self._is_waiting = self._has_uplink = False
        self._active_at: dict[str, float] = {}
        self.active: set[str] | None = set()
        """Traffic has lately left for these destinations. With None, that cannot be told."""

    def tick(self, wanted: Count, now: float) -> None:
        self.due = now + LOOK
        if self._is_waiting:
            return
        self._ends_period = now >= self._tally.began + PERIOD - LOOK / 2
        # It is slow to change the counters, and on a moving mesh a prefix often comes back.
        self._before, self._owners = (
            self._owners,
            wanted.owners if self._ends_period else self._owners | wanted.owners,
        )
        if self._ends_period or not self._before:
            self._neighbours = wanted.neighbours
        self._has_uplink = bool(wanted.uplinks)
        is_retry = self.active is None and not self._ends_period
        if (self._owners or self._before) and not is_retry:
            self._actions.append(wanted._replace(owners=self._owners, neighbours=self._neighbours))
            self._is_waiting = True
        else:
            self._measure({}, now)

    def counted(self, count: Counted, is_brief: bool, now: float) -> TrafficRates | None:
        """Returns the report, if one is due. With `is_brief`, it is for an older controller."""
        found = []
        if count.error:
            found.append(("not_counting", f"demand is not measured: {count.error}"))
        elif count.is_offloading:
            text = "flows that a flowtable offloads are not counted as demand"
            found.append(("flow_offload", f"{text}: turn flow offloading off, or give the demand"))
        if count.firewall_error and not count.error:
            found.append(("firewall", f"the firewall is not checked: {count.firewall_error}"))
        if count.switch_error:
            text = f"the routes will stay if this agent freezes or dies: {count.switch_error}"
            found.append(("no_dead_mans_switch", text))
        self._problems.note("meter", found)
        drops = [("stateful_firewall", _STATEFUL.format(at)) for at in [count.invalid_drop] if at]
        drops += [("not_forwarding", _CROSSING.format(at)) for at in [count.crossing_drop] if at]
        self._problems.note("stateful firewall", drops, bars_transit=True)
        recent = {node: at for node, at in self._active_at.items() if now < at + PERIOD}
        self._active_at, self._is_waiting = recent | dict.fromkeys(count.active, now), False
        self.active = None if count.error or count.is_offloading else set(self._active_at)
        octets = {Tag("rates", node): each for node, each in count.octets.items()}
        period, news = self._measure(octets | dict(count.others), now)
        if count.error or (rates := period if is_brief else news) is None:
            return None
        report = TrafficRates(time=round(count.wall, 1), rates={})
        report = report.replaced(**self._sent(rates, is_elastic=False))
        if elastic := self._sent(rates, is_elastic=True):
            report = report.replaced(elastic=Sent(**elastic))
        if is_brief:
            return older.brief_traffic(report, self._node)
        links = list(self._links(rates))
        return report.replaced(links=links) if links else report

    def _measure(self, octets: Mapping[Tag, int], now: float) -> tuple[Rates | None, Rates | None]:
        """Returns the rates of the period if that has ended, and those to be told if any are."""
        owners, seconds = self._owners.values(), max(now - self._counted_at, LOOK / 2)
        for tally in filter(None, (self._tally, self._untold, self._surge)):
            tally.add(octets, owners, now)
        latest, self._counted_at = {k: _rate(each, seconds) for k, each in octets.items()}, now
        # The count in which a surge begins covers only a part of it.
        has_surged = _has_surged(latest, self._told)
        self._surge = (self._surge or Tally(owners, now)) if has_surged else None
        ended = self._tally if self._ends_period and self._before else None
        if self._surge and now >= self._surge.began + SURGE - LOOK / 2:
            ended = self._surge
        if ended or self._ends_period or not self._before:
            self._tally, self._surge = Tally(owners, now), None
        period = ended.rates(now) if ended else None
        if not (has_moved := _has_moved(latest, self._told)) and period is None:
            return None, None
        recent, self._untold = latest if has_moved else self._untold.rates(now), Tally(owners, now)
        demand = self._told if period is None else period
        self._told = {tag: rate for tag, rate in demand.items() if _is_demand(tag)}
        self._told |= {tag: rate for tag, rate in recent.items() if not _is_demand(tag)}
        return period, self._told

    def _sent(self, rates: Rates, is_elastic: bool) -> dict[str, Any]:
        sent: dict[str, dict[str, float]] = {}
        for tag, rate in rates.items():
            is_to_itself = (tag.kind, tag.node) == ("rates", self._node)
            if tag.kind in _SENT and tag.is_elastic == is_elastic and not is_to_itself:
                sent.setdefault(tag.kind, {})[tag.node] = rate
        return sent

    def _links(self, rates: Rates) -> Iterator[Carried]:
        """A link that carried nothing is listed too, since one that is left out is not measured."""
        tags = [Tag("received", name, interface=port) for name, port, _ in self._neighbours]
        tags += [Tag("received", INTERNET), Tag("uplink", INTERNET)] * self._has_uplink
        for tag in dict.fromkeys(tags):
            rate = round(rates.get(tag, 0.0), 3)
            ends = (tag.node, self._node) if tag.kind == "received" else (self._node, tag.node)
            yield Carried(*ends, tag.interface, rate)
