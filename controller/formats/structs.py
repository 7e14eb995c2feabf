"""Checked values without pydantic, whose core is compiled and has no build for most routers.

A `Struct` declares its fields as a model does, with the types of `values`, and its errors read the
same. It serves for what the agent reads or writes: its settings, and the messages.
"""

from collections.abc import Callable, Iterable
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    Self,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
    get_type_hints,
)

from controller.errors import InputError
from controller.formats.values import Step, match_keys, shown, spellings_of

Reader = Callable[[Any], Any]
_WORDS = {str: "string", int: "integer", float: "number", bool: "boolean", Path: "file name"}


class Fault(NamedTuple):
    place: tuple[str | int, ...]
    cause: str

    def __str__(self) -> str:
        steps = (f"[{step}]" if isinstance(step, int) else f".{step}" for step in self.place)
        place = "".join(steps).removeprefix(".")
        return f"{place}: {self.cause}" if place else self.cause


def first_few(texts: list[str], count: int) -> str:
    return "; ".join(texts) + f" (and {count - len(texts)} more)" * (count > len(texts))


class InvalidError(ValueError):
    def __init__(self, faults: list[Fault]) -> None:
        super().__init__(first_few([str(fault) for fault in faults[:3]], len(faults)))
        self.faults = faults

    def under(self, *place: str | int) -> list[Fault]:
        return [Fault((*place, *fault.place), fault.cause) for fault in self.faults]


@dataclass_transform(kw_only_default=True)
class Struct:
    """It never changes. Its constructor trusts its arguments, and `read` checks them."""

    refuses_unknown_keys: ClassVar[bool] = False

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    @classmethod
    @cache
    def field_types(cls) -> dict[str, Any]:
        hints = get_type_hints(cls, include_extras=True)
        return {name: hint for name, hint in hints.items() if get_origin(hint) is not ClassVar}

    @classmethod
    def read(cls, data: object) -> Self:
        try:
            found: Self = reader_for(cls)(data)
        except ValueError as error:
            raise InputError(str(error)) from None
        return found

    def check(self) -> None:
        """Raises a `ValueError` if fields that are each valid do not fit together."""

    def given(self) -> dict[str, Any]:
        """Returns the fields that were set, as opposed to left at their defaults."""
        types = self.field_types()
        return {name: value for name, value in vars(self).items() if name in types}

    def fields(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.field_types()}

    def replaced(self, **changes: Any) -> Self:
        return type(self)(**self.given() | changes)

    def __eq__(self, other: object) -> bool:
        return self is other or (type(other) is type(self) and self.fields() == other.fields())

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.given()})"

    @classmethod
    def __get_pydantic_core_schema__(cls, source: Any, handler: Any) -> Any:
        """Lets a struct be a field of one of the controller's models."""
        return Step(reader_for(cls), is_before=True).__get_pydantic_core_schema__(Any, handler)


def reader_for(hint: Any) -> Reader:
    """Returns a function that gives a value of that type, or raises a `ValueError`."""
    origin, parts = get_origin(hint), get_args(hint)
    if origin is Annotated:
        *inner, step = parts
        rest = reader_for(Annotated[*inner] if len(inner) > 1 else inner[0])
        first, then = (step.function, rest) if step.is_before else (rest, step.function)
        return lambda value: then(first(value))
    if origin in (Union, UnionType):
        # Only `X | None` is checked here. A value of a wider union comes from a `before` step.
        others = [part for part in parts if part is not NoneType]
        read = reader_for(others[0] if len(others) == 1 else object)
        return lambda value: None if value is None else read(value)
    if origin is Literal:
        return lambda value: _one_of(parts, value)
    if origin is dict:
        return _table_reader(*map(reader_for, parts))
    if origin is list or parts[1:] == (...,):
        return _list_reader(origin or list, reader_for(parts[0]))
    if origin is tuple:
        return _row_reader(tuple, parts, len(parts))
    return _class_reader(hint)


@cache
def _class_reader(kind: Any) -> Reader:
    if issubclass(kind, Struct):
        return _struct_reader(kind)
    if issubclass(kind, tuple):
        parts = tuple(get_type_hints(kind, include_extras=True).values())
        least = len(parts) - len(kind._field_defaults)
        return _row_reader(lambda values: kind(*values), parts, least)
    convertible: Any = {float: int, Path: str}.get(kind)

    def read(value: Any) -> Any:
        if type(value) is convertible and (kind is Path or abs(value) < 1e300):
            return kind(value)
        if not isinstance(value, kind) or (kind is int and isinstance(value, bool)):
            raise ValueError(f"must be a valid {_WORDS[kind]}, not {shown(value)}")
        return value

    return read


def _one_of(choices: tuple[object, ...], value: object) -> object:
    if value in choices and not isinstance(value, bool):
        return choices[choices.index(value)]
    *others, last = map(repr, choices)
    listed = f"{', '.join(others)} or {last}" if others else last
    raise ValueError(f"must be {listed}, not {shown(value)}")


def _each(parts: Iterable[tuple[Any, Reader, Any]]) -> list[Any]:
    """Reads the parts of a value, each given with its place, and collects all their faults."""
    values, faults = [], list[Fault]()
    for place, read, value in parts:
        try:
            values.append(read(value))
        except InvalidError as error:
            faults += error.under(place)
        except ValueError as error:
            faults.append(Fault((place,), str(error)))
    if faults:
        raise InvalidError(faults)
    return values


def _as_list(value: Any) -> list[Any] | tuple[Any, ...]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"must be a valid list, not {shown(value)}")
    return value


def _as_table(value: Any) -> dict[Any, Any]:
    if not isinstance(value, dict):
        raise ValueError(f"must be a table of keys, not {shown(value)}")
    return value


def _list_reader(kind: Reader, read: Reader) -> Reader:
    return lambda value: kind(_each((i, read, item) for i, item in enumerate(_as_list(value))))


def _row_reader(kind: Reader, parts: tuple[Any, ...], least: int) -> Reader:
    readers = [reader_for(part) for part in parts]

    def read(value: Any) -> Any:
        if not least <= len(_as_list(value)) <= len(parts):
            wanted = least if len(value) < least else len(parts)
            raise ValueError(f"must have {wanted} entries, not {len(value)}")
        return kind(_each(zip(range(len(value)), readers, value, strict=False)))

    return read


def _table_reader(read_key: Reader, read_value: Reader) -> Reader:
    def read_pair(pair: tuple[Any, Any]) -> tuple[Any, Any]:
        return read_key(pair[0]), read_value(pair[1])

    return lambda value: dict(_each((p[0], read_pair, p) for p in _as_table(value).items()))


def _missing(_: None) -> None:
    raise ValueError("is missing")


def _struct_reader(kind: type[Struct]) -> Reader:
    readers = {name: reader_for(hint) for name, hint in kind.field_types().items()}
    names, required = spellings_of(readers), {name for name in readers if not hasattr(kind, name)}

    def read(value: Any) -> Struct:
        if isinstance(value, kind):
            return value
        data = match_keys(_as_table(value), names, kind.refuses_unknown_keys, refuses_repeats=True)
        wanted = [name for name in readers if name in data or name in required]
        values = _each((n, readers[n] if n in data else _missing, data.get(n)) for n in wanted)
        found = kind(**dict(zip(wanted, values, strict=True)))
        # A field of that name takes the method's place.
        if "check" not in readers:
            found.check()
        return found

    return read
