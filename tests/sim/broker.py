"""A model broker. `tests/control/test_model_broker.py` holds it to what Mosquitto does."""

from collections import deque
from functools import cache

from paho.mqtt.client import topic_matches_sub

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
            for topic, payload in self.broker.retained.items():
                if matches(wanted, topic):
                    self.take(topic, payload, True)

    def take(self, *message):
        self.inbox.append(message)
        self.broker.has_news = True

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
            self.broker.has_news = True
            if self.will and not cleanly:
                self.broker.publish(*self.will, retain=True)


class Broker:
    def __init__(self):
        self.clients, self.retained, self.is_up = [], {}, True
        self.has_news, self.frozen_until, self.locked_out = False, 0.0, set()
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
                client.take(topic, payload, False)
        self.watch(topic, payload)

    def stop(self, persistent=False, gracefully=False):
        """A broker that shuts down in good order sends the wills. One that is killed does not."""
        for client in list(self.clients):
            client.close(cleanly=not gracefully)
        self.is_up, self.retained = False, self.retained if persistent else {}

    def start(self):
        self.is_up = True
