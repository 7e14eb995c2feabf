"""Two controllers, their reporters and a broker, disturbed at random. Any broken invariant ends it.

python -m tests.support.storm STEPS [FIRST_SEED]
"""

import random
import sys
from dataclasses import replace
from functools import cache

import structlog

from controller.formats.writers import native_document
from controller.network.graph import Graph
from controller.routing.draft import draft
from controller.routing.state import Routing
from tests.sim.daemon import Daemon
from tests.sim.world import World
from tests.support.checker import Checker
from tests.support.networks import demands, diamond, network

DOCUMENT = diamond("b-c a-g")
LINKS = ["a-b", "b-g", "a-c", "c-g", "b-c", "a-g"]
EPISODE = 200
QUIET = 45
"""Longer than a standby waits for a leader that has vanished."""


@cache
def _planned(planned, down, solved):
    graph = Graph(planned)
    return Routing(replace(draft(graph, graph.named(down), 1), finished=solved))


@cache
def _checker(planned):
    return Checker(native_document(planned))


class QuickHost(Daemon):
    def result_of(self, job):
        """What a solve makes of it does not matter here, so shortest paths stand in."""
        return _planned(job.network, job.down, job.kind == "solve")


class Storm(World):
    """With `retains`, every report is retained, and the controllers must know exactly what is down.

    Otherwise some are not. An `up` that is then missed is lost for good, so until the reporters
    repeat themselves, all that must hold is that no failure is forgotten.
    """

    def __init__(self, seed):
        super().__init__()
        self.rng, self.retains = random.Random(seed), seed % 2 == 0
        policy = {"hold_down": 0.2, "max_hold_down": 1, "expiry": 1e6, "forget": 1e6}
        for _ in range(2):
            saves = not self.retains or self.rng.random() < 0.5
            host = QuickHost(self, network(DOCUMENT), saves, **policy).start()
            host.duration |= {"draft": self.rng.choice([0, 0.05]), "solve": self.rng.choice([0, 1])}
        self.said = {}
        """By topic, the last payload and the links that it takes down."""
        self.highest, self.checked, self.on_status = 0, set(), self._check_epoch
        self.wait(3)

    def burst(self, waiting):
        return self.rng.randint(1, waiting)

    def choose(self, hosts):
        return self.rng.choice(hosts)

    def _check_epoch(self):
        status, routing = self.statuses.pop(), self.publisher.view.routing
        self.statuses, self.sent = [status], []
        if len([h for h in self.hosts if h.controller and h.view.role == "leader"]) > 1:
            # Two that start in the same instant both publish, until each has heard the other.
            return
        assert status["epoch"] >= self.highest, "an epoch fell"
        self.highest, seen = (
            status["epoch"],
            (routing.graph.network, repr(self.tables), repr(status["down"]), status["bound"]),
        )
        if seen not in self.checked:
            self.checked.add(seen)
            _checker(seen[0]).check(self.tables, status["down"], status["bound"])

    def _say(self, topic, payload, down=()):
        self.said[topic] = payload, set(down)
        if not self.retains:
            # Only a report that somebody has heard and had time to pass on can be remembered.
            self._mend()
            self.wait(0 if self._has_leader() else QUIET)
        self.publish(topic, payload, self.retains or self.rng.random() < 0.5)
        self.wait(0 if self.retains else 1.5)

    def _has_leader(self):
        connected = (h for h in self.hosts if h.client and h.client.is_connected)
        return any(host.view.role == "leader" for host in connected)

    def _repeat(self):
        for topic, (payload, _) in self.said.items():
            self.publish(topic, payload, retain=True)

    def _mend(self):
        if not any(host.controller for host in self.hosts):
            self.rng.choice(self.hosts).start()

    def report_link(self):
        name, is_down = self.rng.choice(LINKS), self.rng.random() < 0.4
        topic = f"node/{name[0]}/link/{name}" if "g" in name else f"link/{name}/state"
        self._say(topic, "down" if is_down else "up", [name] * is_down)

    def report_node(self):
        node, is_down = self.rng.choice("bc"), self.rng.random() < 0.3
        lost = [name for name in LINKS if node in name and is_down]
        self._say(f"node/{node}/status", "offline" if is_down else "online", lost)

    def report_neighbors(self):
        heard = [node for node in "bcg" if self.rng.random() < 0.8]
        lost = [f"a-{node}" for node in "bcg" if node not in heard]
        self._say("node/a/neighbors", {"neighbors": [{"node": node} for node in heard]}, lost)

    def report_topology(self):
        lost = self.rng.sample(LINKS, self.rng.choice([0, 0, 1]))
        kept = [k for k in DOCUMENT["links"] if f"{k['source']}-{k['target']}" not in lost]
        self._say("topology", {"links": kept}, lost)

    def report_demands(self):
        self._say("demands", {"demands": demands(("a", "g", self.rng.choice([1, 9])))})

    def cut(self):
        self.rng.choice(self.hosts).cut(self.rng.choice([0, 0.3, 2, 40]))

    def kill_or_start(self):
        host = self.rng.choice(self.hosts)
        host.kill() if host.controller else host.start()

    def hang_up(self):
        if (host := self.rng.choice(self.hosts)).client:
            host.hang_up()

    def restart_broker(self):
        persistent = self.rng.random() < 0.5
        self.broker.stop(persistent, gracefully=self.rng.random() < 0.5)
        self.wait(self.rng.choice([0.1, 3]))
        self.broker.start()
        if not persistent:
            self._repeat()

    def pause(self):
        self.wait(self.rng.choice([0, 0.01, 0.1, 0.6, 3]))

    def check(self):
        self._mend()
        for host in self.hosts:
            host.away_until = 0
        self.wait(QUIET)
        (host,) = (h for h in self.hosts if h.controller and h.view.role == "leader")
        assert (self.status["controller"], host.view.trouble) == (host.view.identity, None)
        truth = set().union(*(down for _, down in self.said.values()))
        if not self.retains:
            assert truth <= set(self.status["down"]), f"a failure is forgotten: {host.view.reasons}"
            self._repeat()
            self.wait(5)
        assert self.status["down"] == sorted(truth), host.view.reasons
        assert self.status["optimal"]
        if "demands" in self.said:
            rate = self.said["demands"][0]["demands"][0]["rate"]
            assert host.view.routing.graph.demand.sum() == rate

    def run(self, steps):
        weights = {
            self.report_link: 25,
            self.report_node: 6,
            self.report_neighbors: 6,
            self.report_topology: 5,
            self.report_demands: 2,
            self.pause: 30,
            self.check: 3,
            self.cut: 6,
            self.kill_or_start: 8,
            self.hang_up: 2,
            self.restart_broker: 3,
        }
        for step in self.rng.choices(list(weights), list(weights.values()), k=steps):
            step()
        self.check()


if __name__ == "__main__":
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("critical"))
    count, first = int(sys.argv[1]) // EPISODE, int(sys.argv[2]) if sys.argv[2:] else 0
    for seed in range(first, first + count):
        try:
            Storm(seed).run(EPISODE)
        except Exception as error:
            print(f"Seed {seed} fails: {error!r}", flush=True)
            raise
    print(f"{count * EPISODE:,} steps passed.")
