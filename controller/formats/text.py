"""From bytes to text, and from text to JSON or TOML values. All input passes through here."""

import codecs
import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path
from typing import Any

from controller.errors import InputError

MAX_BYTES = 32 * 2**20
MAX_TOML_BYTES = 4 * 2**20
"""The TOML parser is fifty times slower than the JSON parser."""

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,100}?encoding\s*=\s*[\"']([\w.-]{1,30})", re.IGNORECASE)


def read_file(path: str | PathLike[str]) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    except ValueError:
        raise InputError("is no file name") from None


class NotUtf8Error(InputError):
    """Text that names no encoding, and is not UTF-8."""


class Repeated:
    """In place of the value of a key that is given twice, with different values."""

    def __repr__(self) -> str:
        return "two different values"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    try:
        return error.object[error.start : error.end].decode("cp1252"), error.end
    except UnicodeDecodeError:
        raise error from None


codecs.register_error("wr3-cp1252", _as_windows_1252)


def decode(data: bytes, guess: bool = False) -> str:
    """The text, with plain line ends and no byte-order mark.

    With `guess`, bytes that are not UTF-8 are taken as Windows-1252.
    """
    if len(data) > MAX_BYTES:
        raise InputError(f"is larger than the limit of {MAX_BYTES // 2**20} MB")
    if data.startswith((b"\x1f\x8b", b"PK\x03\x04")):
        raise InputError("is compressed or a workbook: unpack it, or save it as text")
    encoding = _encoding(data)
    try:
        text = data.decode(encoding, "wr3-cp1252" if guess and encoding == "utf-8" else "strict")
    except LookupError:
        raise InputError(f"declares an unknown encoding, {encoding!r}") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        kind = NotUtf8Error if encoding == "utf-8" else InputError
        raise kind(f"line {line}: is not {encoding.upper()} text; save it as UTF-8") from None
    # A DOS editor ends a file with Ctrl-Z, and a C program may send its string's closing NUL.
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Every format starts in ASCII, whose UTF-16 form has a zero in every other byte.
    if len(data) > 3 and data[0] and data[2] and not data[1] and not data[3]:
        return "utf-16-le"
    if len(data) > 3 and data[1] and data[3] and not data[0] and not data[2]:
        return "utf-16-be"
    declared = _DECLARED.match(data)
    if declared and not declared[1].lower().startswith(b"utf"):
        return declared[1].decode()
    return "utf-8"


def parse_json(text: str, first_line: int = 1, mark_repeats: bool = False) -> Any:
    """With `mark_repeats`, a repeated key is no error until something reads it."""
    try:
        return json.loads(text, object_pairs_hook=_marking_repeats if mark_repeats else _no_repeats)
    except json.JSONDecodeError as error:
        cut_short = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = "it is cut short" if cut_short else error.msg.removesuffix(" at").lower()
        if text[: error.pos].rstrip().endswith(",") and text[error.pos :][:1] in ("]", "}"):
            cause = "no comma may come before a closing bracket"
        elif text.startswith(("//", "/*", "#"), error.pos):
            cause = "JSON has no comments"
        place = f"line {error.lineno + first_line - 1}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON: {cause}") from None
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("holds a number with too many digits") from None


def _marking_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = dict(pairs)
    if len(result) < len(pairs):
        for key, value in pairs:
            if result[key] is not value and result[key] != value:
                result[key] = Repeated()
    return result


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result = _marking_repeats(pairs)
    for key, value in result.items() if len(result) < len(pairs) else ():
        if isinstance(value, Repeated):
            raise InputError(f"the key {key!r} is given twice, with different values")
    return result


def unfenced(text: str) -> str:
    """Without the Markdown fence that was copied along with it, but on the same lines."""
    if text.lstrip().startswith("```") and text.rstrip().endswith("\n```"):
        start = text.index("```")
        return text[:start] + text.rstrip()[text.index("\n", start) : -3]
    return text


def parse_toml(text: str) -> dict[str, Any]:
    if len(text) > MAX_TOML_BYTES:
        raise InputError(f"is larger than the limit for TOML, {MAX_TOML_BYTES // 2**20} MB")
    try:
        return tomllib.loads(unfenced(text))
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("is nested too deeply") from None


def entries_of(lines: Iterable[str], start: str, torn: list[int]) -> Iterator[tuple[int, Any]]:
    """A recording's JSON lines, with their numbers. The input called `start` begins each run.

    A crash tears the last line of a run, which is left out and noted in `torn`. A line that cannot
    be read anywhere else is damage.
    """
    fault: InputError | None = None
    for number, line in enumerate(lines, 1):
        if not line.strip():
            continue
        try:
            entry = parse_json(line.rstrip("\n"), number)
        except InputError as error:
            if fault:
                raise fault from None
            fault = error
            torn.append(number)
            continue
        if fault and not (isinstance(entry, dict) and entry.get("input") == start):
            raise fault
        fault = None
        yield number, entry
