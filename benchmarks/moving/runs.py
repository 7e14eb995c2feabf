"""What a part is given, and what it gives back."""

from collections.abc import Iterator
from typing import NamedTuple

Row = dict[str, object]
"""A row of a table, by the headings of its columns."""
Rows = Iterator[Row]


class Run(NamedTuple):
    seed: int
    seconds: float
    hold: float | None = None
    """The agents' setting, where a part depends on it. They are told only if it is given."""


def duration(seconds: float | None) -> str:
    return "never" if seconds is None else f"{seconds:.2f} s"
