"""The decision core on a fake clock, with a subscriber's view of what it publishes."""

import json
from math import inf
from urllib.parse import unquote

from controller.control.core import Core
from controller.control.jobs import make_draft
from controller.control.mesh import Mesh
from controller.control.policy import Policy
from controller.daemon.solving import Solver
from controller.protocol.reports import parse_report
from controller.protocol.topics import Topics
from controller.routing.state import Routing
from tests.support.networks import network

WALL = 1_800_000_000
"""The wall clock at time 0."""


class Rig:
    def __init__(self, document=None, solve_time=0.0, draft_time=0.0, **policy):
        self.now, self.topics = 0.0, Topics()
        self.duration = {"solve": solve_time, "draft": draft_time, "refine": solve_time}
        self.solver = Solver()
        self.core = Core(Mesh(Policy.model_validate(policy)), self.topics, "test")
        self.mesh = self.core.mesh
        self.tables, self.statuses, self.sent, self.jobs = {}, [], [], []
        self.on_status = lambda: None
        self._running = {}
        self.mesh.set_file(document and network(document), 0.0)
        self.mesh.connected(0.0)
        self.wait(0)

    @property
    def status(self):
        return self.statuses[-1]

    @property
    def epoch(self):
        return self.status["epoch"]

    @property
    def solves(self):
        return [job for job in self.jobs if job.kind == "solve"]

    def send(self, topic, payload, retained=False):
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        kind, subjects = self.topics.classify(f"wr3/{topic}")
        report = parse_report(kind, subjects, payload.encode(), self.mesh.policy.rates)
        cutoff = WALL + self.now - self.mesh.policy.expiry if retained else -inf
        self.mesh.receive(report, self.now, cutoff)
        self.wait(0)

    def link(self, name, payload, retained=False):
        self.send(f"link/{name}/state", payload, retained)

    def neighbors(self, node, *entries, **more):
        entries = [{"node": entry} if isinstance(entry, str) else entry for entry in entries]
        self.send(f"node/{node}/neighbors", {"neighbors": entries, **more})

    def wait(self, seconds):
        end = self.now + seconds
        for _ in range(10_000):
            if self.now >= self.mesh.deadline:
                self.mesh.tick(self.now)
            self._publish()
            for job in self.core.jobs(self.now):
                self.jobs.append(job)
                self._running[job] = self.now + self.duration[job.kind]
            ready = [job for job, done in self._running.items() if done <= self.now]
            for job in ready:
                del self._running[job]
                if job.kind == "refine":
                    self.core.refined(job, self.solver.take_up(job), self.now)
                else:
                    draft = job.kind == "draft"
                    routing = make_draft(job) if draft else Routing(self.solver.solve(job))
                    self.core.finished(job, routing, self.now)
                self._publish()
            if not ready:
                while self.core.prepare():
                    pass
                if self.now >= end:
                    return
                self.now = max(self.now, min(self.core.deadline, end, *self._running.values()))
        raise AssertionError("the core never rests")

    def _publish(self):
        for topic, payload in self.core.messages(self.now):
            self.sent.append(topic)
            node = unquote(topic.removeprefix("wr3/weights/"))
            if topic == "wr3/status":
                self.statuses.append(json.loads(payload))
                self.on_status()
            elif not topic.startswith("wr3/weights/"):
                continue
            elif payload:
                self.tables[node] = json.loads(payload)["routes"]
            else:
                del self.tables[node]
