"""Writes a recording, in a thread, so that the disk never holds up a failure."""

import asyncio
from pathlib import Path

from controller.control.controller import Start
from controller.control.events import Event, Instant, Output
from controller.control.recording import line_for
from controller.runtime.recordings import append_to, open_recording
from controller.runtime.tasks import to_thread_uninterrupted

MAX_WAITING = 200_000


class Recorder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_recording(path, b'{"input":"start"')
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
        if error := append_to(self._file, (line_for(*entry) for entry in batch)):
            self._stopped = error
