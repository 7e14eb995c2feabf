"""Writes a recording, in a thread, so that the disk never holds up a failure."""

import asyncio
import os
from pathlib import Path

from controller.control.controller import Start
from controller.control.events import Event, Instant, Output
from controller.control.recording import line_for
from controller.errors import InputError
from controller.runtime.tasks import to_thread_uninterrupted

MAX_WAITING = 200_000


class Recorder:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self._file = path.open("ab+", buffering=0)
            if self._file.tell():
                self._file.seek(0)
                if not self._file.read(40).startswith(b'{"input":"start"'):
                    raise InputError(f"{path}: holds something other than a recording")
                self._file.seek(-1, os.SEEK_END)
                self._file.write(b"" if self._file.read(1) == b"\n" else b"\n")
        except OSError as error:
            raise InputError(f"{path}: cannot be recorded to: {error.strerror}") from None
        self._waiting: list[tuple[Start | Event | Output, Instant]] = []
        self._stopped: str | None = None

    def note(self, happened: Start | Event | Output, at: Instant) -> None:
        if len(self._waiting) >= MAX_WAITING:
            self._stopped = "the disk cannot keep up"
        if not self._stopped:
            self._waiting.append((happened, at))

    async def run(self) -> str:
        """Returns why it stopped. With a gap, the rest of a recording would be of no use."""
        while not self._stopped:
            await asyncio.sleep(0.2)
            await self.flush()
        return f"the recording to {self.path} has stopped: {self._stopped}"

    async def flush(self) -> None:
        batch, self._waiting = self._waiting, []
        if batch:
            await to_thread_uninterrupted(lambda: self._write(batch))

    def _write(self, batch: list[tuple[Start | Event | Output, Instant]]) -> None:
        data = memoryview("".join(line_for(*entry) for entry in batch).encode())
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            self._stopped = error.strerror
