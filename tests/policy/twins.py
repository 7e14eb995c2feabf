"""Two namespaces with the same rules and routes. Only `real` has an agent.

That agent's core, its reader and its writer are the real ones. Its neighbours and its clock are
simulated, so no packet is ever sent: the kernel is only asked what it would do.
"""

import json
import re
import select
import subprocess
from contextlib import closing, contextmanager
from typing import NamedTuple

from benchmarks.namespaces import PATH, Namespaces, wait_for
from controller.agent.config import AgentConfig
from controller.agent.core import actions
from controller.agent.core.events import Echoed, Stop
from controller.agent.system.reader import KernelEvents, read_kernel
from controller.agent.system.writer import Writer
from tests.sim.mesh import Mesh
from tests.sim.node import Node

MESH, OTHERS = ["wlan0", "wlan1"], ["lan", "guest", "wan", "vpn"]
OWN = {4: "192.0.2.1", 6: "2001:db8:ffff::1"}
_LAST = "rule add priority 4294967295 lookup 4000", "route add default dev void table 4000"
"""In `plain`, a packet that no table has a route for is told from one that is rejected."""
_OF_POLICY = "wr3 does not steer", "wr3's route", "no route for", "the routes will stay"


class Packet(NamedTuple):
    to: str
    source: str
    arriving: str
    mark: int = 0
    port: int = 9

    @property
    def question(self):
        where = "" if self.arriving == "lo" else f"iif {self.arriving}"
        more = f"mark {self.mark} ipproto udp dport {self.port}"
        return f"route get fibmatch {self.to} from {self.source} {where} {more}"


class Fate(NamedTuple):
    """`way` is `mesh`, another interface, `nowhere`, or the kernel's words for a rejection."""

    way: str
    table: str = ""
    length: int = -1
    is_wr3s: bool = False


_WORDS = {"prohibit": "Permission denied", "blackhole": "Invalid argument"}


def _fate_of(route):
    device = route.get("dev") or route.get("nexthops", [{}])[0].get("dev")
    way = "mesh" if device in MESH else "nowhere" if device == "void" else device
    if route.get("type", "unicast") not in ("unicast", "local"):
        return Fate(_WORDS.get(route["type"], "No route to host"))
    prefix = route["dst"]
    length = (
        0 if prefix == "default" else int(prefix.partition("/")[2] or 32 + 96 * (":" in prefix))
    )
    return Fate(way, route.get("table", "main"), length, route.get("protocol") == "233")


