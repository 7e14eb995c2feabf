"""When to read the radios, and each station's history between readings."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.agent.core.actions import Actions, ReadRadios
from controller.agent.core.events import RadioReplies, RadiosRead
from controller.agent.core.radio.capacity import Estimator, Rate
from controller.agent.core.radio.channels import channel_of
from controller.agent.core.radio.replies import parse_interface, parse_station

KEEP = 30.0
"""For so many seconds, the last reading stands in for one that has failed."""
LOOK_AGAIN = 60.0
"""If no interface is Wi-Fi, the kernel is asked again only after so many seconds."""


class Radio(NamedTuple):
    channel: int | str | None
    rates: dict[str, Rate]
    """The keys are MAC addresses, in lower case. A station with no known rate is left out."""


class _Reading(NamedTuple):
    time: float
    radio: Radio
    estimators: dict[str, Estimator]


class Radios:
    def __init__(self, actions: Actions) -> None:
        self._actions = actions
        self._readings: dict[int, _Reading] = {}
        self._not_wifi: set[int] = set()
        self._looked = -inf
        self._asked: tuple[set[int], float] | None = None
        self._complaints: dict[int | None, str | None] = {}

    def ask(self, indices: Mapping[str, int], now: float) -> None:
        wanted = set(indices.values())
        is_time = now - self._looked >= LOOK_AGAIN
        if not self._asked and (wanted - self._not_wifi or (wanted and is_time)):
            self._asked = wanted, now
            self._actions.append(ReadRadios(sorted(wanted)))

    def known(self, indices: Mapping[str, int], now: float) -> dict[str, Radio]:
        """Those of the interfaces, given as name and index, that are Wi-Fi."""
        self._readings = {i: r for i, r in self._readings.items() if now - r.time <= KEEP}
        return {name: self._readings[i].radio for name, i in indices.items() if i in self._readings}

    def take(self, read: RadiosRead, now: float) -> None:
        assert self._asked is not None
        (wanted, began), self._asked = self._asked, None
        answers = {answer.ifindex: answer for answer in read.answers}
        if not self._is_sound(answers[None]):
            return
        interfaces = [parse_interface(reply) for reply in answers[None].replies]
        found = {i.ifindex: i.mhz for i in interfaces if i}
        # An unreadable reply may have been about any of the interfaces.
        if all(interfaces):
            self._not_wifi, self._looked = wanted - found.keys(), began
            self._readings = {i: r for i, r in self._readings.items() if i in found}
        for index in sorted(wanted & found.keys()):
            if self._is_sound(answers[index]):
                self._update(index, found[index], answers[index].replies, began, now - began)

    def _is_sound(self, answer: RadioReplies) -> bool:
        if answer.error and answer.error != self._complaints.get(answer.ifindex):
            self._actions.warning("radio_not_read", ifindex=answer.ifindex, cause=answer.error)
        self._complaints[answer.ifindex] = answer.error
        return not answer.error

    def _update(
        self, index: int, mhz: int | None, replies: list[bytes], now: float, took: float
    ) -> None:
        radio = Radio(channel_of(mhz) if mhz else None, {})
        last = self._readings.get(index)
        # What a link carried on one channel says nothing of another.
        known = last.estimators if last and last.radio.channel == radio.channel else {}
        estimators = {}
        for station in filter(None, map(parse_station, replies)):
            estimator = estimators[station.mac] = known.get(station.mac) or Estimator()
            if rate := estimator.update(station, now, took):
                radio.rates[station.mac] = rate
        self._readings[index] = _Reading(now, radio, estimators)
