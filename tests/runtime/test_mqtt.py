"""A client that reads slowly, against a scripted broker on loopback."""

import asyncio
import socket
import time
from contextlib import asynccontextmanager, suppress

import pytest

from controller.daemon.config import Config
from controller.protocol.payloads import Message
from controller.runtime import mqtt
from controller.runtime.tasks import first_of

REPORT = b"\x30\x07\x00\x01tdown"
CALLS = {
    "subscribe": lambda connection: connection.subscribe(["t"]),
    "unsubscribe": lambda connection: connection.unsubscribe(["t"]),
    "publish": lambda connection: connection.publish([Message("t", b"")]),
}


def receipt(request):
    match request[0] >> 4:
        case 3:
            return b"\x40\x02" + request[5:7]
        case 8:
            return b"\x90\x03" + request[2:4] + b"\x01"
        case 10:
            return b"\xb0\x02" + request[2:4]


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(mqtt, "ANSWER_TIMEOUT", 0.5)
    monkeypatch.setattr(mqtt, "PUBLISH_TIMEOUT", 0.5)


@asynccontextmanager
async def connected(script, handler, **settings):
    async def serve(reader, writer):
        with suppress(ConnectionError):
            await reader.read(1000)
            writer.write(b"\x20\x02\x00\x00")
            await script(reader, writer)
            await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        broker = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
        async with mqtt.connect(Config(broker=broker, **settings), "t", handler) as made:
            yield made


class SlowReader:
    def __init__(self, expected):
        self.left, self.finished = expected, asyncio.Event()

    def __call__(self, message):
        time.sleep(0.01)
        self.left -= 1
        if not self.left:
            self.finished.set()


@pytest.mark.parametrize("call", CALLS)
async def test_a_receipt_that_waits_behind_a_flood_is_not_late(call):
    async def script(reader, writer):
        writer.write(REPORT * 150 + receipt(await reader.read(1000)))

    async with connected(script, slow := SlowReader(150)) as connection:
        await CALLS[call](connection)
        assert slow.left == 0


async def test_a_flood_outlasts_the_keepalive_and_its_last_message_arrives():
    async def script(reader, writer):
        writer.write(REPORT * 400)

    async with connected(script, slow := SlowReader(400), keepalive=1) as connection:
        await asyncio.wait_for(first_of(slow.finished.wait(), connection.lost()), 20)
        assert slow.left == 0


@pytest.mark.parametrize("call", CALLS)
async def test_a_receipt_that_never_comes_is_missed_although_reports_arrive(call):
    async def script(reader, writer):
        for _ in range(1000):
            writer.write(REPORT)
            await writer.drain()
            await asyncio.sleep(0.03)

    async with asyncio.timeout(20), connected(script, lambda _: None) as connection:
        with pytest.raises(mqtt.BrokerLostError, match="did not answer"):
            await CALLS[call](connection)


async def test_a_silent_broker_is_given_up_by_the_keepalive():
    async def script(reader, writer):
        writer.write(REPORT)

    async with asyncio.timeout(20), connected(script, lambda _: None, keepalive=1) as connection:
        with pytest.raises(mqtt.BrokerLostError, match="lost"):
            await connection.lost()


async def test_a_publish_in_the_instant_that_the_broker_hangs_up_leaves_no_traceback():
    errors, far_ends = [], []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: errors.append(context))

    async def script(reader, writer):
        far_ends.append(writer.get_extra_info("socket"))

    with pytest.raises(mqtt.BrokerLostError):
        async with connected(script, lambda _: None) as connection:
            far_ends[0].shutdown(socket.SHUT_WR)
            await asyncio.sleep(0)
            await CALLS["publish"](connection)
    assert errors == []
