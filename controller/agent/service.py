"""The agent: keeps the kernel's routes in step with the table, and reports the links."""

import asyncio
import errno
import signal
import time
from contextlib import nullcontext, suppress

import structlog

from controller.agent import sysctls
from controller.agent.config import AgentConfig, of_version
from controller.agent.kernel import Kernel, open_kernel, sole_use_of
from controller.agent.orders import Orders
from controller.agent.prober import Prober
from controller.agent.routes import Routes, as_command, changes, wanted_routes
from controller.errors import InputError, printable
from controller.network.model import INTERNET
from controller.protocol.announcements import Message
from controller.protocol.topics import Topics, encode_id
from controller.runtime import systemd
from controller.runtime.mqtt import BrokerLostError, Connection, Incoming, connect
from controller.runtime.settings import read_secret
from controller.runtime.tasks import first_of, is_set_within

log = structlog.get_logger()

REFRESH = 10.0
"""How often reports are repeated, well within their expiry, and the kernel is read again."""
FIRST_RETRY, LAST_RETRY = 0.2, 1.0


async def run_agent(config: AgentConfig, dry_run: bool) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    for complaint in sysctls.complaints(config):
        log.warning("sysctl", problem=complaint)
    with nullcontext() if dry_run else sole_use_of(config.table):
        async with open_kernel(config) as kernel:
            for name in sorted({link.interface for link in config.links} - kernel.indices.keys()):
                log.warning("no_such_interface", interface=name, action="down until it appears")
            await Agent(config, kernel, dry_run).run(stop)


