"""The rows of a table as records: which columns are read, and how."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from controller.errors import InputError, suggestion
from controller.formats.columns import Numbers, exceeds_one, may_be_percent, rate_spelling
from controller.formats.fields import Model, validated
from controller.formats.headings import (
    DEMAND_COLUMNS,
    ENDS,
    LINK_COLUMNS,
    LOSSES,
    RATES,
    SHARES,
    Heading,
    Spellings,
    heading_of,
    how_to_name,
    looks_like,
    rate_unit_in,
    rate_unit_under,
)
from controller.formats.salvage import Oddities
from controller.formats.states import state_in, to_state
from controller.formats.table import Row, Table, is_no_value
from controller.formats.tuning import are_channel_numbers, channel_at
from controller.formats.values import shown, to_channel, to_rate, to_share

_EXTRAS: dict[str, Callable[[str], object]] = {
    "channel": to_channel,
    "status": to_state,
    "unit": str,
    **dict.fromkeys(LOSSES, to_share),
}
"""People's tables use these headers for other things too, so a bad value is only noted."""
_BLANKS = dict.fromkeys((*_EXTRAS, "source_radio", "target_radio"), ("-", "?", "n/a")) | {
    "channel": ("-", "?", "n/a", "none", "auto", "0")
}
_PERCENT = re.compile("%|pct|per ?cent|prozent", re.IGNORECASE)


class Column(NamedTuple):
    field: str | None
    unit: str = ""
    spelling: Callable[[int, str], str] = lambda _, cell: cell
    """From a line and its cell, to the text that the field's type reads."""

    def value(self, line: int, cell: str, unit: str = "") -> str:
        """A unit in the cell counts first, then the row's, and then the column's."""
        cell = self.spelling(line, cell)
        return f"{cell} {unit or self.unit}".rstrip() if cell[-1].isdigit() else cell


def is_matrix(cells: list[str], below: list[Row]) -> bool:
    """Whether a column is called as a row is. A list's rows have a name as their second cell."""
    columns = {cell.casefold() for cell in cells[1:]}
    names_a_row = any(row[0].casefold() in columns for _, row in below if row[0] and row != cells)
    return names_a_row and all(map(_is_rate, below[0][1][1:2]))


def _is_rate(cell: str) -> bool:
    try:
        return cell in ("", "-") or to_rate(cell.replace(",", ".")) >= 0
    except ValueError:
        return False


def names_an_end(cells: list[str], below: list[Row]) -> bool:
    """Site A and Site B may as well be nodes at the head of a matrix, or stand in a title."""
    if not _names_an_end(cells, loosely=True):
        return False
    if _names_an_end(cells):
        return True
    return not is_matrix(cells, below) and not any(_names_an_end(row) for _, row in below)


def _names_an_end(cells: list[str], loosely: bool = False) -> bool:
    headings = (heading_of(cell, LINK_COLUMNS | DEMAND_COLUMNS) for cell in cells[:100])
    found = {heading.field for heading in headings if loosely or not heading.rank}
    return len(found - {None, *_EXTRAS}) > 1 and not found.isdisjoint(ENDS)


def records_of(
    table: Table,
    known: Mapping[str, Spellings],
    model: type[Model],
    notes: list[str],
    skips_nameless: bool = False,
) -> Iterator[Model]:
    """With `skips_nameless`, a row is left out if a spreadsheet's error stands for an end."""
    columns, odd = _columns(table, known, notes), Oddities()
    for line, cells in table.rows:
        if len(cells) > len(columns):
            raise InputError(f"line {line}: has {len(cells)} cells, and the header {len(columns)}")
        filled = {
            column.field: (column, cell)
            for column, cell in zip(columns, cells, strict=False)
            if column.field and cell and cell.lower() not in _BLANKS.get(column.field, ())
        }
        nameless = [end for end in ENDS if end in filled and is_no_value(filled[end][1])]
        if nameless and skips_nameless:
            odd.add("rows", f"line {line}: {nameless[0]}: {filled[nameless[0]][1]!r} is no node")
        else:
            yield record_of(line, model, _values(line, filled, odd))
    notes += [*comments_noted(table), *(f"Left out {what}." for what in odd.phrases())]


def comments_noted(table: Table) -> list[str]:
    lines = table.commented
    return [f"Left out rows that start with #, as on line {k}: {len(lines)}." for k in lines[:1]]