class Twins(Namespaces):
    def __init__(self):
        super().__init__(["real-plain"], 1)

    def _wire(self):
        for node in self.nodes:
            lines = ["link set lo up", *(f"addr add {own} dev lo" for own in OWN.values())]
            for name in [*MESH, *OTHERS, "void"]:
                lines += [f"link add {name} type veth peer {name}-far"]
                lines += [f"link set {end} addrgenmode none" for end in (name, f"{name}-far")]
                lines += [f"link set {end} up" for end in (name, f"{name}-far")]
                lines += [f"addr add fe80::1/64 dev {name} nodad"]
            self.run(node, "ip", "-batch", "-", text="\n".join(lines))
        self.clear()

    def _ip(self, node, version, lines):
        command = ["ip", "-n", self.namespace(node), f"-{version}", "-j", "-force", "-batch", "-"]
        text, environment = "\n".join(lines), {"PATH": PATH}
        return subprocess.run(command, input=text, capture_output=True, text=True, env=environment)

    def do(self, *lines, version=4, must_work=True):
        for node in self.nodes:
            done = self._ip(node, version, lines)
            assert not (must_work and done.returncode), done.stderr

    def clear(self, tables=()):
        lines = ["rule flush", "rule add priority 32766 lookup main"]
        # Of an IPv6 route's next hops, one flush takes only those of one protocol.
        lines += [f"route flush table {table}" for table in tables] * 3
        lines += [f"route show table {table}" for table in tables]
        for version in (4, 6):
            for node, last in (("real", []), ("plain", _LAST)):
                left = self._ip(node, version, [*lines, *last]).stdout
                assert '"dst"' not in left, f"routes are left for the next host: {left}"

    def fates(self, node, packets, version=4):
        done = self._ip(node, version, [packet.question for packet in packets])
        failed = re.findall(r"RTNETLINK answers: (.*)\nCommand failed -:(\d+)", done.stderr)
        errors = {int(line) - 1: Fate(words) for words, line in failed}
        found = (json.loads(line)[0] for line in done.stdout.splitlines())
        return [errors.get(i) or _fate_of(next(found)) for i in range(len(packets))]

    def fate(self, to, arriving="wlan0", source=None, **more):
        version = 6 if ":" in to else 4
        source = source or (OWN[version] if arriving == "lo" else to)
        return self.fates("real", [Packet(to, source, arriving, **more)], version)[0]

    def wait_for_carrier(self, name, is_there):
        """The kernel tells of a change up to a second late."""
        shown = "ip", "link", "show", name
        wait_for("the carrier", lambda: ("state UP" in self.run("real", *shown)) == is_there)

    def leftovers(self):
        listed = (self._ip("real", v, ["rule", "route show table all"]).stdout for v in (4, 6))
        return [k for text in listed for k in re.findall(r"{[^{]*\"protocol\":\"233\"[^}]*}", text)]

    @contextmanager
    def agent(self, prefixes, gateways="", sources=(), **settings):
        """Its neighbours `a` and `b` announce `prefixes`, and some are gateways.

        Each gateway's IPv6 uplink may be for one prefix of `sources` only.
        """
        with self.inside("real"):
            indices = {}
            writer = Writer(AgentConfig(node="x"), indices)
            with closing(writer), closing(KernelEvents(writer.port)) as told:
                mesh = Mesh()
                mesh.is_busy = False
                mesh.medium.bounce = lambda sender, echo: sender.tell(Echoed(echo.payload))
                node = Guest(mesh, indices, writer, told, **settings)
                for name, interface, own in zip("ab", MESH, prefixes, strict=True):
                    given = {"announce": own, "gateway": name in gateways, "probe_interval": 1}
                    Node(mesh, name, lans=[*own, *["::/0"] * (name in gateways)], **given)
                    mesh.medium.join("x", name, interface)
                for name, only in zip(gateways, sources, strict=False):
                    main = mesh[name].kernel.tables[254]
                    main["::/0"] = main["::/0"]._replace(is_selective=True, sources=only)
                for each in mesh.nodes.values():
                    each.start()
                try:
                    yield node.settle(2.5)
                finally:
                    node.leave()


class Guest(Node):
    def __init__(self, mesh, indices, writer, told, **settings):
        super().__init__(mesh, "x", MESH, probe_interval=1, **settings)
        self._indices, self._told = indices, told
        self.kernel.set_daemon_routes = lambda hops: None
        self._adapters |= {
            actions.ReadKernel: self._read,
            actions.WriteRules: self._answering(writer.write_rules),
            actions.WriteRoutes: self._answering(writer.write_routes),
            actions.AskRoutes: self._answering(writer.ask_routes),
        }

    def _answering(self, adapter):
        return lambda action: (answer := adapter(action)) and self.tell(answer)

    def _read(self, _):
        read = read_kernel()
        self._indices.update((link.name, link.ifindex) for link in read.links)
        self._soon(read)

    def settle(self, seconds=1.5):
        while select.select([self._told.socket], [], [], 0)[0]:
            for event in self._told.take():
                self.tell(event)
        self.mesh.wait(seconds)
        return self

    def leave(self):
        self.tell(Stop(at_once=True))
        self.mesh.wait_until(lambda: not self.agent)

    @property
    def shadows(self):
        return [text for text in self.shown["problems"] if text.startswith(_OF_POLICY)]

    @property
    def forwards(self):
        """Whether one neighbour reaches the other through this node."""
        return "b" in self.mesh["a"].shown["routes"]

    @property
    def own(self):
        """The prefixes that its neighbour has heard it announce."""
        return set(self.mesh["a"].agent._database.topology.nodes["x"].prefixes)

    @property
    def steered(self):
        return {prefix for route in self.shown["routes"].values() for prefix in route["prefixes"]}
