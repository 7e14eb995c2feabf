"""Downloads as a fluid: each connection is hashed onto the kernels' routes, and all share fairly."""

import random
from collections import Counter
from itertools import pairwise
from math import inf
from typing import NamedTuple

import networkx as nx

from controller.agent.core.events import Tag
from tests.sim.mesh import Mesh
from tests.sim.node import Node

STEP, HOSTS, IDLE = 0.1, 8, 45.0


class Town(NamedTuple):
    """Links have one rate. On a shared channel, all within two hops of a link share its air."""

    graph: nx.Graph
    uplinks: dict[str, float]
    rate: float = 5.0
    is_shared: bool = False

    def limits(self):
        """Each is the Mbit/s that some hops, as pairs of nodes, can carry together."""
        found = [({("internet", name)}, rate) for name, rate in self.uplinks.items()]
        hops = list(self.graph.to_directed().edges)
        if not self.is_shared:
            return found + [({hop}, self.rate) for hop in hops]
        for link in self.graph.edges:
            near = set().union(*(nx.ego_graph(self.graph, end, 2) for end in link))
            found.append(({hop for hop in hops if near.intersection(hop)}, self.rate))
        return found

    def nearest(self, house):
        return min(self.uplinks, key=lambda k: (nx.shortest_path_length(self.graph, k, house), k))


def grid(size, uplinks=(100, 100), **more):
    """The gateways are in opposite corners. The node `n12` is in row 1 and column 2."""
    graph = nx.relabel_nodes(nx.grid_2d_graph(size, size), lambda at: "n{}{}".format(*at))
    return Town(graph, dict(zip((min(graph), max(graph)), uplinks, strict=False)), **more)


def fair_shares(paths, limits, ceilings=None):
    """All connections speed up together, and each stops when it meets a limit."""
    uses = [[sum(hop in hops for hop in pairwise(path)) for path in paths] for hops, _ in limits]
    uses += [[i == j for j in range(len(paths))] for i in range(len(ceilings or ()))]
    room = [rate for _, rate in limits] + list(ceilings or ())
    rates, rising = [0.0] * len(paths), {i for i, path in enumerate(paths) if path}
    while rising:
        weights = [sum(row[i] for i in rising) for row in uses]
        step, full = min((room[r] / weight, r) for r, weight in enumerate(weights) if weight)
        room = [left - step * weight for left, weight in zip(room, weights, strict=True)]
        for i in rising:
            rates[i] += step
        rising -= {i for i in rising if uses[full][i]}
    return rates


class Connection(NamedTuple):
    house: str
    gateway: str
    ports: float
    ceiling: float


class Downloads(Mesh):
    """A town's real agents and controller. Only the rates of links and uplinks are given."""

    def __init__(self, town, seed=0, **policy):
        super().__init__((), seed)
        self.town, self.limits, self.is_busy = town, town.limits(), False
        medium = {"capacity": town.rate, "kind": "wifi" if town.is_shared else "wired"}
        for name in sorted(town.graph, key=lambda name: (name not in town.uplinks, name)):
            settings = {"gateway": name in town.uplinks, "medium": {"wlan0": medium}}
            Node(self, name, probe_interval=0.5, **settings)
        for link in town.graph.edges:
            self.medium.join(*link)
        rates = {"links": {f"{name}-internet": rate for name, rate in town.uplinks.items()}}
        self.add_controller(rates=rates, **policy)
        self.host.duration["solve"] = 0.3
        self.connections, self.rates, self.fetched = [], [], Counter()
        self._pins, self._paths = {}, None
        self.start(25)
        self._flow()

    def shares_of(self, house):
        """They are those of the plan in force at that node."""
        held = self[house].agent._lease.plans.get(self[house].shown["epoch"])
        return held.document.gateways if held else {}

    def _pinned(self, house):
        """Hosts take turns, the nearest gateway first. They keep theirs until they have been idle."""
        gateways, used_at = self._pins.get(house, ([], -inf))
        if self.now > used_at + IDLE:
            nearest, gateways = self.town.nearest(house), []
            shares = self.shares_of(house) or {nearest: 1}
            for turn in range(1, HOSTS + 1):
                owed = {k: turn * share - gateways.count(k) for k, share in shares.items()}
                gateways.append(max(owed, key=lambda k: owed[k] + 0.25 * (k == nearest)))
        self._pins[house] = gateways, self.now
        return gateways

    def download(self, *houses, ceiling=inf):
        """From now on these houses download, and no others. `ceiling` limits each connection."""
        self.connections, self._paths = [], None
        for house in houses:
            ends = ((house, gateway) for gateway in self._pinned(house))
            self.connections += [Connection(*each, self.rng.random(), ceiling) for each in ends]

    def path(self, source, target, ports=0.0):
        """The nodes that a connection's packets pass, or None if they do not arrive."""
        node, arriving, path = self[source], "lo", [source]
        while node.name != target:
            onward = self._onward(node, self[target].ip, arriving, True)
            dice = random.Random(f"{ports} {node.name}")
            ((node, arriving, _),) = dice.choices(onward, [weight for *_, weight in onward])
            if isinstance(node, str) or node.name in path:
                return None
            path.append(node.name)
        return path

    def _flow(self):
        self.at(self.now + STEP, self._flow)
        found = (self.path(each.gateway, each.house, each.ports) for each in self.connections)
        paths = [["internet", *path] if path else [] for path in found]
        if paths != self._paths:
            ceilings = [each.ceiling for each in self.connections]
            self._paths, self.rates = paths, fair_shares(paths, self.limits, ceilings)
        for each, path, rate in zip(self.connections, paths, self.rates, strict=True):
            octets = round(125_000 * STEP * rate)
            self.fetched[each.house] += STEP * rate
            self._pins[each.house] = self._pins[each.house][0], self.now
            self[each.gateway].counters[Tag("downloads", each.house, True)] += octets
            for sender, receiver in pairwise(path):
                interface = None if sender == "internet" else "wlan0"
                self[receiver].counters[Tag("received", sender, interface=interface)] += octets

    @property
    def goodput(self):
        return sum(self.rates)
