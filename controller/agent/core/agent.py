"""The one door: events and the time in; actions and a deadline out."""

from collections.abc import Iterator
from math import inf
from typing import Any, NamedTuple

from controller.agent.config import AgentConfig
from controller.agent.core import description, events, heartbeat, older, problems, sysctls
from controller.agent.core.actions import Action, Actions, Count, Exit, ReadSysctls, StopCounting
from controller.agent.core.adjacency import Adjacencies
from controller.agent.core.announcements import Announcements
from controller.agent.core.departure import Departure
from controller.agent.core.dice import Dice
from controller.agent.core.events import Event
from controller.agent.core.fitness import Fitness
from controller.agent.core.forwarding import Forwarding
from controller.agent.core.host import Host
from controller.agent.core.installer import Installer
from controller.agent.core.lease import Lease
from controller.agent.core.meter import Meter
from controller.agent.core.monitor import Monitor
from controller.agent.core.neighbours.neighbours import Neighbours
from controller.agent.core.neighbours.problems import SETTLE, LinkProblems
from controller.agent.core.neighbours.transit import Transit
from controller.agent.core.policy.policy import Policy
from controller.agent.core.radio.media import Media
from controller.agent.core.reports import Reports
from controller.agent.core.router import Router
from controller.agent.core.session import Session
from controller.agent.core.uplink import Uplink
from controller.errors import InputError
from controller.protocol.payloads import Message

TICK, LOOK_AROUND = 1.0, 2.0
FAREWELLS = 4
_QUIET = events.Delivered, events.SysctlsRead, events.RoutesTold, events.Troubled, events.Counted
_MEASURED = events.QueuesRead, events.FilesRead, events.UplinkAnswered, events.UplinkRead


class Start(NamedTuple):
    config: AgentConfig
    key: bytes | None
    seed: bytes
    dry_run: bool = False
    """A dry run changes no route and reports nothing. It probes only in order to discover."""


