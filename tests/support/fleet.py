"""Stand-in agents on the model broker. They have the real lease and routes, and no kernel."""

import json
import random
from functools import cache
from ipaddress import ip_network

import networkx as nx

from controller.agent.config import AgentConfig
from controller.agent.fib import Fib, NextHop
from controller.agent.host import Host
from controller.agent.lease import Lease
from controller.agent.links.notices import Notices
from controller.agent.steering import steer
from controller.protocol.topics import Topics
from tests.support.model import Client
from tests.support.rig import Rig

TOPICS = Topics()


class StandIn:
    def __init__(self, rig, node):
        self.rig, self.node, self.host = rig, node, Host()
        self.config = AgentConfig(node=node, interfaces=["wlan0"])
        self.lease, self.client = Lease(node, 60, rig.now), Client(rig.broker)
        topics = TOPICS.status, TOPICS.prefixes, TOPICS.weights(node), TOPICS.mesh
        self.client.subscribe(*topics, TOPICS.entries(node))
        self.fib = Fib(self.config, self.host)
        self.acknowledges, self.received = True, []
        self.say("applied", {"epoch": 0})

    def say(self, topic, payload):
        self.rig.publish(f"node/{self.node}/{topic}", payload, retain=True)

    def discover(self, neighbours, prefixes=(), gateway=False, run="1", **more):
        ends = {"interface": "wlan0", "peer_interface": "wlan0", "kind": "wired"}
        entries = [{"node": other, **ends, **more} for other in sorted(neighbours)]
        self.say("status", "online")
        report = {"neighbors": entries, "prefixes": list(prefixes), "gateway": gateway}
        self.say("neighbors", report | {"agent": run})

    def leave(self, cause="stopped", run="1"):
        self.say("status", {"state": "offline", "cause": cause, "agent": run})

    def read_one(self):
        topic, payload, retained = self.client.inbox.popleft()
        self.received.append((topic, payload))
        if topic == TOPICS.status:
            self.lease.take_status(payload, self.rig.now)
        elif topic == TOPICS.prefixes:
            self.lease.take_prefixes(payload)
        elif topic == TOPICS.mesh:
            self.lease.take_mesh(payload, retained)
        elif topic == TOPICS.entries(self.node):
            self.lease.take_entries(payload, retained)
        else:
            self.lease.take_table(payload, retained)
            if payload and self.acknowledges:
                self.say("applied", {"epoch": json.loads(payload)["epoch"]})

    def routes(self, notices=None):
        """Each neighbour's address is its name."""
        steering = steer(self.lease, notices or {})
        hops = {k: NextHop("wlan0", (f":{end.node}",)) for k, end in steering.ends.items()}
        hops = {k: hop for k, hop in hops.items() if hop.addresses != (":internet",)}
        return dict(self.fib.wanted(steering, hops))


def settle(rig, agents, rng=None, after_each=lambda: None, seconds=3.0):
    """Delivers every message, to the agents in a random order, and lets the controller answer."""
    for _ in range(round(seconds / 0.5)):
        rig.wait(0)
        while waiting := [agent for agent in agents.values() if agent.client.inbox]:
            agent = rng.choice(waiting) if rng else waiting[0]
            agent.read_one()
            if agent.received[-1][0] != TOPICS.status:
                after_each()
                rig.wait(0)
        rig.wait(0.5)


def flooded(agents, down, dead=()):
    """The steering of each living node once the notices of these failures have gone round."""
    living = {node: agent for node, agent in agents.items() if node not in dead}
    drafts = {}
    for node, agent in living.items():
        own = [link.id for link in agent.lease.mesh.at_node.get(node, ()) if link.id in down]
        drafts[node] = Notices(node, 0).draft(own, unsteered=False)
    for _ in range(4):
        notices = {notice.origin: notice for notice in drafts.values()}
        found = {node: steer(agent.lease, notices) for node, agent in living.items()}
        before, drafts = drafts, {n: drafts[n]._replace(view=found[n].view) for n in drafts}
        if drafts == before:
            return found
    raise AssertionError("the notices never rest")


def longest_match(routes, address):
    return next((routes[prefix] for prefix in _around(address) if prefix in routes), None)


@cache
def _around(address):
    return [str(ip_network((address, length), strict=False)) for length in range(32, -1, -1)]


def fates(start, step):
    """Where a packet can end. `step` gives a node's next hops, or a word for what it does."""
    found, path = set(), []

    def visit(node):
        onward = "loop" if node in path else step(node)
        if isinstance(onward, str):
            found.add(onward)
            return
        path.append(node)
        for other in onward:
            visit(other)
        path.pop()

    visit(start)
    return found


def random_links(rng, count, extra):
    """A connected mesh of `n0` and onward, as pairs in order."""
    pairs = {(rng.randrange(i), i) for i in range(1, count)}
    pairs |= {tuple(sorted(rng.sample(range(count), 2))) for _ in range(extra)}
    return sorted(tuple(sorted((f"n{a}", f"n{b}"))) for a, b in pairs)


def neighbours_in(links, node):
    return {end for pair in links if node in pair for end in pair} - {node}


class Fleet:
    def __init__(self, seed, count=9, **settings):
        self.rng = rng = random.Random(seed)
        self.links = random_links(rng, count, count)
        self.graph = nx.Graph([(*pair, {"weight": rng.random()}) for pair in self.links])
        links = [{"source": a, "target": b, "capacity": rng.choice([5, 20])} for a, b in self.links]
        self.document = {"links": links, "demands": self.demands()}
        self.rig = Rig(self.document, settle=0.5, **settings)
        self.agents = {node: StandIn(self.rig, node) for node in sorted(self.graph)}
        self.settle()
        # The routing daemon has other paths than wr3.
        self.below = dict(nx.all_pairs_dijkstra_path(self.graph))

    def demands(self):
        pairs = [self.rng.sample(sorted(self.graph), 2) for _ in range(8)]
        return [{"source": a, "target": b, "rate": self.rng.uniform(1, 5)} for a, b in pairs]

    def change_demand(self):
        self.rig.publish("demands", {"demands": self.demands()})

    def settle(self, check=lambda: None, seconds=2):
        settle(self.rig, self.agents, self.rng, check, seconds)

    def troubles(self):
        """What can happen to a packet, other than to arrive, with the tables as they lie."""
        found = set()
        for target in self.graph:

            def step(node, target=target):
                table = self.agents[node].lease.table if node in self.agents else None
                if node == target:
                    return "delivered"
                if table and target in table.routes:
                    return [table.next_hops[link] for link in table.routes[target]]
                return self.below[node][target][1:2]

            for start in self.graph:
                found |= fates(start, step)
        return found - {"delivered"}

    def check(self):
        assert self.troubles() == set()
