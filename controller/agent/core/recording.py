"""An agent's recordings, version 2: a JSON line for each event and each poll, and their replay.

A recording holds neither the password nor the probe key. Each packet that was heard is signed anew
with a key that is no secret, so that it still passes or fails the check as it did.
"""

import json
from collections.abc import Iterable, Iterator
from functools import lru_cache
from hashlib import blake2s
from traceback import extract_tb
from typing import Any, NamedTuple, get_args

from controller.agent.config import AgentConfig
from controller.agent.core.actions import Action, Datagram, Log
from controller.agent.core.agent import Agent, Start
from controller.agent.core.events import Event, Heard, OldKernel, Pong
from controller.agent.core.neighbours import wire
from controller.agent.core.neighbours.keys import MAX_KEYS, Ends, Keys, Sealed, pseudo_header, tag
from controller.errors import InputError
from controller.formats.structs import Struct, reader_for
from controller.formats.text import entries_of

VERSION = 2
"""Version 1 has the same form, but its agent did not route by link state, and acted otherwise."""
BEGINNING = b'{"input":"agent"'
_STAND_IN = b"not the key"
_EVENTS = {kind.__name__: kind for kind in get_args(Event)}


def _plain(value: object) -> object:
    if isinstance(value, Struct):
        return value.given()
    return value.hex() if isinstance(value, bytes) else str(value)


_encode = json.JSONEncoder(separators=(",", ":"), default=_plain).encode


def _digest(actions: list[Action], is_signed: bool) -> str:
    """It is blind to the packets' tags, and to the log, whose words may change."""
    summed = blake2s(digest_size=6)
    for action in actions:
        if isinstance(action, Datagram) and is_signed and not action.is_ping:
            action = action._replace(payload=Sealed.of(action.payload).body)
        if not isinstance(action, Log):
            summed.update(_encode([type(action).__name__, action]).encode())
    return summed.hexdigest()


def _stand_in(lines: int, is_whole: bool) -> bytes:
    """This is the text of a key file with as many keys as the real one."""
    return _STAND_IN if is_whole else b"".join(b"%s %d\n" % (_STAND_IN, i) for i in range(lines))


@lru_cache(maxsize=2)
def _pairs(text: bytes) -> list[tuple[bytes, bytes]]:
    """Each key comes with the one that stands in for it."""
    keys = Keys(text)
    return list(
        zip(keys.all, Keys(_stand_in(len(keys.lines), len(keys.all) == 1)).all, strict=True)
    )


def _signed_anew(heard: Heard, text: bytes, port: int) -> Heard:
    """A tag that is of no key here is left out, since it may be of one that is on its way."""
    try:
        sealed = Sealed.of(heard.payload)
    except wire.MalformedError:
        return heard
    blank, pairs = bytes(wire.TAG), _pairs(text)
    bound = pseudo_header(Ends(heard.address, heard.port, heard.target, port)) + sealed.body
    tags = {tag(key, bound): tag(other, bound) for key, other in pairs}
    anew = sealed._replace(tags=tuple(tags.get(each, blank) for each in sealed.tags))
    if sealed.plain:
        plain = {tag(key, sealed.covered()): tag(other, anew.covered()) for key, other in pairs}
        anew = anew._replace(plain=plain.get(sealed.plain, blank))
    return heard._replace(payload=anew.packet())


def line_for(happened: Start | Event | list[Action], start: Start, now: float) -> str:
    """A poll is recorded by its actions."""
    key = start.key
    entry: dict[str, Any]
    if isinstance(happened, list):
        entry = {"input": "poll", "digest": _digest(happened, bool(key))}
    elif isinstance(happened, Start):
        config = happened.config
        settings = config.given() | {
            "broker": str(config.broker),
            "password": config.password and "*",
        }
        entry = {"input": "agent", "version": VERSION, "config": settings, "has_key": bool(key)}
        entry |= {"seed": happened.seed, "dry_run": happened.dry_run}
        if len((keys := Keys(key)).all) > 1:
            entry["key_lines"] = len(keys.lines)
    else:
        if isinstance(happened, Heard) and key:
            happened = _signed_anew(happened, key, start.config.probe_port)
        entry = {"input": type(happened).__name__, "values": happened}
    return _encode(entry | {"time": now}) + "\n"


class Replayed(NamedTuple):
    line: int
    seconds: float
    """They are counted from the start of that run."""
    actions: list[Action]
    same: bool | None
    """It says whether the recorded agent did the same, and is None if that cannot be told."""


class Replay:
    def __init__(self) -> None:
        self.runs = 0
        self.torn: list[int] = []
        self._run: tuple[Agent, Start, float] | None = None
        self._version = VERSION

    def play(self, lines: Iterable[str]) -> Iterator[Replayed]:
        for number, entry in entries_of(lines, "agent", self.torn):
            try:
                happened, now = self._read(entry), float(entry["time"])
            except (KeyError, IndexError, TypeError, ValueError) as error:
                cause = (
                    error if isinstance(error, InputError) else f"is no recorded input ({error})"
                )
                raise InputError(f"line {number}: {cause}") from None
            try:
                yield from self._apply(number, happened, now)
            except Exception as error:
                frame = extract_tb(error.__traceback__)[-1]
                place = f"{frame.filename}, line {frame.lineno}"
                raise InputError(
                    f"line {number}: crashes the agent: {error!r} in {place}"
                ) from error

    def _read(self, entry: dict[str, Any]) -> Start | Event | str:
        """A poll is read as the digest of its actions."""
        if (name := entry["input"]) == "agent":
            self._version = version = entry["version"]
            if version not in (1, VERSION):
                raise InputError(f"this wr3 reads agents' versions 1 and 2, not {version!r}")
            text = _stand_in(min(entry.get("key_lines", 1), MAX_KEYS), "key_lines" not in entry)
            key, seed = text if entry["has_key"] else None, bytes.fromhex(entry["seed"])
            return Start(AgentConfig.read(entry["config"]), key, seed, entry["dry_run"])
        if self._run is None:
            raise InputError("comes before any start")
        if name == "poll":
            return str(entry["digest"])
        event: Event = reader_for(_EVENTS[name])(entry["values"])
        return event

    def _apply(self, number: int, happened: Start | Event | str, now: float) -> Iterator[Replayed]:
        if isinstance(happened, Start):
            self._run, self.runs = (Agent(happened, now), happened, now), self.runs + 1
            if self._version == 1:
                # That agent used IPv4 next hops, as today's does only on an old kernel.
                self._run[0].handle(OldKernel(), now)
            return
        assert self._run is not None
        agent, start, began = self._run
        if isinstance(happened, str):
            actions = agent.poll(now)
            for each in actions if self._version == 1 else ():
                if isinstance(each, Datagram) and each.fills_mtu:
                    # That agent sent no such ping, so the recording has no answer.
                    agent.handle(Pong(*each[:3]), now)
            is_same = _digest(actions, bool(start.key)) == happened
            same = is_same if self._version == VERSION else is_same or None
            yield Replayed(number, now - began, actions, same)
        else:
            agent.handle(happened, now)
