"""GraphML, with the Internet Topology Zoo's attributes."""

from collections import Counter
from collections.abc import Callable, Iterator
from io import StringIO
from typing import TypeVar
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from controller.errors import InputError
from controller.formats.fields import fold, to_name, to_number, to_rate
from controller.formats.native import MAX_LINKS
from controller.formats.rates import Rates, kind_of
from controller.formats.survey import Sighting, Survey
from controller.network.model import Network, Node

MAX_DEPTH = 100
MAX_ELEMENTS = 10 * MAX_LINKS
Value = TypeVar("Value")


def read_graphml(text: str, rates: Rates) -> Network:
    root, survey = _parse(text), Survey(rates)
    graph = next(_all(root, "graph"), None)
    if _tag(root) != "graphml" or graph is None:
        raise InputError("is XML, but holds no GraphML graph")
    keys = _Keys(root)
    names = _node_names(graph, keys)
    for node in _all(graph, "node"):
        data, name = keys.data(node), names[to_name(node.get("id"))]
        survey.add_node(survey.labelled(Node(name), data.get("label"), data))
    directed = (graph.get("edgedefault") or "").strip().lower() == "directed"
    seen = Counter[tuple[str, ...]]()
    for i, edge in enumerate(_all(graph, "edge"), 1):
        ends = [_read(f"edge {i}: {end}", to_name, edge.get(end)) for end in ("source", "target")]
        if names and (unknown := [end for end in ends if end not in names]):
            raise InputError(f"edge {i}: there is no node {unknown[0]!r}")
        one_way = edge.get("directed", str(directed)).strip().lower() in ("true", "1")
        ends = [names.get(end, end) for end in ends]
        source, target = pair = tuple(ends if one_way else sorted(ends))
        seen[pair] += 1
        name = f"{source}-{target}" + (f"-{seen[pair]}" if seen[pair] > 1 else "")
        data = keys.data(edge)
        kind = kind_of(data.get("type", "wired"))
        rate = _rate(f"edge {i}", data)
        air = survey.air(name, data)
        air = air if source == ends[0] else air.reversed()
        survey.add(Sighting(source, target, 1.0, rate, kind, name=name, directed=one_way, air=air))
    return survey.network()


def _parse(text: str) -> Element:
    depth = 0
    try:
        for count, (event, element) in enumerate(iterparse(StringIO(text), ("start", "end"))):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(f"is nested more than the limit of {MAX_DEPTH} levels deep")
            if count > 2 * MAX_ELEMENTS:
                raise InputError(f"has more than the limit of {MAX_ELEMENTS:,} elements")
            root: Element = element
    except DefusedXmlException:
        raise InputError("declares XML entities, which wr3 does not expand") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from None
    return root


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()


def _all(parent: Element, tag: str) -> Iterator[Element]:
    return (element for element in parent.iter() if _tag(element) == tag)


class _Keys:
    """GraphML's attributes go by a key's id. These give them by name."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str | None, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        for key in _all(root, "key"):
            name = self._names[key.get("id")] = fold(key.get("attr.name") or key.get("id") or "")
            for default in _all(key, "default"):
                for tag, defaults in self._defaults.items():
                    if key.get("for", "all") in (tag, "all"):
                        defaults[name] = default.text or ""

    def data(self, element: Element) -> dict[str, str]:
        given = {
            self._names.get(item.get("key"), fold(item.get("key", ""))): item.text or ""
            for item in element
            if _tag(item) == "data"
        }
        return {
            k: v.strip() for k, v in (self._defaults[_tag(element)] | given).items() if v.strip()
        }


def _node_names(graph: Element, keys: _Keys) -> dict[str, str]:
    """By id: the labels if they tell all nodes apart, else the ids."""
    labels = {}
    for i, node in enumerate(_all(graph, "node"), 1):
        label = keys.data(node).get("label")
        name = _read(f"node {i}: id", to_name, node.get("id"))
        labels[name] = _read(f"node {i}: label", to_name, label or name)
    distinct = len(set(labels.values())) == len(labels)
    return labels if distinct else {name: name for name in labels}


def _rate(place: str, data: dict[str, str]) -> float | None:
    if "linkspeedraw" in data:
        return _read(f"{place}: LinkSpeedRaw", to_number, data["linkspeedraw"]) / 1e6
    for name in ("capacity", "bandwidth"):
        if name in data:
            return _read(f"{place}: {name}", to_rate, data[name])
    return None


def _read(place: str, convert: Callable[[object], Value], value: str | None) -> Value:
    try:
        if value is None:
            raise ValueError("is missing")
        return convert(value)
    except ValueError as error:
        raise InputError(f"{place}: {error}") from None
