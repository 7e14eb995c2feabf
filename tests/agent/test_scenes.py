"""Real agents above babeld and BIRD, on routers that are laid out as real meshes have them."""

import signal
from pathlib import Path

import psutil
import pytest

from benchmarks.namespaces import wait_for
from benchmarks.scenes.aredn import Aredn
from benchmarks.scenes.berlin import Berlin
from benchmarks.scenes.empty import Babeld, Bird
from benchmarks.scenes.scene import Flow, Host
from tests.support.brokers import program
from tests.support.marks import long

HELLO = 0.5
pytestmark = pytest.mark.usefixtures("root")


@pytest.mark.parametrize("kind", [Aredn, long(Berlin), long(Babeld), long(Bird)])
def test_wr3_steers_and_fails_over_and_what_was_barred_stays_barred(kind):
    program(kind.program)
    with kind() as scene:
        scene.start_all(HELLO)
        assert scene.faults() + scene.problems() == []

        # The frozen daemons keep their routes over the dead link, so any recovery is wr3's.
        for node in scene.nodes:
            scene.send_signal(f"babel-{node}", signal.SIGSTOP)
        for failure in (scene.silently_dropping, scene.without_carrier):
            with failure("g-a"):
                scene.wait_until_delivered(scene.steered)
                assert scene.faults() == []


class WithOwnUplink(Bird):
    """`a` is no gateway, and its BIRD has a static default route on `wan`."""

    def __init__(self):
        super().__init__(["g-a"])
        self.hosts["provider"] = Host("a", "wan", {4: "203.0.113.4/30", 6: "2001:db8:fffe::/64"})

    def configuration(self, node, hello):
        text = super().configuration(node, hello)
        if node == "a":
            text = text.replace("export all", "export where source != RTS_STATIC")
            text += self.uplink("provider", 4) + self.uplink("provider", 6)
        return text


@pytest.mark.long
def test_a_static_default_route_of_birds_on_wan_is_an_uplink():
    program("bird")
    with WithOwnUplink() as scene:
        for node in scene.nodes:
            scene.start_daemon(node, HELLO)
        scene.start_wr3_above()
        offered = {k for route in scene.show("a")["routes"].values() for k in route["prefixes"]}
        assert offered >= {"0.0.0.0/0", "::/0"}
        for version in (4, 6):
            assert scene.route_of(Flow("lan-a", "lan-g", version))["protocol"] == "233"
            for source in ("a", "lan-a", "lan-g"):
                route = scene.route_of(Flow(source, "internet", version))
                assert (route["dev"], route["protocol"]) == ("wan", "bird"), (source, version)
        assert scene.problems() == []


WIDE = "2001:db8:1000::/36"
NARROW = {f"2001:db8:1{i:03x}::/48" for i in range(3000)}


class WithManyRoutes(Bird):
    """`g` announces a wide prefix, and the BIRD at `a` has many routes inside it."""

    def __init__(self):
        super().__init__(["g-a"])
        self.unused = (f"2001:db8:1ff{i}::/48" for i in range(10))

    def announced(self, node):
        return super().announced(node) + [WIDE] * (node == "g")

    def lay_out(self, node):
        if node == "g":
            self.ip("g", f"route add {WIDE} via {self.address('lan-g', 6)}")

    def configuration(self, node, hello):
        text = super().configuration(node, hello)
        if node == "a":
            routes = "".join(f"route {k} via {self.address('lan-a', 6)};\n" for k in NARROW)
            text = text.replace("export all", "export where source != RTS_STATIC")
            text += f"protocol static {{ ipv6; {routes} }}\n"
        return text

    def prefixes(self, *selector):
        return {route["dst"] for route in self.routes("a", *selector, version=6)}

    def thrown(self):
        return self.prefixes("proto", "233", "type", "throw")

    def let_the_agent_catch_up(self):
        """It may find the first new route in a dump. The second comes after every old event."""
        for _ in range(2):
            new = next(self.unused)
            self.ip("a", f"route add {new} dev lan")
            wait_for(f"a throw for {new}", lambda new=new: new in self.thrown(), 30)

    def events_dropped(self):
        """This counts the events that did not fit into the sockets of the agent at `a`."""
        (agent,) = psutil.Process(self.processes["agent-a"].pid).children()
        own = {str(link.readlink()) for link in Path(f"/proc/{agent.pid}/fd").iterdir()}
        _, *sockets = map(str.split, self.run("a", "cat", "/proc/net/netlink").splitlines())
        return sum(int(drops) for *_, drops, inode in sockets if f"socket:[{inode}]" in own)


@pytest.mark.long
def test_each_of_birds_routes_has_its_throw_after_a_restart_that_overflows_the_agents_socket():
    program("bird")
    with WithManyRoutes() as scene:
        scene.start_all(HELLO)
        scene.let_the_agent_catch_up()
        assert len(NARROW - scene.thrown()) == 0

        # A namespace has no `rmem_max` of its own, so the agent is frozen instead.
        before = scene.events_dropped()
        scene.send_signal("agent-a", signal.SIGSTOP)
        for _ in range(2):
            scene.stop("babel-a")
            assert not scene.prefixes("proto", "bird") & NARROW
            scene.start_daemon("a", HELLO)
            wait_for("BIRD's routes", lambda: scene.prefixes("proto", "bird") >= NARROW)
        assert scene.events_dropped() > before
        scene.send_signal("agent-a", signal.SIGCONT)

        scene.let_the_agent_catch_up()
        assert len(NARROW - scene.thrown()) == 0
        assert WIDE in scene.prefixes("proto", "233") - scene.thrown()
