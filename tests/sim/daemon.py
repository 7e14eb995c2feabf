"""A real controller, driven through its door as the daemon drives it."""

from math import inf
from typing import get_args

from controller.control import events
from controller.control.checkpoint import Encoder
from controller.control.controller import Controller, Start
from controller.control.jobs import JobKind, make_documents, make_draft
from controller.control.policy import Policy
from controller.control.saved import SavedState
from controller.daemon.solver import Solver
from controller.protocol.inputs import parse_report
from controller.protocol.topics import Topics
from controller.routing.state import Routing
from tests.sim.broker import Client

WALL = 1_800_000_000
"""The wall clock reads this at time 0."""
RETRY = 0.5


class Daemon:
    """What the daemon does for a controller."""

    def __init__(self, world, network, saves=False, state=None, skew=0, **policy):
        self.world, self.network, self.saves, self.skew = world, network, saves, skew
        self.policy, self.state = Policy.model_validate(policy), state
        self.duration = dict.fromkeys(get_args(JobKind), 0.0)
        self.jobs, self.refused, self.solver = [], [], Solver()
        self.controller = self.client = None
        self.away_until = self.frozen_until = 0.0
        world.hosts.append(self)

    @property
    def at(self):
        return events.Instant(self.world.now, WALL + self.world.now + self.skew)

    @property
    def view(self):
        return self.controller.view()

    def start(self):
        if isinstance(self.state, bytes):
            self.state = SavedState.model_validate_json(self.state)
        names = Topics(), f"wr3-{next(self.world.serials)}"
        start = Start(*names, self.policy, self.network, 15, self.saves, self.state)
        self.controller, self.encoder = Controller(start, self.at), Encoder()
        self.running, self.deadline, self.away_until = {}, self.world.now, 0.0
        return self

    def tell(self, event):
        self.controller.handle(event, self.at)
        self.deadline = self.world.now

    def kill(self):
        if self.client:
            self.client.close(cleanly=False)
        self.controller = self.client = None

    def cut(self, seconds=0.0):
        if self.client:
            self.client.close(cleanly=False)
        self.away_until = self.world.now + seconds

    def hang_up(self):
        self.tell(events.Leaving())
        self._poll()
        self._end_connection(None)

    def _end_connection(self, cause):
        self.client.close(cleanly=True)
        self.client = None
        self.tell(events.Disconnected(cause))

    @property
    def next_step(self):
        if not self.controller:
            return inf
        awake = max(self.frozen_until, self.world.broker.frozen_until)
        if self.client and (self.client.inbox or not self.client.is_connected):
            return max(self.world.now, awake)
        connecting = self.away_until if not self.client and self.world.broker.is_up else inf
        return max(awake, min(self.deadline, connecting, *(k for _, k in self.running.values())))

    def step(self):
        now, client = self.world.now, self.client
        if not client and self.world.broker.is_up and now >= self.away_until:
            self.client = Client(self.world.broker, self.view.will)
            self.tell(events.Connected())
        elif client and client.inbox:
            for _ in range(self.world.burst(len(client.inbox))):
                self.tell(events.Received(*client.inbox.popleft()))
        elif client and not client.is_connected:
            self._end_connection("the connection was lost")
            self.away_until = max(self.away_until, now + RETRY)
        elif kind := next((k for k, (_, due) in self.running.items() if due <= now), None):
            self.tell(events.Finished(kind, self.result_of(self.running.pop(kind)[0])))
        self._poll()

    def result_of(self, job):
        if job.kind in ("documents", "entries"):
            return make_documents(job)
        if job.kind == "refine":
            return self.solver.take_up(job)
        return make_draft(job) if job.kind == "draft" else Routing(self.solver.solve(job))

    def _poll(self):
        output = self.controller.poll(self.at)
        self.deadline = output.deadline
        self.jobs += output.jobs
        self.refused += output.refused
        self.running |= {j.kind: (j, self.world.now + self.duration[j.kind]) for j in output.jobs}
        self.world.publisher = self
        for message in output.messages:
            self.client.publish(*message, retain=True)
        if output.messages and self.client.is_connected:
            self.tell(events.Delivered())
        for request in output.requests:
            self._carry_out(request)
        if output.parse:
            self.tell(events.Parsed(parse_report(*output.parse)))
        if output.checkpoint:
            self.state = self.encoder.encode(output.checkpoint)
            self.tell(events.Saved(None))

    def _carry_out(self, request):
        if isinstance(request, events.Subscribe):
            self.client.subscribe(*request.filters * self.client.is_connected)
        elif isinstance(request, events.Unsubscribe):
            self.client.unsubscribe(*request.filters)
        elif isinstance(request, events.Send):
            self.client.publish(*request.message, retain=request.retain)
        else:
            self._end_connection(None)
