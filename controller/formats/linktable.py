"""A table of links, in CSV."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from controller.errors import InputError
from controller.formats.headings import LINK_COLUMNS, heading_of
from controller.formats.native import MAX_LINKS, LinkRecord, read_native
from controller.formats.parallels import lists_both_ways, mirrored_notes
from controller.formats.rates import Rates, kind_of
from controller.formats.spreadsheets import names_an_end, records_of
from controller.formats.states import state_in
from controller.formats.table import Table, find_table
from controller.formats.tuning import with_one_channel_a_chain
from controller.formats.values import Capacity, Quality, fold
from controller.network.model import Network

MOST_PARALLEL = 16
"""A row's other direction is looked for among this many earlier rows between the same nodes."""


class _LinkRow(LinkRecord):
    line: int
    capacity: Capacity | None = None  # type: ignore[assignment]
    quality: Quality = 1.0
    type: str = ""
    status: str = ""


_Pair = tuple[_LinkRow, _LinkRow | None]


def read_link_table(text: str, rates: Rates) -> Network | None:
    """None if the text is no table of links."""
    if not (table := find_table(text, names_an_end)):
        return None
    if len(table.rows) > MAX_LINKS:
        raise InputError(f"has more than the limit of {MAX_LINKS:,} links")
    notes: list[str] = []
    links, lines, counts = [], [], Counter[str]()
    late: list[dict[str, Any]] = []
    listed = list(records_of(table, LINK_COLUMNS, _LinkRow, notes, skips_nameless=True))
    built = [row for row in listed if state_in(row.status) != "unbuilt"]
    counts["Left out links that are planned or removed"] = len(listed) - len(built)
    for row, back in _links_in(table, _with_one_spelling(built, notes), notes):
        counts["Took two rows as the directions of one link"] += back is not None
        if not row.quality or (back and not back.quality):
            counts["Left out links of quality 0"] += 1
            continue
        if "down" in (state_in(row.status), state_in((back or row).status)):
            counts["Left out links whose status is down"] += 1
            continue
        link = row.model_dump(exclude={"line", "quality", "type", "status", "channel"})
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
    if table.rows and not links:
        raise InputError(" ".join(("has no usable links.", *notes)))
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


def _with_one_spelling(rows: list[_LinkRow], notes: list[str]) -> list[_LinkRow]:
    """Nobody can see in a spreadsheet whether a name has one space in it or two."""
    names = dict.fromkeys(end for row in rows for end in (row.source, row.target))
    first: dict[str, str] = {}
    meant = {}
    for name in names:
        plain = " ".join(name.split())
        if (usual := first.setdefault(plain, plain if plain in names else name)) != name:
            meant[name] = usual
    if not meant:
        return rows
    notes += [f"Took {name!r} as {usual!r}." for name, usual in list(meant.items())[:3]]
    ends = ({"source": k.source, "target": k.target} for k in rows)
    changes = ({key: meant.get(name, name) for key, name in both.items()} for both in ends)
    return [row.model_copy(update=change) for row, change in zip(rows, changes, strict=True)]


def _links_in(table: Table, rows: list[_LinkRow], notes: list[str]) -> Iterable[_Pair]:
    """Ids tell links apart, unless they only number the rows of a table that has each link twice.

    A table that has columns for both directions, as wr3 writes it, gives a whole link in a row.
    """
    fields = {heading_of(cell, LINK_COLUMNS).field for cell in table.header}
    has_whole_links = not fields.isdisjoint(("reverse_capacity", "directed"))
    twice = lists_both_ways((row.source, row.target) for row in rows)
    pairs = _paired(rows, ignores_ids=twice and not has_whole_links)
    if joined := next(((k.id, back.id) for k, back in pairs if back and k.id != back.id), None):
        notes.append(
            f"Took {joined[0]!r} and {joined[1]!r} as one link, since most rows have an opposite. "
            "Write parallel links from the same end."
        )
    elif not has_whole_links:
        notes += mirrored_notes((k.source, k.target) for k, back in pairs if k.id and not back)
    return pairs


def _paired(rows: list[_LinkRow], ignores_ids: bool) -> list[_Pair]:
    """Each link's row, and the row of its other direction if there is one."""
    pairs: dict[int, _Pair] = {}
    awaiting: dict[tuple[object, ...], list[_LinkRow]] = {}
    for row in rows:
        ends = (row.source, row.source_radio), (row.target, row.target_radio)
        mark = (fold(row.type), row.backup) if row.id and ignores_ids else row.id
        if not (row.directed or row.reverse_capacity):
            waiting = awaiting.get((mark, *ends[::-1]), [])
            if earlier := _opposite(row, waiting):
                waiting.remove(earlier)
                pairs[earlier.line] = earlier, row
                continue
            others = awaiting.get((mark, *ends), [])
            awaiting[mark, *ends] = [*others[1 - MOST_PARALLEL :], row]
        pairs[row.line] = row, None
    return list(pairs.values())


def _opposite(row: _LinkRow, waiting: list[_LinkRow]) -> _LinkRow | None:
    # Rows on two channels are two links, unless they name a radio: that has one channel.
    fitting = [k for k in waiting if len({k.channel, row.channel} - {None}) < 2]
    fitting = fitting or (waiting if row.source_radio or row.target_radio else [])
    return max(
        fitting, key=lambda k: (k.id == row.id, k.capacity == row.capacity, k.line), default=None
    )
