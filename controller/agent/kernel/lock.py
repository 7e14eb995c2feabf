"""One agent to a routing table, held by a socket that also tells a caller how things stand."""

import asyncio
import json
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any

from controller.errors import InputError

PATIENCE = 5.0


def _name(table: int) -> str:
    """Like a routing table, an abstract socket's name belongs to one network namespace."""
    return f"\0wr3-agent-{table}"


@asynccontextmanager
async def sole_use_of(table: int, describe: Callable[[], object]) -> AsyncIterator[None]:
    async def answer(_: asyncio.StreamReader, caller: asyncio.StreamWriter) -> None:
        with suppress(OSError, TimeoutError):
            caller.write(json.dumps(describe()).encode())
            caller.close()
            await asyncio.wait_for(caller.wait_closed(), PATIENCE)
        caller.transport.abort()

    try:
        server = await asyncio.start_unix_server(answer, _name(table), backlog=4)
    except OSError:
        raise InputError(f"table: another wr3 agent is running on table {table}") from None
    try:
        yield
    finally:
        server.close()


def ask_agent(table: int) -> Any:
    with socket.socket(socket.AF_UNIX) as line:
        line.settimeout(4 * PATIENCE)
        try:
            line.connect(_name(table))
            return json.loads(line.makefile("rb").read())
        except ConnectionRefusedError:
            raise InputError(f"no wr3 agent is running here on table {table}") from None
        except (OSError, ValueError):
            raise InputError(f"the agent on table {table} does not answer") from None
