"""Plays a recording of any version, line by line."""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress

from pydantic import ValidationError

from controller.control import events
from controller.control.election import ANSWER_WAIT
from controller.control.events import Instant
from controller.control.recording import VERSION, Entry, Replayed, Run, digest
from controller.errors import InputError
from controller.formats.text import parse_json
from controller.protocol.handover import Yielded
from controller.protocol.payloads import Message

_SINCE_VERSION_1 = re.compile(rb',"peak":[^,]*,"node_bound":.*(?=,"controller":)')


class RunOfVersion1(Run):
    """Version 1 has the reports and the solves, but not the talk with the broker, which is made up.

    The controller has also been corrected since, so a difference is not held against it.
    """

    def __init__(self, entry: Entry, at: Instant) -> None:
        super().__init__(entry, at)
        self._expiry, self._published = entry["policy"]["expiry"], list[Message]()
        self._hello = b""

    def play(self, name: str, entry: Entry, at: Instant) -> tuple[list[Message], bool | None]:
        tell = self.controller.handle
        if name == "messages":
            self._settle(at)
            messages, self._published = self._published, []
            old = [
                Message(topic, _SINCE_VERSION_1.sub(b"", payload)) for topic, payload in messages
            ]
            return messages, digest(old) == entry["digest"] or None
        if name == "report":
            cutoff = entry["stale_before"]
            event = self.event("received", entry | {"retained": cutoff is not None})
            tell(event, at._replace(wall=0 if cutoff is None else cutoff + self._expiry))
        elif name == "connected":
            tell(events.Connected(), at)
            note = {"lineage": "", "epoch": 2**62 * bool(entry["down"]), "down": entry["down"]}
            tell(events.Received(self.topics.down, json.dumps(note).encode(), True), at)
            self._settle(at)
        elif name == "start_over":
            self._take_charge(entry["epoch"], at)
        elif name == "disconnected":
            tell(events.Disconnected("lost" if entry.get("lost", True) else None), at)
        elif name == "problem":
            tell(events.Problem(entry["name"], entry["text"]), at)
        elif name in ("tick", "jobs"):
            self._settle(at)
        elif name not in ("finished", "failed"):
            tell(self.event("reloaded" if name == "reload" else name, entry), at)
        elif entry["kind"] in self.jobs:
            kind = entry["kind"]
            outcome: events.Event = events.Failed(kind, entry.get("why", "its plan does not fit"))
            with suppress(InputError):
                outcome = self.event(name, entry) if name == "finished" else outcome
            self.jobs.pop(kind, None)
            tell(outcome, at)
        return [], True

    def _take_charge(self, epoch: int, at: Instant) -> None:
        """The echo of the last hello, early enough that there is no waiting for an answer."""
        seen = Yielded(yielded="the recording", epoch=epoch).encode()
        earlier = at._replace(now=at.now - ANSWER_WAIT - 0.01)
        self.controller.handle(events.Received(self.topics.hello, seen, True), earlier)
        self.controller.handle(events.Received(self.topics.hello, self._hello, False), earlier)

    def _settle(self, at: Instant) -> None:
        """Polls until there is nothing more, as a broker that answers at once would have it."""
        while (output := self.poll(at)).messages or output.parse or output.requests:
            for request in output.requests:
                if isinstance(request, events.Send):
                    self._hello = request.message.payload
                    if json.loads(self._hello).get("leading"):
                        self.controller.handle(events.Received(*request.message, False), at)
            if output.parse:
                self.controller.handle(self.event("parsed", {"failed": False}), at)
            for message in output.messages:
                self.controller.handle(events.Received(*message, False), at)
            if output.messages:
                self.controller.handle(events.Delivered(), at)
            self._published += [m for m in output.messages if m.topic != self.topics.down]


class Replay:
    def __init__(self) -> None:
        self.runs, self.cut_short = 0, 0
        self._run: Run | None = None

    def play(self, lines: Iterable[str]) -> Iterator[Replayed]:
        torn: InputError | None = None
        for number, line in enumerate(lines, 1):
            if not line.strip():
                continue
            try:
                entry = parse_json(line, number)
            except InputError as error:
                # A crash tears the last line of a run. Anywhere else that is damage.
                if torn:
                    raise torn from None
                torn = error
                self.cut_short += 1
                continue
            try:
                if torn and entry["input"] != "start":
                    raise torn
                torn = None
                yield from self._apply(number, entry)
            except (KeyError, TypeError, AttributeError, ValueError) as error:
                cause = error.errors()[0]["msg"] if isinstance(error, ValidationError) else error
                if error is torn:
                    raise
                what = cause if isinstance(error, InputError) else f"is no recorded input ({cause})"
                raise InputError(f"line {number}: {what}") from None
        if not self.runs:
            raise InputError("is no recording: it has no start")

    def _apply(self, number: int, entry: Entry) -> Iterator[Replayed]:
        name, at = entry.pop("input"), Instant(float(entry.pop("time")), entry.pop("wall", 0.0))
        if name == "start":
            if (version := entry["version"]) not in (1, VERSION):
                raise InputError(f"this wr3 reads recordings of versions 1 and 2, not {version!r}")
            self._run = (Run if version == VERSION else RunOfVersion1)(entry, at)
            self.runs += 1
            return
        if (run := self._run) is None:
            raise InputError("comes before any start")
        messages, same = run.play(name, entry, at)
        messages = [message for message in messages if message.topic != run.topics.down]
        if messages or not same:
            view = run.controller.view()
            yield Replayed(number, at.now - run.started, view.epoch, view.status, messages, same)
