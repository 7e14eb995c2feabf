"""Choose a reader by what the input holds, whatever it is called."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike, fspath
from typing import Any

from controller.errors import InputError
from controller.formats.fields import fold, shown, validated
from controller.formats.native import DemandFile, DemandRecord, read_native, with_demands
from controller.formats.netjson import read_netjson
from controller.formats.rates import Rates
from controller.formats.text import decode, parse_json, parse_toml, read_file
from controller.network.model import Network

_TOML_TABLE = re.compile(r"\[\[?\s*[\w\"'.-]+\s*\]\]?\s*(#.*)?$", re.MULTILINE)


@contextmanager
def naming(source: str | PathLike[str]) -> Iterator[None]:
    """Put the file's name in front of any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{fspath(source)}: {error}") from None


def load_network(path: str | PathLike[str]) -> Network:
    """Read a network file in any supported format. `InputError` names the place of a fault."""
    with naming(path):
        return read_network(read_file(path), Rates())


def load_demands(path: str | PathLike[str], network: Network, rates: Rates) -> Network:
    """The network with the demands of this file in place of its own."""
    with naming(path):
        return with_demands(network, read_demands(read_file(path)), rates)


def read_network(data: bytes, rates: Rates) -> Network:
    document = _document(decode(data))
    keys = {fold(key): value for key, value in document.items()}
    if str(keys.get("type")).strip().lower() in ("networkgraph", "networkcollection"):
        return read_netjson(document, rates)
    return read_native(document, rates)


def read_demands(data: bytes) -> list[DemandRecord]:
    return validated(DemandFile, _document(decode(data))).demands


def _document(text: str) -> dict[str, Any]:
    start = text.lstrip()
    if not start:
        raise InputError("is empty")
    if start.startswith(("{", "[", "//", "/*")) and not _TOML_TABLE.match(start):
        document = parse_json(text)
    else:
        document = parse_toml(text)
    if not isinstance(document, dict):
        raise InputError(f"must be a table of keys, not {shown(document)}")
    return document
