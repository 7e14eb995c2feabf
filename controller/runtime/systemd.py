"""Readiness and the watchdog, by systemd's notification socket. Without one these do nothing."""

import os
import socket
from contextlib import suppress
from math import inf


def notify(message: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.setblocking(False)
            sender.sendto(message.encode(), "\0" + address[1:] if address[0] == "@" else address)


def watchdog_period() -> float:
    """How often to say `WATCHDOG=1`. That is for the main loop to do, so that a hang shows."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    return int(microseconds) / 3e6 if microseconds.isdecimal() and int(microseconds) else inf
