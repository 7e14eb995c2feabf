"""What the name of a column or an attribute says that it holds."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple
from unicodedata import normalize

from controller.formats.values import fold

RATES = "capacity", "reverse_capacity", "rate", "upload"
LOSSES = "loss", "reverse_loss"
SHARES = "quality", *LOSSES


class Spellings(NamedTuple):
    """A field's names, folded, with spaces between."""

    own: str
    others: str = ""
    """These count only in a table that has no column under one of its own, the first one first."""


def _end(own: str, marks: str, more: str) -> Spellings:
    nouns, words = ("node", "site", "end", "endpoint", "router"), f"{own} {marks}".split()
    both = (f"{noun}{word} {word}{noun}" for noun in nouns for word in words)
    return Spellings(own, " ".join((*both, more)))


ENDS = {
    "source": _end("source from src", "a 1", "origin"),
    "target": _end("target to dst destination", "b z 2", "dest"),
}
LINK_COLUMNS = ENDS | {
    "id": Spellings("id linkid"),
    "capacity": Spellings(
        "capacity bandwidth rate speed mbps", "linkcapacity linkspeed linkrate linkbandwidth"
    ),
    "channel": Spellings("channel", "frequency freq"),
    "loss": Spellings("loss", "packetloss"),
    "quality": Spellings("quality"),
    "status": Spellings("status", "linkstatus state linkstate"),
    "unit": Spellings("unit units"),
    **{name: Spellings(fold(name)) for name in ("reverse_capacity", "reverse_loss")},
    **{name: Spellings(fold(name)) for name in ("source_radio", "target_radio")},
    **{name: Spellings(name) for name in ("directed", "backup", "type")},
}
DEMAND_COLUMNS = ENDS | {
    "rate": Spellings("rate demand traffic mbps"),
    "unit": LINK_COLUMNS["unit"],
}
NODE_COLUMNS = {
    "node": Spellings("node", "nodeid id hostname site router name"),
    "rate": Spellings("demand download", "downstream down rate traffic mbps"),
    "upload": Spellings("upload", "upstream up"),
    "unit": LINK_COLUMNS["unit"],
}

_RATE_UNIT = r"(?:[kmgt]i?b|(?:[kmgt]i?|kilo|mega|giga)?(?:bits?|bytes?)|b(?=ps|/s))(?:ps|/[a-z]+)?"
_UNIT = re.compile(
    rf"(.+?)(?:\s*[(\[](.+)[)\]]|(?:[\s_]in)?[\s_]({_RATE_UNIT}|[mg]hz|%))", re.IGNORECASE
)
_UNIT_IN_TEXT = re.compile(rf"(?<![^\W_])(?<!\d ){_RATE_UNIT}(?![^\W_])", re.IGNORECASE)
_PER_SECOND = r"[kmgt]?(?:bits?|bytes?|b)(?:ps|/s)"
_UNIT_IN_TITLE = re.compile(
    rf"\b(?:in|units?:?) ({_PER_SECOND})(?!\w)|(?:^|[(\[]|[,:] )({_PER_SECOND})(?! ?\w|-)",
    re.IGNORECASE | re.MULTILINE,
)
_LOOKS = {
    "loss": ("a loss", r"loss|\blost\b|\bdrop|\berror|\bper\b$|verlust"),
    "capacity": (
        "a rate",
        r"rate\b|speed|capacit|kapazit|bandwidth|bandbreite|throughput|\b(bw|demand|traffic)\b"
        r"|\b(down|up)(load|link|stream)\b|[kmg](bps|bit)",
    ),
    "status": ("a state", r"status|\b(state|(in)?active|(en|dis)abled|o(n|ff)line|planned|up)\b"),
    "channel": ("a channel", r"freq|\b(chan|channel|kanal|band)\b"),
    "quality": ("a quality", r"quality|\b(n?lq|tq|ccq)\b"),
}


class Heading(NamedTuple):
    field: str | None
    unit: str = ""
    rank: int = 0
    """Of two columns for one field, that with the lower rank is read."""


def heading_of(cell: str, known: Mapping[str, Spellings]) -> Heading:
    match = _UNIT.fullmatch(cell := normalize("NFKC", cell[:200]))
    name, unit = (match[1], (match[2] or match[3]).strip()) if match else (cell, "")
    # In a heading that is all capitals, the B of MBPS does not stand for bytes.
    key, unit = fold(name.lstrip("#")), unit.replace("BPS", "bps") if name.isupper() else unit
    for field, (own, others) in known.items():
        if key in own.split() and _measures(field, unit):
            return Heading(field, unit)
        is_qualified = field in RATES and unit and not rate_unit_in(unit)
        if key in others.split() and _measures(field, unit) and not is_qualified:
            return Heading(field, unit, 1 + others.split().index(key))
    return Heading(None, unit)


def _measures(field: str, unit: str) -> bool:
    """A loss in dB is a path loss, a speed in % is a load, and a bandwidth in MHz is a width."""
    if field in LOSSES:
        return unit in ("", "%")
    if unit.lower().endswith("hz"):
        return field == "channel"
    return unit != "%" or field in SHARES


def rate_unit_in(text: str) -> str:
    """The unit in "Traffic in kbit/s", but not that in "The 100 Mbit/s ring". Bytes count too."""
    match = _UNIT_IN_TEXT.search(text[:1000])
    return match[0] if match else ""


def rate_unit_under(title: str) -> str:
    """A title may speak of anything, so it gives a unit only in so many words, and only one."""
    units = {said or alone for said, alone in _UNIT_IN_TITLE.findall(title[:1000])}
    return units.pop() if len(units) == 1 else ""


def looks_like(name: str) -> str | None:
    """The field of a link that a name which wr3 does not know may stand for."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", name[:200]).lower()
    unit = heading_of(name, {}).unit
    if re.search(r"\bdb[mi]?\b|width\b(?<!bandwidth)|path loss", words):
        return None
    fits = (k for k, (_, signs) in _LOOKS.items() if re.search(signs, words) and _measures(k, unit))
    return next(fits, "capacity" if rate_unit_in(name) else None)


def how_to_name(field: str, name: str) -> str:
    """The end of a note on something that was left out, though it looks like this field."""
    return f", which looks like {_LOOKS[field][0]}. To use it, call it {name!r}"


def dropped_attributes(given: Iterable[str], read: Iterable[str]) -> list[str]:
    """Notes on the attributes of links that are not read, but may tell what no other does."""
    known, names = set(map(fold, read)), dict.fromkeys(given)
    told = {looks_like(name) for name in names if fold(name) in known}
    return [
        f"Left out the attribute {name[:60]!r}{how_to_name(field, field)}."
        for name in names
        if (field := looks_like(name)) in ("capacity", "loss", "status") and field not in told
    ][:5]
