"""Old detail is added up into hours and days, and when room is short, the oldest goes.

Each statement takes a bounded number of rows, so that SQLite's log stays small beside the limit.
"""

import sqlite3
from collections.abc import Callable, Iterator
from functools import partial
from math import inf

from controller.history.rows import additions
from controller.history.schema import DAY, TALLIES, Tally

KEPT = 2 * DAY, 35 * DAY
"""The finest step is kept for the first of these, and hours for the second."""
BRIEF = 600
"""A link's outage that harmed nobody and was shorter is only counted, once its hour has gone."""
BATCH, ROW_BYTES, OUTAGE_BYTES = 2000, 40, 150
_HARMLESS = "kind = 'link' AND lost_count = 0 AND undelivered = 0"


def _thin(db: sqlite3.Connection, tally: Tally, level: int, before: float = inf) -> int:
    """The oldest rows of one step go into the next, if there is one. The result is their number."""
    name, step = tally.name, tally.steps[level]
    oldest = f"FROM {name} WHERE step = {step} AND start < ? ORDER BY start, thing LIMIT {BATCH}"
    last = f"SELECT * FROM (SELECT start, thing {oldest}) ORDER BY 1 DESC, 2 DESC LIMIT 1"
    if not (end := db.execute(last, (before,)).fetchone()):
        return 0
    rows = f"FROM {name} WHERE step = {step} AND start <= ?1 AND (start < ?1 OR thing <= ?2)"
    with db:
        for wide in tally.steps[level + 1 : level + 2]:
            sums = ", ".join(f"sum({column})" for column in tally.sums)
            merged = f"SELECT {wide}, CAST(start / {wide} AS INT) * {wide}, thing, {wide}, {sums}"
            db.execute(f"INSERT INTO {name} {merged} {rows} GROUP BY 2, 3 {additions(tally)}", end)
        return db.execute(f"DELETE {rows}", end).rowcount


def _drop_outages(db: sqlite3.Connection, which: str, *values: float) -> int:
    oldest = f"SELECT number FROM outages WHERE covers IS NULL AND {which} ORDER BY end LIMIT 200"
    with db:
        return db.execute(f"DELETE FROM outages WHERE number IN ({oldest})", values).rowcount


def _drop_names(db: sqlite3.Connection) -> int:
    """The newest key stays, since SQLite would give it out again, with the sums that bear it."""
    gone = "last IS NOT NULL AND key < (SELECT max(key) FROM things)"
    oldest = f"SELECT key FROM things WHERE {gone} ORDER BY last LIMIT 200"
    with db:
        return db.execute(f"DELETE FROM things WHERE key IN ({oldest})").rowcount


def by_age(db: sqlite3.Connection, now: float) -> Iterator[None]:
    """It yields after each transaction."""
    for tally in TALLIES:
        for level, kept in enumerate(KEPT):
            while _thin(db, tally, level, now - kept):
                yield
    while _drop_outages(db, f"{_HARMLESS} AND end < ? AND end - start < {BRIEF}", now - KEPT[1]):
        yield


def for_room(db: sqlite3.Connection) -> Iterator[None]:
    """Whatever takes most room gives up its oldest, for as long as the caller goes on."""
    piles: list[tuple[str, str, Callable[[], int]]] = [
        (f"{tally.name} WHERE step = {step}", f"{ROW_BYTES}", partial(_thin, db, tally, level))
        for tally in TALLIES
        for level, step in enumerate(tally.steps)
    ]
    for which in (_HARMLESS, f"NOT ({_HARMLESS})"):
        size = f"{OUTAGE_BYTES} + length(CAST(lost || id || cause AS BLOB))"
        piles += [
            (f"outages WHERE covers IS NULL AND {which}", size, partial(_drop_outages, db, which))
        ]
    piles += [
        ("things WHERE last IS NOT NULL", "40 + 2 * length(id || title)", partial(_drop_names, db))
    ]
    while piles:
        measured = [
            db.execute(f"SELECT total({size}), count(*) FROM {rows}").fetchone()
            for rows, size, _ in piles
        ]
        largest = measured.index(max(measured))
        # Measuring reads the whole file, so a tenth of the pile goes before it is done again.
        left = measured[largest][1] / 10
        while gone := piles[largest][2]():
            yield
            if (left := left - gone) <= 0:
                break
        else:
            del piles[largest]
