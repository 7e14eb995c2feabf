"""The history's file. One thread at a time may use a store, and every call blocks."""

import os
import sqlite3
import time
from collections import deque
from contextlib import suppress
from itertools import groupby, islice
from math import inf
from operator import itemgetter
from pathlib import Path

from controller.errors import InputError
from controller.history import rows, schema, thinning
from controller.history.chronicle import Changes, Past

FILE_SHARE, LOG_SHARE = 0.85, 0.02
"""The file may take the first share of the limit. SQLite's log is emptied at the second."""
CROWDED, ROOMY = 0.85, 0.75
"""When this much of the file's share is in use, it is thinned down to that much."""
MOST_WAITING = 100_000
"""So many statements wait while the disk is full. Then detail is lost, and at last the oldest."""
BATCH, OUTAGES_AT_ONCE = 2000, 50


class UnusableError(Exception):
    """The file has been set aside, and the next `open` begins another."""


class Store:
    def __init__(self, folder: Path, limit: float) -> None:
        """`limit` is in bytes."""
        self.path, self._limit = folder / schema.FILE, limit
        self._db: sqlite3.Connection | None = None
        self._identity: os.stat_result | None = None
        self._waiting: deque[rows.Statement] = deque(maxlen=MOST_WAITING)
        self._open: set[rows.Statement] = set()
        self._thinned, self._pages = -inf, 0

    @property
    def is_open(self) -> bool:
        """A file that somebody has deleted or replaced is not."""
        try:
            return bool(self._identity and os.path.samestat(self._identity, self.path.stat()))
        except FileNotFoundError:
            return False

    def open(self) -> Past:
        self.close()
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self._db = db = sqlite3.connect(self.path, timeout=2, check_same_thread=False)
        try:
            if not (is_new := not db.execute("SELECT * FROM sqlite_master").fetchone()):
                marks = "SELECT * FROM pragma_application_id, pragma_user_version"
                schema.check_format(*db.execute(marks).fetchone())
                if db.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                    raise InputError("it is damaged")
            # With a log, readers never hold up the writer, and need not undo what a kill left.
            db.executescript(
                "PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;"
                "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF;"
                "PRAGMA temp_store = MEMORY;" + f"BEGIN; {schema.TABLES} COMMIT;" * is_new
            )
            past = rows.past(db)
        except (sqlite3.Error, ValueError, TypeError) as error:
            self._set_aside_for(error)
            raise
        self._pages = int(FILE_SHARE * self._limit / self._pragma("page_size"))
        self._pragma(f"max_page_count = {self._pages}")
        self._identity = self.path.stat()
        return past

    def _pragma(self, text: str) -> int:
        assert self._db is not None
        return int(self._db.execute(f"PRAGMA {text}").fetchone()[0])

    def _set_aside_for(self, error: Exception) -> None:
        """A full or failing disk, or a lock, says nothing against the file."""
        code = getattr(error, "sqlite_errorcode", None)
        faulty = sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR
        if code is not None and code & 0xFF not in faulty:
            return
        name, count = f"history.set-aside-{int(time.time())}", 0
        while (target := self.path.with_name(f"{name}-{count}.sqlite")).exists():
            count += 1
        # The files are moved first, since closing would write the log into the damaged one.
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{target}{suffix}")
        self.close()
        cause = error if isinstance(error, InputError) else f"it is damaged ({error})"
        raise UnusableError(f"{self.path} was set aside as {target.name}: {cause}")

    def add(self, changes: Changes) -> None:
        """An open outage is written again only when it has changed."""
        if len(self._waiting) > CROWDED * MOST_WAITING:
            self._waiting = deque(rows.without_detail(self._waiting), MOST_WAITING)
        before, self._open = self._open, set(map(rows.of_open, changes.open))
        self._waiting.extend(self._open - before)
        self._waiting.extend(rows.statements(changes))

    def write(self, now: float) -> None:
        """What cannot be written waits for the next call."""
        assert self._db is not None
        try:
            while self._waiting:
                self._make_room()
                self._write_some(self._db)
                self._trim_log()
            if abs(now - self._thinned) >= schema.HOUR:
                for _ in thinning.by_age(self._db, now):
                    self._trim_log()
                self._thinned = now
        except sqlite3.Error as error:
            self._set_aside_for(error)
            raise

    def _write_some(self, db: sqlite3.Connection) -> None:
        done = 0
        with db:
            for sql, group in groupby(list(islice(self._waiting, BATCH)), itemgetter(0)):
                most = OUTAGES_AT_ONCE if "INTO outages" in sql else BATCH
                values = [each for _, each in group]
                db.executemany(sql, values[:most])
                done += len(values[:most])
                if len(values) > most:
                    break
        for _ in range(done):
            self._waiting.popleft()

    def _is_fuller(self, share: float) -> bool:
        return self._pragma("page_count") - self._pragma("freelist_count") > share * self._pages

    def _make_room(self) -> None:
        assert self._db is not None
        if self._is_fuller(CROWDED):
            for _ in thinning.for_room(self._db):
                self._trim_log()
                if not self._is_fuller(ROOMY):
                    break
        # The file is larger than its share only if the limit has been lowered.
        while self._pragma("page_count") > self._pages and self._pragma("freelist_count"):
            self._db.executescript("PRAGMA incremental_vacuum(100)")
            self._pragma(f"max_page_count = {self._pages}")
            self._trim_log()

    def _trim_log(self) -> None:
        if Path(f"{self.path}-wal").stat().st_size > LOG_SHARE * self._limit and self._pragma(
            "wal_checkpoint(TRUNCATE)"
        ):
            raise OSError("another program keeps it open for reading")

    def close(self) -> None:
        if self._db:
            self._db.close()
        self._db = self._identity = None
        self._open = set()
