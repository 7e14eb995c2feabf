"""Values as people write them, and validation errors as people can read them."""

import ipaddress
import math
import re
from contextlib import suppress
from functools import cache
from typing import Annotated, Any, ClassVar, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from controller.errors import InputError, suggestion
from controller.formats.text import Repeated
from controller.network.model import MAX_RATE, MIN_CAPACITY, ChannelName, composed

MAX_NAME = 256
MAX_LINK_ID = 600
"""Room for the default id, which is made of two names."""

_NUMBER = r"[-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][-+]?\d{1,3})?"
_RATE = re.compile(rf"({_NUMBER})\s*([kKMGTmgt]?)\s*(?:(?i:bits?(?:/s|ps)?)|b/s|bps|b/sec)")
_GROUPED = re.compile(r"([1-9]\d{0,2}([,.' \u00a0\u202f])\d{3}(?:\2\d{3})*)(?!\d|\2)([.,]\d)?")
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


def _capacity(rate: float) -> float:
    if not MIN_CAPACITY <= rate <= MAX_RATE:
        raise ValueError(f"must be between 1 bit/s and 100 Tbit/s, not {rate:g} Mbit/s")
    return rate


def _traffic(rate: float) -> float:
    if not 0 <= rate <= MAX_RATE:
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


Name = Annotated[str, BeforeValidator(lambda value: to_name(value))]
LinkId = Annotated[str, BeforeValidator(lambda value: to_name(value, MAX_LINK_ID))]
Key = Annotated[str, AfterValidator(composed)]
"""An id as the key of a table, or anywhere else that any text will do."""
Address = Annotated[Name, AfterValidator(str.lower)]
Number = Annotated[float, BeforeValidator(to_number)]
Count = Annotated[int, BeforeValidator(to_number), Field(ge=0, le=1_000_000)]
Latitude = Annotated[float, BeforeValidator(lambda value: to_degrees(value, 90))]
Longitude = Annotated[float, BeforeValidator(lambda value: to_degrees(value, 180))]
Quality = Annotated[float, BeforeValidator(to_share)]
Loss = Annotated[float, BeforeValidator(to_share)]
Channel = Annotated[ChannelName, BeforeValidator(to_channel)]
Rate = Annotated[float, BeforeValidator(to_rate)]
Capacity = Annotated[Rate, AfterValidator(_capacity)]
Traffic = Annotated[Rate, AfterValidator(_traffic)]
Prefix = Annotated[str, BeforeValidator(to_prefix)]
Flag = Annotated[bool, BeforeValidator(to_word)]
Word = BeforeValidator(to_word)


def fold(key: str) -> str:
    """A key without its letter case and its separators."""
    return key.strip().lower().replace("_", "").replace("-", "").replace(" ", "")


@cache
def _fields_by_key(model: type[BaseModel]) -> dict[str, str]:
    return {spelling: name for name in model.model_fields for spelling in (name, fold(name))}


class Foreign(BaseModel):
    """A record of another program's format. Keys match in any case; null is the same as absent."""

    model_config = ConfigDict(frozen=True, defer_build=True)
    refuses_unknown_keys: ClassVar[bool] = False
    refuses_repeats: ClassVar[bool] = True
    """Otherwise a key with two values is only a bad value of that field."""

    @model_validator(mode="before")
    @classmethod
    def _match_keys(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        fields, matched = _fields_by_key(cls), dict[str, object]()
        for key, value in data.items():
            name = fields.get(key) or fields.get(fold(key))
            if name is None and cls.refuses_unknown_keys:
                hint = suggestion(key.lower(), cls.model_fields)
                hint = hint or f"; the keys are {', '.join(cls.model_fields)}"
                raise ValueError(f"unknown key {shown(key)}{hint}")
            if name is None or value is None:
                continue
            matched[name] = Repeated() if name in matched and matched[name] != value else value
            if cls.refuses_repeats and isinstance(matched[name], Repeated):
                raise ValueError(f"the key {name!r} is given twice, with different values")
        return matched


class Record(Foreign):
    """A record of one of wr3's own formats, where an unknown key is a typing mistake."""

    refuses_unknown_keys = True


class Versioned(Record):
    version: Number = 1

    @field_validator("version")
    @classmethod
    def _known(cls, version: float) -> float:
        if version != 1:
            raise ValueError(f"this wr3 reads version 1, not {version:g}")
        return version


Model = TypeVar("Model", bound=BaseModel)


def validated(model: type[Model], data: Any) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise refusal(error.errors(include_url=False)) from None
    except RecursionError:
        raise InputError("is nested too deeply") from None


def refusal(problems: list[ErrorDetails]) -> InputError:
    more = f" (and {len(problems) - 3} more)" if len(problems) > 3 else ""
    return InputError("; ".join(map(explain, problems[:3])) + more)


def checked_for(subject: str, check: ValidatorFunctionWrapHandler, value: object) -> object:
    """Runs a field's own check, and adds to its complaint whose value that was."""
    try:
        return check(value)
    except ValidationError as error:
        raise ValueError(f"{explain(error.errors()[0])} ({subject})") from None


def explain(problem: ErrorDetails) -> str:
    steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in problem["loc"])
    place = "".join(steps).removeprefix(".")
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if problem["type"] == "missing":
        cause = "is missing"
    elif problem["type"] in ("model_type", "dict_type"):
        cause = f"must be a table of keys, not {shown(problem['input'])}"
    elif problem["type"] == "too_long":
        cause = f"has more than the limit of {problem['ctx']['max_length']:,} entries"
    elif problem["type"] != "value_error":
        cause = f"{cause.partition(', unable')[0]}, not {shown(problem['input'])}"
    return f"{place}: {cause}" if place else cause
