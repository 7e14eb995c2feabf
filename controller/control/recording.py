"""A recording of version 3 has one line of JSON for each event and each poll."""

import base64
import re
from collections.abc import Iterable
from hashlib import blake2s
from typing import Any, NamedTuple

from pydantic import BaseModel, TypeAdapter

from controller.control import events
from controller.control.controller import Controller, Start
from controller.control.events import Event, Instant, Output
from controller.control.jobs import Job, JobKind, make_documents, make_draft
from controller.control.legacy.upgrade import upgraded_network
from controller.control.policy import Policy
from controller.control.saved import SavedNetwork, SavedState
from controller.errors import InputError
from controller.protocol.inputs import Parse, parse_report
from controller.protocol.payloads import Message, compact
from controller.protocol.status import Status
from controller.protocol.topics import InputTopics, Topics
from controller.routing.saved import (
    SavedRefinement,
    SavedSolution,
    revive,
    revive_refinement,
    saved_refinement,
    saved_solution,
)
from controller.routing.solution import Refinement
from controller.routing.state import Routing

VERSION = 3
Entry = dict[str, Any]
_ANYTHING = TypeAdapter[Any](Any)
_LAST_DIGITS = re.compile(rb"(\.\d{6})\d+")
_PLAIN: dict[str, type[Event]] = {
    kind.__name__.lower(): kind
    for kind in (
        *(events.Connected, events.Disconnected, events.Delivered, events.Failed),
        *(events.Saved, events.Problem, events.Leaving),
    )
}


def digest(messages: Iterable[Message]) -> str:
    """The digest ignores a weight's last digits, which differ from one processor to the next."""
    summed = blake2s(digest_size=8)
    for topic, payload in messages:
        summed.update(topic.encode() + b" " + _LAST_DIGITS.sub(rb"\1", payload) + b"\n")
    return summed.hexdigest()


def line_for(happened: Start | Event | Output, at: Instant) -> str:
    """A poll is recorded by its output."""
    name = "poll" if isinstance(happened, Output) else type(happened).__name__.lower()
    values = _ANYTHING.dump_python(_values(happened), mode="json")
    return compact({"input": name, "time": at.now, "wall": at.wall, **values}) + "\n"


def _values(happened: Start | Event | Output) -> Entry:
    if isinstance(happened, Output):
        return {"digest": digest(happened.messages)}
    if isinstance(happened, events.Received):
        try:
            payload = {"payload": happened.payload.decode()}
        except UnicodeDecodeError:
            payload = {"base64": base64.b64encode(happened.payload).decode()}
        return {"topic": happened.topic, **payload, "retained": happened.retained}
    if isinstance(happened, events.Parsed):
        return {"failed": isinstance(happened.outcome, Exception)}
    if isinstance(happened, events.Finished):
        # A draft and documents can be made again. The others depend on when their time ran out.
        kind, result = happened.kind, happened.result
        if isinstance(result, Refinement):
            return {"kind": kind, "solution": saved_refinement(result)}
        is_solve = kind == "solve" and isinstance(result, Routing)
        return {"kind": kind, "solution": saved_solution(result.solution) if is_solve else None}  # type: ignore[union-attr]
    if not isinstance(happened, Start | events.Reloaded):
        return vars(happened)
    network = happened.network and SavedNetwork.model_validate(happened.network)
    values = {"policy": happened.policy, "network": network, "keepalive": happened.keepalive}
    if isinstance(happened, Start):
        topics = {"prefix": happened.topics.prefix, "inputs": happened.topics.custom.fields()}
        own = {"identity": happened.identity, "saves": happened.saves, "memory": happened.state}
        return {"version": VERSION, **topics, **values, **own}
    return values


class _Setting(BaseModel):
    policy: Policy
    network: SavedNetwork | None
    keepalive: float = 15.0

    def reloaded(self) -> events.Reloaded:
        network = upgraded_network(self.network).revived() if self.network else None
        return events.Reloaded(self.policy, network, self.keepalive)


class _Start(_Setting):
    prefix: str
    inputs: InputTopics
    identity: str
    saves: bool = False
    memory: SavedState | None


class Replayed(NamedTuple):
    line: int
    seconds: float
    """The seconds count from the start of that run."""
    epoch: int
    status: Status | None
    messages: list[Message]
    same: bool | None
    """It says whether the recorded run published the same, and is None if that cannot be told."""


class Run:
    """This plays one run of a recording through a controller's door."""

    def __init__(self, entry: Entry, at: Instant) -> None:
        start = _Start.model_validate(entry)
        self.topics, self.started, own = (
            Topics(start.prefix, start.inputs),
            at.now,
            start.reloaded(),
        )
        setting = own.policy, own.network, own.keepalive, start.saves, start.memory
        self.controller = Controller(Start(self.topics, start.identity, *setting), at)
        self.jobs: dict[JobKind, Job] = {}
        self.parse: Parse | None = None

    def poll(self, at: Instant) -> Output:
        output = self.controller.poll(at)
        self.jobs |= {job.kind: job for job in output.jobs}
        self.parse = output.parse or self.parse
        return output

    def play(self, name: str, entry: Entry, at: Instant) -> tuple[list[Message], bool | None]:
        """The result is what the controller publishes, and whether that is as recorded."""
        if name == "poll":
            messages = self.poll(at).messages
            return messages, digest(messages) == entry["digest"]
        self.controller.handle(self.event(name, entry), at)
        return [], True

    def event(self, name: str, entry: Entry) -> Event:
        if name == "received":
            text = entry.get("payload")
            payload = base64.b64decode(entry["base64"]) if text is None else text.encode()
            return events.Received(entry["topic"], payload, entry["retained"])
        if name == "parsed":
            return self._parsed(entry["failed"])
        if name == "reloaded":
            return _Setting.model_validate(entry).reloaded()
        if name in ("finished", "failed") and entry["kind"] not in self.jobs:
            raise InputError(f"has the result of a {entry['kind']} that this wr3 did not ask for")
        if name == "finished":
            return _finished(self.jobs.pop(entry["kind"]), entry["solution"])
        if name not in _PLAIN:
            raise InputError(f"has an unknown input, {name!r}")
        return _PLAIN[name](**entry)

    def _parsed(self, failed: bool) -> events.Parsed:
        if self.parse is None:
            raise InputError("has the result of a parse that this wr3 did not ask for")
        parse, self.parse = self.parse, None
        try:
            return events.Parsed(InputError("was refused") if failed else parse_report(*parse))
        except InputError as error:
            return events.Parsed(error)


def _finished(job: Job, result: object) -> events.Finished:
    if job.kind == "draft":
        return events.Finished(job.kind, make_draft(job))
    if job.kind in ("documents", "entries"):
        return events.Finished(job.kind, make_documents(job))
    if job.kind == "refine":
        refinement = revive_refinement(SavedRefinement.model_validate(result), job.graph())
        return events.Finished(job.kind, refinement)
    return events.Finished(
        job.kind, Routing(revive(SavedSolution.model_validate(result), job.network))
    )