class Agent:
    def __init__(self, config: AgentConfig, kernel: Kernel, dry_run: bool) -> None:
        """A dry run only listens: it changes no route, sends no probe, and reports nothing."""
        self.config, self.kernel, self.dry_run = config, kernel, dry_run
        self.topics = Topics(config.prefix, config.topics)
        self.orders = Orders(config.node, config.hold, time.monotonic())
        key = read_secret(config.probe_key_file).encode() if config.probe_key_file else None
        self.prober = Prober(
            config, key, lambda name: kernel.indices.get(name), self._links_changed
        )
        self.states: dict[str, bool] = {}
        """By link, whether it is up, once that is known."""
        self._reroute, self._report = asyncio.Event(), asyncio.Event()
        self._reread_at = 0.0
        self._unknown: set[str] = set()
        self._table_due: float | None = time.monotonic() + 3 * REFRESH

    async def run(self, stop: asyncio.Event) -> None:
        if not self.dry_run:
            await self.kernel.set_rules(True)
        duties = [self._keep_routes(), self._keep_connected(), systemd.feed_watchdog(), stop.wait()]
        if self.dry_run:
            await first_of(*duties)
            return
        systemd.notify("READY=1")
        try:
            self._links_changed()
            await first_of(
                *duties, self.prober.run(), self.kernel.watch_links(self._carrier_changed)
            )
        finally:
            await self.kernel.read_routes()
            await self.kernel.apply({})
            await self.kernel.set_rules(False)
            log.info("stopped", routes="withdrawn")

    def _carrier_changed(self) -> None:
        self._links_changed()
        # The kernel may have dropped routes with the interface. Looking can wait for the reroute.
        self._reread_at = min(self._reread_at, time.monotonic() + 0.1)
        self._reroute.set()

    def _links_changed(self) -> None:
        for link in self.config.links:
            neighbour = self.prober.neighbours.get(link.id)
            has_carrier = link.interface in self.kernel.carrier
            up = has_carrier and (neighbour.alive if neighbour else True)
            if up is not None and up != self.states.get(link.id):
                self.states[link.id] = up
                cause = "heard" if up else "silent" if has_carrier else "no carrier"
                log.info("link_up" if up else "link_down", link=link.id, cause=cause)
                self._report.set()
                self._reroute.set()

    def _wanted(self) -> Routes:
        dead = {name for name, up in self.states.items() if not up}
        if table := self.orders.table:
            return wanted_routes(self.config, table, self.orders.prefixes, dead)
        if not self.orders.inherited:
            return {}
        lost = {
            (k.interface, str(a)) for k in self.config.links if k.id in dead for a in k.addresses
        }
        routes = self.kernel.installed.items()
        return {p: hops for p, hops in routes if not any(hop[:2] in lost for hop in hops)}

    async def _keep_routes(self) -> None:
        kernel, orders = self.kernel, self.orders
        while True:
            self._reroute.clear()
            now = time.monotonic()
            if orders.tick(now):
                log.warning("controller_lost", action="leaving the routes to the routing daemon")
            if now >= self._reread_at:
                self._reread_at = now + REFRESH
                await self._reread()
            self._warn_if_left_out(now)
            wanted = self._wanted()
            if self.dry_run:
                for change in changes(kernel.installed, wanted):
                    print(printable(as_command(self.config, *change)), flush=True)
                kernel.installed = wanted
            elif count := await kernel.apply(wanted):
                log.info("routes_changed", count=count, epoch=orders.table and orders.table.epoch)
            await is_set_within(
                self._reroute, min(orders.deadline, self._reread_at) - time.monotonic()
            )

    def _warn_if_left_out(self, now: float) -> None:
        if self.orders.table:
            self._table_due = None
        elif self._table_due and now >= self._table_due:
            self._table_due = None
            hint = "is the controller running, and is `node` this node's id in its network?"
            log.warning("no_table", topic=self.topics.weights(self.config.node), hint=hint)

    async def _reread(self) -> None:
        if not self.dry_run:
            await self.kernel.read_links()
            await self.kernel.read_routes()
            # Network managers remove the rules that they do not know.
            await self.kernel.set_rules(True)
            self._links_changed()

    def _receive(self, message: Incoming) -> None:
        orders = self.orders
        try:
            if message.topic == self.topics.status:
                orders.take_status(message.payload, time.monotonic())
            elif message.topic == self.topics.prefixes:
                orders.take_prefixes(message.payload)
            else:
                orders.take_table(message.payload, message.retained)
                self._warn_of_unknown_links()
        except InputError as error:
            log.warning("message_refused", topic=message.topic, cause=str(error))
        self._reroute.set()

    def _warn_of_unknown_links(self) -> None:
        hops = self.orders.table.next_hops if self.orders.table else {}
        unknown = {name for name, node in hops.items() if node != INTERNET}
        unknown -= {link.id for link in self.config.links if link.addresses}
        if unknown - self._unknown:
            log.error(
                "links_not_configured", links=sorted(unknown), action="their share goes to others"
            )
        self._unknown = unknown

    async def _keep_connected(self) -> None:
        delay, complaint, has_connected = FIRST_RETRY, "", False
        status = self.topics.input("node_status", self.config.node)
        will = None if self.dry_run else Message(status, b"offline")
        # Always one id, so that a new connection ends the old, whose will could else come late.
        identity = f"wr3-agent-{encode_id(self.config.node)}" + "-dry" * self.dry_run
        source = of_version(self.config.addresses, 6 if ":" in self.config.broker.host else 4) or ""
        while True:
            try:
                async with connect(
                    self.config, identity, self._receive, will, str(source)
                ) as connection:
                    await self._subscribe(connection)
                    delay, complaint, has_connected = FIRST_RETRY, "", True
                    await self._session(connection, status)
            except (BrokerLostError, InputError) as error:
                if isinstance(error, InputError) and not has_connected:
                    raise
                if (cause := str(error)) != complaint:
                    if source and f"[Errno {errno.EADDRNOTAVAIL}]" in cause:
                        cause = f"addresses: {source} is on no interface of this node"
                    log.warning("broker_unreachable", cause=cause, action="will retry")
                complaint = str(error)
            self.orders.disconnected(time.monotonic())
            self._reroute.set()
            await asyncio.sleep(delay)
            delay = min(2 * delay, LAST_RETRY)

    async def _subscribe(self, connection: Connection) -> None:
        self.orders.connected()
        # The status first: it says whether a retained table is worth following.
        await connection.subscribe([self.topics.status, self.topics.prefixes])
        await connection.subscribe([self.topics.weights(self.config.node)])
        log.info("connected", broker=str(self.config.broker))

    async def _session(self, connection: Connection, status: str) -> None:
        if self.dry_run:
            await connection.lost()
        try:
            await first_of(self._keep_reporting(connection, status), connection.lost())
        except asyncio.CancelledError:
            # A node without wr3's routes must not be sent traffic as if it had them.
            with suppress(BrokerLostError, TimeoutError):
                async with asyncio.timeout(1):
                    await connection.publish([Message(status, b"offline")])
            raise

    async def _keep_reporting(self, connection: Connection, status: str) -> None:
        reported: dict[str, bool] = {}
        refresh_at = 0.0
        # No report waits for the last one's receipt: that may be on its way over the dead link.
        async with asyncio.TaskGroup() as sending:
            while True:
                self._report.clear()
                messages = []
                if time.monotonic() >= refresh_at:
                    reported, refresh_at = {}, time.monotonic() + REFRESH
                    messages.append(Message(status, b"online"))
                for name, up in self.states.items() - reported.items():
                    topic = self.topics.input("node_link", self.config.node, name)
                    messages.insert(0, Message(topic, b"up" if up else b"down"))
                reported = dict(self.states)
                sending.create_task(_send(connection, messages))
                await is_set_within(self._report, refresh_at - time.monotonic())


async def _send(connection: Connection, messages: list[Message]) -> None:
    # A connection that is dead ends by its keepalive, and everything is then reported afresh.
    with suppress(BrokerLostError):
        await connection.publish(messages)
