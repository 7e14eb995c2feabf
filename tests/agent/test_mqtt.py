"""The agent's connection, against Mosquitto and against scripted brokers. All on loopback."""

import select
import socket
import ssl
import threading
import time
from contextlib import contextmanager, suppress

import pytest

from controller.agent.config import AgentConfig
from controller.agent.core import events
from controller.agent.core.actions import Connect, Subscribe
from controller.agent.system.mqtt import Mqtt
from controller.agent.system.workers import Inbox
from controller.demo.broker import free_port
from controller.protocol.payloads import Message
from tests.support.brokers import PATIENCE, Mosquitto, certificate

ACCEPTED, PUBLISHED = b"\x20\x02\x00\x00", b"\x30\x04\x00\x01t!"
LOGIN = Connect("a", None, Message("will", b"gone"), "")


class Loop:
    """It turns the adapter as the agent's loop does, and keeps what it is told."""

    def __init__(self, broker, login=LOGIN, tell=None, **settings):
        config = AgentConfig.read({"node": "a", "broker": broker} | settings)
        self.inbox, self.told = Inbox(), []
        self.mqtt = Mqtt(config, self.inbox, tell or self.told.append)
        self.mqtt.connect(login)
        self.inbox.run()

    def turn(self):
        reading, writing = self.mqtt.watched()
        readable, writable, _ = select.select([self.inbox.socket, *reading], writing, [], 0.02)
        for sock in readable:
            self.inbox.run() if sock is self.inbox.socket else self.mqtt.read()
        if writable:
            self.mqtt.write()
        self.mqtt.keep_alive()

    def next(self, patience=PATIENCE):
        until = time.monotonic() + patience
        while not self.told and time.monotonic() < until:
            self.turn()
        return self.told.pop(0) if self.told else None

    def logs_in(self):
        # Events with no fields are all equal, since they are tuples.
        return isinstance(self.next(), events.Connected)


@contextmanager
def scripted(answer, context=None):
    """The broker answers each login with these bytes. It gives its port, and the logins."""
    logins = []

    def serve():
        for _ in range(5):
            with suppress(OSError):
                sock = listener.accept()[0]
                with context.wrap_socket(sock, server_side=True) if context else sock as client:
                    logins.append(client.recv(1000))
                    client.sendall(answer)
                    while client.recv(1000):
                        pass

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1], logins
        listener.shutdown(socket.SHUT_RDWR)


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    folder = tmp_path_factory.mktemp("keys")
    for name, signer in (("ca", None), ("stranger", None), ("broker", "ca"), ("a", "ca")):
        certificate(folder, name, signer)
    return folder


@pytest.fixture(scope="module")
def secure(keys):
    """It gives the port of a Mosquitto that wants a certificate of each client."""
    broker, port = Mosquitto(keys), free_port()
    broker.settings += (
        f"\nlistener {port} 127.0.0.1\ncafile {keys}/ca.crt\ncertfile {keys}/broker.crt\n"
        f"keyfile {keys}/broker.key\nrequire_certificate true"
    )
    with broker:
        yield port


def over_tls(keys, port, host="127.0.0.1", ca="ca", own="a", **settings):
    if own:
        settings |= {"cert_file": keys / f"{own}.crt", "key_file": keys / f"{own}.key"}
    return Loop(f"mqtts://{host}:{port}", ca_file=keys / f"{ca}.crt", **settings)


@pytest.mark.parametrize("version", ["3.1.1", "5"])
def test_large_and_small_messages_come_back_in_order_over_tls(keys, secure, version):
    loop = over_tls(keys, secure, mqtt_version=version)
    assert loop.logs_in()
    loop.mqtt.subscribe(Subscribe([version]))
    assert loop.next() == events.Subscribed([])
    payloads = [bytes(2**20), *(bytes([i]) for i in range(50))]
    for payload in payloads:
        loop.mqtt.publish(Message(version, payload))
    told = [loop.next() for _ in 2 * payloads]
    assert [k.payload for k in told if isinstance(k, events.Received)] == payloads
    assert sum(isinstance(k, events.Delivered) for k in told) == len(payloads)
    loop.mqtt.hang_up()


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"ca": "stranger"}, "a certificate was not accepted"),
        ({"host": "localhost"}, "a certificate was not accepted"),
        ({"own": None}, "a certificate was not accepted"),
        ({"own": "stranger"}, "a certificate was not accepted"),
        ({"ca": "absent"}, "absent.crt: cannot be used"),
        ({"own": "absent"}, "absent.key: cannot be used"),
    ],
)
def test_a_bad_certificate_at_either_end_is_a_refusal(keys, secure, fault, cause):
    ended = over_tls(keys, secure, **fault).next()
    assert ended.is_refusal and cause in ended.cause


