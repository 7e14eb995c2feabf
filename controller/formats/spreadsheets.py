"""Links and demands in CSV."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from controller.errors import InputError, suggestion
from controller.formats.columns import exceeds_one, groups_thousands, has_decimal_point, ungrouped
from controller.formats.fields import Model, validated
from controller.formats.native import (
    MAX_DEMANDS,
    MAX_LINKS,
    DemandRecord,
    LinkRecord,
    read_native,
)
from controller.formats.rates import Rates, kind_of
from controller.formats.salvage import Oddities
from controller.formats.table import Row, Table, find_table
from controller.formats.tuning import with_one_channel_a_chain
from controller.formats.values import Capacity, Quality, fold, to_channel, to_rate, to_share
from controller.network.model import Network

_ENDS = {"source": "source from src", "target": "target to dst destination"}
_LINK_COLUMNS = _ENDS | {
    "id": "id linkid",
    "capacity": "capacity bandwidth rate speed mbps",
    **{name: fold(name) for name in ("reverse_capacity", "source_radio", "target_radio")},
    **{name: fold(name) for name in ("channel", "loss", "reverse_loss")},
    **{name: name for name in ("directed", "backup", "quality", "type")},
}
_DEMAND_COLUMNS = _ENDS | {"rate": "rate demand traffic mbps"}
_RATES = "capacity", "reverse_capacity", "rate"
_LOSSES = "loss", "reverse_loss"
_SHARES = "quality", *_LOSSES
_EXTRAS: dict[str, Callable[[str], object]] = {"channel": to_channel} | dict.fromkeys(
    _LOSSES, to_share
)
"""People's tables use these headers for other things too, so a bad value is only noted."""
_BLANKS = {"channel": ("-", "?", "n/a", "none", "auto", "0")} | dict.fromkeys(
    _LOSSES, ("-", "?", "n/a")
)
_UNIT = re.compile(r"(.+?)(?:\s*[(\[](.+)[)\]]|[\s_]([kmg](?:bps|bit/s)|%))", re.IGNORECASE)


class _DemandRow(DemandRecord):
    line: int

    def place(self, index: int, key: str) -> str:
        return f"line {self.line}: {key}"


class _LinkRow(LinkRecord):
    line: int
    capacity: Capacity | None = None  # type: ignore[assignment]
    quality: Quality = 1.0
    type: str = ""


class _Column(NamedTuple):
    field: str | None
    unit: str = ""
    groups_thousands: bool = False


def _column(cell: str, columns: Mapping[str, str]) -> _Column:
    """The field that a header cell names, and the unit that it gives."""
    match = _UNIT.fullmatch(cell[:200])
    name, unit = (match[1], (match[2] or match[3]).strip()) if match else (cell, "")
    key = fold(name.lstrip("#"))
    field = next((field for field, names in columns.items() if key in names.split()), None)
    # A loss in dB is a path loss, and a speed in % is a load.
    is_other = (field in _LOSSES and unit not in ("", "%")) or (
        field not in _SHARES and unit == "%"
    )
    return _Column(None if is_other else field, unit)


def _names_an_end(cells: list[str], _: list[Row]) -> bool:
    found = {_column(cell, _LINK_COLUMNS | _DEMAND_COLUMNS).field for cell in cells[:100]}
    return len(found - {None, *_EXTRAS}) > 1 and not found.isdisjoint(_ENDS)


