"""The agent's log has the form of the controller's: JSON lines, or readable lines on a terminal."""

import json
import sys
from contextlib import suppress
from datetime import UTC, datetime
from typing import get_args

from controller.agent.core.actions import Log
from controller.runtime.settings import ClientSettings, LogLevel

_LEVELS = get_args(LogLevel)


def readable(line: Log) -> str:
    """Values come from the mesh. As reprs they can neither forge a line nor drive the terminal."""
    values = " ".join(f"{key}={value!r}" for key, value in line.values.items())
    return f"[{line.level:9}] {line.event:30} {values}".rstrip()


def write_log(line: Log, settings: ClientSettings) -> None:
    # Python has no `sys.stderr` if it was started with that descriptor closed.
    if not sys.stderr or _LEVELS.index(line.level) < _LEVELS.index(settings.log_level):
        return
    stamp = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
    if settings.log_format == "text" or (settings.log_format == "auto" and sys.stderr.isatty()):
        text = f"{stamp} {readable(line)}"
    else:
        text = json.dumps(
            line.values | {"event": line.event, "level": line.level, "timestamp": stamp}
        )
    # A full disk or a closed pipe under the log must not stop the routing.
    with suppress(OSError):
        sys.stderr.write(text + "\n")
        sys.stderr.flush()
