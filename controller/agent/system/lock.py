"""One agent to a routing table, held by a socket that also tells a caller how things stand."""

import json
import socket
import time
from collections.abc import Callable
from threading import Thread
from typing import Any

from controller.errors import InputError

PATIENCE = 5.0


def _name(table: int) -> str:
    """Like a routing table, an abstract socket's name belongs to one network namespace."""
    return f"\0wr3-agent-{table}"


def take_sole_use_of(table: int, describe: Callable[[], object]) -> None:
    """The lock lasts as long as the process. `describe` is called in another thread."""
    listener = socket.socket(socket.AF_UNIX)
    try:
        listener.bind(_name(table))
    except OSError:
        listener.close()
        raise InputError(f"table: another wr3 agent is running on table {table}") from None
    listener.listen(4)

    def answer() -> None:
        while True:
            try:
                with listener.accept()[0] as caller:
                    caller.settimeout(PATIENCE)
                    caller.sendall(json.dumps(describe()).encode())
            except OSError:
                time.sleep(0.1)

    Thread(target=answer, daemon=True).start()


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
