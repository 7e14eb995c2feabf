"""Logs go to standard error: JSON lines, or readable lines on a terminal."""

import logging
import sys

import structlog

from controller.runtime.settings import LogFormat, LogLevel


def configure_logs(style: LogFormat, level: LogLevel) -> None:
    terminal = sys.stderr.isatty()
    processors: list[structlog.typing.Processor] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
    ]
    if style == "text" or (style == "auto" and terminal):
        # Values come from the mesh. As reprs they can neither forge a line nor drive the terminal.
        plain = structlog.dev.plain_traceback
        renderer = structlog.dev.ConsoleRenderer(
            colors=terminal, repr_native_str=True, sort_keys=False, exception_formatter=plain
        )
        processors.append(renderer)
    else:
        processors.append(structlog.processors.JSONRenderer())
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(level.upper()),
        logger_factory=lambda *_: _Stderr(),
    )
    # The MQTT library's own lines would break the JSON, and every fault in them is logged here too.
    logging.getLogger("mqtt").disabled = True


class _Stderr:
    def msg(self, line: str) -> None:
        try:
            sys.stderr.write(line + "\n")
            sys.stderr.flush()
        except OSError:
            # A full disk or a closed pipe under the log must not stop the routing.
            return

    debug = info = warning = error = critical = exception = msg
