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


class Locks:
    """The tables that this process holds. It has two while a reload moves it to another."""

    def __init__(self, describe: Callable[[], object]) -> None:
        """`describe` is called in another thread."""
        self._describe, self._listeners = describe, dict[int, socket.socket]()

    def take(self, table: int) -> None:
        if table in self._listeners:
            return
        listener = socket.socket(socket.AF_UNIX)
        try:
            listener.bind(_name(table))
        except OSError:
            listener.close()
            raise InputError(f"table: another wr3 agent is running on table {table}") from None
        listener.listen(4)
        self._listeners[table] = listener
        Thread(target=self._answer, args=(listener,), daemon=True).start()

    def keep_only(self, table: int | None) -> None:
        for other in self._listeners.keys() - {table}:
            with self._listeners.pop(other) as listener:
                # Closing alone would not wake the thread that waits for a caller.
                listener.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.keep_only(None)

    def _answer(self, listener: socket.socket) -> None:
        while listener.fileno() >= 0:
            try:
                with listener.accept()[0] as caller:
                    caller.settimeout(PATIENCE)
                    caller.sendall(json.dumps(self._describe()).encode())
            except OSError:
                time.sleep(0.1)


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
