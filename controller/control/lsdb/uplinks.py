"""Each gateway's agent says how its uplink is: its rates, its state and its load."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from controller.control.lsdb.topology import Topology
from controller.formats.rates import Rates, is_plausible
from controller.network.model import Link
from controller.network.terms import INTERNET
from controller.protocol.reports import UplinkReport

STATE_REST, LOAD_REST = 1.0, 30.0
"""Every node is sent every status, so a state and a load change it only this often."""
MOST_SHOWN = 64


def _without_load(report: UplinkReport) -> UplinkReport:
    return report.replaced(load_down=None, load_up=None)


def _has_moved(new: float | None, old: float | None) -> bool:
    if new is None or old is None:
        return new != old
    return abs(new - old) > max(0.05, 0.15 * old)


class Uplinks:
    def __init__(self, topology: Topology, is_absent: Callable[[str], bool]) -> None:
        self._topology, self._is_absent = topology, is_absent
        self._said: dict[str, UplinkReport] = {}
        self._offering: set[str] = set()
        self._standing_by: set[str] = set()
        self.shown: dict[str, UplinkReport] = {}
        """These are the uplinks as the status has them."""
        self._shown_at, self.due = -inf, inf

    def hear(self, node: str, report: UplinkReport | None) -> None:
        if report:
            self._said[node] = report
        else:
            self._said.pop(node, None)
        self._follow(node)

    def hear_offer(self, node: str, is_gateway: bool) -> None:
        (self._offering.add if is_gateway else self._offering.discard)(node)
        self._follow(node)

    def _follow(self, node: str) -> None:
        """An uplink stands by until both reports say that it is in use, whichever comes first."""
        report = self._said.get(node)
        if report and report.state == "standby":
            self._standing_by.add(node)
        elif not report or node in self._offering:
            self._standing_by.discard(node)

    def forget(self, node: str) -> None:
        self._offering.discard(node)
        self.hear(node, None)

    def stands_by(self, node: str) -> bool:
        return node in self._standing_by

    def standing(self, node: str) -> tuple[object, ...]:
        """This is all that matters to a plan."""
        report = self._said.get(node)
        return self.stands_by(node), report and (report.down, report.up)

    def rate(self, node: str, rates: Rates) -> None:
        """The agent's rates replace only a capacity that would otherwise be assumed."""
        topology, report = self._topology, self._said.get(node)
        links = topology.between(node, INTERNET) if report else []
        if not report or len(links) != 1 or (link := links[0]).directed:
            return
        in_file = (k for k in topology.file.links if k.id == link.id) if topology.file else iter(())
        usual = next(in_file, None) or topology.declared.get(link.id) or rates.uplink_of(node)
        given = [rate for rate in (report.up, report.down) if rate and is_plausible(rate)]
        if usual.qualities is None:
            return
        if given:
            rated = _with_rates(link, given[0], given[-1])
        elif link.qualities is None:
            rated = replace(link, capacity=usual.capacity, reverse_capacity=usual.reverse_capacity)
            rated = replace(rated, qualities=usual.qualities)
        else:
            return
        if rated != link:
            topology.put(rated)

    def _current(self) -> dict[str, UplinkReport]:
        """What an agent said before it went may no longer hold. Dead lines are shown first."""
        found = {
            node: _without_load(said).replaced(state="unchecked", checked=False)
            if self._is_absent(node)
            else said
            for node, said in self._said.items()
        }
        order = sorted(found, key=lambda node: (found[node].state != "dead", node))
        return {node: UplinkReport(**found[node].fields()) for node in order[:MOST_SHOWN]}

    def review(self, node: str | None = None) -> None:
        """Works out when the status is next to change, after news of this node or of any."""
        if node and node not in self._said and node not in self.shown:
            return
        current, shown = self._current(), self.shown
        pairs = [(new, shown[node]) for node, new in current.items() if node in shown]
        loads = ((k.load_down, old.load_down, k.load_up, old.load_up) for k, old in pairs)
        if current.keys() != shown.keys() or any(
            _without_load(new) != _without_load(old) for new, old in pairs
        ):
            self.due = self._shown_at + STATE_REST
        elif any(_has_moved(*each[:2]) or _has_moved(*each[2:]) for each in loads):
            self.due = self._shown_at + LOAD_REST
        else:
            self.due = inf

    def tick(self, now: float) -> None:
        if now >= self.due:
            self.shown, self._shown_at, self.due = self._current(), now, inf


def _with_rates(link: Link, up: float, down: float) -> Link:
    forward, reverse = (down, up) if link.source == INTERNET else (up, down)
    uneven = None if reverse == forward else reverse
    return replace(link, capacity=forward, reverse_capacity=uneven, qualities=None)
