"""Another program's export, less whatever in it cannot be read.

Its user cannot mend it, so one bad entry must not cost the file. A bad value is left out. Where
the entry cannot do without that value, so is the entry.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from controller.formats.fields import Foreign, Model, explain, refusal
from controller.formats.values import fold

_GONE = object()


class Export(Foreign):
    """A record that is read with `salvaged`."""

    refuses_repeats = False


class Oddities:
    """What was left out for being unreadable: by kind, how many, and the first as an example."""

    def __init__(self) -> None:
        self._counts, self._first = Counter[str](), dict[str, str]()

    def add(self, kind: str, example: str) -> None:
        self._counts[kind] += 1
        self._first.setdefault(kind, example)

    def value(self, key: str, whose: str, error: ValueError) -> None:
        self.add(f"values of {key}", f"that of {whose!r} {error}")

    def phrases(self) -> list[str]:
        return [f"bad {kind}: {n}; {self._first[kind]}" for kind, n in self._counts.items()]


def entries_under(key: str, document: object) -> list[dict[str, Any]]:
    """The tables in the list under this folded key, before anything has been checked."""
    items = document.items() if isinstance(document, dict) else ()
    lists = (value for name, value in items if fold(name) == key and isinstance(value, list))
    return [entry for entries in lists for entry in entries if isinstance(entry, dict)]


def salvaged(model: type[Model], document: Any, odd: Oddities) -> Model:
    """Changes the document. Only a fault in its outermost keys is an error."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problems = error.errors(include_url=False)
    needed = {(name,) for name, field in model.model_fields.items() if field.is_required()}
    fatal = [p for p in problems if p["loc"] in ((), *needed) or p["type"] == "too_long"]
    if fatal:
        raise refusal(fatal)
    for problem in problems:
        key = next(step for step in reversed(problem["loc"]) if isinstance(step, str))
        odd.add(f"values of {key}", explain(problem))
    # Each round removes something, and an entry that then lacks a key goes in the next.
    while True:
        lists: dict[int, list[Any]] = {}
        for problem in problems:
            place = problem["loc"][:-1] if problem["type"] == "missing" else problem["loc"]
            # What holds it may have gone already.
            with suppress(LookupError):
                holder = _remove(document, place)
                lists |= {id(holder): holder} if isinstance(holder, list) else {}
        for holder in lists.values():
            holder[:] = [item for item in holder if item is not _GONE]
        try:
            return model.model_validate(document)
        except ValidationError as error:
            before, problems = problems, error.errors(include_url=False)
        if [(p["loc"], p["type"]) for p in problems] == [(p["loc"], p["type"]) for p in before]:
            raise refusal(problems)


def _remove(holder: Any, place: Sequence[int | str]) -> Any:
    """Returns what held it. A list keeps a gap, so that the places of other faults stay true."""
    if holder is _GONE or not place:
        raise LookupError
    step, *rest = place
    keys = [step] if isinstance(step, int) else [key for key in holder if fold(key) == fold(step)]
    if rest:
        return _remove(next((holder[k] for k in keys if holder[k] is not None), _GONE), rest)
    for key in keys:
        holder[key] = _GONE if isinstance(step, int) else None
    return holder
