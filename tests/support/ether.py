"""Agents' neighbour tables on a fake clock, joined by a medium that loses and delays packets."""

import heapq
import itertools
import random
from collections import Counter

from controller.agent.adjacency import Adjacencies
from controller.agent.config import AgentConfig
from controller.agent.host import Host, Interface
from controller.agent.links.hello import EVERYONE
from controller.agent.links.neighbours import Neighbours


class Station:
    """One node. Its kernel answers pings whatever its agent does."""

    def __init__(self, ether, name, interfaces=("wlan0",), key=b"k", address=None, **settings):
        self.ether, self.name, self.key = ether, name, key
        self.address = address or f"fe80::{len(ether.stations) + 1:x}"
        found = {n: Interface(i, True, addresses=[self.address]) for i, n in enumerate(interfaces)}
        self.host = Host(found)
        settings = {
            "node": name,
            "interfaces": [] if "links" in settings else interfaces,
        } | settings
        self.config = AgentConfig.read(settings)
        self.sent, self.failures, self.stalled_until, self.answers_pings = Counter(), [], 0.0, True
        self.on_change = lambda: None
        ether.stations[name] = self
        self.start()

    def start(self):
        now = self.ether.now
        self.neighbours = Neighbours(self.config, self.key, self.host, now)
        self.adjacencies = Adjacencies(self.config, self.host, self.neighbours, now)
        self.neighbours.host_changed(now)
        self._seen, self._up, self._due = None, set(), None
        self.poll()

    def kill(self):
        self.neighbours = None

    @property
    def up(self):
        self.adjacencies.update(self.ether.now)
        return {name for name, (up, _) in self.adjacencies.states().items() if up}

    def poll(self, due=None):
        ether, neighbours = self.ether, self.neighbours
        if not neighbours or (due is not None and due != self._due):
            return
        if ether.now >= self.stalled_until:
            if ether.now >= min(neighbours.deadline, neighbours.notices.deadline):
                self.send(neighbours.poll(ether.now))
            if self._seen != (seen := (neighbours.revision, neighbours.notices.revision)):
                self._seen, up = seen, self.up
                self.failures += [(ether.now, name) for name in self._up - up]
                self._up = up
                self.on_change()
        deadline = min(neighbours.deadline, neighbours.notices.deadline)
        deadline = max(deadline, self.stalled_until, ether.now)
        if due is not None or self._due is None or deadline < self._due:
            self._due = deadline
            ether.at(deadline, self.poll, deadline)

    def send(self, datagrams):
        for datagram in datagrams:
            self.sent["ping" if datagram.is_ping else "probe"] += 1
            self.ether.carry(self, datagram)

    def receive(self, sender, interface, datagram, is_pong=False):
        ether = self.ether
        if datagram.is_ping and not is_pong:
            if self.answers_pings:
                self.sent["pong"] += 1
                back = datagram._replace(interface=interface, address=sender.address)
                ether.carry(self, back, is_pong=True)
        elif ether.now < self.stalled_until:
            ether.at(self.stalled_until, self.receive, sender, interface, datagram, is_pong)
        elif self.neighbours:
            hear = self.neighbours.receive_pong if is_pong else self.neighbours.receive
            hear(interface, sender.address, datagram.payload, ether.now)
            self.poll()


class Ether:
    def __init__(self, seed=0):
        random.seed(seed)
        self.rng, self.now, self.stations = random.Random(seed), 0.0, {}
        self.reach = {}
        """By sender and interface, each receiver with its interface."""
        self.loss, self.delay, self.tape = lambda a, b, datagram: 0.0, lambda a, b: 0.001, None
        self._queue, self._order = [], itertools.count()

    def join(self, a, b, a_interface="wlan0", b_interface="wlan0"):
        self.reach.setdefault((a, a_interface), []).append((b, b_interface))
        self.reach.setdefault((b, b_interface), []).append((a, a_interface))

    def at(self, time, action, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), action, arguments))

    def carry(self, sender, datagram, is_pong=False):
        if self.tape is not None:
            self.tape.append((sender, datagram))
        for name, interface in self.reach.get((sender.name, datagram.interface), ()):
            other = self.stations.get(name)
            is_for_it = other and datagram.address in (other.address, EVERYONE[6])
            if is_for_it and self.rng.random() >= self.loss(sender.name, name, datagram):
                arrival = self.now + self.delay(sender.name, name)
                self.at(arrival, other.receive, sender, interface, datagram, is_pong)

    def run(self, seconds):
        end = self.now + seconds
        while self._queue and self._queue[0][0] <= end:
            time, _, action, arguments = heapq.heappop(self._queue)
            self.now = max(self.now, time)
            action(*arguments)
        self.now = end

    def lose(self, share):
        self.loss = lambda a, b, datagram: share

    def cut(self, *ends, others=0.0):
        self.loss = lambda a, b, datagram: 1.0 if {a, b} == set(ends) else others


def mesh_of(links, seed=0, **settings):
    """Links are written `a-b`. The stations have had time to find each other."""
    ether = Ether(seed)
    for link in links:
        ether.join(*link.split("-"))
    for name in dict.fromkeys(end for link in links for end in link.split("-")):
        Station(ether, name, **settings)
    ether.run(3)
    return ether, *ether.stations.values()
