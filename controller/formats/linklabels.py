"""A link's rate, from the free text that a map of a network has beside it."""

import re

from controller.formats.values import to_rate

_FIGURE = r"\d{1,9}(?:[.,]\d{1,9})?"
_RATE = re.compile(
    rf"(?<![\w.,])(?:(?P<count>\d{{1,2}}) ?[x×*] ?)?(?:(?P<low>{_FIGURE}) ?(?:-|\u2013|/|to) ?)?"
    rf"(?P<figure>{_FIGURE}) ?(?P<unit>[kKmMgGtT])"
    r"(?:(?i:bits?(?:/s|ps)?)|b(?:ps|/s|/sec)?|(?<=G)(?:bE|igE|E))(?!\w)"
)
_SONET = re.compile(r"\b(OC|STS|STM)[- ]?(\d{1,4})c?\b")
_SONET_UNITS = {"OC": 51.84, "STS": 51.84, "STM": 155.52}
_CARRIERS = {
    r"(?:T|DS)-?1": 1.544,
    r"(?:T|DS)-?3": 44.736,
    r"E-?1": 2.048,
    r"E-?3": 34.368,
    r"(?i:fast ethernet)": 100.0,
    r"GE|GbE|GigE|(?i:gigabit ethernet)": 1000.0,
}
_LONGEST = 200


def rate_in(label: str) -> float | None:
    """The lowest rate that is given with a unit, in Mbit/s."""
    rates = []
    for match in _RATE.finditer(label[:_LONGEST]):
        # In "OC-3 - 155 Mbps" the 3 is no end of a range.
        is_range = match["low"] and not re.search(r"[A-Za-z]-$", label[: match.start()])
        for figure in [match["figure"], *([match["low"]] if is_range else [])]:
            # Maps are labelled in English, where 1,000 is a thousand.
            number = re.sub(r"(?<=\d),(?=\d{3}$)", "", figure)
            rates.append(int(match["count"] or 1) * to_rate(f"{number} {match['unit']}bit/s"))
    return min(rates, default=None)


def carrier_rate_in(label: str) -> float | None:
    """The line rate of the slowest carrier that is named, such as OC-192 or E1."""
    label = label[:_LONGEST]
    rates = [_SONET_UNITS[kind] * int(level) for kind, level in _SONET.findall(label)]
    rates += [rate for name, rate in _CARRIERS.items() if re.search(rf"\b(?:{name})\b", label)]
    return min(rates, default=None)
