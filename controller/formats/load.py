"""Choose a reader by what the input holds, whatever it is called."""

import re
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any
from unicodedata import normalize

from controller.errors import InputError, naming, suggestion
from controller.formats.batadv import read_batadv, read_batadv_lines
from controller.formats.demandtable import read_demand_table
from controller.formats.fields import validated
from controller.formats.graphml import read_graphml
from controller.formats.linktable import read_link_table
from controller.formats.meshviewer import read_meshviewer
from controller.formats.native import (
    DemandFile,
    DemandRecord,
    NetworkFile,
    read_native,
    with_demands,
)
from controller.formats.netjson import read_netjson
from controller.formats.olsrd import read_olsrd
from controller.formats.rates import Rates
from controller.formats.salvage import entries_under
from controller.formats.text import (
    NotUtf8Error,
    decode,
    parse_json,
    parse_toml,
    read_file,
    unfenced,
)
from controller.formats.values import fold, shown
from controller.network.model import Network

_TOML_TABLE = re.compile(r"\[\[?\s*[\w\"'.-]+\s*\]\]?\s*(#.*)?$", re.MULTILINE)
_TOML = re.compile(r"""^[ \t]*(?!sep=)([\w"'.-]+[ \t]*=|\[\[?[ \t]*\w+[ \t]*\])""", re.MULTILINE)
_BATADV_LINE = re.compile(
    r'\{\s*"(router|neighbor|primary|secondary|of|gateway|label)"[^\n{\[]*\}', re.I
)
_NETWORKS = (
    "wr3 reads its own JSON or TOML, NetJSON, meshviewer.json, olsrd's jsoninfo, batadv-vis, "
    "GraphML, and CSV"
)
_SNIFFED = 2**16
_GUESSED = "Read text that is not UTF-8 as Windows-1252. If names look wrong, save it as UTF-8."


def load_network(path: str | PathLike[str]) -> Network:
    """Read a network file in any supported format. `InputError` names the place of a fault."""
    with naming(path):
        return read_network(read_file(path), Rates())


def load_demands(
    path: str | PathLike[str], network: Network, rates: Rates | None = None
) -> Network:
    """The network with the demands of this file in place of its own."""
    with naming(path):
        notes: list[str] = []
        records = read_demands(read_file(path), notes)
        network = replace(network, notes=(*network.notes, *notes))
        return with_demands(network, records, rates or Rates())


def read_network(data: bytes, rates: Rates) -> Network:
    text, not_utf8 = _text_of(data)
    network = _read_any(text, rates, not_utf8)
    guessed = (_GUESSED,) if not_utf8 else ()
    return replace(network, notes=guessed + network.notes + _look_alikes(network))


def _text_of(data: bytes) -> tuple[str, NotUtf8Error | None]:
    """The error is for wr3's own JSON and TOML, where nothing is guessed."""
    try:
        return _unwrapped(decode(data)), None
    except NotUtf8Error as error:
        return _unwrapped(decode(data, guess=True)), error


def _refuse_other_scripts(table: str, not_utf8: NotUtf8Error | None) -> None:
    """Another code page shows as a long run of accents, or as bytes that happen to be UTF-8."""
    if not_utf8 and (
        re.search(r"[^\x00-\x7f]{4}", table) or len(table.encode("cp1252", "ignore")) < len(table)
    ):
        raise not_utf8


def _look_alikes(network: Network) -> tuple[str, ...]:
    """Two different names that a person would read as one are worth a word."""
    first: dict[str, str] = {}
    notes = []
    for node in network.nodes:
        spaced = " ".join(normalize("NFKC", node.id).split())
        plain = "".join(filter(str.isprintable, spaced)).casefold().strip(" .")
        plain = re.sub(r"^(\d+)\.0$", r"\1", plain)
        if (other := first.setdefault(plain, node.id)) != node.id:
            notes.append(f"Took {other!a} and {node.id!a} as two nodes, though they look alike.")
    return tuple(notes[:5])