def _columns(table: Table, known: Mapping[str, str], notes: list[str]) -> list[_Column]:
    columns, where = [_column(cell, known) for cell in table.header], f"line {table.header_line}"
    named = Counter(column.field for column in columns if column.field)
    if twice := [field for field, count in named.items() if count > 1 and field not in _EXTRAS]:
        raise InputError(f"{where}: two columns both give {twice[0]}")
    numeric = [i for i, column in enumerate(columns) if column.field in (*_RATES, *_SHARES)]
    in_doubt = table.points_are_in_doubt and not any(
        has_decimal_point(table.column(i)) for i in numeric
    )
    for i, (cell, (field, unit, _)) in enumerate(zip(table.header, columns, strict=True)):
        why = None
        if cell and not field:
            missing = known.keys() - named.keys() - _EXTRAS.keys()
            if hint := suggestion(cell.lower(), missing, cutoff=0.75):
                raise InputError(f"{where}: unknown column {cell!r}{hint}")
            why = ""
        elif field and named[field] > 1:
            why = f": another column also gives {field}"
        elif field in _LOSSES and not unit and exceeds_one(table.column(i)):
            why = f": it has numbers above 1. If they are percent, call it '{cell} (%)'"
        elif field == "quality":
            columns[i] = _Column(field, "%" if unit == "%" and exceeds_one(table.column(i)) else "")
        elif field in _RATES and in_doubt:
            columns[i] = _Column(field, unit, groups_thousands(table.column(i), unit, notes))
        if why is not None:
            columns[i] = _Column(None)
            notes.append(f"Left out the column {cell!r}{why}.")
    return columns


def _records(
    table: Table, known: Mapping[str, str], model: type[Model], notes: list[str]
) -> Iterator[Model]:
    columns, odd = _columns(table, known, notes), Oddities()
    for line, cells in table.rows:
        if len(cells) == 1 and cells[0].startswith("#"):
            continue
        if len(cells) > len(columns):
            raise InputError(f"line {line}: has {len(cells)} cells, and the header {len(columns)}")
        values = {}
        for column, cell in zip(columns, cells, strict=False):
            if not (field := column.field) or not cell or cell.lower() in _BLANKS.get(field, ()):
                continue
            try:
                value = _value(table, line, column, cell)
                _EXTRAS.get(field, str)(value)
                values[field] = value
            except ValueError as error:
                if field not in _EXTRAS:
                    raise
                odd.add(
                    f"values of {field}",
                    f"line {line}: {str(error).removeprefix(f'line {line}: ')}",
                )
        yield _row(line, model, values)
    notes += [f"Left out {what}." for what in odd.phrases()]


def _value(table: Table, line: int, column: _Column, cell: str) -> str:
    if column.field not in (*_RATES, *_SHARES):
        return cell
    cell = ungrouped(cell) if column.groups_thousands else table.number(line, cell)
    return f"{cell} {column.unit}".rstrip() if cell[-1].isdigit() else cell


def _row(line: int, model: type[Model], values: dict[str, str]) -> Model:
    try:
        return validated(model, {**values, "line": line})
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def read_link_table(text: str, rates: Rates) -> Network | None:
    """None if the text is no table of links."""
    if not (table := find_table(text, _names_an_end)):
        return None
    if len(table.rows) > MAX_LINKS:
        raise InputError(f"has more than the limit of {MAX_LINKS:,} links")
    notes: list[str] = []
    links, lines, counts = [], [], Counter[str]()
    late: list[dict[str, Any]] = []
    for row, back in _paired(_records(table, _LINK_COLUMNS, _LinkRow, notes)):
        counts["Took two rows as the directions of one link"] += back is not None
        if not row.quality or (back and not back.quality):
            counts["Left out links of quality 0"] += 1
            continue
        link = row.model_dump(exclude={"line", "quality", "type", "channel"})
        link["capacity"] = _capacity(row, rates)
        link["reverse_capacity"] = row.reverse_capacity and row.reverse_capacity * row.quality
        if back:
            link["reverse_capacity"] = _capacity(back, rates)
            there, home = _loss(row, back), _loss(back, row)
            link["loss"], link["reverse_loss"] = there, None if home == there else home
        elif row.directed and row.reverse_loss is not None:
            link["reverse_loss"] = None
            counts["Left out the reverse_loss of one-way links"] += 1
        assumed = row.capacity is None or (back or row).capacity is None
        counts["Assumed the nominal rate × quality for links with no capacity"] += assumed
        qualities = (row.quality, (back or row).quality) if assumed else None
        late.append({"qualities": qualities, "channel": row.channel or (back or row).channel})
        links.append(link)
        lines.append(row.line)
    notes += [f"{what}: {count}." for what, count in sorted(counts.items()) if count]
    try:
        network = read_native({"links": links}, rates)
    except InputError as error:
        message = re.sub(
            r"links\[(\d+)\]", lambda m: f"line {lines[int(m[1])]}", str(error), count=2
        )
        raise InputError(message) from None
    # The channels come only now, because a network file that contradicts itself in them is refused.
    whole = (replace(link, **more) for link, more in zip(network.links, late, strict=True))
    tuned, retuned = with_one_channel_a_chain(tuple(whole))
    network = replace(network, links=tuned, notes=(*notes, *retuned), states_sharing=False)
    return network.sharing_by_default("channel") if network.has_radios else network


