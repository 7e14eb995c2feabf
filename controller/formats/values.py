"""Values as people write them. The types at the end serve pydantic's models and `Struct` alike."""

import ipaddress
import math
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Annotated, Any, NamedTuple

from controller.errors import suggestion
from controller.formats.text import Repeated
from controller.network.terms import MAX_RATE, MIN_CAPACITY, ChannelName, composed

MAX_NAME = 256
MAX_LINK_ID = 600
"""Room for the default id, which is made of two names."""

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,3})?"
_RATE = re.compile(rf"({_NUMBER})\s*([kKMGTmgt]?)\s*(?:(?i:bits?(?:/s|ps)?)|b/s|bps|b/sec)")
_GROUPED = re.compile(r"([1-9]\d{0,2}([,.' \u00a0\u202f])\d{3}(?:\2\d{3})*)(?!\d|\2)([.,]\d)?")
_FLAGS: dict[object, bool] = {
    **dict.fromkeys((1, "1", "true", "t", "yes", "y", "on"), True),
    **dict.fromkeys((0, "0", "false", "f", "no", "n", "off"), False),
}
_UNITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}


def shown(value: object) -> str:
    """A value for a message: quoted, escaped and short."""
    if isinstance(value, dict | list):
        return "a table of keys" if isinstance(value, dict) else "a list"
    text = repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def to_name(value: object, longest: int = MAX_NAME) -> str:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError(f"must be text or a whole number, not {shown(value)}")
    name = composed(str(value).strip())
    if not 0 < len(name) <= longest:
        raise ValueError(f"must have 1 to {longest} characters, not {len(name)}")
    if not name.isascii() and re.search("[\ud800-\udfff]", name):
        raise ValueError(f"{shown(name)} is not valid Unicode")
    return name


def _ungrouped(text: str) -> str:
    """Without thousands separators, where they can be nothing else: 1,250.5 or 1.250,5 or 1 250."""
    if match := _GROUPED.match(text := text.strip()):
        whole, separator, decimals = match[1], match[2], match[3]
        if separator not in ",." or decimals or whole.count(separator) > 1:
            return whole.replace(separator, "") + text[len(whole) :]
    return text


def to_number(value: object) -> float:
    if isinstance(value, str) and re.fullmatch(_NUMBER, text := _ungrouped(value)):
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", value.strip()):
            whole, part = text.replace(",", ""), text.replace(",", ".")
            raise ValueError(f"{text!r} may mean {whole} or {part}; write one of those")
        value = float(text.replace(",", "."))
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError(f"must be a number, not {shown(value)}")
    if not -1e300 < value < 1e300 or math.isnan(value):
        raise ValueError("must be a finite number")
    return float(value)


def to_rate(value: object) -> float:
    """Mbit/s, from a number or from text with a unit."""
    if isinstance(value, str) and not re.fullmatch(_NUMBER, text := _ungrouped(value)):
        if not (match := _RATE.fullmatch(text)):
            raise ValueError(
                f"{shown(value.strip())} is no rate: give Mbit/s, or text like '250 kbit/s'"
            )
        return to_number(match[1]) * _UNITS[match[2].lower()]
    return to_number(value)


def to_capacity(value: object) -> float:
    if not MIN_CAPACITY <= (rate := to_rate(value)) <= MAX_RATE:
        raise ValueError(f"must be between 1 bit/s and 100 Tbit/s, not {rate:g} Mbit/s")
    return rate


def to_traffic(value: object) -> float:
    if not 0 <= (rate := to_rate(value)) <= MAX_RATE:
        raise ValueError(f"must be between 0 and 100 Tbit/s, not {rate:g} Mbit/s")
    return rate


def to_share(value: object) -> float:
    percent = isinstance(value, str) and value.rstrip().endswith("%")
    share = to_number(str(value).rstrip()[:-1]) / 100 if percent else to_number(value)
    if not 0 <= share <= 1:
        raise ValueError(f"must be a share from 0 to 1, or text like '10%', not {shown(value)}")
    return share


def to_degrees(value: object, limit: int) -> float:
    # No angle has thousands, so the comma in 52,516 is a decimal one.
    degrees = to_number(value.replace(",", ".") if isinstance(value, str) else value)
    if abs(degrees) > limit:
        raise ValueError(f"must be from -{limit} to {limit} degrees, not {shown(value)}")
    return degrees


