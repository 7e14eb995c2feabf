"""Real brokers, a real daemon, and a subscriber that keeps what it is sent. All on loopback."""

import asyncio
import getpass
import itertools
import json
import os
import shutil
import socket
import subprocess
import sys
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from urllib.parse import quote, unquote

import aiomqtt
import psutil
import pytest

from controller.demo.broker import LocalBroker

PATIENCE = 40


def missing(name):
    """CI must have it; elsewhere the test is skipped without it."""
    (pytest.fail if os.environ.get("WR3_TEST_STRICT") else pytest.skip)(f"needs {name}")


def program(name):
    """Where a system program is."""
    found = shutil.which(name) or shutil.which(name, path="/usr/sbin:/sbin:/usr/local/sbin")
    if not found:
        missing(name)
    return found


class Mosquitto(LocalBroker):
    settings = "allow_anonymous true"

    def command(self):
        (self.folder / "mosquitto.conf").write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nmax_queued_messages 100000\n"
            f"listener {self.port} 127.0.0.1\n{self.settings}\n"
        )
        return [program("mosquitto"), "-c", str(self.folder / "mosquitto.conf")]


def certificate(folder, name, signer=None):
    command = [program("openssl"), "req", "-x509", "-newkey", "ec"]
    command += ["-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-subj", f"/CN={name}", "-keyout", f"{name}.key", "-out", f"{name}.crt"]
    if signer:
        command += ["-CA", f"{signer}.crt", "-CAkey", f"{signer}.key"]
        command += ["-addext", "subjectAltName=IP:127.0.0.1"]
        command += ["-addext", "basicConstraints=CA:FALSE"]
    else:
        command += ["-addext", "keyUsage=keyCertSign"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def clean_environment(**more):
    return {k: v for k, v in os.environ.items() if not k.startswith("WR3_")} | more


class Daemon:
    """`wr3 run` in a process of its own."""

    _serial = itertools.count()

    def __init__(self, folder, broker, *flags, document=None, **environment):
        self.folder, self.environment = folder, clean_environment(**environment)
        self.command = [sys.executable, "-m", "controller", "run", "--broker", broker.url]
        self.command += ["--settle", "0.1", *map(str, flags)]
        self.log = folder / f"daemon-{next(self._serial)}.log"
        if document:
            self.network = self.log.with_suffix(".json")
            self.network.write_text(json.dumps(document))
            self.command += ["--network", str(self.network)]

    def start(self):
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self.command, stderr=log, env=self.environment)
        return self

    def stop(self, how="terminate"):
        getattr(self.process, how)()
        return self.process.wait(PATIENCE)

    def events(self, name=None, last=0):
        """With `last`, among that many lines at the end of the log."""
        lines = self.log.read_text().splitlines(keepends=True)[-last:]
        events = [json.loads(line) for line in lines if line.endswith("\n")]
        return [event for event in events if name in (None, event["event"])]

    def children(self):
        with suppress(psutil.Error):
            return psutil.Process(self.process.pid).children()
        return []

    def solver(self):
        for child in self.children():
            with suppress(psutil.Error):
                if "planning" in " ".join(child.cmdline()):
                    return child
        return None

    def sockets(self):
        return psutil.Process(self.process.pid).net_connections()

    def __enter__(self):
        return self.start()

    def __exit__(self, kind, *_):
        self.stop("kill")
        if kind:
            print(self.log.read_text()[-6000:])


async def eventually(condition):
    async with asyncio.timeout(PATIENCE):
        while not (result := condition()):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    return result


class Subscriber:
    def __init__(self, client, prefix, port):
        self.client, self.prefix, self.port = client, prefix, port
        self.payloads, self.status, self.fresh = {}, None, []

    @property
    def tables(self):
        return {node: payload["routes"] for node, payload in self.payloads.items()}

    async def send(self, topic, payload, retain=False):
        payload = payload if isinstance(payload, str | bytes) else json.dumps(payload)
        await self.client.publish(f"{self.prefix}/{topic}", payload, qos=1, retain=retain)

    async def link(self, name, payload, retain=False):
        await self.send(f"link/{quote(name, safe='')}/state", payload, retain)

    async def with_will(self, topic, payload):
        """A bare connection with a last will. Closing it is a death, not a goodbye."""
        fields = b"node", f"{self.prefix}/{topic}".encode(), payload.encode()
        body = b"\0\4MQTT\4\x0e\0\x3c" + b"".join(len(f).to_bytes(2) + f for f in fields)
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        writer.write(bytes([0x10, len(body)]) + body)
        assert await reader.readexactly(4) == b"\x20\2\0\0"
        return writer

    async def read(self):
        """Take one message, and return the first level of its topic after the prefix."""
        async with asyncio.timeout(PATIENCE):
            message = await anext(self.client.messages)
        kind, _, node = message.topic.value.removeprefix(f"{self.prefix}/").partition("/")
        if kind == "weights":
            self.fresh.append(unquote(node))
            self.payloads.pop(unquote(node), None)
            if message.payload:
                self.payloads[unquote(node)] = json.loads(message.payload)
        elif kind == "status":
            self.status = json.loads(message.payload)
        return kind

    async def until(self, **wanted):
        """Read up to a status with these values. `fresh` are then the nodes sent a table since."""
        self.fresh = []
        async with asyncio.timeout(PATIENCE):
            while await self.read() != "status" or not self.status.items() >= wanted.items():
                pass
        return self.status


@asynccontextmanager
async def subscribed(broker, prefix="wr3", topics=("#",), **login):
    nodelay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", broker.port, socket_options=nodelay, **login) as client:
        client.pending_calls_threshold = 2**16
        await client.subscribe([(f"{prefix}/{topic}", 1) for topic in topics])
        yield Subscriber(client, prefix, broker.port)


def guarded_mosquitto(folder, users, secret, acl="deploy/mosquitto.acl"):
    """It has the shipped settings and this ACL, and is not yet started."""
    root, passwords = Path(__file__).parents[2], folder / "passwords"
    passwords.touch(0o600)
    for name in users:
        subprocess.run([program("mosquitto_passwd"), "-b", passwords, name, secret], check=True)
    broker = Mosquitto(folder)
    broker.settings = (
        (root / "deploy/mosquitto.conf")
        .read_text()
        .replace("\nlistener 1883", "")
        .replace("/etc/mosquitto/wr3.passwords", str(passwords))
        .replace("/etc/mosquitto/wr3.acl", str(root / acl))
    )
    return broker
