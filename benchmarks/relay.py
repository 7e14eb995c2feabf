"""The failover baseline: a plain paho client that answers each report with ready-made messages."""

import json
import socket
import sys
from pathlib import Path

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion


def relay(port: int, script: Path) -> None:
    answers = iter(json.loads(script.read_text()))
    client = Client(CallbackAPIVersion.VERSION2)
    client.max_inflight_messages = 0

    def answer(*_: object) -> None:
        for topic, payload in next(answers):
            client.publish(topic, payload, qos=1, retain=True)

    client.on_message, client.on_subscribe = answer, lambda *_: print("ready", flush=True)
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe("wr3/link/+/state", qos=1)
    client.loop_forever()


if __name__ == "__main__":
    relay(int(sys.argv[1]), Path(sys.argv[2]))
