"""GraphML, with the Internet Topology Zoo's attributes, or as yEd draws it."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from controller.errors import InputError
from controller.formats.headings import dropped_attributes
from controller.formats.linklabels import carrier_rate_in, rate_in
from controller.formats.parallels import lists_both_ways, mirrored_notes
from controller.formats.rates import Rates, kind_of
from controller.formats.sightings import Sighting
from controller.formats.survey import Survey
from controller.formats.values import fold, to_name, to_number, to_rate
from controller.formats.xmltree import parse_xml, tag_of, within
from controller.network.model import Network, Node

_RATES = "LinkSpeedRaw", "capacity", "bandwidth"
_READ = *_RATES, "LinkSpeed", "loss", "reverse_loss", "status", "LinkStatus"


def read_graphml(text: str, rates: Rates) -> Network:
    root, survey = parse_xml(text), Survey(rates)
    graph = next(within(root, "graph"), None)
    if tag_of(root) != "graphml" or graph is None:
        raise InputError("is XML, but holds no GraphML graph")
    keys = _Keys(root)
    names = _add_nodes(graph, keys, survey)
    directed = (graph.get("edgedefault") or "").strip().lower() == "directed"
    seen, arrows, two_way, attributes = Counter[tuple[str, ...]](), 0, [], set[str]()
    for i, edge in enumerate(within(graph, "edge"), 1):
        try:
            ends = [_end(edge, end, names) for end in ("source", "target")]
        except ValueError as error:
            survey.odd.add("edges", f"edge {i}: {error}")
            continue
        one_way = edge.get("directed", str(directed)).strip().lower() in ("true", "1")
        is_backward = False
        if heads := _arrowheads(edge):
            one_way, is_backward = heads[0] != heads[1], heads == (True, False)
            arrows += one_way
        is_turned = is_backward if one_way else ends[0] > ends[1]
        source, target = pair = tuple(ends[::-1] if is_turned else ends)
        seen[pair] += 1
        name = f"{source}-{target}" + (f"-{seen[pair]}" if seen[pair] > 1 else "")
        data = keys.data(edge)
        attributes.update(data)
        if not survey.is_in_service(name, data.get("status") or data.get("linkstatus")):
            continue
        two_way += [] if one_way else [(ends[0], ends[1])]
        kind = kind_of(data.get("type", "wired"))
        rate = _rate(name, data, survey) if data else None
        rate = _labelled_rate(edge, data) if rate is None else rate
        air = survey.air(name, data).reversed() if is_turned else survey.air(name, data)
        survey.add(Sighting(source, target, 1.0, rate, kind, name=name, directed=one_way, air=air))
    survey.notes += mirrored_notes(two_way) if lists_both_ways(two_way) else []
    survey.notes += dropped_attributes(keys.as_written(attributes), _READ)
    if arrows:
        survey.notes.append(f"Took edges with an arrowhead at one end as one-way links: {arrows}.")
    return survey.network()


class _Keys:
    """GraphML's attributes go by a key's id. These give them by name."""

    def __init__(self, root: Element) -> None:
        self._names: dict[str | None, str] = {}
        self._written: dict[str, str] = {}
        self._defaults: dict[str, dict[str, str]] = {"node": {}, "edge": {}}
        for key in within(root, "key"):
            written = key.get("attr.name") or key.get("id") or ""
            name = self._names[key.get("id")] = fold(written)
            self._written[name] = written
            for default in within(key, "default"):
                for tag, defaults in self._defaults.items():
                    if key.get("for", "all") in (tag, "all"):
                        defaults[name] = default.text or ""

    def as_written(self, names: set[str]) -> list[str]:
        return [self._written.get(name, name) for name in sorted(names)]

    def data(self, element: Element) -> dict[str, str]:
        given = {
            self._names.get(item.get("key"), fold(item.get("key", ""))): item.text or ""
            for item in element
            if tag_of(item) == "data"
        }
        return {
            k: v.strip() for k, v in (self._defaults[tag_of(element)] | given).items() if v.strip()
        }


def _drawn(element: Element, tag: str) -> Iterator[Element]:
    """yEd's parts of this node or edge, but not those of the nodes inside it."""
    return (part for item in element if tag_of(item) == "data" for part in within(item, tag))


def _drawn_label(element: Element) -> str:
    texts = (label.text or "" for label in _drawn(element, f"{tag_of(element)}label"))
    return next(filter(None, (" ".join(text.split()) for text in texts)), "")


def _arrowheads(edge: Element) -> tuple[bool, bool] | None:
    """At the source and the target. yEd calls every graph directed, however it is drawn."""
    for arrows in _drawn(edge, "arrows"):
        return arrows.get("source", "none") != "none", arrows.get("target", "none") != "none"
    return None


def _add_nodes(graph: Element, keys: _Keys, survey: Survey) -> dict[str, str]:
    """Returns their names by id: the labels if those tell all nodes apart, else the ids."""
    ends = {edge.get(end) for edge in within(graph, "edge") for end in ("source", "target")}
    nodes = {}
    for i, element in enumerate(within(graph, "node"), 1):
        holds_a_graph = any(tag_of(child) == "graph" for child in element)
        if element.get("yfiles.foldertype") or (holds_a_graph and element.get("id") not in ends):
            survey.left_out["frames of groups"] += 1
            continue
        try:
            plain = Node(_id_in(element, "id"))
        except ValueError as error:
            survey.odd.add("nodes", f"node {i}: {error}")
            continue
        data = keys.data(element)
        nodes[plain.id] = survey.labelled(plain, data.get("label") or _drawn_label(element), data)
    labels = {key: node.name or key for key, node in nodes.items()}
    if len(set(labels.values())) < len(labels):
        labels = {key: key for key in nodes}
    for key, node in nodes.items():
        survey.add_node(node if labels[key] == key else replace(node, id=labels[key], name=None))
    return labels


def _id_in(element: Element, attribute: str) -> str:
    if (value := element.get(attribute)) is None:
        raise ValueError(f"{attribute}: is missing")
    try:
        return to_name(value)
    except ValueError as error:
        raise ValueError(f"{attribute}: {error}") from None


def _end(edge: Element, end: str, names: dict[str, str]) -> str:
    key = _id_in(edge, end)
    if names and key not in names:
        raise ValueError(f"there is no node {key!r}")
    return names.get(key, key)


def _rate(link: str, data: dict[str, str], survey: Survey) -> float | None:
    for key in _RATES:
        if text := data.get(fold(key)):
            try:
                return to_number(text) / 1e6 if key == "LinkSpeedRaw" else to_rate(text)
            except ValueError as error:
                if rate := rate_in(text) or carrier_rate_in(text):
                    return rate
                survey.odd.value(key, link, error)
    return None


def _labelled_rate(edge: Element, data: dict[str, str]) -> float | None:
    """Only the Zoo's label is read for carriers: in any other, E1 is more likely the first edge."""
    label = data.get("linklabel", "")
    speed = f"{data.get('linkspeed', '')} {data.get('linkspeedunits', '')}bps"
    others = speed, data.get("label", ""), _drawn_label(edge)
    return (
        rate_in(label) or carrier_rate_in(label) or next(filter(None, map(rate_in, others)), None)
    )
