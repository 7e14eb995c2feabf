"""Links and demands in CSV."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from controller.errors import InputError, suggestion
from controller.formats.fields import Capacity, Model, Quality, fold, to_rate, validated
from controller.formats.native import (
    MAX_DEMANDS,
    MAX_LINKS,
    DemandRecord,
    LinkRecord,
    read_native,
)
from controller.formats.rates import Rates, kind_of
from controller.formats.table import Row, Table, find_table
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
_LOSSES = "loss", "reverse_loss"
_MEASURES = "capacity", "reverse_capacity", "rate", *_LOSSES
"""The columns whose header may give a unit."""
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


def _column(cell: str, columns: Mapping[str, str]) -> tuple[str | None, str]:
    """The field that a header cell names, and the unit that it gives."""
    match = _UNIT.fullmatch(cell[:200])
    name, unit = (match[1], match[2] or match[3]) if match else (cell, "")
    key = fold(name.lstrip("#"))
    field = next((field for field, names in columns.items() if key in names.split()), None)
    # A loss in dB is a path loss, which is no share of the packets.
    return None if field in _LOSSES and unit.strip() not in ("", "%") else field, unit


def _names_an_end(cells: list[str], _: list[Row]) -> bool:
    found = {_column(cell, _LINK_COLUMNS | _DEMAND_COLUMNS)[0] for cell in cells[:100]} - {None}
    return len(found) > 1 and not found.isdisjoint(_ENDS)


def _records(
    table: Table, columns: Mapping[str, str], model: type[Model], notes: list[str]
) -> Iterator[Model]:
    fields = [_column(cell, columns) for cell in table.header]
    named, where = [field for field, _ in fields if field], f"line {table.header_line}"
    if len(set(named)) < len(named):
        raise InputError(f"{where}: two columns both give {max(named, key=named.count)}")
    for cell, (field, _) in zip(table.header, fields, strict=True):
        if cell and not field:
            if hint := suggestion(
                cell.lower(), columns.keys() - named - _BLANKS.keys(), cutoff=0.75
            ):
                raise InputError(f"{where}: unknown column {cell!r}{hint}")
            notes.append(f"Left out the column {cell!r}.")
    for line, cells in table.rows:
        if len(cells) == 1 and cells[0].startswith("#"):
            continue
        if len(cells) > len(fields):
            raise InputError(f"line {line}: has {len(cells)} cells, and the header {len(fields)}")
        values = {}
        for (field, unit), cell in zip(fields, cells, strict=False):
            if field in (*_MEASURES, "quality"):
                cell = table.number(line, cell)
            if field and cell and cell.lower() not in _BLANKS.get(field, ()):
                bare = field in _MEASURES and cell[-1].isdigit()
                values[field] = f"{cell} {unit}".rstrip() if bare else cell
        yield _row(line, model, values)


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
    links, lines, qualities, counts = [], [], [], Counter[str]()
    for row, back in _paired(_records(table, _LINK_COLUMNS, _LinkRow, notes)):
        counts["Took two rows as the directions of one link"] += back is not None
        if not row.quality or (back and not back.quality):
            counts["Left out links of quality 0"] += 1
            continue
        link = row.model_dump(exclude={"line", "quality", "type"})
        link["capacity"] = _capacity(row, rates)
        link["reverse_capacity"] = row.reverse_capacity and row.reverse_capacity * row.quality
        if back:
            link["reverse_capacity"] = _capacity(back, rates)
            link["channel"] = row.channel or back.channel
            link["reverse_loss"] = None if back.loss == row.loss else back.loss
        assumed = row.capacity is None or (back or row).capacity is None
        counts["Assumed the nominal rate × quality for links with no capacity"] += assumed
        qualities.append((row.quality, (back or row).quality) if assumed else None)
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
    rated = (replace(k, qualities=q) for k, q in zip(network.links, qualities, strict=True))
    network = replace(network, links=tuple(rated), notes=tuple(notes), states_sharing=False)
    return network.sharing_by_default("channel") if network.has_radios else network


def _capacity(row: _LinkRow, rates: Rates) -> float:
    return (row.capacity or rates.nominal(kind_of(row.type))) * row.quality


def _paired(rows: Iterable[_LinkRow]) -> Iterable[tuple[_LinkRow, _LinkRow | None]]:
    """Each link's row, and the row of its other direction if there is one."""
    pairs: dict[int, tuple[_LinkRow, _LinkRow | None]] = {}
    awaiting: dict[tuple[object, ...], list[_LinkRow]] = {}
    for row in rows:
        ends = (row.source, row.source_radio), (row.target, row.target_radio)
        if not (row.id or row.directed or row.reverse_capacity or row.reverse_loss is not None):
            waiting = awaiting.get(ends[::-1], [])
            # Rows on two channels are two links, whatever else they have in common.
            fitting = (k for k in waiting[::-1] if len({k.channel, row.channel} - {None}) < 2)
            if earlier := next(fitting, None):
                waiting.remove(earlier)
                pairs[earlier.line] = earlier, row
                continue
            others = (k for k in awaiting.get(ends, []) if k.channel != row.channel)
            awaiting[ends] = [*others, row]
        pairs[row.line] = row, None
    return pairs.values()


def read_demand_table(text: str) -> list[DemandRecord] | None:
    """A list, or a matrix with a row per source. None if the text is neither."""
    if table := find_table(text, _names_an_end):
        if len(table.rows) > MAX_DEMANDS:
            raise InputError(f"has more than the limit of {MAX_DEMANDS:,} demands")
        if not table.rows:
            raise InputError("has a header and no demands")
        return list(_records(table, _DEMAND_COLUMNS, _DemandRow, []))
    if table := find_table(text, _heads_a_matrix):
        return [record for record in _matrix(table) if record.rate]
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


def _matrix(table: Table) -> Iterator[DemandRecord]:
    targets, sources = table.header[1:], set[str]()
    if len(set(targets)) < len(targets):
        raise InputError(f"line {table.header_line}: each column needs a node's name of its own")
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
                values = {"source": source, "target": target, "rate": table.number(line, cell)}
                yield _row(line, _DemandRow, values)