def _values(line: int, filled: dict[str, tuple[Column, str]], odd: Oddities) -> dict[str, str]:
    values, written = {}, filled.pop("unit")[1] if "unit" in filled else ""
    if not (unit := rate_unit_in(written)) and written:
        odd.add("values of unit", f"line {line}: {shown(written)} is no unit such as kbit/s")
    for field, (column, cell) in filled.items():
        is_optional = field in ("id", "type", "source_radio", "target_radio", *_EXTRAS)
        try:
            if is_optional and cell.startswith(("#", "Err:")) and is_no_value(cell):
                raise ValueError(f"{cell!r} is a spreadsheet's error")
            value = column.value(line, cell, unit if field in RATES else "")
            _EXTRAS.get(field, str)(value)
            values[field] = value
        except ValueError as error:
            if not is_optional:
                raise
            cause = str(error).removeprefix(f"line {line}: ")
            odd.add(f"values of {field}", f"line {line}: {cause}")
    return values


def record_of(line: int, model: type[Model], values: dict[str, str]) -> Model:
    try:
        return validated(model, {**values, "line": line})
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def _columns(table: Table, known: Mapping[str, Spellings], notes: list[str]) -> list[Column]:
    headings = _headings(table, known)
    named = Counter(heading.field for heading in headings if heading.field)
    if twice := [field for field, count in named.items() if count > 1 and field not in _EXTRAS]:
        raise InputError(f"line {table.header_line}: two columns both give {twice[0]}")
    rates, shares = (
        [cell for i, k in enumerate(headings) if k.field in fields for cell in table.column(i)]
        for fields in (RATES, SHARES)
    )
    columns = []
    for i, (cell, (field, unit, rank)) in enumerate(zip(table.header, headings, strict=True)):
        column, why, cells = Column(field), None, table.column(i) if cell else []
        if cell and not field:
            why = _why_unread(table, cell, cells, known, headings)
        elif field and named[field] > 1:
            why = f": another column also gives {field}"
        elif field in LOSSES and not unit and exceeds_one(cells):
            why = f": it has numbers above 1. If they are percent, call it '{cell} (%)'"
        elif field in LOSSES:
            column = Column(field, unit, table.share)
            notes += [] if unit else may_be_percent(cells, f"call the column '{cell} (%)'")
        elif field == "quality":
            column = Column(field, "%" if unit == "%" and exceeds_one(cells) else "", table.share)
        elif field in RATES:
            column = rate_column(table, field, unit, cells, Numbers(rates, shares), notes)
        elif field == "channel" and rank and not unit and are_channel_numbers(cells):
            notes.append(f"Read {cell!r} as channel numbers. For GHz, call it '{cell} (GHz)'.")
        elif field == "channel" and rank:
            column = Column(field, "", lambda _, frequency: str(channel_at(frequency)))
        if why is not None:
            notes.append(f"Left out the column {cell!r}{why}.")
        columns.append(column if why is None else Column(None))
    return columns


def _headings(table: Table, known: Mapping[str, Spellings]) -> list[Heading]:
    """A column under another of a field's names gives way to one that is named better."""
    headings = [heading_of(cell, known) for cell in table.header]
    best: dict[str | None, int] = {}
    for i, heading in sorted(enumerate(headings), key=lambda item: item[1].rank):
        if best.setdefault(heading.field, i) != i and heading.rank:
            headings[i] = Heading(None, heading.unit)
    return headings


def _why_unread(
    table: Table,
    cell: str,
    cells: list[str],
    known: Mapping[str, Spellings],
    headings: list[Heading],
) -> str:
    """The end of the note on a column that is not read. A slip in a needed name is an error."""
    read = {heading.field: name for heading, name in zip(headings, table.header, strict=True)}
    missing = known.keys() - read.keys() - _EXTRAS.keys()
    if hint := suggestion(cell.lower(), missing, cutoff=0.75):
        raise InputError(f"line {table.header_line}: unknown column {cell!r}{hint}")
    # Yes and no could answer any question.
    has_states = any(len(word) > 5 or word.lower() == "down" for word in cells if state_in(word))
    look = looks_like(cell) or ("status" if has_states else None)
    field = "rate" if look == "capacity" and "rate" in known else look
    if look is None or field is None or field not in known:
        return ""
    unit = rate_unit_in(cell) if field in RATES else "%" if _PERCENT.search(cell) else ""
    name = known[field].own.split()[0] + (f" ({unit})" if unit else "")
    if field == "channel" and "freq" in cell.lower() and field not in read:
        name = "frequency"
    return how_to_name(look, name) + (f", and rename {read[field]!r}" if field in read else "")


def rate_column(
    table: Table,
    field: str,
    unit: str,
    cells: Sequence[str],
    numbers: Numbers,
    notes: list[str],
) -> Column:
    if not unit and (unit := rate_unit_under(table.title)):
        note = f"Took rates with no unit as {unit}, as the text above the header says."
        notes += [note] * (note not in notes)
    return Column(field, unit, rate_spelling(table, cells, unit, numbers, notes))
