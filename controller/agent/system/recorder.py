"""Writes a recording, in a thread, so that the disk never holds up a probe."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from controller.agent.core.actions import Action
from controller.agent.core.agent import Start
from controller.agent.core.events import Event, Troubled
from controller.agent.core.recording import BEGINNING, line_for
from controller.agent.system.workers import Inbox, Worker
from controller.runtime.recordings import append_to, open_recording

PERIOD, MAX_WAITING = 0.5, 20_000
LEAST_FREE = 16 * 2**20
"""A router's /tmp is its memory, and must not be filled."""
_Entry = tuple[Start | Event | list[Action], float]


class Recorder:
    def __init__(
        self, path: Path, start: Start, inbox: Inbox, tell: Callable[[Event], None]
    ) -> None:
        self._path, self._start, self._tell = path, start, tell
        self._file, self._worker = open_recording(path, BEGINNING), Worker(inbox)
        self._waiting: list[_Entry] = []
        self._write_at, self._is_writing, self._has_stopped = 0.0, False, False

    def note(self, happened: Start | Event | list[Action], now: float) -> None:
        if self._has_stopped:
            return
        self._waiting.append((happened, now))
        if len(self._waiting) > MAX_WAITING:
            self._written("the disk cannot keep up")
        elif now >= self._write_at and not self._is_writing:
            self._write_at = now + PERIOD
            self._flush()

    def _flush(self) -> None:
        batch, self._waiting, self._is_writing = self._waiting, [], True
        self._worker.do(partial(self._write, batch), self._written)

    def _write(self, batch: list[_Entry]) -> str | None:
        room = os.fstatvfs(self._file.fileno())
        if room.f_blocks and room.f_bavail * room.f_frsize < LEAST_FREE:
            return f"less than {LEAST_FREE // 2**20} MB are free there"
        return append_to(self._file, (line_for(what, self._start, now) for what, now in batch))

    def _written(self, error: str | None) -> None:
        """An error ends the recording, since nothing after a gap could be replayed."""
        self._is_writing = False
        if error and not self._has_stopped:
            self._has_stopped, self._waiting = True, []
            text = f"the recording to {self._path} has stopped: {error}"
            self._tell(Troubled("recording_stopped", text))

    def close(self) -> None:
        self._flush()
        self._worker.finish(5)
