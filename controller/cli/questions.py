"""Questions for a person at a terminal. A script is never kept waiting for good."""

import os
import select
import sys
from collections.abc import Callable
from contextlib import suppress

from controller.errors import InputError

PATIENCE = 120.0


def _has_input(seconds: float) -> bool:
    return bool(select.select([sys.stdin], [], [], seconds)[0])


def _is_at_terminal() -> bool:
    """A script may have a terminal too, but only a command that was typed leads its own job.

    Input that is waiting already is the next of several commands that were pasted.
    """
    with suppress(OSError, ValueError, AttributeError):
        is_typed = os.tcgetpgrp(sys.stdin.fileno()) == os.getpid()
        return is_typed and sys.stdout.isatty() and not _has_input(0)
    return False


class Questions:
    def __init__(self) -> None:
        self.are_heard = _is_at_terminal()

    def ask(self, question: str, check: Callable[[str], object]) -> str:
        """It asks until `check` takes the answer, or there is none."""
        while self.are_heard:
            print(question, end=" ", flush=True)
            line = os.read(sys.stdin.fileno(), 4096) if _has_input(PATIENCE) else b""
            if not line:
                self.are_heard = False
                print()
            if not (answer := line.decode(errors="replace").strip()):
                break
            try:
                check(answer)
            except InputError as error:
                print(f"  {error}")
            else:
                return answer
        return ""
