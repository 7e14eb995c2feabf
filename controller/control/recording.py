"""Recordings: one JSON object a line for each input of the core, and their replay."""

import base64
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from hashlib import blake2s
from math import inf
from typing import Any, NamedTuple

from pydantic import BaseModel, TypeAdapter, ValidationError

from controller.control.feed import Feed
from controller.control.jobs import JobKind, make_draft
from controller.control.memory import Memory
from controller.control.policy import Policy
from controller.errors import InputError
from controller.formats.text import parse_json
from controller.network.model import Network
from controller.protocol.announcements import Message, Status, compact
from controller.protocol.reports import parse_report
from controller.protocol.topics import InputTopics, Topics
from controller.routing.state import Routing
from controller.routing.stored import (
    StoredRefinement,
    StoredSolution,
    revive,
    revive_refinement,
    store,
    store_refinement,
)

VERSION = 2
_ANYTHING = TypeAdapter[Any](Any)
_LAST_DIGITS = re.compile(rb"(\.\d{6})\d+")
_SINCE_VERSION_1 = re.compile(rb',"peak":[^,]*,"node_bound":[^,]*(?=,"controller":)')


def digest(messages: Iterable[Message], version: int = VERSION) -> str:
    """Blind to a weight's last digits, which differ from one processor to the next."""
    summed = blake2s(digest_size=8)
    for topic, payload in messages:
        payload = _SINCE_VERSION_1.sub(b"", payload) if version == 1 else payload
        summed.update(topic.encode() + b" " + _LAST_DIGITS.sub(rb"\1", payload) + b"\n")
    return summed.hexdigest()


def line_for(name: str, now: float, values: dict[str, Any]) -> str:
    values = {"version": VERSION, **values} if name == "start" else dict(values)
    if name == "messages":
        values["digest"] = digest(values["digest"])
    elif values.get("solution"):
        values["solution"] = store(values["solution"])
    elif name == "refined":
        values["refinement"] = store_refinement(values["refinement"])
    elif name == "report":
        try:
            values["payload"] = values["payload"].decode()
        except UnicodeDecodeError:
            values["base64"] = base64.b64encode(values.pop("payload")).decode()
    return (
        compact({"input": name, "time": now, **_ANYTHING.dump_python(values, mode="json")}) + "\n"
    )


class _Setting(BaseModel):
    policy: Policy
    network: Network | None


class _Start(_Setting):
    prefix: str
    inputs: InputTopics
    identity: str
    memory: Memory | None


class Replayed(NamedTuple):
    line: int
    seconds: float
    """Since the start of that run."""
    epoch: int
    status: Status | None
    messages: list[Message]
    same: bool
    """As the recorded run published."""


class Replay:
    def __init__(self) -> None:
        self.runs, self.cut_short, self.version = 0, 0, VERSION
        self._feed: Feed | None = None
        self._started = 0.0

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

    def _apply(self, number: int, entry: dict[str, Any]) -> Iterator[Replayed]:
        name, now = entry.pop("input"), float(entry.pop("time"))
        if name == "start":
            self._start(now, entry)
        elif (feed := self._feed) is None:
            raise InputError("comes before any start")
        elif name == "messages":
            messages, announcer = feed.messages(now), feed.core.announcer
            same = digest(messages, self.version) == entry["digest"]
            if messages or not same:
                elapsed = now - self._started
                yield Replayed(number, elapsed, announcer.epoch, announcer.status, messages, same)
        elif name == "report":
            _report(feed, now, entry)
        elif name == "finished":
            _finished(feed, now, entry["kind"], entry["solution"])
        elif name == "refined":
            graph = feed.core.running["refine"].graph()
            stored = StoredRefinement.model_validate(entry["refinement"])
            feed.refined(now, revive_refinement(stored, graph))
        elif name == "reload":
            setting = _Setting.model_validate(entry)
            feed.reload(now, setting.policy, setting.network)
        elif name in (
            "tick",
            "connected",
            "disconnected",
            "start_over",
            "problem",
            "jobs",
            "failed",
        ):
            getattr(feed, name)(now, **entry)
        else:
            raise InputError(f"has an unknown input, {name!r}")

    def _start(self, now: float, entry: dict[str, Any]) -> None:
        if (version := entry["version"]) not in (1, VERSION):
            raise InputError(f"this wr3 reads recordings of versions 1 and 2, not {version!r}")
        self.version = version
        start = _Start.model_validate(entry)
        topics = Topics(start.prefix, start.inputs)
        self._feed = Feed(now, start.policy, topics, start.identity, start.network, start.memory)
        self._started = now
        self.runs += 1


def _report(feed: Feed, now: float, entry: dict[str, Any]) -> None:
    payload = entry["payload"].encode() if "payload" in entry else base64.b64decode(entry["base64"])
    found = feed.core.announcer.topics.classify(entry["topic"])
    if found is None:
        raise InputError("has a topic that is no input")
    cutoff = -inf if entry["stale_before"] is None else entry["stale_before"]
    # What the recorded run refused is refused again.
    with suppress(InputError):
        report = parse_report(*found, payload, feed.mesh.policy.rates)
        feed.report(now, entry["topic"], payload, report, cutoff)


def _finished(feed: Feed, now: float, kind: JobKind, solution: object) -> None:
    if (job := feed.core.running.get(kind)) is None:
        raise InputError(f"has the result of a {kind} that this wr3 did not ask for")
    if kind == "draft":
        feed.finished(now, kind, make_draft(job))
    else:
        stored = StoredSolution.model_validate(solution)
        feed.finished(now, kind, Routing(revive(stored, job.network)))
