"""A recording of any version is played here, line by line."""

from collections.abc import Iterable, Iterator

from pydantic import ValidationError

from controller.control.events import Instant
from controller.control.legacy.replay import RunOfVersion1, RunOfVersion2
from controller.control.recording import VERSION, Entry, Replayed, Run
from controller.errors import InputError
from controller.formats.text import entries_of

_RUNS = {1: RunOfVersion1, 2: RunOfVersion2, VERSION: Run}


class Replay:
    def __init__(self) -> None:
        self.runs = 0
        self.torn: list[int] = []
        self._run: Run | None = None

    def play(self, lines: Iterable[str]) -> Iterator[Replayed]:
        for number, entry in entries_of(lines, "start", self.torn):
            try:
                yield from self._apply(number, entry)
            except (KeyError, TypeError, AttributeError, ValueError) as error:
                cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
                what = cause if isinstance(error, InputError) else f"is no recorded input ({cause})"
                raise InputError(f"line {number}: {what}") from None
        if not self.runs:
            raise InputError("is no recording: it has no start")

    def _apply(self, number: int, entry: Entry) -> Iterator[Replayed]:
        name, at = entry.pop("input"), Instant(float(entry.pop("time")), entry.pop("wall", 0.0))
        if name == "start":
            if (version := entry["version"]) not in _RUNS:
                raise InputError(f"this wr3 reads recordings of versions 1 to 3, not {version!r}")
            self._run = _RUNS[version](entry, at)
            self.runs += 1
            return
        if (run := self._run) is None:
            raise InputError("comes before any start")
        messages, same = run.play(name, entry, at)
        messages = [message for message in messages if message.topic != run.topics.down]
        if messages or not same:
            view = run.controller.view()
            yield Replayed(number, at.now - run.started, view.epoch, view.status, messages, same)
