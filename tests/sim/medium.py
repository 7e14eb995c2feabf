"""Who hears whom, and a model of the routing daemon that runs underneath wr3."""

from collections import Counter, defaultdict

import networkx as nx

from controller.agent.core import events
from controller.agent.core.neighbours.hello import EVERYONE


class Medium:
    def __init__(self, mesh):
        self._mesh, self.reach = mesh, defaultdict(list)
        """For each sender and interface, `reach` has each receiver with its interface."""
        self.losses, self.everywhere = defaultdict(list), 0.0
        """For each sender and receiver, `losses` has the share that each fault loses."""
        self.drops, self.delay, self.tape = None, lambda sender, receiver: 0.001, None
        self.barriers, self.echoes = set(), []
        """The nodes in `barriers` forward nothing. While there is a tape, echoes are kept too."""

    def join(self, a, b, a_interface="wlan0", b_interface="wlan0"):
        self.reach[a, a_interface].append((b, b_interface))
        self.reach[b, b_interface].append((a, a_interface))
        self._mesh.changed()

    def part(self, name):
        for (sender, _), receivers in self.reach.items():
            receivers[:] = [each for each in receivers if name not in (sender, each[0])]
        self._mesh.changed()

    def lose(self, a, b, share=1.0, both_ways=True):
        """Returns the function that mends it."""
        directions = [(a, b), (b, a)][: 1 + both_ways]

        def edit(how):
            for direction in directions:
                how(self.losses[direction], share)
            self._mesh.changed()

        edit(list.append)
        return lambda: edit(list.remove)

    def loss(self, sender, receiver):
        nodes, shares = self._mesh.nodes, self.losses.get((sender, receiver))
        if not (receiver in nodes and nodes[receiver].is_on and nodes[sender].is_on):
            return 1.0
        return max(self.everywhere, *shares) if shares else self.everywhere

    def carry(self, sender, datagram, is_pong=False):
        mesh = self._mesh
        if self.tape is not None:
            self.tape.append((sender, datagram))
        for name, interface in self.reach[sender.name, datagram.interface]:
            other = mesh.nodes.get(name)
            if other and datagram.address in (other.address, EVERYONE[6]):
                loss = self.loss(sender.name, name)
                if not (loss and mesh.rng.random() < loss) and not (
                    self.drops and self.drops(datagram)
                ):
                    arrival = mesh.now + self.delay(sender.name, name)
                    mesh.at(arrival, other.receive, sender, interface, datagram, is_pong)

    def bounce(self, sender, echo):
        """An echo is handed to a neighbour, and from there on it follows the kernels' routes."""
        mesh, node, hop, delay = self._mesh, sender, (echo.interface, echo.address), 0.0
        if self.tape is not None:
            self.echoes.append((sender, echo))
        for _ in range(8):
            ends = self.reach[node.name, hop[0]]
            there = (k for k in ends if k[0] in mesh.nodes and mesh[k[0]].address == hop[1])
            name, interface = next(there, (None, None))
            if not name or ((loss := self.loss(node.name, name)) and mesh.rng.random() < loss):
                return
            node, delay = mesh[name], delay + self.delay(node.name, name)
            if node is sender:
                mesh.at(mesh.now + delay, sender.tell, events.Echoed(echo.payload))
                return
            if name in self.barriers or not (hops := node.kernel.route(echo.own, interface)):
                return
            hop = hops[0]

    def links(self):
        """The links that work both ways, each as a sender, its interface and a receiver."""
        heard = ((a, port, b) for (a, port), ends in self.reach.items() for b, _ in ends)
        return [k for k in heard if self.loss(k[0], k[2]) < 1 and self.loss(k[2], k[0]) < 1]


class RoutingDaemon:
    """It learns of each change late, and then all nodes switch at once, so that it never loops.

    The delays are those of babeld with its default timers in the lab.
    """

    def __init__(self, mesh, down_after=19.0, up_after=6.0):
        self._mesh, self.down_after, self.up_after = mesh, down_after, up_after
        self._real, self._believed, self._changes, self._costs = [], [], Counter(), {}
        self.absent = set()
        """These nodes do not run it."""

    def look(self, at_once=False):
        before, self._real = self._real, self._mesh.medium.links()
        if at_once:
            self._believed = self._real
            self._route()
        for link in () if at_once else sorted(set(before) ^ set(self._real)):
            self._changes[link] += 1
            delay = self.up_after if link in self._real else self.down_after
            self._mesh.at(self._mesh.now + delay, self._learn, link, self._changes[link])

    def _learn(self, link, change):
        """Both directions of a link change in the same instant, and so do all of a dead node's."""
        if change == self._changes[link]:
            self._believed = [k for k in self._believed if k != link] + [link] * (
                link in self._real
            )
            self._mesh.at(self._mesh.now, self._route)

    def _route(self):
        # What the routing daemon withdraws is no more wr3's doing than a link that fails.
        self._mesh.changed()
        graph, nodes = nx.DiGraph(), self._mesh.nodes
        graph.add_nodes_from(nodes)
        for a, interface, b in sorted(self._believed):
            if self.absent & {a, b}:
                continue
            # It has its own idea of the best paths, which is what makes a mixture able to loop.
            cost = self._costs.setdefault((min(a, b), max(a, b)), self._mesh.rng.uniform(1, 3))
            graph.add_edge(a, b, weight=cost, interface=interface)
        for name, node in nodes.items():
            distances, paths = nx.single_source_dijkstra(graph, name)
            routes = {}
            for owner in sorted(distances, key=lambda other: (-distances[other], other)):
                via = owner != name and paths[owner][1]
                hop = via and (graph[name][via]["interface"], nodes[via].address)
                routes |= dict.fromkeys(nodes[owner].networks, hop)
            node.kernel.set_daemon_routes({p: hop for p, hop in routes.items() if hop})
