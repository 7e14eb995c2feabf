"""Questions about the past. They only read, and need neither a controller nor write access.

    with reading(state_dir) as history:
        history.outages(since)

Times are Unix seconds, and every answer is ready for JSON. Each call blocks, so the daemon makes it
in a thread. A history that is absent or cannot be read raises an `InputError` that says why.
"""

import json
import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import cache
from math import inf
from operator import itemgetter
from pathlib import Path
from typing import Any

from controller.errors import InputError, naming
from controller.history import schema
from controller.history.schema import DAY, FAILURES, HOUR, KBIT, LAPSES, LOSS, SAMPLE, SAMPLES

Row = dict[str, Any]
STALE = 90.0
"""A controller that watches writes more often than this."""
_HARM = "(lost_count > 0 OR undelivered > 0)"


@contextmanager
def reading(folder: Path, now: float | None = None) -> Iterator["History"]:
    """All answers within the block are of one moment."""
    path = folder / schema.FILE
    with naming(path):
        try:
            path.stat()
            if not os.access(path, os.R_OK):
                raise PermissionError
            # With no log beside it nobody is writing, and SQLite would want to make one.
            mode = "mode=ro" if Path(f"{path}-wal").exists() else "mode=ro&immutable=1"
            with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as db:
                # A read-only container has no folder in which a large sort could spill.
                db.executescript("PRAGMA temp_store = MEMORY; BEGIN")
                marks = "SELECT * FROM pragma_application_id, pragma_user_version"
                schema.check_format(*db.execute(marks).fetchone())
                yield History(db, time.time() if now is None else now)
        except FileNotFoundError:
            raise InputError("there is no history yet") from None
        except PermissionError:
            raise InputError("only the controller's user and root may read it: try sudo") from None
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
        except (sqlite3.Error, json.JSONDecodeError) as error:
            raise InputError(f"cannot be read: {error}") from None