def _capacity(row: _LinkRow, rates: Rates) -> float:
    full = row.capacity or rates.nominal(kind_of(row.type))
    # Without the rounding, 24 × 0.8 is written out as 19.200000000000003.
    return full if row.quality == 1 else float(f"{full * row.quality:.12g}")


def _loss(row: _LinkRow, opposite: _LinkRow) -> float:
    return row.loss or opposite.reverse_loss or 0.0


def _paired(rows: Iterable[_LinkRow]) -> Iterable[tuple[_LinkRow, _LinkRow | None]]:
    """Each link's row, and the row of its other direction if there is one."""
    pairs: dict[int, tuple[_LinkRow, _LinkRow | None]] = {}
    awaiting: dict[tuple[object, ...], list[_LinkRow]] = {}
    for row in rows:
        ends = (row.source, row.source_radio), (row.target, row.target_radio)
        if not (row.id or row.directed or row.reverse_capacity):
            waiting = awaiting.get(ends[::-1], [])
            # Rows on two channels are two links, unless they name a radio: that has one channel.
            fitting = [k for k in waiting if len({k.channel, row.channel} - {None}) < 2]
            if fitting := fitting or (waiting if row.source_radio or row.target_radio else []):
                earlier = fitting[-1]
                waiting.remove(earlier)
                pairs[earlier.line] = earlier, row
                continue
            others = (k for k in awaiting.get(ends, []) if k.channel != row.channel)
            awaiting[ends] = [*others, row]
        pairs[row.line] = row, None
    return pairs.values()


def read_demand_table(text: str, notes: list[str]) -> list[DemandRecord] | None:
    """A list, or a matrix with a row per source. None if the text is neither."""
    if table := find_table(text, _names_an_end):
        if len(table.rows) > MAX_DEMANDS:
            raise InputError(f"has more than the limit of {MAX_DEMANDS:,} demands")
        if not table.rows:
            raise InputError("has a header and no demands")
        return list(_records(table, _DEMAND_COLUMNS, _DemandRow, notes))
    if table := find_table(text, _heads_a_matrix):
        return [record for record in _matrix(table, notes) if record.rate]
    return None


def _heads_a_matrix(cells: list[str], below: list[Row]) -> bool:
    """An empty corner, or columns that are also rows. A list's rows have a name as second cell."""
    if not below or not cells[0]:
        return bool(below)
    first = below[0][1]
    return (len(first) < 2 or _is_rate(first[1])) and any(row[0] in cells[1:] for _, row in below)


def _is_rate(cell: str) -> bool:
    try:
        return cell in ("", "-") or to_rate(cell.replace(",", ".")) >= 0
    except ValueError:
        return False


def _matrix(table: Table, notes: list[str]) -> Iterator[DemandRecord]:
    targets, sources = table.header[1:], set[str]()
    if len(set(targets)) < len(targets):
        raise InputError(f"line {table.header_line}: each column needs a node's name of its own")
    rates = [cell for _, cells in table.rows for cell in cells[1:]]
    column = _Column("rate", "", table.points_are_in_doubt and groups_thousands(rates, "", notes))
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
                rate = _value(table, line, column, cell)
                yield _row(line, _DemandRow, {"source": source, "target": target, "rate": rate})
