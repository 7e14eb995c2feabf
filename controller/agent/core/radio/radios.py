"""When to read the radios, and each station's history between readings."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.agent.core.actions import Actions, ReadRadios
from controller.agent.core.events import RadioReplies, RadiosRead
from controller.agent.core.radio.capacity import Estimator, Rate
from controller.agent.core.radio.replies import Interface, parse_interface, parse_station
from controller.network.terms import ChannelName

KEEP = 30.0
"""For so many seconds, the last reading stands in for one that has failed."""
HUNG = 300.0
"""After so many seconds it no longer stands in for one that has not ended."""
SLOW = 0.5
"""A radio that takes longer than this is then left alone for as long as it took.

ath10k may wait a second for each station. Radios cannot be read side by side, since a request that
waits for a busy one holds the kernel's lock on all routes. So the others are read during that rest.
"""
LOOK_AGAIN = 60.0
"""If no interface is Wi-Fi, the kernel is asked again only after so many seconds."""


class Radio(NamedTuple):
    channel: ChannelName | None
    rates: dict[str, Rate]
    """The keys are MAC addresses, in lower case. A station with no known rate is left out."""
    stations: frozenset[str] = frozenset()
    """These were in either of the last two readings. One alone can skip a station."""
    since: float = -inf
    """The earlier of those readings began then."""
    relaying: str | None = None


class _Reading(NamedTuple):
    began: float
    took: float
    radio: Radio
    estimators: dict[str, Estimator]

    @property
    def rests_until(self) -> float:
        return self.began + 2 * self.took


class Radios:
    def __init__(self, actions: Actions) -> None:
        self._actions = actions
        self._readings: dict[int, _Reading] = {}
        self._not_wifi: set[int] = set()
        self._looked = -inf
        self._asked: tuple[set[int], float] | None = None
        self._complaints: dict[int | None, str | None] = {}

    def ask(self, indices: Mapping[str, int], now: float) -> None:
        resting = {i for i, r in self._readings.items() if r.took > SLOW and now < r.rests_until}
        wanted = set(indices.values()) - resting
        is_time = now - self._looked >= LOOK_AGAIN
        if not self._asked and (wanted - self._not_wifi or (wanted and is_time)):
            self._asked = wanted, now
            self._actions.append(ReadRadios(sorted(wanted)))

    def known(self, indices: Mapping[str, int], now: float) -> dict[str, Radio]:
        """Those of the interfaces, given as name and index, that are Wi-Fi."""
        self._readings = {i: r for i, r in self._readings.items() if now - r.began <= HUNG}
        return {name: self._readings[i].radio for name, i in indices.items() if i in self._readings}

    def take(self, read: RadiosRead, now: float) -> None:
        assert self._asked is not None
        (wanted, began), self._asked = self._asked, None
        answers = {answer.ifindex: answer for answer in read.answers}
        is_sound = self._is_sound(answers[None])
        interfaces = [parse_interface(reply) for reply in answers[None].replies]
        found = {i.ifindex: i for i in interfaces if i}
        # An unreadable reply may have been about any of the interfaces.
        if is_sound and all(interfaces):
            self._not_wifi, self._looked = wanted - found.keys(), began
            self._readings = {i: r for i, r in self._readings.items() if i in found}
        delay = max(now - began - sum(answer.took for answer in read.answers), 0)
        for answer in read.answers:
            if (index := answer.ifindex) is not None and index in wanted:
                if index in found and self._is_sound(answer):
                    self._update(found[index], answer, began, delay)
                elif index in self._readings and now > self._readings[index].rests_until + KEEP:
                    del self._readings[index]
            began += answer.took

    def _is_sound(self, answer: RadioReplies) -> bool:
        if answer.error and answer.error != self._complaints.get(answer.ifindex):
            self._actions.warning("radio_not_read", ifindex=answer.ifindex, cause=answer.error)
        self._complaints[answer.ifindex] = answer.error
        return not answer.error

    def _update(self, interface: Interface, answer: RadioReplies, now: float, delay: float) -> None:
        last = self._readings.get(interface.ifindex)
        # What a link carried on one channel says nothing of another.
        if last and last.radio.channel != interface.channel:
            last = None
        known = last.estimators if last else {}
        # A station has the same place in each dump, so only a change of pace blurs its timing.
        doubt = delay + abs(answer.took - (last.took if last else 0))
        airtime = sum(estimator.airtime for estimator in known.values())
        rates, estimators = {}, {}
        for station in filter(None, map(parse_station, answer.replies)):
            estimator = estimators[station.mac] = known.get(station.mac) or Estimator()
            if rate := estimator.update(station, now, doubt, airtime - estimator.airtime):
                rates[station.mac] = rate
        stations = frozenset({*known, *estimators} if estimators else ())
        since = last.began if last else -inf
        radio = Radio(interface.channel, rates, stations, since, interface.relaying)
        self._readings[interface.ifindex] = _Reading(now, answer.took, radio, estimators)
