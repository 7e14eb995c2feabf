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
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_DECIMAL_COMMA = re.compile(r"[-+]?[\d. \u00a0]*,\d+(?:[eE][-+]?\d+)?(?:\s*[a-zA-Z/]+)?")
_GROUPED = re.compile(r"[1-9]\d{0,2}\.\d{3}(?![\d.,])")

Row = tuple[int, list[str]]
"""The line on which it ends, and its cells."""


@dataclass(frozen=True)
class Table:
    header: list[str]
    header_line: int
    rows: list[Row]
    decimal_commas: bool
    separator: str

    def column(self, index: int) -> list[str]:
        return [cells[index] for _, cells in self.rows if index < len(cells)]

    @property
    def points_are_in_doubt(self) -> bool:
        """Where a point groups thousands a comma is decimal, and so cannot separate cells."""
        return self.separator != "," and not self.decimal_commas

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
                found = (_DECIMAL_COMMA.fullmatch(cell) for _, row in rows for cell in row)
                return Table(cells, line, rows, separator == ";" and any(found), separator)
    return None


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
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def write_table(rows: Iterable[Iterable[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe. Reading takes it off."""
    output = StringIO()
    csv.writer(output, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in row]
        for row in rows
    )
    return output.getvalue()
