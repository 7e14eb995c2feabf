"""A dead man's switch, so that routes which no agent looks after do no harm.

The kernel of a frozen or crashed agent would go on with its last routes, into dead links and into
loops with the neighbours' new ones. So the agent sends itself heartbeats, each of which renews an
element of an nftables set. Once that has expired, packets are marked, and a rule puts the routing
daemon's table first for them. The neighbours have by then found the agent mute, and gone round it.
"""

from math import inf

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Actions, Beat

MARK = 0x77720000
BUSY, IDLE, STANDING = range(3)


def lifetimes(config: AgentConfig) -> tuple[float, float, float]:
    """A heartbeat of each kind lasts so long.

    Neighbours are slower to notice on idle links. Older agents do not go round a mute node.
    """
    return max(3 * config.timeout, 0.9), max(25 * config.timeout, 7.5), 86_400.0


class Heartbeat:
    def __init__(self, config: AgentConfig, actions: Actions) -> None:
        self._lifetimes, self._actions = lifetimes(config), actions
        self.due, self._kind = inf, STANDING

    def tick(self, is_busy: bool, must_stand: bool, now: float) -> None:
        """An agent that is awake anyway beats early, which spares it a waking."""
        kind = STANDING if must_stand else BUSY if is_busy else IDLE
        period = min(self._lifetimes[kind] / 3, 2.5)
        if kind != self._kind or not now + period / 2 < self.due < inf:
            self._actions.append(Beat(kind))
            self.due, self._kind = now + period, kind
