"""Some input is valid, and yet not what its author meant."""

import re
from collections.abc import Collection, Iterator
from difflib import SequenceMatcher, get_close_matches
from itertools import permutations
from pathlib import Path
from typing import NamedTuple

from controller.agent.config import AgentConfig
from controller.daemon.config import Config
from controller.errors import InputError, suggestion
from controller.formats.native import NetworkFile
from controller.formats.text import decode, parse_toml, read_file
from controller.formats.values import fold
from controller.network.model import Network
from controller.network.terms import INTERNET

NEAR, VERY_NEAR = 0.75, 0.8


def is_settings(path: Path) -> bool:
    """Networks and settings are both written in TOML, and have some keys in common."""
    try:
        document = parse_toml(decode(read_file(path))) if path.is_file() else {}
    except InputError:
        return False
    of_networks = set(map(fold, NetworkFile.model_fields))
    of_settings = set(map(fold, (*Config.field_types(), *AgentConfig.field_types())))
    if any(fold(key) in of_settings - of_networks for key in document):
        return not _lists_links(document)
    return bool(document) and not any(isinstance(value, list) for value in document.values())


def _lists_links(document: dict[str, object]) -> bool:
    """An agent's links have no source, so this tells a network that has a stray key."""
    rows = (row for value in document.values() if isinstance(value, list) for row in value)
    return any(isinstance(row, dict) and "source" in map(fold, row) for row in rows)


class Stray(NamedTuple):
    """A setting names something that is not known."""

    text: str
    is_misspelt: bool


def _strays(
    place: str, kind: str, given: Collection[str], known: Collection[str]
) -> Iterator[Stray]:
    for name in given:
        if name not in known:
            near = [k for form in (name, name.lower()) for k in get_close_matches(form, known)]
            meant = [other for other in near if _is_slip(name, other)]
            hint = suggestion(meant[0], meant) if meant else suggestion(name, known, NEAR)
            yield Stray(f"{place}: there is no {kind} {name!r}{hint}", bool(meant))


def _is_slip(name: str, known: str) -> bool:
    """Nodes are named in series, so `node7` beside `node8`, or `east` beside `west`, is no slip."""
    given, right = (re.findall(r"\d+|[^\W\d_]+", each.casefold()) for each in (name, known))
    if "".join(given) == "".join(right):
        return True
    return len(given) == len(right) and all(map(_is_same_word, given, right))


def _is_same_word(given: str, right: str) -> bool:
    if given.isdigit() or right.isdigit() or given[:-1] == right[:-1]:
        return given == right
    return sorted(given) == sorted(right) or SequenceMatcher(a=given, b=right).ratio() >= VERY_NEAR


def stray_nodes(config: Config, nodes: Collection[str]) -> Iterator[Stray]:
    yield from _strays("allow.gateways", "node", config.allow.gateways or (), nodes)
    yield from _strays(
        "allow.prefixes", "node", sorted(config.allow.prefixes.keys() - {"*"}), nodes
    )


def stray_links(config: Config, network: Network) -> Iterator[Stray]:
    pairs = [(link.source, link.target) for link in network.links]
    pairs += [(node.id, INTERNET) for node in network.nodes if node.gateway]
    known = {f"{a}-{b}" for pair in pairs for a, b in permutations(pair)}
    known.update(link.id for link in network.links)
    return _strays("rates.links", "link", config.rates.links, known)


def stray_pairs(config: Config, nodes: Collection[str]) -> Iterator[Stray]:
    """Any two nodes may come to be neighbours. A second link between them has a suffix."""
    known = {f"{a}-{b}" for a, b in permutations({*nodes, INTERNET}, 2) if config.rates.links}
    given = [key for key in config.rates.links if key.rpartition(".")[0] not in known]
    return _strays("rates.links", "link", given, known)
