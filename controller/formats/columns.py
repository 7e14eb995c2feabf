"""What a column of a table means, where that takes all of its cells to tell."""

import re
from collections.abc import Sequence

from controller.formats.values import to_number

_DOUBTFUL = re.compile(r"([1-9]\d{0,2})\.(\d{3})(?![\d.,]|[eE][-+\d])")
_DECIMAL = re.compile(r"(?:\d*\.\d+|\d{4,})(?![\d.,])")
_WHOLE = re.compile(r"[1-9]\d{0,2}(?![\d.,' \u00a0\u202f]*\d)")
_MILLIONS = re.compile(r"\d{1,3}(?:\.\d{3}){2,}")
_SMALL_UNIT = re.compile(r"\s*k?b", re.IGNORECASE)


def groups_thousands(cells: Sequence[str], unit: str, notes: list[str]) -> bool:
    """Whether 25.000 is 25000 in these rates, from a table that may be a German spreadsheet's.

    A note says which it was taken for, unless another cell shows that points are decimal.
    """
    doubtful = [match for cell in cells if (match := _DOUBTFUL.match(cell))]
    others = [cell for cell in cells if not _DOUBTFUL.match(cell)]
    if not doubtful or any(map(_DECIMAL.match, others)):
        return False
    # A program that pads 25 to 25.000 pads 500 too. And nobody gives bits to three decimals.
    is_padded_alone = any(map(_WHOLE.match, others)) and any(m[2].endswith("0") for m in doubtful)
    is_round = bool(_SMALL_UNIT.match(unit)) and all(m[2].endswith("00") for m in doubtful)
    groups = is_padded_alone or is_round or any(map(_MILLIONS.match, others))
    first = doubtful[0][0]
    meanings = first.replace(".", ""), f"{float(first):g}"
    taken, other = meanings if groups else meanings[::-1]
    notes.append(
        f"Took {first} as {taken}, and such numbers likewise. If it means {other}, write that."
    )
    return groups


def has_decimal_point(cells: Sequence[str]) -> bool:
    return any("." in cell and _DECIMAL.match(cell) and not _DOUBTFUL.match(cell) for cell in cells)


def ungrouped(cell: str) -> str:
    match = _DOUBTFUL.match(cell)
    return match[1] + match[2] + cell[match.end() :] if match else cell


def exceeds_one(cells: Sequence[str]) -> bool:
    """Whether a bare number is above 1, so that the column cannot hold shares."""
    return any(map(_is_above_one, cells))


def _is_above_one(cell: str) -> bool:
    try:
        return to_number(cell) > 1
    except ValueError:
        return False
