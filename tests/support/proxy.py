"""A relay on loopback in front of a broker, whose connections can be cut."""

import asyncio
from contextlib import suppress


class Proxy:
    def __init__(self, broker):
        self._port, self._writers = broker.port, set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.url = f"mqtt://127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.cut()

    def cut(self):
        for writer in self._writers:
            writer.transport.abort()

    async def _serve(self, reader, writer):
        ends = {writer}
        # Python 3.11 prints a traceback for a handler that is cancelled when the loop ends.
        with suppress(OSError, asyncio.CancelledError):
            far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self._port)
            self._writers |= (ends := {writer, far_writer})
            await asyncio.gather(_copy(reader, far_writer), _copy(far_reader, writer))
        self._writers -= ends
        writer.close()


async def _copy(reader, writer):
    with suppress(OSError):
        while data := await reader.read(2**16):
            writer.write(data)
            await writer.drain()
    writer.close()
