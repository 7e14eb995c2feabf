"""Whether this gateway's uplink should be used, in each IP version.

Every gateway tells the mesh its uplink's *rank*, and uses the uplink unless a gateway of a better
rank is in use. So a backup stands by while another line works, and a line that seems dead stays in
use when there is nothing better: its check may be what is wrong.
"""

import struct
from collections.abc import Iterator
from math import inf
from typing import NamedTuple

from controller.agent.config import AgentConfig, version_of
from controller.agent.core import claims
from controller.agent.core.actions import Actions, CheckUplink, ReadUplink
from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.announcements import Announcements
from controller.agent.core.dice import Dice
from controller.agent.core.events import UplinkAnswered, UplinkRead
from controller.agent.core.host import Host
from controller.agent.core.line import Line
from controller.agent.core.linkstate.topology import Topology
from controller.agent.core.prefixes import DEFAULT_ROUTES, is_within
from controller.protocol.reports import UplinkReport, UplinkState

WORKING, BACKUP, DEAD = 0, 1, 2
"""A rank is the sum of those that apply, and the lowest is the best."""
FIRST_LOOK, NEWCOMER_WAIT = 0.5, 5.0
"""A gateway that meets the mesh needs the first of these times to learn who is there. If another
gateway works, it waits for the second, in which the nodes pin their hosts to that one."""
READ_FROM, READ_BY, LOAD_PERIOD = 0.75, 1.25, 10.0
BUSY = 8
"""So many packets a second from beyond the modem show that the line works. Fewer may be no more
than the retransmissions of servers that hear nothing from here."""
CANNOT_TELL = "wr3 cannot tell whether the line works"
_PING = struct.Struct("!4sI")


class WayOut(NamedTuple):
    interface: str
    router: str | None
    source: str | None


