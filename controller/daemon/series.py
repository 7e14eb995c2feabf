"""These series for Prometheus are worked out at each scrape, so they cost a failure nothing."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import get_args

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from controller.control.events import View
from controller.history.scene import without_service
from controller.network.names import Names
from controller.network.terms import INTERNET
from controller.protocol.health import ISLAND, Severity
from controller.protocol.status import ProblemKind, Status
from controller.routing.rescue import Remains
from controller.routing.service import undelivered

Samples = Iterable[tuple[tuple[str, ...], float]]
_WAYS = "forward", "back"


def _gauge(name: str, meaning: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"wr3_{name}", meaning, float(value))


def _gauges(name: str, meaning: str, labels: list[str], samples: Samples) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"wr3_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, float(value))
    return family


class Series(Collector):
    def __init__(self, view: Callable[[], View], is_detailed: Callable[[], bool]) -> None:
        self._view, self._is_detailed = view, is_detailed

    def collect(self) -> Iterator[GaugeMetricFamily]:
        view = self._view()
        kinds = (((kind,), kind in view.problems) for kind in get_args(ProblemKind))
        yield _gauges("problem", "1 while the controller has this problem.", ["kind"], kinds)
        # What a controller published before it lost charge may no longer be true.
        if view.role == "leader" and view.status:
            yield from _of_mesh(view, view.status)
            if self._is_detailed():
                yield from _of_nodes(view, view.status)
                yield from _of_links(view, view.status)


def _of_mesh(view: View, status: Status) -> Iterator[GaugeMetricFamily]:
    drained = set(status.drained) - status.drained_links.keys()
    # An island that never had service has lost none, and would keep an alert firing for ever.
    findings = view.health.findings if view.health else []
    excused = drained.union(*(each.nodes for each in findings if each.detail == ISLAND))
    missing, stranded = status.missing.keys() - drained, set(status.no_gateway) - excused
    yield _gauge("nodes_missing", "Missing nodes that are not drained.", len(missing))
    yield _gauge("nodes_without_gateway", "Undrained nodes that have lost theirs.", len(stranded))
    off = drained.intersection(status.unreachable)
    yield _gauge("nodes_drained_unreachable", "Unreachable nodes that are drained.", len(off))
    lost = status.undelivered
    if lost and excused and (routing := view.routing):
        lost = undelivered(Remains(routing.graph, routing.down), apart_from=excused)
    yield _gauge("undelivered_bits_per_second", "Undrained nodes' demand with no path.", 1e6 * lost)
    yield _gauges("node_drained", "1 while drained.", ["node"], (((k,), 1) for k in drained))
    yield _gauge("drained", "Nodes and links that are drained.", len(status.drained))
    yield _gauge("paused", "1 while wr3 is paused.", status.paused)
    if view.health:
        found = Counter(finding.severity for finding in view.health.findings)
        counts = (((severity,), found[severity]) for severity in get_args(Severity))
        yield _gauges("findings", "What `wr3 status` lists.", ["severity"], counts)


def _of_nodes(view: View, status: Status) -> Iterator[GaugeMetricFamily]:
    names, lost = Names.of(view.nodes.values()), without_service(status, view.nodes)
    titles = {key: absence.label.name or key for key, absence in view.missing.items()}
    titles |= {key: names.node(key) for key in view.nodes if key != INTERNET}
    served = ((pair, pair[0] not in lost) for pair in titles.items())
    yield _gauges("node_up", "1 while the node has service.", ["node", "name"], served)


def _of_links(view: View, status: Status) -> Iterator[GaugeMetricFamily]:
    titles = Names.of(view.nodes.values()).links(view.links.values())
    down = {*view.reasons, *status.forgotten}
    up = ((pair, pair[0] not in down) for pair in titles.items())
    yield _gauges("link_up", "1 while the link works.", ["link", "name"], up)
    live = {key: link for key, link in view.links.items() if key not in down}
    for name, meaning, unit, pairs in (
        ("capacity_bits_per_second", "Its rate.", 1e6, {k: v.capacities for k, v in live.items()}),
        ("loss_ratio", "The share that it loses.", 1, {k: v.losses for k, v in live.items()}),
        ("load_bits_per_second", "What agents have counted on it.", 1e6, view.carried),
    ):
        samples = (
            ((key, titles[key], way), unit * value)
            for key, link in live.items()
            for way, value in zip(_WAYS[: 2 - link.directed], pairs.get(key, ()), strict=False)
            if value is not None
        )
        yield _gauges(f"link_{name}", meaning, ["link", "name", "direction"], samples)
