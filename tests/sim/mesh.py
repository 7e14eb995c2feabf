"""A whole mesh. The broker and the controllers are on its first node."""

import random
from math import inf
from unittest.mock import patch
from zlib import crc32

from tests.sim.daemon import Daemon
from tests.sim.medium import Medium, RoutingDaemon
from tests.sim.node import Node
from tests.sim.referee import Referee
from tests.sim.world import World
from tests.support.networks import network


class PatientDaemon(Daemon):
    def result_of(self, job):
        """A solve that ran out of time would make the run depend on the machine."""
        with patch("controller.daemon.solver.SLICE", inf):
            return super().result_of(job)


class Mesh(World):
    def __init__(self, links=(), seed=0, **settings):
        """Links are written `a-b`. The settings are the agents', and nothing runs yet."""
        super().__init__()
        self.rng, self.nodes, self.lag = random.Random(seed), {}, lambda: 0.0
        """`lag` gives each MQTT message a further delay."""
        self.medium, self.routing_daemon, self.referee = Medium(self), RoutingDaemon(self), None
        self._is_looking, self._links_changed = False, False
        self.is_busy = True
        """Every node then sends a trickle to every other, as the referee takes it to."""
        for name in dict.fromkeys(end for link in links for end in link.split("-")):
            Node(self, name, **settings)
        for link in links:
            self.medium.join(*link.split("-"))

    @property
    def home(self):
        return next(iter(self.nodes.values()))

    def __getitem__(self, name):
        return self.nodes[name]

    def add_controller(self, document=None, **policy):
        self.host = PatientDaemon(self, document and network(document), saves=True, **policy)
        self.host.duration |= {"draft": 0.01, "solve": 0.1, "entries": 0.02}
        return self.host.start()

    def start(self, seconds=3.0):
        """The routing daemon has long been running. The agents start now."""
        self.routing_daemon.look(at_once=True)
        for node in self.nodes.values():
            if node.is_on:
                node.start()
        self.wait(seconds)
        return self

    def watch(self, ignoring=()):
        """From now on, a broken invariant is raised."""
        self.referee = Referee(self)
        self.referee.limits |= dict.fromkeys(ignoring, inf)
        self.on_status = lambda: self.changed(links=False)
        return self

    def watch_strictly(self):
        """From now on, any loop or drop is raised, however short it is."""
        self.watch().referee.limits |= {"safety": 0, "no harm": 0}
        return self

    def wait_until(self, condition, patience=30):
        for _ in range(10 * patience):
            if condition():
                return
            self.wait(0.1)
        raise AssertionError(f"waited {patience} s")

    def changed(self, links=True):
        """All that changes in one instant is looked at together."""
        self._links_changed |= links
        if not self._is_looking:
            self._is_looking = True
            self.at(self.now, self._look)

    def _look(self):
        if links_changed := self._links_changed:
            self.routing_daemon.look()
        self._is_looking = self._links_changed = False
        if self.referee:
            self.referee.look(links_changed)

    def _onward(self, node, address, arriving, with_wr3):
        """Each way that a packet may go: a neighbour or a fate, an interface, and a weight."""
        if address == node.ip:
            return [("delivered", None, 1)]
        found = []
        for interface, gateway, weight in node.kernel.route(address, arriving, with_wr3):
            heard = (
                k for k in self.medium.reach[node.name, interface] if self[k[0]].address == gateway
            )
            name, port = next(heard, (None, None))
            if gateway and name and self.medium.loss(node.name, name) < 1:
                found.append((self[name], port, weight))
            else:
                found.append(("dropped" if gateway else "delivered", None, weight))
        return found or [("dropped", None, 1)]

    def fates(self, address, with_wr3=True):
        """For each node that is on, what can become of a packet that it sends there."""
        known = {}

        def visit(node, arriving):
            if isinstance(node, str):
                return {node}
            if (key := (node.name, arriving)) not in known:
                known[key] = {"loop"}
                onward = self._onward(node, address, arriving, with_wr3)
                known[key] = set().union(*(visit(other, port) for other, port, _ in onward))
            return known[key]

        return {name: visit(node, "lo") for name, node in self.nodes.items() if node.is_on}

    def carry(self, node, target, flow):
        """How long one packet of a flow takes, or None if it is lost."""
        arriving, delay = "lo", 0.0
        for _ in range(64 if node.is_on else 0):
            onward = self._onward(node, target.ip, arriving, True)
            point = crc32(f"{flow} {node.name}".encode()) % sum(hop[2] for hop in onward)
            other, arriving, _ = next(hop for hop in onward if (point := point - hop[2]) < 0)
            if isinstance(other, str):
                return delay if node is target else None
            if self.rng.random() < self.medium.loss(node.name, other.name):
                return None
            node, delay = other, delay + self.medium.delay(node.name, other.name)
        return None


def random_links(rng, count, extra):
    """A connected mesh of `n0` and onward."""
    pairs = {(rng.randrange(i), i) for i in range(1, count)}
    pairs |= {tuple(sorted(rng.sample(range(count), 2))) for _ in range(extra)}
    return sorted("-".join(sorted((f"n{a}", f"n{b}"))) for a, b in pairs)


def mesh_of(links, seed=0, **settings):
    """A mesh with no controller, whose agents have found each other; and its nodes."""
    mesh = Mesh(links, seed, **settings).start()
    return mesh, *mesh.nodes.values()


class Fleet(Mesh):
    """A mesh that follows the plan for a random network file. It probes slowly, to save time."""

    def __init__(self, seed, count=9, hold=1000, by_tables=False, **policy):
        """With `by_tables`, the broker has the first release's ACL, which lets no plan through."""
        self.links = random_links(random.Random(seed), count, count)
        super().__init__(self.links, seed, probe_interval=0.3, hold=hold)
        self.by_tables = by_tables
        self.broker.drops = lambda topic, _: self.by_tables and "/entries/" in topic
        ends = (dict(zip(("source", "target"), k.split("-"), strict=True)) for k in self.links)
        links = [each | {"capacity": self.rng.choice([5, 20])} for each in ends]
        self.document = {"links": links, "demands": self.demands()}
        self.add_controller(self.document, settle=0.5, **policy)
        self.start().wait_until(self.is_armed)

    def demands(self):
        pairs = [self.rng.sample(sorted(self.nodes), 2) for _ in range(8)]
        return [{"source": a, "target": b, "rate": self.rng.uniform(1, 5)} for a, b in pairs]

    def change_demand(self):
        self.publish("demands", {"demands": self.demands()})

    def is_armed(self):
        shown = [node.shown for node in self.nodes.values() if node.agent]
        is_calm = self.status["optimal"] and not self.status["down"]
        is_stored = self.status["plan"] and all(each["stored_entries"] for each in shown)
        is_sent = self.status["by_tables"] if self.by_tables else is_stored
        return is_calm and is_sent and all(each["steering"] == "table" for each in shown)
