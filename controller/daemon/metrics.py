"""What has been published, for the metrics, the log and the web page."""

from collections.abc import Callable
from math import nan
from typing import get_args

import structlog
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from controller.control.events import View
from controller.daemon.config import Config
from controller.daemon.series import Series
from controller.protocol.reports import UplinkReport, UplinkState
from controller.protocol.status import Cause, Status

log = structlog.get_logger()

REASONS = (
    *("malformed", "stale", "out_of_order", "unknown_link", "unknown_node", "not_its_link"),
    "duplicate_name",
    *("too_large", "internal"),
)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)

        def gauge(name: str, meaning: str, *labels: str) -> Gauge:
            return Gauge(f"wr3_{name}", meaning, labels, registry=registry)

        def counter(name: str, meaning: str, *labels: str) -> Counter:
            return Counter(f"wr3_{name}", meaning, labels, registry=registry)

        self.failover = Histogram(
            "wr3_failover_seconds",
            "From a failure's report to the broker's receipt of the new tables and status.",
            buckets=(0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 5),
            registry=registry,
        )
        self.solve = Histogram(
            "wr3_solve_seconds",
            "How long solves took.",
            buckets=(0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120),
            registry=registry,
        )
        self.solve_failures = counter("solve_failures", "Solves that crashed, hung or failed.")
        self.refused = counter("messages_refused", "Messages not acted on.", "reason")
        self.connected = gauge("connected", "1 while connected to the broker and in charge.")
        self.standby = gauge("standby", "1 while another controller is in charge.")
        self._epochs = counter("epochs", "Changes of routing.", "cause")
        self._gap = gauge("solve_gap", "How far from the optimum the plan may be, as a share.")
        self._bound = gauge("bound", "The stated bound on utilisation; NaN if there is none.")
        self._peak = gauge("peak", "The highest utilisation with the tables in force.")
        self._node_bound = gauge("node_bound", "The same after any one node dies; NaN if unknown.")
        self._optimal = gauge("optimal", "1 while the tables are a finished solve of the network.")
        self._remaining = gauge("failures_remaining", "How many more failures the bound covers.")
        self._down = gauge("links_down", "Links that are down.")
        self._unprotected = gauge("links_unprotected", "Live links with no way round.")
        self._unreachable = gauge("nodes_unreachable", "Nodes cut off from the largest part.")
        self._at_node = gauge("node_problem", "1 while a node reports it.", "node", "kind")
        self._greedy = gauge("greedy_pairs", "Pairs whose elastic traffic takes all that it can.")
        self._no_transit = gauge("nodes_without_transit", "Nodes that forward for nobody.")
        self._uplink = gauge("uplink_state", "1 for the uplink's present state.", "node", "state")
        by_way = "node", "direction"
        self._uplink_rate = gauge("uplink_capacity_bits_per_second", "The line's rate.", *by_way)
        self._uplink_load = gauge("uplink_load_bits_per_second", "What it carries.", *by_way)
        for reason in REASONS:
            self.refused.labels(reason)
        for cause in get_args(Cause):
            self._epochs.labels(cause)
        self.watchers: list[Callable[[View], None]] = []
        """Each is called with every view whose status has reached the broker."""
        self._epoch, self._last = 0, Status(state="online")
        self._show(0, self._last)

    def follow(self, view: Callable[[], View], config: Callable[[], Config]) -> None:
        """Series that are worked out at each scrape come from these."""
        self.registry.register(Series(view, lambda: config().detailed_metrics))

    def count_refused(self, refused: list[tuple[str, str]]) -> None:
        for reason, _ in refused:
            self.refused.labels(reason).inc()

    def published(self, seconds: float, tables: int, view: View) -> None:
        """`seconds` is from the first report behind it to the broker's receipt."""
        epoch, status = view.epoch, view.status
        if status is None or (epoch, status) == (self._epoch, self._last):
            return
        if status.cause == "failure" and epoch != self._epoch:
            self.failover.observe(seconds)
        self._show(epoch, status)
        for watcher in self.watchers:
            watcher(view)
        figures = {"down": status.down[:20], "bound": status.bound, "tables": tables}
        log.info("published", epoch=epoch, cause=status.cause, **figures)

    def _show(self, epoch: int, status: Status) -> None:
        self._gap.set(nan if status.gap is None else status.gap)
        self._bound.set(nan if status.bound is None else status.bound)
        self._peak.set(nan if status.peak is None else status.peak)
        self._node_bound.set(nan if status.node_bound is None else status.node_bound)
        self._optimal.set(status.optimal)
        self._remaining.set(status.failures_remaining)
        self._down.set(len(status.down))
        self._unprotected.set(len(status.unprotected))
        self._unreachable.set(len(status.unreachable))
        self._greedy.set(status.greedy)
        self._no_transit.set(len(status.no_transit))
        if status.node_problems != self._last.node_problems:
            self._at_node.clear()
            for node, problems in status.node_problems.items():
                for problem in problems:
                    self._at_node.labels(node, problem.kind).set(1)
        if status.uplinks != self._last.uplinks:
            self._show_uplinks(status.uplinks)
        if epoch != self._epoch:
            self._epochs.labels(status.cause).inc()
        self._epoch, self._last = epoch, status

    def _show_uplinks(self, uplinks: dict[str, UplinkReport]) -> None:
        for gauge in (self._uplink, self._uplink_rate, self._uplink_load):
            gauge.clear()
        for node, uplink in uplinks.items():
            for state in get_args(UplinkState):
                self._uplink.labels(node, state).set(state == uplink.state)
            for gauge, key in ((self._uplink_rate, "{}"), (self._uplink_load, "load_{}")):
                for way in ("down", "up"):
                    if (rate := getattr(uplink, key.format(way))) is not None:
                        gauge.labels(node, way).set(1e6 * rate)
