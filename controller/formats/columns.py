"""What a column of a table means, where that takes all of its cells to tell."""

import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from controller.formats.table import Table
from controller.formats.values import to_number

HEAVY_LOSS = 0.2
"""Few links that are worth listing lose this share, and many lose this percentage."""

_DOUBTFUL = re.compile(r"([1-9]\d{0,2})([.,])(\d{3})(?![\d.,]|[eE][-+\d])")
_DECIMAL = re.compile(r"(?:\d*\.\d+|\d{4,})(?![\d.,])")
_WHOLE = re.compile(r"[1-9]\d{0,2}(?![\d.,' \u00a0\u202f]*\d)")
_MILLIONS = re.compile(r"\d{1,3}([.,])\d{3}\1\d{3}")
_LARGE_UNIT = re.compile(r"\s*[gt]", re.IGNORECASE)
_SMALL_UNIT = re.compile(r"\s*k?b", re.IGNORECASE)


class Numbers(NamedTuple):
    """The cells of a whole table, which may show how it writes numbers."""

    rates: Sequence[str]
    shares: Sequence[str] = ()


def rate_spelling(
    table: Table, cells: Sequence[str], unit: str, numbers: Numbers, notes: list[str]
) -> Callable[[int, str], str]:
    """How to read 25.000 or 1,000 in this column of rates.

    The mark is a decimal one unless the table shows otherwise, and a note says which it was taken
    for. A comma that cannot be judged is refused later, as it is in every format.
    """
    found = {match[2] for cell in cells if (match := _DOUBTFUL.match(cell))}
    # Where a point groups thousands a comma is decimal, and so cannot separate cells.
    marks = {",": "", ";": ".,"}.get(table.separator, ".")
    if table.decimal_commas or len(found) != 1 or (mark := found.pop()) not in marks:
        return table.number
    # A comma must mean the same in both directions of a link.
    cells = numbers.rates if mark == "," else cells
    doubtful = [m for cell in cells if (m := _DOUBTFUL.match(cell)) and m[2] == mark]
    others = [cell for cell in cells if not _DOUBTFUL.match(cell)]
    every = (*numbers.rates, *numbers.shares)
    has_points = any("." in k and _DECIMAL.match(k) and not _DOUBTFUL.match(k) for k in every)
    if mark == "." and (has_points or any(map(_DECIMAL.match, others))):
        return table.number
    # A program that pads 25 to 25.000 pads 500 too. And nobody gives bits to three decimals.
    is_padded = any(match[3].endswith("0") for match in doubtful)
    is_round = bool(_SMALL_UNIT.match(unit)) and all(m[3].endswith("00") for m in doubtful)
    groups = has_points or is_round or (is_padded and any(map(_WHOLE.match, others)))
    groups = groups or any(m[1] == mark for cell in others if (m := _MILLIONS.match(cell)))
    # No mesh has links of thousands of Gbit/s.
    groups = groups and not (mark == "," and _LARGE_UNIT.match(unit))
    first = doubtful[0][0]
    meanings = first.replace(mark, ""), f"{float(first.replace(mark, '.')):g}"
    taken, other = meanings if groups else meanings[::-1]
    note = f"Took {first} as {taken}, and such numbers likewise. If it means {other}, write that."
    notes += [note] * (note not in notes)

    def spelling(_: int, cell: str) -> str:
        match = _DOUBTFUL.match(cell)
        return cell.replace(mark, "" if groups else ".", 1) if match and match[2] == mark else cell

    return spelling


def may_be_percent(losses: Iterable[object], cure: str) -> list[str]:
    """A note, if the highest of these bare numbers would be more usual as a percentage."""
    highest = max(map(_bare, losses), default=0)
    note = f"Took a loss of {highest:g} as {100 * highest:g}%. If it means {highest:g}%, {cure}."
    return [note] if HEAVY_LOSS <= highest <= 1 else []


def exceeds_one(cells: Sequence[str]) -> bool:
    """Whether a bare number is above 1, so that the column cannot hold shares."""
    return any(_bare(cell) > 1 for cell in cells)


def _bare(value: object) -> float:
    try:
        return to_number(value)
    except ValueError:
        return 0
