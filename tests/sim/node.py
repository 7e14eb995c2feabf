"""One node. Its real agent is driven through its door, and its kernel works whatever that does."""

from collections import Counter

from controller.agent.config import AgentConfig
from controller.agent.core import actions, events
from controller.agent.core.agent import Agent, Start
from controller.protocol.payloads import Message
from tests.sim.daemon import WALL
from tests.sim.hardware import Hardware
from tests.sim.kernel import Kernel
from tests.sim.line import Line
from tests.sim.session import Session

_SYSCTLS = {"forwarding": 1, "ignore_routes_with_linkdown": 1, "fib_multipath_hash_policy": 1}


class Node:
    def __init__(
        self,
        mesh,
        name,
        interfaces=("wlan0",),
        key=b"k",
        address=None,
        lans=(),
        hidden=(),
        **settings,
    ):
        """The routing daemon announces `lans`, and nobody announces `hidden`."""
        number = len(mesh.nodes) + 1
        self.mesh, self.name, self.key, self.is_on = mesh, name, key, True
        self.address, self.ip = (
            address or f"fe80::{number:x}",
            f"198.18.{number >> 8}.{number & 255}",
        )
        self.networks = [f"{self.ip}/32", *lans, *["0.0.0.0/0"] * settings.get("gateway", False)]
        self.kernel = Kernel(self, interfaces, [*self.networks[1:], *hidden])
        own = {"node": name, "interfaces": [] if "links" in settings else list(interfaces)}
        self.config = AgentConfig.read(own | settings)
        self.hardware = Hardware(self)
        self.agent = self.session = self.exit = self.recording = None
        self.frozen_until = self.stalled_until = self.skew = self._counted_at = 0.0
        self.sent, self.log, self.rates = Counter(), [], {}
        """`rates` has the Mbit/s that the node sends to each destination."""
        self.line = Line(self)
        self.counters = Counter()
        """These are the other bytes since the last count, by their tag."""
        self._adapters = {
            actions.CheckUplink: self.line.ping,
            actions.ReadUplink: self.line.read,
            actions.Datagram: self.send,
            actions.Echo: lambda echo: mesh.medium.bounce(self, echo),
            actions.Connect: lambda login: setattr(self, "session", Session(self, login)),
            actions.Subscribe: lambda action: self.session.subscribe(action),
            Message: lambda message: self.session.publish(message),
            actions.HangUp: lambda _: self.session.close(cleanly=True),
            actions.ReadKernel: lambda _: self._soon(self.kernel.read()),
            actions.WriteRules: self.kernel.write_rules,
            actions.WriteRoutes: self.kernel.write_routes,
            actions.ReadRadios: lambda action: self.hardware.read_radios(action),
            actions.ReadQueues: lambda action: self.hardware.read_queues(action),
            actions.ReadFiles: lambda action: self.hardware.read_files(action),
            actions.ReadSysctls: self._read_sysctls,
            actions.Count: self._count,
            actions.Beat: self.kernel.beat,
            actions.Log: lambda line: self.log.append((mesh.now, line.event, line.values)),
            actions.Exit: self._end,
        }
        mesh.nodes[name] = self

    def start(self, dry_run=False):
        self.kill()
        start = Start(self.config, self.key, self.mesh.rng.randbytes(32), dry_run)
        self.agent, self._due, self.frozen_until = Agent(start, self.mesh.now), None, 0.0
        self._note(start)
        self._wake()
        return self

    def stop(self):
        self.tell(events.Stop())

    def kill(self):
        self.agent = None
        if self.session and self.session.is_open:
            self.session.close(cleanly=False)

    def _end(self, exit):
        self.agent, self.exit = None, exit

    def power(self, is_on):
        self.is_on = is_on
        self.mesh.changed()
        self.kill()
        self.kernel.forget_wr3()
        return self.start() if is_on else self

    def _note(self, happened):
        if self.recording is not None:
            self.recording.append((happened, Start(self.config, self.key, b""), self.mesh.now))

    def tell(self, event, meant_for=None):
        mesh, agent = self.mesh, self.agent
        if not agent or meant_for not in (None, agent):
            return
        if mesh.now < self.frozen_until:
            mesh.at(self.frozen_until, self.tell, event, agent)
            return
        agent.handle(event, mesh.now)
        self._note(event)
        self._wake()

    def _soon(self, event):
        self.mesh.at(self.mesh.now + 0.001, self.tell, event, self.agent)

    def _wake(self):
        due = max(self.agent.deadline, self.mesh.now)
        if self._due is None or due < self._due:
            self._due = due
            self.mesh.at(due, self._poll, due)

    def _poll(self, due):
        mesh = self.mesh
        if not self.agent or due != self._due:
            return
        if mesh.now < self.frozen_until:
            # A real agent reads its sockets before it looks at its timers.
            self._due = self.frozen_until + 1e-6
            mesh.at(self._due, self._poll, self._due)
            return
        for _ in range(1000):
            if not self.agent or (deadline := self.agent.deadline) > mesh.now:
                break
            self._note(wanted := self.agent.poll(mesh.now))
            for action in wanted:
                self._adapters.get(type(action), id)(action)
        else:
            raise AssertionError(f"{self.name}'s agent never rests")
        if self.agent:
            self._due = deadline
            mesh.at(deadline, self._poll, deadline)

    def send(self, datagram):
        self.sent["ping" if datagram.is_ping else "probe"] += 1
        self.mesh.medium.carry(self, datagram)

    def receive(self, sender, interface, datagram, is_pong=False):
        if not datagram.is_ping:
            heard = interface, sender.address, datagram.payload, 255, datagram.address
            self.tell(events.Heard(*heard, sender.config.probe_port))
        elif is_pong:
            self.tell(events.Pong(interface, sender.address, datagram.payload))
        else:
            self.sent["pong"] += 1
            back = datagram._replace(interface=interface, address=sender.address)
            self.mesh.medium.carry(self, back, is_pong=True)

    def _read_sysctls(self, action):
        self._soon(events.SysctlsRead({k: _SYSCTLS.get(k.split("/")[-1], 0) for k in action.names}))

    def _count(self, action):
        seconds, self._counted_at = self.mesh.now - self._counted_at, self.mesh.now
        known = filter(self.rates.get, action.owners.values())
        octets = {node: round(125_000 * self.rates[node] * min(seconds, 10)) for node in known}
        active = tuple(sorted(set(action.owners.values()))) * self.mesh.is_busy
        others, wall = tuple(self.counters.items()), WALL + self.mesh.now + self.skew
        self.counters.clear()
        self._soon(events.Counted(octets, wall, active=active, others=others))

    @property
    def is_out(self):
        """It is on, but its agent is not at work."""
        return self.is_on and (not self.agent or self.mesh.now < self.frozen_until)

    @property
    def shown(self):
        return self.agent.describe(self.mesh.now)

    def logged(self, event):
        return [(time, values) for time, name, values in self.log if name == event]

    @property
    def up(self):
        """The links that its log last called up, and that it has not forgotten since."""
        known = {k["link"] or f"{k['node']} on {k['interface']}" for k in self.shown["neighbors"]}
        last = {values["link"]: event for _, event, values in self.log if event[:5] == "link_"}
        return {link for link in known if last.get(link) == "link_up"}

    @property
    def failures(self):
        first = {v["link"]: time for time, v in reversed(self.logged("link_up"))}
        downs = ((time, values["link"]) for time, values in self.logged("link_down"))
        return [(time, link) for time, link in downs if time >= first.get(link, time + 1)]
