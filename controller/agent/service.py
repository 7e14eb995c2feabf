"""The agent: keeps the kernel's routes in step with the controller and the other nodes."""

import asyncio
import signal
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, closing

import structlog

from controller.agent import problems
from controller.agent.adjacency import Adjacencies
from controller.agent.config import AgentConfig
from controller.agent.fib import Fib, Routes, as_command, changes
from controller.agent.host import version_of
from controller.agent.kernel import sysctls
from controller.agent.kernel.lock import sole_use_of
from controller.agent.kernel.view import View
from controller.agent.kernel.writer import Writer
from controller.agent.lease import Lease
from controller.agent.links.neighbours import Neighbours
from controller.agent.links.sockets import Sockets
from controller.agent.meter import Meter
from controller.agent.radio import Radios
from controller.agent.reports import Reports
from controller.agent.rules import onlink_routes, wanted_rules
from controller.agent.session import Session
from controller.agent.show import describe
from controller.agent.steering import Steering, steer
from controller.errors import printable
from controller.protocol.payloads import Message, compact
from controller.runtime import systemd
from controller.runtime.tasks import first_of, is_set_within

log = structlog.get_logger()

SETTLE = 1.5
"""At the start, the time in which the neighbours are found. Until then none is missed."""
TICK, RADIO_PERIOD = 1.0, 2.0
LONGEST_LEAVE, FAREWELLS = 8.0, 4


async def run_agent(config: AgentConfig, dry_run: bool) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    with closing(Writer(config)) as writer, closing(View(config, writer)) as view:
        await Agent(config, view, writer, dry_run).run(stop)


