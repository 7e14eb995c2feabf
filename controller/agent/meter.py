"""Turns the kernel's counters into this node's rates by destination."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from contextlib import suppress

from controller.agent.config import AgentConfig
from controller.agent.kernel.counters import Counters, CountingError
from controller.agent.problems import Problems

PERIOD = 10.0
LOOK = 1.0
"""How soon a prefix that is new is counted."""


class Tally:
    """One period's bytes. A destination that is new has been counted for only a part of it."""

    def __init__(self, destinations: Iterable[str], now: float) -> None:
        self.began, self._bytes = now, Counter[str]()
        self._since = dict.fromkeys(destinations, now)

    def add(self, counted: Mapping[str, int], destinations: Iterable[str], now: float) -> None:
        """`destinations` are those that are counted from now on."""
        self._bytes.update(counted)
        self._since = dict.fromkeys(destinations, now) | self._since

    def rates(self, now: float) -> dict[str, float]:
        """In Mbit/s."""
        return {
            node: float(f"{8e-6 * count / max(now - self._since[node], LOOK):.3g}")
            for node, count in (+self._bytes).items()
        }


class Meter:
    def __init__(self, config: AgentConfig, problems: Problems) -> None:
        self._node, self._counters, self._problems = config.node, Counters(config), problems

    async def run(
        self,
        owners_now: Callable[[], dict[str, str]],
        publish: Callable[[dict[str, float]], Awaitable[None]],
    ) -> None:
        tally, owners = Tally((), time.monotonic()), dict[str, str]()
        while True:
            await asyncio.sleep(min(LOOK, max(0, tally.began + PERIOD - time.monotonic())))
            before, owners = owners, owners_now()
            is_due = time.monotonic() >= tally.began + PERIOD
            counted = await self._count(owners) if owners != before or (owners and is_due) else {}
            now = time.monotonic()
            tally.add(counted or {}, owners.values(), now)
            if is_due or not before:
                ended, tally = tally, Tally(owners.values(), now)
                if before and counted is not None:
                    await publish({k: v for k, v in ended.rates(now).items() if k != self._node})

    async def _count(self, owners: dict[str, str]) -> dict[str, int] | None:
        try:
            counted = await self._counters.count_for(owners)
        except CountingError as error:
            self._problems.note("meter", [("not_counting", f"demand is not measured: {error}")])
            return None
        offload = "flow_offload", "flows that a flowtable offloads are not counted as demand"
        self._problems.note("meter", [offload] * self._counters.is_bypassed)
        return counted

    async def remove(self) -> None:
        with suppress(CountingError):
            await self._counters.remove()
