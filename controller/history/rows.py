"""Changes become SQL statements, and what an earlier run left is read back."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from dataclasses import fields
from typing import Any

from controller.history.chronicle import Changes, Past
from controller.history.outage import Outage
from controller.history.schema import DAY, FAILURES, LAPSES, SAMPLE, SAMPLES, WATCH, Tally

Statement = tuple[str, tuple[Any, ...]]
MOST_NAMED = 200
"""An outage names so many of the nodes that lost service. It counts them all."""
_COLUMNS = [each.name for each in fields(Outage)]
_OUTAGE = f"REPLACE INTO outages ({', '.join(_COLUMNS)}) VALUES ({', '.join('?' * len(_COLUMNS))})"
_ABSORBED, _CLOCK = "DELETE FROM outages WHERE number = ?", "REPLACE INTO clock VALUES (1, ?, ?)"
_PRESENT = """
    INSERT INTO things (is_link, id, title, first) VALUES (?, ?, ?, ?)
    ON CONFLICT (is_link, id) DO UPDATE
    SET title = excluded.title, first = min(first, excluded.first)"""
_LAST = "UPDATE things SET last = ? WHERE is_link = ? AND id = ?"
# The time for which a node was off the map counts neither for it nor against it.
_RETURNED = f"""
    INSERT OR IGNORE INTO lapses
    SELECT 0, max(start, last), key, min(start + span, ?2) - max(start, last), 0,
        seconds * (min(start + span, ?2) - max(start, last)) / span
    FROM things CROSS JOIN lapses
    WHERE is_link = 0 AND id = ?1 AND last < ?2 AND thing = {WATCH} AND step IN {LAPSES.steps}
        AND start >= last - {DAY} AND start + span > last AND start < ?2"""


def additions(tally: Tally, *more: str) -> str:
    """This ends an INSERT, so that it adds to a row that is there."""
    sums = ", ".join(f"{name} = {name} + excluded.{name}" for name in (*tally.sums, *more))
    return f"ON CONFLICT (step, start, thing) DO UPDATE SET {sums}"


def _adding(tally: Tally, is_link: bool, *more: str) -> str:
    values = f"{tally.steps[0]}, ?, key, ?, {', '.join('?' * len(tally.sums))}"
    thing = f"things WHERE is_link = {is_link:d} AND id = ?"
    return f"INSERT INTO {tally.name} SELECT {values} FROM {thing} {additions(tally, *more)}"


_LAPSE, _FAILURE = _adding(LAPSES, False, "span"), _adding(FAILURES, True)
_SAMPLE = _adding(SAMPLES, True)
_WATCH = f"INSERT INTO lapses VALUES (0, ?1, {WATCH}, ?2, ?2, 0) {additions(LAPSES, 'span')}"


def statements(changes: Changes) -> Iterator[Statement]:
    """Time counts as watched only after its lapses, so that a kill in between flatters nobody."""
    present = changes.present
    yield from ((_PRESENT, (*thing, *news)) for thing, news in present.items())
    for number in changes.absorbed:
        yield _ABSORBED, (number,)
    for outage in changes.settled:
        yield _OUTAGE, _row(outage, None)
        if outage.link and outage.end and not outage.planned:
            seconds = max(0, outage.end - outage.start - outage.unwatched)
            counts = outage.flaps, outage.flaps * outage.is_harmless
            costs = seconds, outage.node_seconds, outage.megabits
            yield _FAILURE, (outage.end, 0, *counts, *costs, outage.link)
    for node, start, seconds, is_excused in changes.lapses:
        if node is not None:
            yield _LAPSE, (start, seconds, seconds * (not is_excused), seconds * is_excused, node)
    yield from ((_WATCH, (k.start, k.seconds)) for k in changes.lapses if k.node is None)
    yield from ((_RETURNED, (key, present[k, key][1])) for k, key in present if not k)
    yield from ((_LAST, (None, *thing)) for thing in present)
    yield from ((_LAST, (time, *thing)) for thing, time in changes.gone.items())
    yield _CLOCK, (changes.seen, changes.is_watching)
    for link, time, sums in changes.samples:
        yield _SAMPLE, (time, SAMPLE, *sums, link)


def without_detail(waiting: Iterable[Statement]) -> list[Statement]:
    """Names, failures and each outage's last word stay. The time turns into unwatched time."""
    kept: dict[object, Statement] = {}
    for place, (sql, values) in enumerate(waiting):
        if sql not in (_SAMPLE, _LAPSE, _WATCH, _CLOCK):
            kept[("outage", values[0]) if sql in (_OUTAGE, _ABSORBED) else place] = sql, values
    return list(kept.values())


def of_open(outage: Outage) -> Statement:
    return _OUTAGE, _row(outage, json.dumps(sorted(outage.covers)))


def _row(outage: Outage, covers: str | None) -> tuple[Any, ...]:
    lost = json.dumps(sorted(outage.lost)[:MOST_NAMED], separators=(",", ":"))
    values = vars(outage) | {"lost": lost, "covers": covers}
    return tuple(values[name] for name in _COLUMNS)


def past(db: sqlite3.Connection) -> Past:
    carried_on = []
    for row in db.execute(f"SELECT {', '.join(_COLUMNS)} FROM outages WHERE covers IS NOT NULL"):
        values = dict(zip(_COLUMNS, row, strict=True))
        values["lost"] = set(json.loads(values["lost"]))
        values["covers"] = set(map(tuple, json.loads(values["covers"])))
        carried_on.append(Outage(**values))
    (seen,) = db.execute("SELECT total(seen) FROM clock").fetchone()
    (number,) = db.execute("SELECT coalesce(max(number), 0) + 1 FROM outages").fetchone()
    things = db.execute("SELECT is_link, id, title FROM things WHERE last IS NULL")
    return Past(seen, number, carried_on, {(bool(k), key): title for k, key, title in things})
