"""A broker and controllers on a fake clock. Each controller is driven through its door alone.

`tests/control/test_model_broker.py` holds the broker here to what Mosquitto does.
"""

import itertools
import json
from collections import deque
from functools import cache
from math import inf

from paho.mqtt.client import topic_matches_sub

from controller.control import events
from controller.control.checkpoint import Encoder
from controller.control.controller import Controller, Start
from controller.control.jobs import make_draft, make_entries
from controller.control.policy import Policy
from controller.control.saved import SavedState
from controller.daemon.solver import Solver
from controller.protocol.inputs import parse_report
from controller.protocol.topics import Topics
from controller.routing.state import Routing

WALL = 1_800_000_000
"""The wall clock at time 0."""
RETRY = 0.5
matches = cache(topic_matches_sub)


class Client:
    def __init__(self, broker, will=None):
        self.broker, self.will, self.filters, self.inbox = broker, will, set(), deque()
        broker.clients.append(self)

    @property
    def is_connected(self):
        return self in self.broker.clients

    def subscribe(self, *filters):
        self.filters.update(filters)
        for wanted in filters:
            found = (item for item in self.broker.retained.items() if matches(wanted, item[0]))
            self.inbox += [(*item, True) for item in found]

    def unsubscribe(self, *filters):
        self.filters.difference_update(filters)

    def publish(self, topic, payload, retain):
        if self.is_connected and self.broker.hangs_up_on(topic, payload):
            self.close(cleanly=False)
        elif self.is_connected:
            self.broker.publish(topic, payload, retain)

    def close(self, cleanly):
        if self.is_connected:
            self.broker.clients.remove(self)
            if self.will and not cleanly:
                self.broker.publish(*self.will, retain=True)


class Broker:
    def __init__(self):
        self.clients, self.retained, self.is_up = [], {}, True
        self.drops = self.hangs_up_on = lambda topic, payload: False
        self.watch = lambda topic, payload: None

    def publish(self, topic, payload, retain):
        if not self.is_up or self.drops(topic, payload):
            return
        if retain:
            self.retained.pop(topic, None)
            self.retained |= {topic: payload} if payload else {}
        for client in self.clients:
            if any(matches(wanted, topic) for wanted in client.filters):
                client.inbox.append((topic, payload, False))
        self.watch(topic, payload)

    def stop(self, persistent=False, gracefully=False):
        """A broker that shuts down in good order sends the wills. One that is killed does not."""
        for client in list(self.clients):
            client.close(cleanly=not gracefully)
        self.is_up, self.retained = False, self.retained if persistent else {}

    def start(self):
        self.is_up = True


class Host:
    """What the daemon does for a controller."""

    _serial = itertools.count()

    def __init__(self, world, network, saves=False, state=None, skew=0, **policy):
        self.world, self.network, self.saves, self.skew = world, network, saves, skew
        self.policy, self.state = Policy.model_validate(policy), state
        self.duration = {"draft": 0.0, "solve": 0.0, "refine": 0.0, "entries": 0.0}
        self.jobs, self.refused, self.solver = [], [], Solver()
        self.controller = self.client = None
        self.away_until = 0.0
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
        names = Topics(), f"wr3-{next(self._serial)}"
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
        if self.client and (self.client.inbox or not self.client.is_connected):
            return self.world.now
        connecting = self.away_until if not self.client and self.world.broker.is_up else inf
        return min(self.deadline, connecting, *(due for _, due in self.running.values()))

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
        if job.kind == "entries":
            return make_entries(job)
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
            self.client.publish(*request.message, retain=False)
        else:
            self._end_connection(None)


class World:
    """`tables` and `statuses` are what a subscriber has that is never away."""

    def __init__(self):
        self.now, self.broker, self.hosts = 0.0, Broker(), []
        self.tables, self.statuses, self.sent, self.publisher = {}, [], [], None
        self.broker.watch, self.on_status = self._see, lambda: None

    @property
    def status(self):
        return self.statuses[-1]

    @property
    def epoch(self):
        return self.status["epoch"]

    def _see(self, topic, payload):
        node = _TOPICS.node_of_weights(topic)
        if node or topic in (_TOPICS.status, _TOPICS.prefixes):
            self.sent.append(topic)
        if node and payload:
            self.tables[node] = json.loads(payload)["routes"]
        elif node:
            self.tables.pop(node, None)
        elif topic == _TOPICS.status and (status := json.loads(payload))["state"] == "online":
            self.statuses.append(status)
            self.on_status()

    def publish(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, str) else json.dumps(payload)
        self.broker.publish(f"wr3/{topic}", payload.encode(), retain)

    def burst(self, waiting):
        """How many messages a controller reads before its next poll."""
        return waiting

    def choose(self, hosts):
        return hosts[0]

    def wait(self, seconds):
        end = self.now + seconds
        for _ in range(10_000):
            times = [host.next_step for host in self.hosts]
            if min(times, default=inf) > end:
                self.now = end
                return
            self.now = max(self.now, min(times))
            due = zip(self.hosts, times, strict=True)
            self.choose([host for host, time in due if time <= self.now]).step()
        raise AssertionError("the controllers never rest")


_TOPICS = Topics()
