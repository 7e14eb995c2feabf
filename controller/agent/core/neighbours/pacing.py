"""Limits on what an agent sends, so that neither loss nor a flood can provoke a storm."""

PROBES_PER_SECOND = 66
"""A node sends so many steady probes, to all its neighbours together, at the usual timeout."""
USUAL_TIMEOUT = 0.3
EXTRAS_PER_SECOND, EXTRA_BURST = 150, 400
"""These limit challenges, answers and notices to neighbours that have proved themselves."""
STRANGERS_PER_SECOND, STRANGER_BURST = 20, 60
"""These limit everything that is sent to addresses that have not."""


class Bucket:
    """A token bucket."""

    def __init__(self, rate: float, burst: float, now: float) -> None:
        self._gap, self._ahead = 1 / rate, (burst - 1) / rate
        self.ready_at = now - self._ahead

    def take(self, now: float) -> bool:
        if now < self.ready_at:
            return False
        self.ready_at = max(self.ready_at, now - self._ahead) + self._gap
        return True


def probe_period(timeout: float, neighbours: int) -> float:
    """With few neighbours probes are frequent, which leaves more of the timeout for a challenge."""
    return timeout * max(0.27, neighbours / PROBES_PER_SECOND / USUAL_TIMEOUT)