class Uplink:
    def __init__(
        self,
        config: AgentConfig,
        dry_run: bool,
        host: Host,
        announcements: Announcements,
        dice: Dice,
        actions: Actions,
    ) -> None:
        self._config, self._host, self._announcements = config, host, announcements
        self._token, self._actions = dice.token(4) if config.uplink.check else b"", actions
        self._check = () if dry_run else config.uplink.check
        self._lines = {v: Line([k for k in self._check if version_of(k) == v]) for v in (4, 6)}
        self._exits: dict[int, WayOut] = {}
        self._used: list[int] = []
        self._rivals: dict[int, int] = {}
        """Each IP version has the best rank among the other gateways that are in use."""
        self._topology: Topology | None = None
        self._met_at = self._seen_at = self._wait_ends = inf
        self._is_new, self.is_looking = True, False
        """The second says that it has met the mesh, and is about to know whether it must wait."""
        self._read_at, self._window, self._error = -inf, inf, ""
        self._counted: tuple[float, tuple[int, int] | None] = -inf, None
        self._load: tuple[float | None, float | None] = None, None
        self._logged: UplinkState | None = None

    @property
    def due(self) -> float:
        reading = self._read_at + READ_BY if self._exits else inf
        return min(reading, self._wait_ends, *(line.due for line in self._lines.values()))

    @property
    def revision(self) -> tuple[object, ...]:
        return self._logged, self._announcements.default_routes, self.is_looking

    def update(self, topology: Topology, adjacencies: Adjacencies, now: float) -> None:
        if not self._config.gateway:
            return
        announcements, is_backup = self._announcements, self._config.uplink.backup
        self._find_exits()
        self._find_rivals(topology)
        for version, line in self._lines.items():
            stands_by = is_backup and self._rivals.get(version) == WORKING
            line.judge(version in self._exits, version in self._used, stands_by, now)
        ranks = {v: BACKUP * is_backup + DEAD * (not self._works(v)) for v in self._exits}
        self._used = [v for v, rank in ranks.items() if rank <= self._rivals.get(v, rank)]
        is_waiting = self._is_waiting(topology, adjacencies, now)
        announcements.offer([] if is_waiting else self._used, (ranks.get(4, 0), ranks.get(6, 0)))
        self._ask(now)
        if (
            self.state != self._logged
            and (self._logged or self._has_verdict)
            and not self.is_looking
        ):
            self._logged = self.state
            self._actions.info("uplink", state=self.state, in_use=announcements.is_gateway)

    def _find_exits(self) -> None:
        before = self._interfaces
        ways = self._announcements.ways_out.items()
        self._exits = {v: WayOut(*way, self._source(way[0]) if v == 6 else None) for v, way in ways}
        if self._interfaces != before:
            self._counted, self._load = (-inf, None), (None, None)

    @property
    def _interfaces(self) -> list[str]:
        return sorted({each.interface for each in self._exits.values()})

    def _source(self, uplink: str) -> str | None:
        """A line may come with a prefix for the LANs and no address for the router's own port."""
        served = self._announcements.sources or [DEFAULT_ROUTES[6]]
        found = (
            (is_within(address, "fc00::/7"), name != uplink, name in self._host.mesh, address)
            for name, each in self._host.interfaces.items()
            for address in each.announced
            if any(is_within(address, prefix) for prefix in served)
        )
        return min(found, default=(None,))[-1]

    def _find_rivals(self, topology: Topology) -> None:
        if topology is not self._topology:
            self._topology, self._rivals = topology, {}
            for node, version in claims.uplinks_in_use(topology.nodes):
                if node != self._config.node:
                    rank = topology.nodes[node].ranks[version == 6]
                    # A backup takes over from a drained gateway before that is switched off.
                    rank = max(rank, int(topology.orders.drains_uplink(node)))
                    self._rivals[version] = min(rank, self._rivals.get(version, rank))

    def _is_waiting(self, topology: Topology, adjacencies: Adjacencies, now: float) -> bool:
        """The wait begins before the first link is advertised, or the claim would go with that."""
        self._wait_ends, self.is_looking = inf, False
        if not self._is_new:
            return False
        if topology.ways:
            self._seen_at = min(self._seen_at, now)
        elif not any(each.has_link_state(now) for *_, each in adjacencies.links()):
            self._met_at = inf
            return False
        self._met_at = min(self._met_at, now)
        has_rival = any(rank < DEAD for rank in self._rivals.values())
        until = self._seen_at + (NEWCOMER_WAIT if has_rival else FIRST_LOOK)
        until = until if self._seen_at < inf else self._met_at + NEWCOMER_WAIT
        self._is_new = now < until
        if self._is_new:
            self._wait_ends, self.is_looking = until, not has_rival
        return self._is_new

    def _checker(self, version: int) -> Line | None:
        """An IP version that has no check of its own follows the other."""
        lines = self._lines[version], self._lines[10 - version]
        return next((k for k in lines if k.hosts and k.has_had_route and not self._error), None)

    def _verdict(self, version: int) -> bool | None:
        own, checker = self._lines[version], self._checker(version)
        if self._error:
            return True
        return own.works and checker.works if checker else own.works

    def _works(self, version: int) -> bool:
        return bool(self._verdict(version))

    @property
    def _has_verdict(self) -> bool:
        return all(self._verdict(version) is not None for version in self._exits)

    def _ask(self, now: float) -> None:
        if self._exits and now >= self._read_at + READ_FROM:
            watched = [(v, k.interface) for v, k in self._exits.items() if self._lines[v].hosts]
            counted = self._interfaces * (now >= self._counted[0] + LOAD_PERIOD)
            self._actions.append(ReadUplink(watched, counted))
            self._window, self._read_at = now - self._read_at, now
        for version, way in self._exits.items():
            for address in self._lines[version].to_ping(now):
                payload = _PING.pack(self._token, _milliseconds(now))
                self._actions.append(CheckUplink(*way, address, payload))

    def take(self, event: UplinkAnswered | UplinkRead, now: float) -> None:
        if isinstance(event, UplinkRead):
            self._take_reading(event, now)
        else:
            self._take_answer(event, now)

    def _take_answer(self, answer: UplinkAnswered, now: float) -> None:
        line = self._lines[version_of(answer.address)]
        if len(answer.payload) != _PING.size or not answer.payload.startswith(self._token):
            return
        trip = (_milliseconds(now) - _PING.unpack(answer.payload)[1]) % 2**32 / 1000
        line.hear_answer(answer.address, trip, now)

    def _take_reading(self, read: UplinkRead, now: float) -> None:
        self._error = read.error or ""
        for version, packets in read.arrivals:
            if packets >= BUSY * self._window:
                self._lines[version].hear(now - self._window / 2)
        if read.octets:
            (then, before), self._counted = self._counted, (now, read.octets)
            # A counter that has wrapped or been reset gives no figure.
            if before and all(new >= old for new, old in zip(read.octets, before, strict=True)):
                down, up = ((read.octets[i] - before[i]) / 125_000 / (now - then) for i in (0, 1))
                self._load = _rounded(down), _rounded(up)

    @property
    def _is_checked(self) -> bool:
        return bool(self._checker(4))

    @property
    def state(self) -> UplinkState:
        if all(self._verdict(version) is False for version in self._exits):
            return "dead"
        if not (self._announcements.is_gateway or self.is_looking):
            return "standby"
        return "up" if self._is_checked and any(map(self._works, self._used)) else "unchecked"

    def report(self) -> UplinkReport | None:
        if not self._config.gateway:
            return None
        settings, (load_down, load_up) = self._config.uplink, self._load
        return UplinkReport(
            state=self.state,
            down=settings.down,
            up=settings.up,
            load_down=load_down,
            load_up=load_up,
            checked=self._is_checked,
        )

    def describe(self) -> dict[str, object] | None:
        own: dict[str, object] = {"interfaces": self._interfaces, "hosts": list(self._check)}
        own["in_use"] = self._announcements.is_gateway
        return report.fields() | own if (report := self.report()) else None

    def problems(self) -> Iterator[tuple[str, str]]:
        """To have no check is no problem, since a released agent's settings have none."""
        if not self._exits:
            if self._config.gateway:
                yield (
                    "gateway",
                    "this gateway has no default route by an interface outside the mesh",
                )
        elif self._check and not self._is_checked:
            cause = self._error or "uplink.check has no address of an IP version that it carries"
            yield "uplink_unchecked", f"{CANNOT_TELL}: {cause}"
        for version, line in self._lines.items() if self._exits and not self._error else ():
            way = self._exits.get(version)
            if line.works is False and way:
                is_used = version in self._used
                effect = "stays in use, as there is no better" if is_used else "is not used"
                yield "uplink_dead", f"the IPv{version} uplink {effect}: {_cause(line, way)}"
            elif line.works is False and line.hosts:
                yield "uplink_dead", f"the IPv{version} uplink has lost its default route"
            elif line.is_ignored and way:
                yield "uplink_unchecked", f"the line carries traffic, but {_cause(line, way)}"


def _cause(line: Line, way: WayOut) -> str:
    hosts = f"{', '.join(sorted(line.hosts))} by {way.interface}"
    if line.is_returning:
        return f"the line on {way.interface} is back, and has yet to prove steady"
    if line.has_answered:
        return f"there is no answer from {hosts} any more; look at the modem and the line"
    return f"there has never been an answer from {hosts}; see to the line, or to uplink.check"


def _milliseconds(now: float) -> int:
    return int(1000 * now) % 2**32


def _rounded(rate: float) -> float:
    return round(float(f"{rate:.2g}"), 2)