def _read_any(text: str, rates: Rates, not_utf8: NotUtf8Error | None) -> Network:
    start = text.lstrip()
    if start.startswith("<"):
        return read_graphml(start, rates)
    if _BATADV_LINE.match(start):
        return read_batadv_lines(text, rates)
    if not _is_json(start) and (network := read_link_table(text, rates)):
        _refuse_other_scripts(text, not_utf8)
        return network
    document = _document(text, "columns source, target and capacity")
    reader = _reader_of(document)
    if reader is read_native and _is_json(start):
        _refuse_other_programs(document)
    if reader is read_native and not_utf8:
        raise not_utf8
    return reader(document, rates)


def read_demands(data: bytes, notes: list[str] | None = None) -> list[DemandRecord]:
    """What had to be assumed is added to `notes`."""
    (text, not_utf8), notes = _text_of(data), [] if notes is None else notes
    if not _is_json(text.lstrip()) and not _TOML.search(text[:_SNIFFED]):
        records = read_demand_table(text, notes)
        if records is not None:
            _refuse_other_scripts(text, not_utf8)
            notes += [_GUESSED] if not_utf8 else []
            return records
    if not_utf8:
        raise not_utf8
    columns = "columns source, target and rate, or node and demand, or a column per node"
    document = _document(text, columns)
    if not _has_key_like("demands", document) and document.keys() - {"version"}:
        raise InputError(f"has no key 'demands'; give those in JSON or TOML, or CSV with {columns}")
    return validated(DemandFile, document).demands


def _has_key_like(name: str, document: dict[str, Any]) -> bool:
    return bool(suggestion(name, map(fold, document), cutoff=0.75))


def _reader_of(document: dict[str, Any]) -> Callable[[Any, Rates], Network]:
    keys = {fold(key): value for key, value in document.items()}
    has_links, kind = _has_key_like("links", document), fold(str(keys.get("type")))
    if kind.startswith("network") or (has_links and keys.keys() & {"type", "protocol", "metric"}):
        return read_netjson
    if "vis" in keys:
        return read_batadv
    if keys.keys() & {"topology", "systemtime", "timesincestartup"}:
        return read_olsrd
    nodes, links = (entries_under(key, document) for key in ("nodes", "links"))
    # One such key in a later entry of wr3's own file is a slip, and so is refused there.
    samples = nodes[:1] + ([] if links and "capacity" in map(fold, links[0]) else links[1:])
    inner = {fold(key) for key in {key for entry in links[:1] + samples for key in entry}}
    return read_meshviewer if inner & {"nodeid", "sourcetq", "targettq"} else read_native


def _refuse_other_programs(document: dict[str, Any]) -> None:
    """A stray key or two beside a list of links is more likely a slip in wr3's own file."""
    own = list(map(fold, NetworkFile.model_fields))
    foreign = [key for key in document if not suggestion(fold(key), own, cutoff=0.85)]
    if len(foreign) > (2 if _has_key_like("links", document) else 0):
        listed = ", ".join(map(shown, foreign[:3]))
        raise InputError(f"the format is not known (it has the keys {listed}); {_NETWORKS}")


def _unwrapped(text: str) -> str:
    """Without the HTTP headers or the Markdown fence around it, but on the same lines."""
    if text.startswith("HTTP/"):
        head, _, body = text.partition("\n\n")
        if not re.match(r"\S+ 2", head):
            raise InputError(f"is an HTTP error: {shown(head.partition(chr(10))[0])}")
        return "\n" * (head.count("\n") + 2) + body
    return unfenced(text)


def _is_json(start: str) -> bool:
    return start.startswith(("{", "[", "//", "/*")) and not _TOML_TABLE.match(start)


def _document(text: str, columns: str) -> dict[str, Any]:
    start = text.lstrip()
    if not start:
        raise InputError("is empty")
    if _is_json(start):
        document = parse_json(text, mark_repeats=True)
    elif _TOML.search(start[:_SNIFFED]):
        document = parse_toml(text)
    else:
        raise InputError(f"is not JSON, TOML or GraphML, nor CSV under a header with {columns}")
    if not isinstance(document, dict):
        raise InputError(f"must be a table of keys, not {shown(document)}")
    return document
