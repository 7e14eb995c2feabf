"""Whatever was delivered before an agent started is still delivered, on a model of the kernel."""

import random
from ipaddress import ip_network

import networkx as nx
import pytest

from controller.agent.host import ForeignRoute
from tests.support.fleet import StandIn, fates, longest_match, neighbours_in, random_links, settle
from tests.support.rig import Rig


def random_prefix(rng, lengths):
    """From so few that they often nest, and sometimes coincide."""
    length = rng.choice(lengths)
    address = f"10.{rng.randrange(2)}.{rng.randrange(3)}.{64 * rng.randrange(2)}"
    return str(ip_network(f"{address}/{length}", strict=False))


class Neighbourhood:
    """A mesh whose routing daemon has its own idea of the best paths."""

    def __init__(self, seed):
        self.rng = rng = random.Random(seed)
        self.links = random_links(rng, rng.randint(4, 8), 4)
        graph = nx.Graph([(*pair, {"weight": rng.randint(1, 9)}) for pair in self.links])
        self.nodes = sorted(graph)
        self.owned = {n: {f"192.0.2.{n[1:]}/32", random_prefix(rng, [16, 24, 26])} for n in graph}
        self.gateways = rng.sample(self.nodes, rng.randrange(3))
        for node in self.gateways:
            self.owned[node].add("0.0.0.0/0")
        # Networks that only the routing daemon knows of, and some that nobody announces at all.
        self.local = {n: self.owned[n] | {random_prefix(rng, [25, 27])} for n in self.nodes}
        self.below = {}
        for node in self.nodes:
            distance, paths = nx.single_source_dijkstra(graph, node)
            self.below[node] = routes = {random_prefix(rng, [28]): ForeignRoute((("lan", None),))}
            for owner in sorted(distance, key=lambda other: (-distance[other], other)):
                route = ForeignRoute((("lan", None),))
                if owner != node:
                    route = ForeignRoute((("wlan0", f":{paths[owner][1]}"),), by_daemon=True)
                routes |= dict.fromkeys(sorted(self.local[owner]), route)
        prefixes = sorted({prefix for routes in self.below.values() for prefix in routes})
        self.addresses = sorted({str(ip_network(p)[end]) for p in prefixes for end in (0, -1)})
        self.rig, self.agents = Rig(settle=0.5), {}
        self.delivered = [
            (n, a) for n in self.nodes for a in self.addresses if self.arrives(n, a, {})
        ]

    def arrives(self, start, address, tables):
        def step(node):
            route = longest_match(tables.get(node, {}), address)
            if route and route.kind != "throw":
                return [hop.gateway[1:] for hop in route.hops] or "dropped"
            if not (route := longest_match(self.below[node], address)):
                return "dropped"
            return [route.hops[0][1][1:]] if route.by_daemon else "delivered"

        return fates(start, step) == {"delivered"}

    def check(self):
        tables = {node: agent.routes() for node, agent in self.agents.items()}
        assert [pair for pair in self.delivered if not self.arrives(*pair, tables)] == []
        assert (self.rig.status["down"], self.rig.status["problems"]) == ([], {})
        return sum(bool(route.hops) for table in tables.values() for route in table.values())

    def toggle(self, node):
        if node in self.agents:
            self.agents[node].leave()
            settle(self.rig, self.agents, self.rng, seconds=1)
            assert node in self.rig.status["unsteered"]
            self.agents.pop(node).say("applied", "")
        else:
            self.agents[node] = StandIn(self.rig, node)
            self.agents[node].host.routes = self.below[node]
        for name, agent in self.agents.items():
            found = neighbours_in(self.links, name) & self.agents.keys()
            agent.discover(found, sorted(self.owned[name]), name in self.gateways)
        settle(self.rig, self.agents, self.rng, seconds=1.5)


@pytest.mark.parametrize("seed", range(25))
def test_agents_start_and_stop_on_any_subset_with_no_loss_and_no_alarm(seed):
    mesh, steered = Neighbourhood(seed), 0
    for node in [*mesh.rng.sample(mesh.nodes, len(mesh.nodes)), *mesh.rng.choices(mesh.nodes, k=3)]:
        mesh.toggle(node)
        steered += mesh.check()
    assert steered > len(mesh.nodes) and all(s["cause"] != "failure" for s in mesh.rig.statuses)
