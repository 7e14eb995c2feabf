"""The rates of a radio in another box, from a file that a script keeps current."""

from math import inf
from typing import Annotated

from controller.agent.core.events import FileRead
from controller.errors import InputError
from controller.formats.structs import Struct
from controller.formats.text import decode, parse_json
from controller.formats.values import Name, before, to_capacity, to_rate

STALE_AFTER = 60.0
"""A file that has not been written for so many seconds is stale."""
KEEP = 600.0
"""For so many seconds after they were written, the last good figures stand whatever happens."""
GRACE = 2.5
"""A script that writes in place leaves the file empty for a moment, which is no problem."""
_FASTEST = 1e6


def _to_link_rate(value: object) -> float:
    if (rate := to_rate(value)) > _FASTEST:
        raise ValueError(f"{rate:.0f} Mbit/s is no link's rate; for bits, write '{rate:.0f} bit/s'")
    return to_capacity(rate)


_LinkRate = Annotated[float, before(_to_link_rate)]


class Figures(Struct):
    refuses_unknown_keys = True

    capacity: _LinkRate | None = None
    capacities: dict[Name, _LinkRate] = {}

    def check(self) -> None:
        if self.capacity is None and not self.capacities:
            raise ValueError("has neither a capacity nor capacities")


class RatesFile:
    def __init__(self) -> None:
        self.figures = Figures()
        self._last: FileRead | None = None
        self._written_at = self._sound_at = -inf
        self._fault: str | None = None

    def take(self, read: FileRead, now: float) -> None:
        last = self._last
        if read.error:
            self._fault = read.error
            return
        try:
            if not last or read.content != last.content:
                self.figures = Figures.read(parse_json(decode(read.content)))
        except InputError as error:
            self._fault = str(error)
            return
        # A router's clock jumps, so a file's own time tells its age only when it is first seen.
        if not last:
            self._written_at = now - max(read.age, 0)
        elif (read.modified, read.content) != (last.modified, last.content):
            self._written_at = now
        self._last, self._fault, self._sound_at = read, None, now

    def has_lapsed(self, now: float) -> bool:
        return now - self._written_at > KEEP

    def trouble(self, now: float) -> str | None:
        if self._fault and now - self._sound_at > GRACE:
            return self._fault
        if self._last and now - self._written_at > STALE_AFTER:
            return f"is stale: it has not been written for {STALE_AFTER:g} s"
        return None