class History:
    def __init__(self, db: sqlite3.Connection, now: float) -> None:
        self._db, self.now = db, now
        seen, watching = db.execute("SELECT seen, watching FROM clock").fetchone() or (None, False)
        self.seen: float | None = seen
        """A controller last watched at this time, as far as has been written."""
        self.is_watched = bool(watching) and abs(now - (seen or 0)) < STALE
        things = db.execute("SELECT is_link, id, title FROM things").fetchall()
        self.nodes: dict[str, str] = {key: title for is_link, key, title in things if not is_link}
        self.links: dict[str, str] = {key: title for is_link, key, title in things if is_link}
        """By id, these are what people call them, also when they have left the mesh."""

    def _rows(self, query: str, *values: object) -> list[Row]:
        cursor = self._db.execute(query, values)
        keys = [column[0] for column in cursor.description]
        return [dict(zip(keys, row, strict=True)) for row in cursor]

    def outages(self, since: float, limit: int = 1000) -> list[Row]:
        """These outages ended after `since`, or have not ended. The earliest is first.

        Beyond `limit`, the open ones are kept, then those that cost service, and then the latest.
        `kind` is link, node, mesh (a blackout with no one cause), drain or pause. `until` is None
        while it lasts, and `seconds` then runs to `seen`. `Outage` explains the other keys.
        """
        rows: list[Row] = []
        # Each of these is read in the order of the index, which spares sorting all outages.
        for which in ("end IS NULL", f"end >= ?1 AND {_HARM}", f"end >= ?1 AND NOT {_HARM}"):
            query = f"SELECT * FROM outages WHERE {which} ORDER BY end DESC LIMIT ?2"
            rows += self._rows(query, since, limit - len(rows))
        return [self._outage(row) for row in sorted(rows, key=itemgetter("start", "number"))]

    def _outage(self, row: Row) -> Row:
        kind, key, start, end = row["kind"], row["id"], row["start"], row["end"]
        title = (kind != "link" and self.nodes.get(key)) or self.links.get(key, key)
        return {
            "kind": kind,
            "id": key,
            "from": start,
            "until": end,
            "cause": "blackout: " * row["blackout"] + row["cause"],
            "title": "the whole mesh" if kind in ("mesh", "pause") else title,
            "seconds": round(max(0, ((self.seen or start) if end is None else end) - start), 3),
            "lost": json.loads(row["lost"]) if row["lost_count"] else [],
            **{name: bool(row[name]) for name in ("planned", "blackout", "found")},
            **{
                name: row[name] for name in ("ending", "link", "flaps", "lost_count", "undelivered")
            },
            "unwatched": round(row["unwatched"], 3),
        }

    def count_outages(self, since: float) -> int:
        query = "SELECT count(*) FROM outages WHERE end IS NULL OR end >= ?"
        return int(self._db.execute(query, (since,)).fetchone()[0])

    def watched(self, since: float) -> float:
        """A controller was watching for so many seconds. Nothing is known of the rest."""
        watches = self._db.execute(schema.WATCHED, (since,)).fetchall()
        return schema.watched_within(watches, since, inf)

    def began(self) -> float | None:
        """The history reaches back to this time."""
        firsts = (f"SELECT min(start) AS at FROM lapses WHERE step = {k}" for k in LAPSES.steps)
        oldest = f"SELECT min(at) FROM ({' UNION ALL '.join(firsts)})"
        query = f"SELECT max(({oldest}), (SELECT min(first) FROM things))"
        began: float | None = self._db.execute(query).fetchone()[0]
        return began

    def availability(self, since: float) -> list[Row]:
        """Each node has `id`, `title`, `availability` and `seconds` without service, worst first.

        Availability is a share of the time in which a controller watched, planned work left out.
        A node that has no such time is not listed.
        """
        watches = self._db.execute(schema.WATCHED, (since,)).fetchall()
        earliest = min((start for start, _, _ in watches), default=inf)
        watched = cache(lambda first, last: schema.watched_within(watches, first, last))
        inside = "min(1, (start + span - ?1) / (span + 0.0))"
        query = f"""
            SELECT id, title, first, last, coalesce(lacked, 0), coalesce(spared, 0)
            FROM things LEFT JOIN (
                SELECT thing, total(seconds * {inside}) AS lacked,
                    total(excused * {inside}) AS spared
                FROM lapses WHERE start + span > ?1 GROUP BY thing
            ) ON thing = key WHERE NOT is_link"""
        found = []
        for key, title, first, last, lacked, spared in self._db.execute(query, (since,)):
            counted = watched(max(since, first, earliest), inf if last is None else last) - spared
            if (counted := max(counted, lacked)) > 1e-3:
                share, seconds = round(1 - lacked / counted, 9), round(lacked, 3)
                found.append({"id": key, "title": title, "availability": share, "seconds": seconds})
        return sorted(found, key=lambda node: (node["availability"], node["title"]))

    def failures(self, since: float) -> list[Row]:
        """These links have failed. The one whose failures cost most is first.

        Each has `id`, `title`, `flaps` (its failures), `answered` (those after which nobody lost
        service), `seconds` down, and as its cost the `node_seconds` without service and the
        `megabits` undelivered. Planned work is left out.
        """
        query = f"""
            SELECT id, coalesce(title, id) AS title, sum(flaps) AS flaps, sum(answered) AS answered,
                round(total(seconds), 3) AS seconds, round(total(node_seconds), 3) AS node_seconds,
                round(total(megabits), 3) AS megabits
            FROM (
                SELECT id, title, {", ".join(FAILURES.sums)} FROM things JOIN (
                    SELECT thing, {", ".join(f"sum({k}) AS {k}" for k in FAILURES.sums)}
                    FROM failures WHERE step IN {FAILURES.steps} AND start >= ?1 - {DAY}
                        AND start + span >= ?1
                    GROUP BY thing
                ) ON thing = key
                UNION ALL
                SELECT link, (SELECT title FROM things WHERE is_link = 1 AND things.id = link),
                    flaps, flaps * NOT {_HARM}, max(0, coalesce(end, ?2) - start - unwatched),
                    node_seconds, megabits
                FROM outages INDEXED BY outages_in_hand
                WHERE covers IS NOT NULL AND link IS NOT NULL AND NOT planned
                    AND (end IS NULL OR end >= ?1)
            ) GROUP BY id ORDER BY 6 DESC, 7 DESC, 3 DESC, 5 DESC, 2"""
        return self._rows(query, since, self.seen)

    def series(self, link: str, seconds: float) -> list[Row]:
        """These points cover a link's last `seconds`: five minutes each up to two days, else hours.

        Each has `time`, `step`, the share of the time that it was `down`, and `rate`, `loss` and
        `load`, each a pair of means: from the source, and back. Rates and loads are in Mbit/s. A
        mean is None if the link was down, or for a load, if no agent counted it. Time that nobody
        watched has no point. What has been thinned comes with a longer step.
        """
        step, since = SAMPLE if seconds <= 2 * DAY else HOUR, self.now - seconds
        # The table is in the order of time, so the rows of one link are looked up one by one.
        query = f"""
            WITH RECURSIVE slots (step, start) AS (
                VALUES {", ".join(f"({k}, -1)" for k in SAMPLES.steps)}
                UNION ALL
                SELECT step, (
                    SELECT min(start) FROM samples
                    WHERE step = slots.step AND start > max(slots.start, ?2 - slots.step)
                ) FROM slots WHERE start IS NOT NULL
            )
            SELECT start / max(step, ?3) * max(step, ?3) AS time, max(step, ?3) AS width,
                {", ".join(f"sum({name}) AS {name}" for name in SAMPLES.sums)}
            FROM slots CROSS JOIN samples USING (step, start)
            WHERE thing = (SELECT key FROM things WHERE is_link = 1 AND id = ?1)
            GROUP BY 1, 2 ORDER BY 1"""
        return [_point(row) for row in self._rows(query, link, since, step)]

    def summary(self, since: float, limit: int = 1000) -> Row:
        """This is what `wr3 history --json` prints."""
        outages, links = self.outages(since, limit), self.failures(since)
        nodes = self.availability(since)
        return {
            "outages": outages,
            "availability": {node["id"]: node["availability"] for node in nodes},
            "flaps": {link["id"]: link["flaps"] for link in links},
            "more_outages": self.count_outages(since) - len(outages),
            "nodes": nodes,
            "links": links,
            "failures": sum(link["flaps"] for link in links),
            "answered": sum(link["answered"] for link in links),
            "since": since,
            "began": self.began(),
            "seen": self.seen,
            "is_watched": self.is_watched,
            "watched": round(self.watched(since), 3),
            "names": {key: title for key, title in self.nodes.items() if key != title},
        }


def _point(row: Row) -> Row:
    def means(name: str, counts: tuple[str, str], unit: int) -> list[float | None]:
        sums = zip((name, f"{name}_back"), counts, strict=True)
        return [round(row[k] / row[count] / unit, 4) if row[count] else None for k, count in sums]

    return {
        "time": row["time"],
        "step": row["width"],
        "down": round(1 - row["up"] / row["looks"], 4),
        "rate": means("rate", ("up", "up"), KBIT),
        "loss": means("loss", ("up", "up"), LOSS),
        "load": means("load", ("counted", "counted_back"), KBIT),
    }
