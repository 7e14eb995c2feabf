"""Flap damping makes bad news act at once, and good news wait longer with every flap."""

from dataclasses import dataclass
from math import inf
from typing import Any

from controller.control.lsdb.agents import Agents
from controller.control.lsdb.claims import is_refused_uplink
from controller.control.lsdb.linkstate import LinkState, mark
from controller.control.lsdb.topology import Topology
from controller.control.policy import Policy

HELD_DOWN = "it has returned, and is held down"


@dataclass(slots=True)
class HoldDown:
    up: bool = False
    """A link may be used only while this is true."""
    reported_up: bool = False
    since: float = 0.0
    """This is the time when `reported_up` last changed."""
    flaps: int = 0
    has_been_up: bool = False
    forgotten: bool = False

    @property
    def counts(self) -> bool:
        """A link that counts is part of the network, be it up or down."""
        return self.has_been_up and not self.forgotten

    def _wait(self, policy: Policy) -> float:
        if not self.has_been_up or not self.flaps:
            return 0.0
        return min(policy.hold_down * 2.0 ** min(self.flaps - 1, 40), policy.max_hold_down)

    def observe(self, reported_up: bool, now: float, policy: Policy) -> None:
        if reported_up != self.reported_up:
            if not reported_up:
                was_steady = now - self.since > 2 * policy.max_hold_down
                self.flaps = 1 if was_steady else self.flaps + 1
            self.reported_up, self.since = reported_up, now
        if not reported_up:
            self.up = False
            self.forgotten |= now >= self.since + policy.forget
        elif now >= self.since + self._wait(policy):
            self.release()

    def release(self) -> None:
        self.up, self.has_been_up, self.forgotten = True, True, False

    def next_change(self, policy: Policy) -> float:
        if self.up or (self.forgotten and not self.reported_up):
            return inf
        return self.since + (self._wait(policy) if self.reported_up else policy.forget)


class Damping:
    def __init__(self, state: LinkState, topology: Topology, agents: Agents) -> None:
        self._state, self._topology, self._agents = state, topology, agents
        self.hold_downs: dict[str, HoldDown] = {}
        self.down: set[str] = set()
        self.forgotten: set[str] = set()
        self.reasons: dict[str, str] = {}
        """Each link that may not be used has its reason here."""
        self.suppressed: dict[str, None] = {}
        """These links are reported up, but are still held down."""
        self.drained: set[str] = set()
        """These links are no part of the network for now, and so are never down."""
        self._timers: dict[str, float] = {}

    @property
    def deadline(self) -> float:
        return min(self._timers.values(), default=inf)

    def due(self, now: float) -> list[str]:
        return [name for name, due in self._timers.items() if due <= now]

    def judge(self, name: str, now: float, policy: Policy, release: bool) -> bool:
        """The result is whether the link's state has changed. `release` ends its hold-down."""
        damped, link = self.hold_downs[name], self._topology.links[name]
        reason = self._state.why_down(link, now, policy.expiry)
        before = damped.up, damped.reported_up, damped.counts
        # A listed link belongs to the network even if the first word about it is "down".
        damped.has_been_up |= name in self._topology.declared
        damped.observe(reason is None, now, policy)
        if release:
            damped.release()
        # A link that is excluded below would seem to be due at once, again and again.
        next_change = damped.next_change(policy)
        is_excluded = name in self.drained or self._agents.excludes(link)
        if is_excluded or is_refused_uplink(link, self._topology, policy.allow):
            damped.has_been_up = False
        mark(self.down, name, damped.counts and not damped.up)
        mark(self.forgotten, name, damped.forgotten)
        stands_until = self._state.stands_until(name, policy.expiry)
        due = min(next_change, stands_until if stands_until > now else inf)
        _put(self._timers, name, due, due < inf)
        _put(self.suppressed, name, None, damped.reported_up and not damped.up)
        _put(self.reasons, name, reason or HELD_DOWN, not damped.up)
        return (damped.up, damped.reported_up, damped.counts) != before

    def forgive_flap(self, names: list[str]) -> None:
        for name in names:
            self.hold_downs[name].flaps = max(0, self.hold_downs[name].flaps - 1)

    def remove(self, name: str) -> None:
        for table in (self.hold_downs, self._timers, self.suppressed, self.reasons):
            table.pop(name, None)
        self.down.discard(name)
        self.forgotten.discard(name)


def _put(table: dict[str, Any], name: str, value: object, wanted: bool) -> None:
    if wanted:
        table[name] = value
    else:
        table.pop(name, None)