class Agent:
    def __init__(self, start: Start, now: float) -> None:
        config, key, seed, self._dry_run = start
        self._config, self._actions, self._host = config, (actions := Actions()), (host := Host())
        self._installer = Installer(config, actions, start.dry_run)
        self._monitor = Monitor(config, host, self._installer, actions, now)
        self._neighbours = Neighbours(config, key, host, dice := Dice(seed), actions, now)
        self._discovery = self._neighbours.discovery
        self._policy = Policy(config, host)
        announcements = Announcements(config, host, self._policy)
        self._uplink = Uplink(config, start.dry_run, host, announcements, dice, actions)
        self._media = Media(config, host, actions)
        adjacencies = Adjacencies(config, host, self._discovery, announcements, self._media)
        self._adjacencies = adjacencies
        self._lease = lease = Lease(
            config.node, config.hold, not start.dry_run, config.keepalive, now
        )
        self._database = self._neighbours.database
        links = host, self._discovery, self._database
        self._link_problems = LinkProblems(config, *links, now)
        self._transit = Transit(*links, lambda: self._installer.tables)
        self._router = Router(
            config, start.dry_run, self._database, lease, adjacencies, self._policy
        )
        self._reports = Reports(config, adjacencies, lease, self._uplink)
        self._session = Session(config, host, self._lease, actions, *self._login())
        self._departure = Departure(config, self._lease, self._session, self._reports)
        self._problems = problems.Problems(actions, config.transit)
        self._meter = Meter(config.node, self._problems, actions, now)
        parts = self._router, lease, adjacencies, self._installer, self._policy
        self._forwarding = Forwarding(config, host, *parts, actions)
        self._pins = self._forwarding.pins
        self._fitness = Fitness(
            config, host, self._policy, self._installer, self._problems, actions
        )
        self._heartbeat = heartbeat.Heartbeat(config, actions)
        self._settles_at = now + SETTLE * max(1, config.probe_interval / 0.5)
        self._work_at = self._look_at = now
        self._is_probing = self._has_exited = False
        self._link_states: dict[str, bool] = {}
        self._reported, self._seen = tuple[object, ...](), (0, 0)

    def _login(self) -> tuple[str, Message | None]:
        if self._dry_run:
            return "-dry", None
        if not self._config.discovers:
            return "", self._reports.offline(None)
        # Two nodes with one name must not take turns to throw each other off the broker.
        return f"-{self._discovery.run.hex()}", self._reports.offline("connection")

    @property
    def deadline(self) -> float:
        """The next poll is due then. It may be in the past."""
        if self._actions:
            return -inf
        return min(self._work_at, self._neighbours.deadline) if self._is_probing else self._work_at

    def handle(self, event: Event, now: float) -> None:
        """It is quick: what follows from the event is worked out by the next poll."""
        if self._has_exited:
            return
        if isinstance(event, events.Heard):
            if self._is_probing:
                self._neighbours.receive(event, now)
        elif isinstance(event, events.Pong):
            self._neighbours.receive_pong(event, now)
        elif isinstance(event, events.Echoed):
            self._neighbours.receive_echo(event, now)
        else:
            try:
                self._take(event, now)
            except InputError as error:
                self._exit(str(error))
        self._notice_changes(now)

    def _take(self, event: Event, now: float) -> None:
        is_quiet = isinstance(event, _QUIET + _MEASURED) and self._departure.phase == "running"
        # A refused route is tried again at the next tick, and not at once.
        if not is_quiet and not isinstance(event, events.RoutesRefused):
            self._work_at = now
        match event:
            case events.Received():
                self._session.receive(event, now)
            case events.Delivered():
                self._session.undelivered -= 1
            case events.Connected():
                self._session.connected(now)
            case events.Subscribed():
                self._session.subscribed(event, now)
            case events.Disconnected():
                self._session.disconnected(event, now)
            case events.KernelRead():
                self._monitor.read(event, now)
                self._neighbours.host_changed(now)
                self._is_probing = self._config.discovers or not self._dry_run
            case events.LinkChanged() | events.RouteChanged() | events.KernelChanged():
                self._monitor.changed(event, now)
                self._neighbours.host_changed(now)
            case events.OldKernel():
                self._discovery.lacks_via = True
            case events.RulesRefused():
                self._installer.rules_refused(event)
            case events.RoutesRefused():
                self._installer.routes_refused(event)
            case events.RadiosRead() | events.QueuesRead() | events.FilesRead():
                if self._media.take(event, now):
                    self._work_at, self._reported = now, ()
            case events.SysctlsRead():
                self._fitness.take_sysctls(event, self._forwarding.fib.owners())
                self._problems.note("set-up", list(self._find_problems(now)))
            case events.RoutesTold():
                self._fitness.take_answers(event)
            case events.Counted():
                self._counted(event, now)
            case events.Pinned():
                self._pins.pinned(event, now)
            case events.Knocked():
                self._pins.knocked(event, now)
            case events.UplinkAnswered() | events.UplinkRead():
                self._uplink.take(event, now)
                self._work_at = min(self._work_at, self._uplink.due)
            case events.Troubled():
                self._problems.note(event.kind, [event] if event.text else [])
            case events.Stop() if event.at_once or self._dry_run or not self._host.interfaces:
                self._exit(None)
            case events.Stop():
                self._departure.begin(self._router.has_company, now)

    def _counted(self, count: events.Counted, now: float) -> None:
        active = self._meter.active
        self._pins.counted(count)
        is_brief = not older.knows_elastic_traffic(self._lease.status)
        if rates := self._meter.counted(count, is_brief, now):
            self._session.say(Message(self._reports.traffic_topic, rates.encode()))
        if self._meter.active != active:
            self._work_at = now

    def _notice_changes(self, now: float) -> None:
        before, self._seen = self._seen, (self._discovery.revision, self._database.revision)
        if before != self._seen:
            due = now if before[0] != self._seen[0] else max(now, self._database.stale_at)
            self._work_at = min(self._work_at, due)

    def poll(self, now: float) -> list[Action]:
        """Packets for the neighbours never wait for other work, which is left to the next poll."""
        if self._is_probing and now >= self._neighbours.deadline:
            self._neighbours.poll(now)
            self._notice_changes(now)
        elif now >= self._work_at:
            self._work(now)
        actions = self._actions[:]
        self._actions.clear()
        return actions

    def _work(self, now: float) -> None:
        lease, monitor, departure = self._lease, self._monitor, self._departure
        monitor.tick(now)
        if not self._host.interfaces:
            # Nothing can be done until the kernel has been read.
            self._work_at = inf
            return
        if lease.tick(now):
            self._actions.warning("controller_lost", action="taking shortest paths")
        departure.advance(now)
        self._look_around(now)
        found = self._transit.problems(now)
        self._problems.note("transit", found, bars_transit=True)
        self._router.is_untried = self._transit.is_untried
        fitness = self._problems.bar_transit, self._fitness.barred
        self._router.speak(departure.phase != "running", *fitness, now)
        if self._is_probing and now >= self._database.deadline:
            # What this node has to tell the others goes out before it changes its own routes.
            return
        self._forward(now)
        if fitness != (self._problems.bar_transit, self._fitness.barred):
            # The pause keeps a change that undoes itself from taking all the processor.
            self._work_at = now + 0.005
            return
        if self._router.tunnel_flags != self._pins.flags:
            self._router.tunnel_flags = self._pins.flags
            return
        if not self._dry_run:
            self._report(now)
            if now >= self._meter.due:
                self._meter.tick(self._to_count(), self._nearest_gateway(), now)
        self._session.tick(now)
        timers = [lease.deadline, monitor.due, self._session.due, departure.due(now)]
        timers += [self._router.deadline, self._heartbeat.due, self._pins.deadline]
        timers += [now + TICK if self._dry_run else self._meter.due, self._uplink.due]
        self._work_at = min(*timers, self._settles_at if now < self._settles_at else inf)
        if departure.phase == "done":
            for _ in range(FAREWELLS):
                self._neighbours.farewell(now)
            self._exit(None)

    def _nearest_gateway(self) -> str | None:
        steering = self._router.steering
        others = (name for name in steering.exits if name != steering.node)
        return next(others, None) if len(steering.gateways) > 1 else None

    def _to_count(self) -> Count:
        host, gateways = self._host, tuple(sorted(self._router.steering.gateways))
        uplinks = (
            tuple(host.uplinks) if self._config.gateway or self._config.node in gateways else ()
        )
        known = ((k.identity, k.interface) for _, _, k in self._adjacencies.links() if k.is_up)
        heard = tuple(sorted({(who.node, port, who.mac) for who, port in known if who}))
        return Count(self._forwarding.fib.owners(), list(host.mesh), uplinks, gateways, heard)

    def _look_around(self, now: float) -> None:
        if now >= self._look_at:
            self._look_at = now + LOOK_AROUND - TICK / 2
            self._policy.follow_host(is_thorough=True)
            self._actions.append(ReadSysctls(sysctls.names_for(self._host.mesh)))
        self._media.tick(now)
        self._database.tick(now)
        self._adjacencies.update(self._database.topology, now)
        self._uplink.update(self._database.topology, self._adjacencies, now)
        states = self._adjacencies.states()
        for name, (up, cause) in states.items():
            if up != self._link_states.get(name):
                self._actions.info("link_up" if up else "link_down", link=name, cause=cause)
        self._link_states = {name: up for name, (up, _) in states.items()}

    def _forward(self, now: float) -> None:
        self._forwarding.update(now >= self._settles_at, now)
        self._fitness.update(now)
        self._neighbours.use(self._forwarding.in_use(self._meter.active), now)
        if not (self._dry_run or self._config.trial or self._forwarding.inherits):
            neighbours = self._discovery.by_address.values()
            is_busy = any(each.is_busy and each.is_up for each in neighbours)
            self._heartbeat.tick(
                is_busy, self._router.is_among_older or self._fitness.heeds_mark, now
            )

    def _report(self, now: float) -> None:
        lease, is_settled = self._lease, now >= self._settles_at
        applied = self._forwarding.applied(is_settled)
        # Most work is for other nodes' advertisements, which change nothing here.
        links = self._discovery.revision, self._host.revision, is_settled, int(2 * now / TICK)
        transit = self._router.offers_transit
        controller = (
            lease.asks,
            older.is_first_release(lease.status),
            transit,
            self._uplink.revision,
        )
        if (occasion := (*links, *controller, applied, self._departure.phase)) != self._reported:
            self._reported = occasion
            self._reports.note(self._problems.standing, transit, now)
            reports = self._reports.current(applied, is_settled, now)
            self._session.report(self._departure.still_said(reports))

    def _find_problems(self, now: float) -> Iterator[problems.Problem]:
        config, session = self._config, self._session
        yield from problems.of_host(config, self._host, self._adjacencies.announcements)
        yield from self._uplink.problems()
        yield from self._link_problems.find(self._adjacencies.namesakes, now)
        yield from self._media.problems(now)
        yield from self._adjacencies.relays.problems()
        yield from problems.of_claims(config, self._database.topology)
        yield from self._pins.problems()
        age = 0 if session.trouble else now - session.connected_at
        yield from problems.of_lease(config, self._lease, age, now)

    def _exit(self, error: str | None) -> None:
        self._session.hang_up()
        if not self._dry_run:
            self._installer.withdraw()
            self._pins.stop()
            self._actions.append(StopCounting())
            self._actions.info("stopped", routes="withdrawn")
        self._actions.append(Exit(error))
        self._has_exited, self._is_probing, self._work_at = True, False, inf

    def describe(self, now: float) -> dict[str, Any]:
        config, lease, steering = self._config, self._lease, self._router.steering
        texts = [text for _, text in self._problems.standing]
        if self._session.trouble:
            texts.insert(0, f"{config.broker} cannot be reached: {self._session.trouble}")
        held = lease.plans.get(steering.epoch or 0)
        known = (each for each in self._discovery.by_address.values() if not each.is_stranger)
        return {
            "node": config.node,
            "epoch": steering.epoch,
            "steering": steering.mode,
            "trial": config.trial,
            "paused": self._router.is_paused,
            "drained": self._database.topology.orders.drains_node(config.node),
            "stored_entries": held is not None and held.document.failures is not None,
            "down": sorted(steering.down),
            "neighbors": [description.of_neighbour(k, self._adjacencies, now) for k in known],
            "routes": description.of_routes(self._forwarding.in_effect()),
            "gateways": self._pins.describe(),
            "uplink": self._uplink.describe(),
            "problems": texts,
        }