def test_a_broker_that_stalls_after_the_handshake_has_refused_no_certificate(keys, monkeypatch):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(keys / "broker.crt", keys / "broker.key")
    with scripted(b"", context) as (port, _):
        loop = over_tls(keys, port, keepalive=1)
        while not loop.mqtt.watched()[0]:
            assert loop.next(0.01) is None
        monkeypatch.setattr("paho.mqtt.client.time_func", lambda: time.monotonic() + 5)
        assert loop.next(0.1) is None and loop.mqtt.watched()[0]
        loop.mqtt.hang_up()


def test_a_broker_that_falls_silent_after_the_login_is_given_up(monkeypatch):
    with scripted(ACCEPTED) as (port, _):
        loop = Loop(f"127.0.0.1:{port}", keepalive=1)
        assert loop.logs_in()
        began = time.monotonic()
        monkeypatch.setattr(
            "paho.mqtt.client.time_func", lambda: began + 20 * (time.monotonic() - began)
        )
        assert loop.next(5) == ("the connection was lost", False)


@pytest.mark.parametrize(
    ("code", "cause", "is_refusal"),
    [(3, "unavailable", False), (4, "refused the login: Bad user", True), (5, "authorized", True)],
)
def test_only_a_login_that_cannot_succeed_later_is_a_refusal(code, cause, is_refusal):
    with scripted(ACCEPTED[:3] + bytes([code])) as (port, _):
        ended = Loop(f"127.0.0.1:{port}").next()
    assert cause in ended.cause and ended.is_refusal == is_refusal


def test_a_closed_port_is_no_refusal():
    ended = Loop(f"127.0.0.1:{free_port()}").next()
    assert "Connection refused" in ended.cause and not ended.is_refusal


@pytest.mark.parametrize("password", ["horse" * 20_000, "horse\udce9"], ids=["long", "latin-1"])
def test_a_password_that_mqtt_cannot_carry_is_a_refusal(password):
    with scripted(ACCEPTED) as (port, _):
        login = LOGIN._replace(username="a")
        ended = Loop(f"127.0.0.1:{port}", login, password=password).next(5)
    assert ended.is_refusal and "password" in ended.cause and "horse" not in ended.cause


@pytest.mark.parametrize("ends_in_the_pause", [False, True])
def test_a_look_up_that_outlasts_the_wait_for_a_login_is_not_begun_again(
    monkeypatch, ends_in_the_pause
):
    look_up, answered, asked = socket.getaddrinfo, threading.Semaphore(0), []

    def slowly(host, *rest, **more):
        asked.append(host)
        answered.acquire(timeout=5)
        return look_up("127.0.0.1", *rest, **more)

    with scripted(ACCEPTED) as (port, logins):
        monkeypatch.setattr(socket, "getaddrinfo", slowly)
        loop = Loop(f"broker.example:{port}")
        loop.mqtt.hang_up()
        if ends_in_the_pause:
            answered.release()
        assert loop.next(0.2) is None
        loop.mqtt.connect(LOGIN)
        answered.release()
        assert loop.logs_in() and (asked, len(logins)) == (["broker.example"], 1)
        loop.mqtt.hang_up()


def test_a_late_connection_is_not_used_for_another_login():
    with scripted(ACCEPTED) as (port, logins):
        loop = Loop(f"127.0.0.1:{port}")
        loop.mqtt.hang_up()
        loop.mqtt.connect(LOGIN._replace(username="another"))
        assert loop.logs_in() and b"another" in logins[-1]
        loop.mqtt.hang_up()


@pytest.mark.parametrize(
    "packet", [b"\x30\x01\x00", b"\x30\x03\x00\x01\xff", b"\x90\x03\x00\x01\x7f", b"\xf0\x00"]
)
def test_a_malformed_packet_ends_the_connection(packet):
    with scripted(ACCEPTED + packet) as (port, _):
        loop = Loop(f"127.0.0.1:{port}")
        assert loop.logs_in() and loop.next(5) == ("the connection was lost", False)


def test_an_answer_to_no_subscription_is_passed_over():
    with scripted(ACCEPTED + b"\x90\x03\x00\x07\x01" + PUBLISHED) as (port, _):
        loop = Loop(f"127.0.0.1:{port}")
        assert loop.logs_in() and loop.next() == events.Received("t", b"!", False)
        loop.mqtt.hang_up()


def test_a_fault_in_the_core_does_not_pass_for_a_lost_connection():
    def tell(event):
        if isinstance(event, events.Received):
            raise IndexError

    with scripted(ACCEPTED + PUBLISHED) as (port, _):
        loop = Loop(f"127.0.0.1:{port}", tell=tell)
        with pytest.raises(IndexError):
            loop.next(5)
        loop.mqtt.hang_up()
