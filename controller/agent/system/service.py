"""The agent's loop: it tells the core what happens and when, and does what the core asks."""

import os
import re
import select
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from controller.agent.core import actions, events
from controller.agent.core.agent import Agent, Start
from controller.agent.core.events import Event
from controller.agent.system.echo import Echoes
from controller.agent.system.files import read_files
from controller.agent.system.logs import write_log
from controller.agent.system.mqtt import Mqtt
from controller.agent.system.nftables.counters import Counters
from controller.agent.system.nftables.program import PATIENCE
from controller.agent.system.nl80211 import read_radios
from controller.agent.system.qdiscs import read_queues
from controller.agent.system.reader import KernelEvents, read_kernel
from controller.agent.system.recorder import Recorder
from controller.agent.system.tunnels import Tunnels, knock
from controller.agent.system.udp import Udp
from controller.agent.system.uplink import UplinkSockets
from controller.agent.system.workers import Inbox, Worker
from controller.agent.system.writer import Writer
from controller.protocol.payloads import Message
from controller.runtime import systemd


class Service:
    def __init__(self, start: Start, record: Path | None, control: Inbox, stack: ExitStack) -> None:
        """`control` has the calls from signals and from `--show`, which outlast this run."""
        config, inbox, tell = start.config, Inbox(), self.tell
        self._agent, self._inbox = Agent(start, now := time.monotonic()), inbox
        self.exit: actions.Exit | None = None
        self._control = control
        stack.callback(inbox.close)
        self._recorder = Recorder(record, start, inbox, tell) if record else None
        if self._recorder:
            stack.enter_context(closing(self._recorder)).note(start, now)
        self._indices: dict[str, int] = {}
        """This has each interface's index by its name, as of the last reading."""
        writer = stack.enter_context(closing(Writer(config, self._indices)))
        self._kernel = stack.enter_context(closing(KernelEvents(writer.port)))
        self._udp = udp = stack.enter_context(closing(Udp(config, self._indices)))
        self._echoes = stack.enter_context(closing(Echoes(config, self._indices)))
        self._uplink = stack.enter_context(closing(UplinkSockets(self._indices)))
        self._start = start
        self._mqtt, counters = Mqtt(config, inbox, tell), Counters(config)
        reading, radios, counting = Worker(inbox), Worker(inbox), Worker(inbox)
        files, pinning, knocking = Worker(inbox), Worker(inbox), Worker(inbox)
        tunnels = Tunnels(config)
        for worker in (counting, pinning):
            stack.callback(worker.finish, PATIENCE)
        self._adapters: dict[type, Callable[[Any], Event | None]] = {
            actions.Datagram: udp.send,
            actions.Echo: self._echoes.send,
            actions.Beat: udp.beat,
            actions.CheckUplink: self._uplink.ping,
            actions.ReadUplink: self._uplink.read,
            actions.Connect: self._mqtt.connect,
            actions.Subscribe: self._mqtt.subscribe,
            Message: self._mqtt.publish,
            actions.HangUp: lambda _: self._mqtt.hang_up(),
            actions.ReadKernel: lambda _: reading.do(read_kernel, self._take_reading),
            actions.WriteRules: writer.write_rules,
            actions.WriteRoutes: writer.write_routes,
            actions.AskRoutes: writer.ask_routes,
            actions.CollectNexthops: writer.collect,
            actions.ReadRadios: lambda k: radios.do(partial(read_radios, k.indices), tell),
            actions.ReadQueues: lambda k: reading.do(partial(read_queues, k.indices), tell),
            actions.ReadFiles: lambda k: files.do(partial(read_files, k.paths), tell),
            actions.ReadSysctls: lambda k: read_sysctls(k.names),
            actions.Count: lambda k: counting.do(partial(counters.count, k), tell),
            actions.StopCounting: lambda _: counting.do(counters.remove),
            actions.Pin: lambda k: pinning.do(partial(tunnels.pin, k), tell),
            actions.Knock: lambda k: knocking.do(partial(knock, config, k), tell),
            actions.Log: lambda k: write_log(k, config),
            actions.Print: lambda k: print(k.line, flush=True),
            actions.Exit: partial(setattr, self, "exit"),
        }

    def describe(self) -> object:
        return self._agent.describe(time.monotonic())

    def _take_reading(self, read: events.KernelRead) -> None:
        is_first = not self._indices
        self._indices.clear()
        self._indices.update((link.name, link.ifindex) for link in read.links)
        self.tell(read)
        if is_first:
            # If this fails, the core now knows which routes of an earlier run it must withdraw.
            self._listen()
        for trouble in self._udp.follow_interfaces():
            self.tell(trouble)
        self.poll()
        if is_first and not self.exit:
            systemd.notify("READY=1")

    def _listen(self) -> None:
        if self._start.config.discovers or not self._start.dry_run:
            self._udp.open()
        if [int(number) for number in re.findall(r"\d+", os.uname().release)[:2]] < [5, 2]:
            self.tell(events.OldKernel())
        if self._start.dry_run:
            return
        if not self._udp.can_ping:
            text = (
                "without CAP_NET_RAW, a busy neighbour may pass for dead, and the MTU is untested"
            )
            self.tell(events.Troubled("no_ping", text))
        if trouble := self._echoes.open():
            self.tell(trouble)

    def tell(self, event: Event) -> None:
        now = time.monotonic()
        # It is recorded first, so that a recording has the event on which the core crashed.
        if self._recorder:
            self._recorder.note(event, now)
        self._agent.handle(event, now)

    def poll(self) -> None:
        """Does all that is due now. What becomes due meanwhile waits until the sockets are read."""
        began = time.monotonic()
        while self._agent.deadline <= began and not self.exit:
            wanted: list[actions.Action] = []
            try:
                wanted = self._agent.poll(began)
            finally:
                if self._recorder:
                    self._recorder.note(wanted, began)
            for action in wanted:
                if answer := self._adapters[type(action)](action):
                    self.tell(answer)
                    began = time.monotonic()

    def run(self) -> None:
        mqtt, watchdog = self._mqtt, systemd.watchdog_period()
        own, fed_at = [self._inbox.socket, self._control.socket, self._kernel.socket], 0.0
        self.poll()
        while not self.exit:
            if (now := time.monotonic()) >= fed_at + watchdog:
                fed_at = now
                systemd.notify("WATCHDOG=1")
            reading, writing = mqtt.watched()
            wait = max(0, min(self._agent.deadline - now, watchdog, 1))
            reading = [*own, *self._udp.sockets, *self._echoes.sockets, *reading]
            reading += self._uplink.sockets
            readable, writable, _ = select.select(reading, writing, [], wait)
            for sock in readable:
                self._read(sock)
            if writable:
                mqtt.write()
            mqtt.keep_alive()
            self.poll()

    def _read(self, sock: Any) -> None:
        if sock in self._udp.sockets:
            for heard in self._udp.receive(sock):
                self.tell(heard)
        elif sock in self._echoes.sockets:
            for echoed in self._echoes.receive(sock):
                self.tell(echoed)
        elif sock in self._uplink.sockets:
            for answer in self._uplink.receive(sock):
                self.tell(answer)
        elif sock is self._inbox.socket:
            self._inbox.run()
        elif sock is self._control.socket:
            self._control.run()
        elif sock is self._kernel.socket:
            for event in self._kernel.take():
                self.tell(event)
        elif sock.fileno() >= 0:
            # A socket that has been closed since is that of an interface that is gone.
            self._mqtt.read()


def read_sysctls(names: list[str]) -> events.SysctlsRead:
    values = {}
    for name in names:
        with suppress(OSError, ValueError), open(f"/proc/sys/net/{name}", "rb", 0) as file:  # noqa: PTH123
            values[name] = int(file.read(32))
    return events.SysctlsRead(values)
