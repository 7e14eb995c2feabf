"""The writer takes batches of scenes to the file, and says what keeps it from doing so."""

import sqlite3
from collections import deque
from collections.abc import Iterable
from math import inf
from pathlib import Path

from controller.control.events import Instant
from controller.control.policy import Policy
from controller.history.chronicle import Carried, Chronicle
from controller.history.scene import Map, Scene
from controller.history.store import Store, UnusableError

Look = tuple[Scene | None, Instant]
MOST_LOOKS = 2000
SHOWN_FOR = 900.0
"""A file that was set aside stays a problem for so long, which is enough to raise an alert."""


class Writer:
    def __init__(self, folder: Path, limit: float) -> None:
        self._store = Store(folder, limit)
        self._chronicle: Chronicle | None = None
        self._early: deque[Look] = deque(maxlen=MOST_LOOKS)
        """These wait until the file has told which outages an earlier run left open."""
        self._loss: tuple[str | None, float] = None, -inf

    def write(
        self, looks: Iterable[Look], mesh: Map, carried: Carried, policy: Policy, at: Instant
    ) -> str | None:
        """The result is the problem, if there is one."""
        self._early.extend(looks)
        try:
            try:
                self._write(mesh, carried, policy, at.wall)
            except UnusableError as error:
                self._loss = f"{error}. A new history has begun", at.now + SHOWN_FOR
                self._write(mesh, carried, policy, at.wall)
        except (sqlite3.Error, OSError, UnusableError) as error:
            cause = getattr(error, "strerror", None) or error
            return f"{self._store.path} cannot be written: {cause}"
        return self._loss[0] if at.now < self._loss[1] else None

    def _write(self, mesh: Map, carried: Carried, policy: Policy, now: float) -> None:
        if self._chronicle:
            self._digest(self._chronicle, mesh, carried, policy)
        if not self._store.is_open:
            past = self._store.open()
            if self._chronicle:
                self._chronicle.repeat()
            self._chronicle = self._chronicle or Chronicle(past)
            self._digest(self._chronicle, mesh, carried, policy)
        self._store.write(now)

    def _digest(self, chronicle: Chronicle, mesh: Map, carried: Carried, policy: Policy) -> None:
        while self._early:
            scene, at = self._early.popleft()
            chronicle.see(scene, mesh, policy, at)
        chronicle.sample(carried)
        self._store.add(chronicle.take())

    def close(self) -> None:
        self._store.close()
