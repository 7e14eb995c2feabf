"""The stored format. A change that an earlier release could not read needs a new version."""

from typing import NamedTuple

from controller.errors import InputError

FILE, VERSION, APPLICATION = "history.sqlite", 1, int.from_bytes(b"wr3h")
SAMPLE, HOUR, DAY = 300, 3600, 86_400
WATCH = 0
"""In `lapses`, the rows with this key hold the seconds for which a controller was watching."""
KBIT, LOSS = 1000, 10_000
"""Samples are whole numbers, which take less room: Mbit/s and shares are multiplied by these."""


class Tally(NamedTuple):
    """A table of sums by `thing`. Each row is for `span` seconds from `start`.

    Thinning adds the rows of one `step` up into those of the next. Step 0 has exact times.
    """

    name: str
    steps: tuple[int, int, int]
    sums: tuple[str, ...]

    @property
    def definition(self) -> str:
        columns = ", ".join(f"{name} NUMERIC NOT NULL" for name in ("span", *self.sums))
        return (
            f"CREATE TABLE {self.name} (step INTEGER, start NUMERIC, thing INTEGER, {columns},"
            " PRIMARY KEY (step, start, thing)) WITHOUT ROWID;"
        )


LAPSES = Tally("lapses", (0, HOUR, DAY), ("seconds", "excused"))
"""A node lacked service for `seconds`. It was under maintenance or off the map for `excused`."""
FAILURES = Tally(
    "failures", (0, HOUR, DAY), ("flaps", "answered", "seconds", "node_seconds", "megabits")
)
"""A link's outage is entered at its end."""
SAMPLES = Tally(
    "samples",
    (SAMPLE, HOUR, DAY),
    (
        *("looks", "up", "rate", "rate_back", "loss", "loss_back"),
        *("counted", "load", "counted_back", "load_back"),
    ),
)
"""Rates and losses are sums over the looks that found the link `up`, loads over those `counted`."""
TALLIES = LAPSES, FAILURES, SAMPLES

TABLES = f"""
CREATE TABLE things (
    key INTEGER PRIMARY KEY, is_link INTEGER NOT NULL, id TEXT NOT NULL, title TEXT NOT NULL,
    first REAL NOT NULL, last REAL, UNIQUE (is_link, id)
);
CREATE TABLE outages (
    number INTEGER PRIMARY KEY, kind TEXT NOT NULL, id TEXT NOT NULL, start REAL NOT NULL,
    cause TEXT NOT NULL, planned INTEGER, found INTEGER, end REAL, ending TEXT, unwatched REAL,
    blackout INTEGER, link TEXT, flaps INTEGER, lost TEXT, lost_count INTEGER, node_seconds REAL,
    undelivered REAL, megabits REAL, covers TEXT
);
CREATE INDEX outages_by_end ON outages (end);
CREATE INDEX outages_in_hand ON outages (number) WHERE covers IS NOT NULL;
CREATE TABLE clock (only INTEGER PRIMARY KEY CHECK (only = 1), seen REAL, watching INTEGER);
{" ".join(tally.definition for tally in TALLIES)}
PRAGMA application_id = {APPLICATION};
PRAGMA user_version = {VERSION};
"""
"""`covers` is null once an outage is settled, which is when it is entered in `failures`."""

WATCHED = f"""
SELECT start, span, seconds FROM lapses
WHERE thing = {WATCH} AND step IN {LAPSES.steps} AND start >= ?1 - {DAY} AND start + span > ?1
"""


def watched_within(watches: list[tuple[float, float, float]], since: float, until: float) -> float:
    """`watches` are rows of `WATCHED`. A row that is partly inside counts in proportion."""
    return sum(
        seconds * max(0, min(until, start + span) - max(since, start)) / span
        for start, span, seconds in watches
        if span > 0
    )


def check_format(application: int, version: int) -> None:
    if application != APPLICATION:
        raise InputError("it is no history of wr3's")
    if version != VERSION:
        raise InputError(f"it is of version {version}, and this wr3 reads version {VERSION}")
