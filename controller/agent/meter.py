"""Turns the kernel's counters into this node's rates by destination."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress

from controller.agent.config import AgentConfig
from controller.agent.kernel.counters import Counters, CountingError
from controller.agent.problems import Problems

PERIOD = 10.0
LOOK = 1.0
"""How soon a prefix that is new is counted."""


class Meter:
    def __init__(self, config: AgentConfig, problems: Problems) -> None:
        self._node, self._counters, self._problems = config.node, Counters(config), problems

    async def run(
        self,
        owners_now: Callable[[], dict[str, str]],
        publish: Callable[[dict[str, float]], Awaitable[None]],
    ) -> None:
        since, total, owners = time.monotonic(), Counter[str](), dict[str, str]()
        while True:
            await asyncio.sleep(min(LOOK, max(0, since + PERIOD - time.monotonic())))
            before, owners = owners, owners_now()
            is_due = time.monotonic() >= since + PERIOD
            if owners == before and not (owners and is_due):
                since = since if owners else time.monotonic()
                continue
            counted = await self._count(owners)
            total.update(counted or {})
            if is_due or not before:
                seconds, since = time.monotonic() - since, time.monotonic()
                del total[self._node]
                rates = {k: float(f"{8e-6 * n / seconds:.3g}") for k, n in (+total).items()}
                total.clear()
                if before and counted is not None:
                    await publish(rates)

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
