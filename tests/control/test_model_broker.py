"""The model broker, against Mosquitto: the same seeded steps must bring the same messages."""

import random
import socket
import time

import pytest
from paho.mqtt import client as paho

from tests.sim.broker import Broker, Client
from tests.support.brokers import Mosquitto

TOPICS, FILTERS = ["t/a", "t/b", "t/c/d", "t/will"], ["t/+", "t/a", "t/#", "t/c/d"]


class RealClient:
    def __init__(self, broker, will):
        self.inbox, self._answers = [], 0
        self.paho = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.paho.on_message = lambda _, __, m: self.inbox.append((m.topic, m.payload, m.retain))
        for name in ("connect", "publish", "subscribe", "unsubscribe"):
            setattr(self.paho, f"on_{name}", self._answered)
        if will:
            self.paho.will_set(*will, qos=1, retain=True)
        self._call(self.paho.connect, "127.0.0.1", broker.port)
        self.paho.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _answered(self, *_):
        self._answers += 1

    def _call(self, function, *arguments):
        before, deadline = self._answers, time.monotonic() + 10
        function(*arguments)
        while self._answers == before:
            assert time.monotonic() < deadline
            self.paho.loop(0.01)

    def subscribe(self, wanted):
        self._call(self.paho.subscribe, wanted, 1)

    def unsubscribe(self, wanted):
        self._call(self.paho.unsubscribe, wanted)

    def publish(self, topic, payload, retain):
        self._call(self.paho.publish, topic, payload, 1, retain)

    def close(self, cleanly):
        if cleanly:
            self.paho.disconnect()
            self.paho.loop(0.01)
        else:
            self.paho.socket().close()
        time.sleep(0.05)


@pytest.mark.parametrize("persistent", [False, True])
def test_the_model_broker_does_as_mosquitto_does(tmp_path, persistent):
    real, model, rng = Mosquitto(tmp_path), Broker(), random.Random(persistent)
    real.settings += f"\npersistence true\npersistence_location {tmp_path}/" * persistent

    def connected(number):
        will = ("t/will", b"gone %d" % number) if number == 0 else None
        return RealClient(real, will), Client(model, will)

    with real:
        pairs, compared = [connected(i) for i in range(3)], 0
        for step in range(250):
            number, chance = rng.randrange(3), rng.random()
            if chance < 0.03:
                real.stop(gracefully=True)
                real.start()
                model.stop(persistent, gracefully=True)
                model.start()
                pairs = [connected(i) for i in range(3)]
            elif chance < 0.1:
                cleanly = rng.random() < 0.5
                for client in pairs[number]:
                    client.close(cleanly)
                pairs[number] = connected(number)
            else:
                payload = rng.choice([b"", b"%d" % step, b"%d" % step])
                name, *arguments = rng.choice(
                    [("publish", rng.choice(TOPICS), payload, rng.random() < 0.6)] * 3
                    + [("subscribe", rng.choice(FILTERS)), ("unsubscribe", rng.choice(FILTERS))]
                )
                for client in pairs[number]:
                    getattr(client, name)(*arguments)
            for actual, modelled in pairs:
                actual.unsubscribe("nothing")
                # Mosquitto may send a copy for each filter that fits. A repeat changes nothing.
                assert set(actual.inbox) == set(modelled.inbox), step
                compared += len(modelled.inbox)
                actual.inbox.clear()
                modelled.inbox.clear()
    assert compared > 100
