"""What a column of a table means, where that takes all of its cells to tell."""

import re
from collections.abc import Callable, Iterable, Sequence

from controller.formats.table import Table
from controller.formats.values import to_number

HEAVY_LOSS = 0.2
"""Few links that are worth listing lose this share, and many lose this percentage."""

_DOUBTFUL = re.compile(r"([1-9]\d{0,2})([.,])(\d{3})(?![\d.,]|[eE][-+\d])")
_DECIMAL = re.compile(r"(?:\d*\.\d+|\d{4,})(?![\d.,])")
_WHOLE = re.compile(r"[1-9]\d{0,2}(?![\d.,' \u00a0\u202f]*\d)")
_MILLIONS = re.compile(r"\d{1,3}([.,])\d{3}\1\d{3}")
_SMALL_UNIT = re.compile(r"\s*k?b", re.IGNORECASE)


def rate_spelling(
    table: Table, cells: Sequence[str], unit: str, numbers: Sequence[str], notes: list[str]
) -> Callable[[int, str], str]:
    """How to read 25.000 or 1,000 among these rates. `numbers` are the table's, shares included.

    A note says which it was taken for, unless another cell shows it. A comma that is left in
    doubt is refused later, as it is in every format.
    """
    doubtful = [match for cell in cells if (match := _DOUBTFUL.match(cell))]
    # Where a point groups thousands a comma is decimal, and so cannot separate cells.
    marks = {",": "", ";": ".,"}.get(table.separator, ".")
    if table.decimal_commas or not doubtful or (mark := doubtful[0][2]) not in marks:
        return table.number
    doubtful = [match for match in doubtful if match[2] == mark]
    others = [cell for cell in cells if not _DOUBTFUL.match(cell)]
    has_points = any("." in k and _DECIMAL.match(k) and not _DOUBTFUL.match(k) for k in numbers)
    if mark == "." and (has_points or any(map(_DECIMAL.match, others))):
        return table.number
    # A program that pads 25 to 25.000 pads 500 too. And nobody gives bits to three decimals.
    is_padded = any(match[3].endswith("0") for match in doubtful)
    is_round = bool(_SMALL_UNIT.match(unit)) and all(m[3].endswith("00") for m in doubtful)
    groups = has_points or is_round or (is_padded and any(map(_WHOLE.match, others)))
    groups = groups or any(map(_MILLIONS.match, others))
    if mark == "," and not groups and all(match[3].endswith("0") for match in doubtful):
        return table.number
    first = doubtful[0][0]
    meanings = first.replace(mark, ""), f"{float(first.replace(mark, '.')):g}"
    taken, other = meanings if groups else meanings[::-1]
    notes.append(
        f"Took {first} as {taken}, and such numbers likewise. If it means {other}, write that."
    )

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
