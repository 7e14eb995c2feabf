"""Recordings of the older versions are played through today's controller."""

import json
import re
from collections import deque
from contextlib import suppress

from controller.control import events
from controller.control.election import ANSWER_WAIT
from controller.control.events import Instant
from controller.control.recording import Entry, Run, digest
from controller.errors import InputError
from controller.protocol.handover import Yielded
from controller.protocol.payloads import Message

_SINCE_VERSION_1 = re.compile(rb',"peak":[^,]*,"node_bound":.*(?=,"controller":)')
_ABOUT_PLANS = re.compile(rb',"mesh":.*(?=,"controller":)')
_SINCE_VERSION_2 = re.compile(rb',"by_tables":.*(?=,"controller":)')


def _digest_without(keys: re.Pattern[bytes], messages: list[Message]) -> str:
    return digest(Message(topic, keys.sub(b"", payload)) for topic, payload in messages)


class RunOfVersion2(Run):
    """Its agents were sent a map and entries, which are gone, so with them a run may differ."""

    def __init__(self, entry: Entry, at: Instant) -> None:
        super().__init__(entry, at)
        self._has_agents, self._statuses = False, deque[bytes](maxlen=64)

    def play(self, name: str, entry: Entry, at: Instant) -> tuple[list[Message], bool | None]:
        if name == "poll":
            messages = self.poll(at).messages
            self._statuses += (k.payload for k in messages if k.topic == self.topics.status)
            is_same = _digest_without(_SINCE_VERSION_2, messages) == entry["digest"]
            return messages, is_same or (None if self._has_agents else False)
        if name == "received" and (found := self.topics.classify(entry["topic"])):
            self._has_agents |= found[0] == "applied"
        if name in ("finished", "failed") and entry["kind"] == "entries":
            return [], True
        if name == "received" and entry["topic"] == self.topics.status and "payload" in entry:
            entry = entry | {"payload": self._as_published(entry["payload"].encode()).decode()}
        return super().play(name, entry, at)

    def _as_published(self, status: bytes) -> bytes:
        """The controller checks that its own status comes back, and that now has more keys."""
        bare = _ABOUT_PLANS.sub(b"", status)
        own = (k for k in reversed(self._statuses) if _ABOUT_PLANS.sub(b"", k) == bare)
        return next(own, status)


class RunOfVersion1(Run):
    """Version 1 has the reports and the solves, but not the talk with the broker, which is made up.

    The controller has also been corrected since, so a difference does not count against it.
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
            return messages, _digest_without(_SINCE_VERSION_1, messages) == entry["digest"] or None
        if name == "report":
            cutoff = entry["stale_before"]
            event = self.event("received", entry | {"retained": cutoff is not None})
            tell(event, at._replace(wall=0 if cutoff is None else cutoff + self._expiry))
        elif name == "connected":
            tell(events.Connected(), at)
            note = {"lineage": "", "epoch": 2**62 if entry["down"] else 0, "down": entry["down"]}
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
        """The last hello is echoed early enough that the controller need not wait for an answer."""
        seen = Yielded(yielded="the recording", epoch=epoch).encode()
        earlier = at._replace(now=at.now - ANSWER_WAIT - 0.01)
        self.controller.handle(events.Received(self.topics.hello, seen, True), earlier)
        self.controller.handle(events.Received(self.topics.hello, self._hello, False), earlier)

    def _settle(self, at: Instant) -> None:
        """The controller is polled until it is done, as if the broker answered at once."""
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
