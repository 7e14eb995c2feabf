"""One clock for a broker, its controllers, and whatever else is put on the agenda."""

import itertools
import json
from heapq import heappop, heappush
from math import inf

from controller.protocol.orders import Order
from controller.protocol.topics import Topics
from tests.sim.broker import Broker


class World:
    """`tables` and `statuses` are what a subscriber has that is never away."""

    def __init__(self):
        self.now, self.broker, self.hosts = 0.0, Broker(), []
        self.tables, self.statuses, self.sent, self.publisher = {}, [], [], None
        self.broker.watch, self.on_status = self._see, lambda: None
        self._queue, self._order, self.serials = [], itertools.count(), itertools.count()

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

    def order(self, verb, subject=None):
        order = Order(id=f"order-{next(self.serials)}", verb=verb, subject=subject)
        self.broker.publish(_TOPICS.order, order.encode(), False)

    def burst(self, waiting):
        """How many messages a controller reads before its next poll."""
        return waiting

    def choose(self, hosts):
        return hosts[0]

    def at(self, time, action, *arguments):
        heappush(self._queue, (time, next(self._order), action, arguments))

    def wait(self, seconds):
        end, queue, broker, steps = self.now + seconds, self._queue, self.broker, 0
        while True:
            times = [host.next_step for host in self.hosts]
            first, broker.has_news = min(times, default=inf), False
            # Nothing concerns a controller until its deadline, unless the broker has news.
            while queue and queue[0][0] < first and queue[0][0] <= end and not broker.has_news:
                time, _, action, arguments = heappop(queue)
                self.now, steps = max(self.now, time), 0
                action(*arguments)
            if broker.has_news:
                continue
            if first > end:
                self.now = end
                return
            self.now, steps = max(self.now, first), steps + 1
            assert steps < 10_000, "the controllers never rest"
            due = zip(self.hosts, times, strict=True)
            self.choose([host for host, time in due if time <= self.now]).step()


_TOPICS = Topics()
