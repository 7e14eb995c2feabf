"""The state file: JSON with a version and a checksum, replaced in one step."""

import errno
import fcntl
import json
import os
import time
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import structlog
from pydantic import ValidationError

from controller.control.checkpoint import Checkpoint, Encoder
from controller.control.controller import Controller
from controller.control.events import Saved
from controller.control.saved import SavedState
from controller.errors import InputError
from controller.runtime.tasks import to_thread_uninterrupted

log = structlog.get_logger()

VERSION = 1
_OPENING = b'"state":'


def encode(state: bytes) -> bytes:
    """`state` is a `SavedState` as JSON."""
    head = f'{{"version":{VERSION},"sha256":"{sha256(state).hexdigest()}",'
    return head.encode() + _OPENING + state + b"}\n"


def decode(data: bytes) -> SavedState:
    try:
        document = json.loads(data)
        version = document["version"]
        if version != VERSION:
            raise InputError(f"it is of version {version!r}, and this wr3 reads version {VERSION}")
        state = data.partition(_OPENING)[2].rstrip()[:-1]
        if sha256(state).hexdigest() != document["sha256"]:
            raise InputError("it is damaged: its checksum does not match")
        return SavedState.model_validate_json(state)
    except InputError:
        raise
    except (ValidationError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError("it is damaged: it is cut short, or no state file") from None


class StateFile:
    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / "state.json"
        self._lock: int | None = None
        self._encoder = Encoder()
        try:
            self._claim()
        except OSError as error:
            # A full disk is no reason not to route. Each save tries again.
            if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                busy = isinstance(error, BlockingIOError)
                cause = "is in use by another wr3" if busy else f"cannot be used: {error.strerror}"
                raise InputError(f"state_dir: {folder} {cause}") from None

    def _claim(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self.folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            os.close(descriptor)
            raise
        self._lock = descriptor

    def restore(self, begin: Callable[[SavedState | None], Controller]) -> Controller:
        try:
            return begin(self._load())
        except (InputError, KeyError, IndexError) as error:
            aside = str(self._set_aside())
            log.error("state_set_aside", cause=str(error), file=aside, action="starting afresh")
            return begin(None)

    async def save(self, checkpoint: Checkpoint) -> Saved:
        try:
            await to_thread_uninterrupted(lambda: self._write(self._encoder.encode(checkpoint)))
        except OSError as error:
            return Saved(f"{self.path} cannot be written: {error.strerror}")
        return Saved(None)

    def _load(self) -> SavedState | None:
        try:
            return decode(self.path.read_bytes())
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"it cannot be read: {error.strerror}") from None

    def _set_aside(self) -> Path:
        name, count = f"state.set-aside-{int(time.time())}", 0
        while (target := self.folder / f"{name}-{count}.json").exists():
            count += 1
        try:
            return self.path.rename(target)
        except OSError as error:
            raise InputError(f"{self.path} cannot be set aside: {error.strerror}") from None

    def _write(self, state: bytes) -> None:
        """After a power cut the file is the old one or the new one."""
        if self._lock is None:
            self._claim()
        partial = self.folder / "state.json.new"
        try:
            with partial.open("wb") as file:
                file.write(encode(state))
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            if partial.is_file():
                partial.unlink()
            raise
        partial.replace(self.path)
        assert self._lock is not None
        os.fsync(self._lock)