class Agent:
    def __init__(self, config: AgentConfig, view: View, writer: Writer, dry_run: bool) -> None:
        """A dry run changes no route and reports nothing. It probes only in order to discover."""
        self.config, self.view, self.writer, self.dry_run = config, view, writer, dry_run
        self.host, self._started = view.host, (now := time.monotonic())
        self.lease = Lease(config.node, config.hold, now)
        self.neighbours = Neighbours(config, config.probe_key(), self.host, now)
        self.adjacencies = Adjacencies(config, self.host, self.neighbours, now)
        self.sockets = Sockets(config, self.host, self.neighbours, self._changed)
        self.session = Session(config, self.host, self.lease, self._changed)
        self.reports = Reports(config, self.adjacencies, self.neighbours.run)
        self.steering = Steering(config.node, {})
        self.problems = problems.Problems()
        self._fib, self._meter = Fib(config, self.host), Meter(config, self.problems)
        self._states: dict[str, bool] = {}
        self._reported: object = None
        self._printed: Routes = {}
        self._applied, self._is_leaving, self._has_left = 0, False, False
        self._wake, self._ruled_for = asyncio.Event(), -1

    async def run(self, stop: asyncio.Event) -> None:
        config, reports = self.config, self.reports
        async with AsyncExitStack() as stack:
            if not self.dry_run:
                await stack.enter_async_context(sole_use_of(config.table, lambda: describe(self)))
            await self.view.read()
            self._host_changed()
            if not self.dry_run:
                if not config.trial:
                    self._set_rules()
                stack.push_async_callback(self._withdraw)
            if config.discovers or not self.dry_run:
                stack.enter_context(self.sockets.opened())
            systemd.notify("READY=1")
            duties = self.view.watch(self._host_changed), self._keep_routes(), self._look_around()
            if self.dry_run:
                await first_of(*duties, self.session.run("-dry", None), stop.wait())
                return
            # Two nodes with one name must not take turns to throw each other off the broker.
            suffix = f"-{self.neighbours.run.hex()}" * config.discovers
            will = reports.absence("connection") if config.discovers else b"offline"
            session = self.session.run(suffix, Message(reports.status_topic, will))
            await first_of(
                *duties,
                session,
                self._meter.run(self._fib.owners, self._publish_traffic),
                systemd.feed_watchdog(),
                self._leave_at(stop),
            )

    def _changed(self) -> None:
        self._wake.set()

    def _host_changed(self) -> None:
        self.neighbours.host_changed(time.monotonic())
        self._changed()

    async def _keep_routes(self) -> None:
        while True:
            self._wake.clear()
            now = time.monotonic()
            if self.lease.tick(now):
                log.warning("controller_lost", action="leaving the routes to the routing daemon")
            self.adjacencies.update(now)
            self._log_links()
            self._steer(now)
            self._install(now)
            if not self.dry_run:
                self._report(now)
            await is_set_within(self._wake, min(self.lease.deadline - time.monotonic(), TICK))

    def _is_settled(self, now: float) -> bool:
        return now - self._started > SETTLE * max(1, self.config.probe_interval / 0.5)

    def _steer(self, now: float) -> None:
        """What this node has to tell the others goes out before it changes its own routes."""
        lease, notices, before = self.lease, self.neighbours.notices, self.steering.basis
        if lease.inherited and any(notice.view for notice in notices.by_origin.values()):
            # The others have changed their routes, so those of an earlier run no longer fit.
            lease.inherited = bool(lease.table) or not self._is_settled(now)
        has_routes = lease.table or (lease.inherited and self.writer.installed)
        down = self.adjacencies.links_down(lease.mesh, now) if lease.mesh else []
        own = notices.draft(down, unsteered=self._has_left or not has_routes)
        self.steering = steering = steer(lease, notices.by_origin | {own.origin: own})
        notices.say(own._replace(view=steering.view))
        self.neighbours.reached_by = steering.neighbours_of
        self.sockets.poll()
        if steering.basis != before:
            log.info("steering", by=steering.basis, down=sorted(steering.down)[:20])

    def _wanted(self, now: float) -> Routes:
        steering, installed, adjacencies = self.steering, self.writer.installed, self.adjacencies
        is_blind = self.config.discovers and not self._is_settled(now)
        if self.lease.table and not is_blind:
            return self._fib.wanted(steering, adjacencies.next_hops(steering.ends, now))
        if not self.lease.inherited and not self.lease.table:
            return {}
        lost = adjacencies.gateways_down()
        return {p: r for p, r in installed.items() if lost.isdisjoint(hop[:2] for hop in r.hops)}

    def _install(self, now: float) -> None:
        writer, table = self.writer, self.lease.table
        wanted = self._wanted(now)
        if self.config.trial and not self.dry_run:
            return
        if self.dry_run:
            for change in changes(self._printed or writer.installed, wanted):
                print(printable(as_command(self.config, *change)), flush=True)
            writer.installed = dict(wanted)
            self._printed = dict(wanted)
            return
        self._set_rules()
        if count := writer.apply(wanted, self.host):
            log.info("routes_changed", count=count, epoch=table and table.epoch)
        if not table:
            self._applied = 0
        elif self._is_settled(now) or not self.config.discovers:
            self._applied = table.epoch

    def _set_rules(self) -> None:
        if self._ruled_for != self.host.revision:
            self._ruled_for = self.host.revision
            self.writer.set_onlink(onlink_routes(self.config, self.host), self.host)
            self.writer.set_rules(wanted_rules(self.config, self.host))

    def _report(self, now: float) -> None:
        is_brief = self.lease.status.is_of_first_release
        # Most wakes are for other nodes' notices, which change nothing here.
        links = self.neighbours.revision, self.host.revision, int(2 * now / TICK)
        if self._reported == (
            occasion := (links, self._applied, is_brief, self._is_leaving, self._has_left)
        ):
            return
        self._reported = occasion
        reports = self.reports.current(self._applied, self._is_settled(now), is_brief, now)
        if self._is_leaving:
            topic = self.reports.applied_topic
            reports = {} if self._has_left else {topic: reports.get(topic, b"")}
        self.session.report(reports)

    def _log_links(self) -> None:
        states = self.adjacencies.states()
        for name, (up, cause) in states.items():
            if up != self._states.get(name):
                log.info("link_up" if up else "link_down", link=name, cause=cause)
        self._states = {name: up for name, (up, _) in states.items()}

    async def _look_around(self) -> None:
        config, host = self.config, self.host
        with closing(Radios()) as radios:
            while True:
                names = [name for name in config.mesh_interfaces if name in host.interfaces]
                indices = {name: host.interfaces[name].index for name in names}
                self.adjacencies.radios = await radios.read(indices, time.monotonic())
                self.problems.note("set-up", list(self._find_problems(time.monotonic())))
                if self.lease.mesh:
                    self.neighbours.notices.keep_only(self.lease.mesh.at_node)
                await asyncio.sleep(RADIO_PERIOD)

    def _find_problems(self, now: float) -> Iterator[problems.Problem]:
        config, adjacencies, session = self.config, self.adjacencies, self.session
        addresses = [str(each) for link in config.fixed_links for each in link.addresses]
        versions = set(map(version_of, [*addresses, *self.writer.installed]))
        yield from (
            ("sysctl", text) for text in sysctls.complaints(versions, config.mesh_interfaces)
        )
        yield from problems.of_host(config, self.host, adjacencies)
        yield from problems.of_links(config, self.neighbours, adjacencies, now)
        yield from problems.of_lease(
            config, self.lease, 0 if session.trouble else now - session.connected_at
        )
        if not self.dry_run and not self.sockets.can_ping:
            yield "no_ping", "without CAP_NET_RAW, a busy neighbour may pass for dead"

    async def _publish_traffic(self, rates: dict[str, float]) -> None:
        payload = compact({"time": round(time.time(), 1), "rates": rates}).encode()
        await self.session.say(Message(self.reports.traffic_topic, payload))

    async def _leave_at(self, stop: asyncio.Event) -> None:
        """The routes stay until the other nodes have stopped relying on them."""
        await stop.wait()
        systemd.notify("STOPPING=1")
        lease, session, topic = self.lease, self.session, self.reports.status_topic
        self._is_leaving = True
        self._report(time.monotonic())
        is_understood = "unsteered" in lease.status.given() or (
            self.config.discovers and not lease.status.is_of_first_release
        )
        await session.say(
            Message(topic, self.reports.absence("stopped") if is_understood else b"offline")
        )
        deadline = time.monotonic() + LONGEST_LEAVE * is_understood
        while lease.table and lease.is_renewed and time.monotonic() < deadline:
            if self.config.node in (lease.status.unsteered or ()):
                break
            await asyncio.sleep(0.02)
        self._has_left = True
        self._changed()
        await session.say(Message(self.reports.applied_topic, b""), patience=0.5)
        await asyncio.sleep(0.2)
        for _ in range(FAREWELLS):
            self.sockets.send(self.neighbours.farewell(time.monotonic()))

    async def _withdraw(self) -> None:
        if not self.config.trial:
            await self.view.read()
            self.writer.withdraw(self.host)
        await self._meter.remove()
        log.info("stopped", routes="withdrawn")