def to_channel(value: object) -> ChannelName:
    """36, 36.0 and "36" are one channel."""
    with suppress(ValueError):
        if (value := to_number(value)) > 0 and value.is_integer():
            return int(value)
        value = f"{value:g}" if value > 0 else value
    if not isinstance(value, str) or value.strip().lower() in ("nan", "inf"):
        raise ValueError(f"must be a name, or a number above 0, not {shown(value)}")
    return to_name(value)


def to_prefix(value: object) -> str:
    try:
        return str(ipaddress.ip_network(to_name(value), strict=False))
    except ValueError:
        raise ValueError(f"{shown(value)} is not an IPv4 or IPv6 prefix") from None


def to_word(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def to_flag(value: object) -> bool:
    if isinstance(value, str | int | float) and to_word(value) in _FLAGS:
        return _FLAGS[to_word(value)]
    raise ValueError(f"must be a valid boolean, not {shown(value)}")


def to_integer(value: object) -> int:
    if not (number := to_number(value)).is_integer():
        raise ValueError(f"must be a valid integer, not {shown(value)}")
    return int(number)


class Step(NamedTuple):
    """In an annotation, a function that a value passes before or after the check of its type."""

    function: Callable[[Any], Any]
    is_before: bool

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        # Only pydantic calls this, and the agent runs without it.
        from pydantic import AfterValidator, BeforeValidator

        kind = BeforeValidator if self.is_before else AfterValidator
        validator = kind(lambda value: self.function(value))
        return validator.__get_pydantic_core_schema__(source, handler)


def before(function: Callable[[Any], Any]) -> Step:
    return Step(function, is_before=True)


def after(function: Callable[[Any], Any]) -> Step:
    return Step(function, is_before=False)


def between(least: float, most: float = math.inf) -> Step:
    def check(number: float) -> float:
        if number < least or number > most:
            side, limit = ("greater", least) if number < least else ("less", most)
            # A whole number may be too large for a float.
            given = shown(number) if abs(number) > 1e308 else f"{number:.15g}"
            raise ValueError(f"must be {side} than or equal to {limit:.15g}, not {given}")
        return number

    return after(check)


def at_most(entries: int) -> Step:
    def check(value: object) -> object:
        if isinstance(value, list | dict) and len(value) > entries:
            raise ValueError(f"has more than the limit of {entries:,} entries")
        return value

    return before(check)


def _known_version(version: float) -> float:
    if version != 1:
        raise ValueError(f"this wr3 reads version 1, not {version:g}")
    return version


Name = Annotated[str, before(to_name)]
LinkId = Annotated[str, before(lambda value: to_name(value, MAX_LINK_ID))]
Key = Annotated[str, after(composed)]
"""An id as the key of a table, or anywhere else that any text will do."""
Address = Annotated[Name, after(str.lower)]
Number = Annotated[float, before(to_number)]
Version = Annotated[Number, after(_known_version)]
Count = Annotated[int, before(to_integer), between(0, 1_000_000)]
Latitude = Annotated[float, before(lambda value: to_degrees(value, 90))]
Longitude = Annotated[float, before(lambda value: to_degrees(value, 180))]
Quality = Annotated[float, before(to_share)]
Loss = Annotated[float, before(to_share)]
Channel = Annotated[ChannelName, before(to_channel)]
Rate = Annotated[float, before(to_rate)]
Capacity = Annotated[float, before(to_capacity)]
Traffic = Annotated[float, before(to_traffic)]
Prefix = Annotated[str, before(to_prefix)]
Flag = Annotated[bool, before(to_flag)]
Word = before(to_word)


def fold(key: str) -> str:
    """A key without its letter case and its separators."""
    return key.strip().lower().replace("_", "").replace("-", "").replace(" ", "")


def spellings_of(names: Mapping[str, object]) -> dict[str, str]:
    return {spelling: name for name in names for spelling in (name, fold(name))}


def match_keys(
    data: dict[str, Any], names: dict[str, str], refuses_unknown: bool, refuses_repeats: bool
) -> dict[str, Any]:
    """Returns the values by field. `names` has each field's spellings. Null counts as absent."""
    matched: dict[str, Any] = {}
    for key, value in data.items():
        name = names.get(key) or names.get(fold(key))
        if name is None and refuses_unknown:
            known = dict.fromkeys(names.values())
            hint = suggestion(key.lower(), known) or f"; the keys are {', '.join(known)}"
            raise ValueError(f"unknown key {shown(key)}{hint}")
        if name is None or value is None:
            continue
        matched[name] = Repeated() if name in matched and matched[name] != value else value
        if refuses_repeats and isinstance(matched[name], Repeated):
            raise ValueError(f"the key {name!r} is given twice, with different values")
    return matched
