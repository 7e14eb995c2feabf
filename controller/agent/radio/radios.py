"""Reads every radio, and keeps each station's history between readings."""

import asyncio
import time
from collections.abc import Mapping
from math import inf
from typing import NamedTuple

import structlog

from controller.agent.radio.capacity import Estimator, Rate
from controller.agent.radio.channels import channel_of
from controller.agent.radio.nl80211 import Nl80211, Source
from controller.agent.radio.replies import parse_interface, parse_station

log = structlog.get_logger()

TIMEOUT = 1.5
"""Seconds to wait for one answer of the kernel."""
KEEP = 30.0
"""Seconds for which the last reading stands in for one that failed."""
LOOK_AGAIN = 60.0
"""Seconds between looks at interfaces of which none is Wi-Fi."""


class Radio(NamedTuple):
    channel: int | str | None
    rates: dict[str, Rate]
    """By MAC address, in lower case with colons. A station with no known rate is left out."""


class _Reading(NamedTuple):
    time: float
    radio: Radio
    estimators: dict[str, Estimator]


class Radios:
    def __init__(self, source: Source | None = None) -> None:
        self._source = source or Nl80211()
        self._readings: dict[int, _Reading] = {}
        self._not_wifi: set[int] = set()
        self._looked = -inf
        self._complaints: dict[int | None, str] = {}

    async def read(self, indices: Mapping[str, int], now: float) -> dict[str, Radio]:
        """Those of the interfaces, given as name and ifindex, that are Wi-Fi. Never raises."""
        # The caller's mapping may change while the kernel answers.
        indices = dict(indices)
        wanted = set(indices.values())
        if wanted - self._not_wifi or (wanted and now - self._looked >= LOOK_AGAIN):
            await self._refresh(wanted, now)
        self._readings = {i: r for i, r in self._readings.items() if now - r.time <= KEEP}
        return {name: self._readings[i].radio for name, i in indices.items() if i in self._readings}

    def close(self) -> None:
        self._source.close()

    async def _refresh(self, wanted: set[int], now: float) -> None:
        began = time.monotonic()
        replies = await self._ask(None)
        if replies is None:
            return
        interfaces = [parse_interface(reply) for reply in replies]
        found = {i.ifindex: i.mhz for i in interfaces if i}
        # An unreadable reply may have been about any of the interfaces.
        if all(interfaces):
            self._not_wifi, self._looked = wanted - found.keys(), now
            self._readings = {i: r for i, r in self._readings.items() if i in found}
        for index in sorted(wanted & found.keys()):
            if (stations := await self._ask(index)) is not None:
                self._take(index, found[index], stations, now, time.monotonic() - began)

    def _take(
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

    async def _ask(self, index: int | None) -> list[bytes] | None:
        """The stations of one interface, or else all interfaces. None if the kernel fails."""
        source = self._source
        try:
            async with asyncio.timeout(TIMEOUT):
                replies = await (source.interfaces() if index is None else source.stations(index))
        # pyroute2 raises many kinds of error, and routing must go on without the radios' figures.
        except Exception as error:
            # The rest of an unfinished dump would block the next one.
            source.close()
            if self._complaints.get(index) != (cause := repr(error)):
                self._complaints[index] = cause
                log.warning("radio_not_read", ifindex=index, cause=cause)
            return None
        self._complaints.pop(index, None)
        return replies
