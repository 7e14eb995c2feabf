"""What a probe or a hello says, and when the next probe is due."""

from random import Random
from zlib import crc32

from controller.agent.config import AgentConfig
from controller.agent.core import older
from controller.agent.core.host import Host
from controller.agent.core.linkstate.database import Database
from controller.agent.core.neighbours import wire
from controller.agent.core.neighbours.discovery import Discovery
from controller.agent.core.neighbours.neighbour import Neighbour
from controller.agent.core.neighbours.pacing import LAST_HELLO, Load, Periods, periods_for
from controller.agent.core.neighbours.wire import BACKUP, BUSY, DEAF, LINK_STATE, TRIAL, WHO, Probe

DOWN_PERIOD, AWAITING_HELLO = 0.5, 15.0
"""A link that is down is probed at the first of these periods, or at the second if a hello would
tell of its return. A probe that is lost makes the kernel hold back the next ones for up to 1 s."""
NOTABLE_LOSS = 0.05


def link_hash(link: str) -> int:
    return crc32(link.encode())


class Probes:
    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        discovery: Discovery,
        database: Database,
        jitter: Random,
    ) -> None:
        self._config, self._host, self._discovery = config, host, discovery
        self._database, self._jitter = database, jitter
        self._round, self._hellos = (0.0, 0.0), 0
        self._load, self._periods = Load(), dict[str, Periods]()
        self.backups: set[str] = set()
        """These interfaces are backups, by the word of this node or of all its neighbours there."""
        self.share_out()

    def share_out(self) -> None:
        """Sets each interface's pace from the links that the nodes in earshot have."""
        up = [k for k in self._discovery.by_address.values() if k.is_up and not k.is_stranger]
        self._load, timeout = Load(len(up), sum(each.is_busy for each in up)), self._config.timeout
        self._periods, self.backups = {}, set()
        for name in {*self._host.mesh, *(k.interface for k in self._discovery.by_address.values())}:
            loads = (each.load for each in up if each.interface == name)
            self._periods[name] = periods_for(timeout, self._load, loads)
            marks = [k.marks for k in self._discovery.by_address.values() if k.interface == name]
            if self._host.is_backup(name, self._config) or min(m & BACKUP for m in marks or [0]):
                self.backups.add(name)

    def is_backup(self, neighbour: Neighbour) -> bool:
        return neighbour.interface in self.backups or bool(neighbour.marks & BACKUP)

    def periods_of(self, neighbour: Neighbour) -> Periods:
        periods = self._periods[neighbour.interface]
        return periods.on_backup() if self.is_backup(neighbour) else periods

    @property
    def hello_period(self) -> float:
        return max((periods.hello for periods in self._periods.values()), default=LAST_HELLO)

    def period_of(self, neighbour: Neighbour, now: float) -> float:
        liveness, periods = neighbour.liveness, self.periods_of(neighbour)
        is_backup, has_agent = self.is_backup(neighbour), liveness.has_agent(now)
        rests = is_backup and not (has_agent or neighbour.is_needed or neighbour.is_stranger)
        liveness.ping_period = periods.idle if rests else self._config.timeout / 3
        if neighbour.is_ignored:
            return AWAITING_HELLO
        if rests:
            return periods.idle
        if neighbour.version == 1:
            return older.probe_period(self._config)
        if not liveness.alive or neighbour.has_left:
            return max(periods.busy, AWAITING_HELLO if liveness.has_had_hellos else DOWN_PERIOD)
        if neighbour.is_busy and neighbour.works is not False:
            return periods.busy
        is_calm = liveness.has_hellos(now) and liveness.risk(now) < NOTABLE_LOSS / 2
        return periods.idle if is_calm else periods.watched

    def _next_at(self, neighbour: Neighbour, now: float) -> float:
        """Probes of one pace go out in rounds: waking costs more than a probe does."""
        period, (round_period, round_at) = neighbour.period, self._round
        if period == round_period and now < round_at <= now + period:
            return round_at
        # Each is a little early, at random, so that neighbours do not fall into step.
        due = now + period * self._jitter.uniform(0.94, 1)
        if neighbour.is_busy and neighbour.is_up:
            self._round = period, due
        return due

    def hello(self, period: float) -> Probe:
        self._hellos += 1
        figures = period, 0.0, self._load.links, self._database.topology.digest
        sender = self._discovery.run.ljust(8, b"\0"), self._load.busy
        return Probe(wire.HELLO, self._hellos, sender, LINK_STATE, *figures)

    def hint(self) -> Probe:
        """It is a hello with no serial, which can be sent at any pace."""
        return Probe(wire.HELLO, 0, (self._discovery.run.ljust(8, b"\0"), 0))

    def next(
        self,
        neighbour: Neighbour,
        now: float,
        flags: int,
        answering: Probe | None,
        with_adverts: bool,
    ) -> Probe:
        liveness, database = neighbour.liveness, self._database
        neighbour.period = self.period_of(neighbour, now)
        serial, echo = liveness.next_probe(neighbour.period, answering, now)
        # The answer to what may be a replay must not take the place of a probe that counts.
        if not (answering and liveness.alive):
            neighbour.probe_at = self._next_at(neighbour, now)
        identity = None
        adverts: tuple[wire.Advert, ...] = ()
        # Advertisements count only from a neighbour whose identity is known.
        if with_adverts and not neighbour.owes_identity:
            adverts = neighbour.outbox.take(database.held, serial, now)
        elif neighbour.owes_identity or answering or serial % 64 == 1:
            identity, neighbour.owes_identity = self._identity(neighbour), False
        flags |= LINK_STATE | BUSY * neighbour.is_needed | DEAF * liveness.is_deaf
        flags |= TRIAL * self._config.trial | WHO * (neighbour.identity is None)
        figures = neighbour.period, liveness.inbound_loss(now), self._load.links
        says_hello = self._config.discovers and neighbour.interface not in self.backups
        items = identity, adverts, self._hellos if says_hello else None
        # Version 1's tag covers no address, so an agent that knows better is never echoed in it.
        version = (
            older.best_version(answering) if answering and neighbour.link else neighbour.version
        )
        digest = database.topology.digest
        is_testing = neighbour.is_untested and not neighbour.drops_large_frames
        marks = BACKUP * self._host.is_backup(neighbour.interface, self._config)
        marks |= wire.IGNORED * neighbour.is_unwanted | wire.TESTING * is_testing
        findings = version, marks, neighbour.own_lost_echoes
        return Probe(liveness.session, serial, echo, flags, *figures, digest, *items, *findings)

    def _identity(self, neighbour: Neighbour) -> wire.Identity:
        interface = self._host.interfaces.get(neighbour.interface)
        ipv4, mac = (interface.ipv4, interface.mac) if interface else (None, "")
        link = link_hash(neighbour.link.id) if neighbour.link else 0
        return wire.Identity(
            self._config.node, neighbour.interface, self._discovery.run, ipv4, mac, link
        )
