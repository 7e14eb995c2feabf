"""CSV as spreadsheets save it: any common separator, a title above the header, and empty rows."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import islice

from controller.errors import InputError

HEADER_WITHIN = 30
"""Rows that are not empty."""
MAX_CELLS = 3_000_000
_FORMULA = re.compile(r"'*[=+\-@#\t\r]")
_NO_VALUE = re.compile(r"#(N/[ABD]|NV|[¡¿]?[A-Z/0]+[!?])|Err:\d{3}|\?+|-+|(?i:n/a|tbd)")
_DECIMAL_COMMA = re.compile(r"[-+]?[\d. \u00a0]*,\d+(?:[eE][-+]?\d+)?(?:\s*[a-zA-Z/]+)?")
_EITHER_COMMA = re.compile(r"[1-9]\d{0,2},\d{3}(?![\d.,]|[eE][-+\d])")
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}(?![\d.,])")

Row = tuple[int, list[str]]
"""The line on which it ends, and its cells."""


class _Text(str):
    """A cell that an apostrophe marked as plain text, whatever it looks like."""

    __slots__ = ()


def is_no_value(cell: str) -> bool:
    """Whether it is a spreadsheet's error, such as #N/A, or only holds the place of a value."""
    return not isinstance(cell, _Text) and bool(_NO_VALUE.fullmatch(cell))


@dataclass(frozen=True)
class Table:
    header: list[str]
    header_line: int
    rows: list[Row]
    decimal_commas: bool
    """Whether some number shows it, as 5,5 does and 1,000 does not."""
    separator: str
    title: str
    """The text above the header."""
    commented: list[int]
    """The lines of the rows that were struck out with a #."""

    def column(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.rows if index < len(cells)]

    def share(self, line: int, cell: str) -> str:
        """A share has no thousands, so its comma is a decimal one."""
        return cell.replace(",", ".") if _EITHER_COMMA.match(cell) else self.number(line, cell)

    def number(self, line: int, cell: str) -> str:
        """The cell with a decimal point, if this table writes commas."""
        if not self.decimal_commas:
            return cell
        if _GROUPED.match(cell):
            raise InputError(
                f"line {line}: {cell!r} has a point where other numbers have decimal commas; "
                "write it without a thousands separator"
            )
        return cell.replace(".", "").replace(",", ".") if "," in cell else cell


def find_table(text: str, is_header: Callable[[list[str], list[Row]], bool]) -> Table | None:
    """`is_header` is given a row and the few that follow it."""
    for separator in ",;\t|":
        try:
            top = list(islice(_rows(text, separator), HEADER_WITHIN))
        except InputError:
            top = list(islice(_rows(text, separator, strict=False), HEADER_WITHIN))
        for i, (line, cells) in enumerate(top):
            if len(cells) > 1 and is_header(cells, top[i + 1 :]):
                if text.count(separator) > MAX_CELLS:
                    raise InputError(f"has more than the limit of {MAX_CELLS:,} cells")
                # Pasting two exports together repeats the header.
                rows = [row for row in _rows(text, separator) if row[0] > line and row[1] != cells]
                rows, commented = _without_comments(cells, rows)
                found = (_shows_decimal_comma(cell) for _, row in rows for cell in row)
                title = "\n".join(" ".join(row) for _, row in top[:i])
                commas = separator == ";" and any(found)
                return Table(cells, line, rows, commas, separator, title, commented)
    return None


def _shows_decimal_comma(cell: str) -> bool:
    return bool(_DECIMAL_COMMA.fullmatch(cell)) and not _EITHER_COMMA.match(cell)


def _without_comments(header: list[str], rows: list[Row]) -> tuple[list[Row], list[int]]:
    """A # starts a comment, unless the rest of the table shows that it starts a name or an id."""
    rows = [(line, cells) for line, cells in rows if len(cells) > 1 or not _is_marked(cells[0])]
    if (marked := sum(_is_marked(cells[0]) for _, cells in rows)) in (0, len(rows)):
        return rows, []
    elsewhere = {*header[1:], *(cell for _, cells in rows for cell in cells[1:])}
    counts_rows = sum(cells[0].isdecimal() for _, cells in rows) == len(rows) - marked

    def is_comment(first: str, second: str = "", *_: str) -> bool:
        is_numbered = first[1:].isdecimal() and not counts_rows
        is_name = first in elsewhere or _is_marked(second) or is_numbered
        return _is_marked(first) and not is_name

    kept = [row for row in rows if not is_comment(*row[1])]
    return kept, [line for line, cells in rows if is_comment(*cells)]


def _is_marked(cell: str) -> bool:
    return cell.startswith("#") and not isinstance(cell, _Text) and not is_no_value(cell)


def _rows(text: str, separator: str, strict: bool = True) -> Iterator[Row]:
    reader = csv.reader(StringIO(text), delimiter=separator, skipinitialspace=True, strict=strict)
    try:
        for raw in reader:
            cells = [_unguarded(cell.strip()) for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield reader.line_num, cells
    except csv.Error as error:
        if strict:
            raise InputError(f"line {reader.line_num}: not valid CSV: {error}") from None


def _unguarded(cell: str) -> str:
    return _Text(cell[1:]) if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run, or wr3 skip, gets an apostrophe. Reading takes it off."""
    output = StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    return output.getvalue()
