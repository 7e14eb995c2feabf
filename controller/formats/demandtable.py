"""Demands in CSV: a list of pairs, a row for each node, or a matrix."""

import re
from collections.abc import Iterator

from controller.errors import InputError
from controller.formats.columns import Numbers
from controller.formats.fields import Record
from controller.formats.headings import (
    DEMAND_COLUMNS,
    ENDS,
    NODE_COLUMNS,
    heading_of,
    rate_unit_in,
)
from controller.formats.native import MAX_DEMANDS, DemandRecord
from controller.formats.spreadsheets import (
    comments_noted,
    is_matrix,
    names_an_end,
    rate_column,
    record_of,
    records_of,
)
from controller.formats.table import Row, Table, find_table
from controller.formats.values import Name, Traffic
from controller.network.terms import INTERNET


class _DemandRow(DemandRecord):
    line: int

    def place(self, index: int, key: str) -> str:
        return f"line {self.line}: {key}"


class _NodeDemand(_DemandRow):
    def place(self, index: int, key: str) -> str:
        return f"line {self.line}"


class _NodeRow(Record):
    line: int
    node: Name
    rate: Traffic | None = None
    upload: Traffic | None = None


def read_demand_table(text: str, notes: list[str]) -> list[DemandRecord] | None:
    """None if the text is no such table."""
    if table := find_table(text, names_an_end):
        return list(records_of(_checked(table), DEMAND_COLUMNS, _DemandRow, notes))
    if table := find_table(text, _heads_nodes):
        return list(_by_node(_checked(table), notes))
    if table := find_table(text, _heads_a_matrix):
        return [record for record in _matrix(table, notes) if record.rate]
    return None


def _checked(table: Table) -> Table:
    if len(table.rows) > MAX_DEMANDS:
        raise InputError(f"has more than the limit of {MAX_DEMANDS:,} demands")
    if not table.rows:
        raise InputError("has a header and no demands")
    return table


def _heads_nodes(cells: list[str], below: list[Row]) -> bool:
    found = {heading_of(cell, NODE_COLUMNS).field for cell in cells[:100]}
    has_rates = not found.isdisjoint(("rate", "upload"))
    return "node" in found and has_rates and not is_matrix(cells, below)


def _by_node(table: Table, notes: list[str]) -> Iterator[DemandRecord]:
    rows = list(records_of(table, NODE_COLUMNS, _NodeRow, notes))
    if blank := [row for row in rows if row.rate is None and row.upload is None]:
        if len(blank) == len(rows):
            raise InputError("has nodes and no demands")
        notes.append(f"Assumed no demand for nodes with none, as {blank[0].node!r}: {len(blank)}.")
    if all(row.upload is None for row in rows):
        notes.append(
            f"Took each node's demand as its download from {INTERNET}. "
            "A column 'upload' would give the way back."
        )
    for row in rows:
        yield _NodeDemand(line=row.line, source=INTERNET, target=row.node, rate=row.rate or 0)
        if row.upload:
            yield _NodeDemand(line=row.line, source=row.node, target=INTERNET, rate=row.upload)


def _heads_a_matrix(cells: list[str], below: list[Row]) -> bool:
    return bool(below) and (not cells[0] or is_matrix(cells, below))


def _matrix(table: Table, notes: list[str]) -> Iterator[DemandRecord]:
    (corner, *targets), sources = table.header, set[str]()
    if len(set(targets)) < len(targets):
        raise InputError(f"line {table.header_line}: each column needs a node's name of its own")
    rates = [cell for _, cells in table.rows for cell in cells[1:]]
    if not rates:
        raise InputError("has names and no demands")
    column = rate_column(table, "rate", rate_unit_in(corner), rates, Numbers(rates), notes)
    notes += comments_noted(table)
    keys = "source", "target"
    if _has_targets_in_rows(corner):
        keys = keys[::-1]
        notes.append(f"Took the rows as targets and the columns as sources, as {corner!r} says.")
    for line, (source, *cells) in table.rows:
        if not source:
            raise InputError(f"line {line}: a row of the matrix must start with its node's name")
        if source in sources:
            raise InputError(f"line {line}: is a second row for {source!r}")
        sources.add(source)
        if len(cells) > len(targets):
            raise InputError(f"line {line}: has more cells than the header")
        for target, cell in zip(targets, cells, strict=False):
            if cell not in ("", "-", "0"):
                values = {keys[0]: source, keys[1]: target, "rate": column.value(line, cell)}
                yield record_of(line, _DemandRow, values)


def _has_targets_in_rows(corner: str) -> bool:
    """The corner names the rows first, as in From/To, unless an arrow says otherwise."""
    words = [heading_of(word, ENDS).field for word in re.findall(r"\w+", corner[:200])]
    has_arrows = bool(re.search("[→↓>]", corner))
    return list(filter(None, words)) == ["target", "source"] and not has_arrows
