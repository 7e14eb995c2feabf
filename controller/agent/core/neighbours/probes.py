"""What a probe says, and when the next is due."""

from random import Random

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.host import Host
from controller.agent.core.neighbours import pacing, wire
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.notices import Notices, link_hash
from controller.agent.core.neighbours.wire import DEAF, TRIAL, WHO, Identity, Probe

IDLE_PERIOD = 0.5
"""A link that is down is probed this often."""


class Probes:
    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        discovery: Discovery,
        notices: Notices,
        jitter: Random,
    ) -> None:
        self._config, self._host, self._discovery = config, host, discovery
        self._notices, self._jitter, self._timeout = notices, jitter, config.timeout
        self._round_at = 0.0

    @property
    def own_period(self) -> float:
        return pacing.probe_period(self._timeout, self._discovery.crowd)

    def _period_of(self, neighbour: Neighbour) -> float:
        if neighbour.version == 1:
            return older.probe_period(self._config)
        period = pacing.probe_period(self._timeout, max(self._discovery.crowd, neighbour.crowd))
        is_in_use = neighbour.liveness.alive and not neighbour.has_left
        return period if is_in_use else max(period, IDLE_PERIOD)

    def _next_at(self, period: float, now: float) -> float:
        """Probes at this node's own pace go out in rounds: waking costs more than a probe does."""
        is_in_round = period == self.own_period
        if is_in_round and now < self._round_at <= now + period:
            return self._round_at
        # Each is a little early, at random, so that neighbours do not fall into step.
        due = now + period * self._jitter.uniform(0.94, 1)
        if is_in_round:
            self._round_at = due
        return due

    def next(
        self,
        neighbour: Neighbour,
        now: float,
        flags: int,
        answering: Probe | None,
        with_notices: bool,
    ) -> Probe:
        liveness, period = neighbour.liveness, self._period_of(neighbour)
        serial, echo = liveness.next_probe(now, answering)
        # The answer to what may be a replay must not take the place of a probe that counts.
        if not (answering and neighbour.is_up):
            neighbour.probe_at = self._next_at(period, now)
        identity = None
        notices: tuple[wire.Notice, ...] = ()
        if with_notices:
            notices = neighbour.outbox.take(self._notices.by_origin, serial, now)
        elif neighbour.owes_identity or answering or serial % 64 == 1:
            identity, neighbour.owes_identity = self._identity(neighbour), False
        flags |= DEAF if liveness.is_deaf else 0
        flags |= TRIAL if self._config.trial else 0
        flags |= 0 if neighbour.identity else WHO
        figures = period, liveness.inbound.share, self._discovery.crowd, self._notices.digest
        version = answering.version if answering and neighbour.link else neighbour.version
        return Probe(liveness.session, serial, echo, flags, *figures, identity, notices, version)

    def _identity(self, neighbour: Neighbour) -> Identity:
        interface = self._host.interfaces.get(neighbour.interface)
        ipv4, mac = (interface.ipv4, interface.mac) if interface else (None, "")
        link = link_hash(neighbour.link.id) if neighbour.link else 0
        return Identity(
            self._config.node, neighbour.interface, self._discovery.run, ipv4, mac, link
        )
