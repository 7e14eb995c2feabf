"""Each report is weighed here, and if it is news, passed to the database by its kind."""

from collections.abc import Container
from math import inf

from controller.control.lsdb.database import LinkStateDatabase
from controller.control.lsdb.linkstate import Listing, Word, reporter_of
from controller.control.lsdb.retained import Arrival
from controller.errors import RefusedError
from controller.network.model import Pair
from controller.network.terms import INTERNET
from controller.protocol import inputs
from controller.protocol.reports import Sent, TrafficRates

_CAUSES = {
    "stale": "is a retained report that has expired",
    "out_of_order": "is older than the same reporter's last report",
}


def skips(lsdb: LinkStateDatabase, arrival: Arrival) -> bool:
    """A message that is a repeat whatever it says is recorded, and need not be parsed."""
    if is_repeat := lsdb.retained.weigh(arrival, None, [], lsdb.policy.expiry) == "repeat":
        lsdb.record(arrival)
    return is_repeat


def receive(lsdb: LinkStateDatabase, arrival: Arrival, report: inputs.Report) -> None:
    """A report that is not acted on raises a `RefusedError`, unless it is a mere repeat."""
    if isinstance(report, inputs.TrafficReport):
        _traffic(lsdb, arrival, report)
    elif isinstance(report, inputs.LinkReport | inputs.Snapshot | inputs.DemandReport):
        _weigh(lsdb, arrival, report)
    else:
        has_changed = lsdb.agents.hear(report, arrival, lsdb.policy.expiry)
        try:
            if isinstance(report, inputs.NodeReport | inputs.NeighborReport):
                _weigh(lsdb, arrival, report)
        finally:
            if has_changed:
                lsdb.node_changed(report.node, arrival.now)


def _traffic(lsdb: LinkStateDatabase, arrival: Arrival, report: inputs.TrafficReport) -> None:
    """A report replaces the last, and peaks are kept, so a repeat does no harm."""
    nodes = lsdb.topology.nodes
    if report.node not in nodes:
        raise RefusedError("unknown_node", f"there is no node {report.node!r}")
    if arrival.age(report) > lsdb.policy.expiry:
        raise RefusedError("stale", _CAUSES["stale"])
    node, said, now = report.node, report.traffic, arrival.now
    lsdb.traffic.report(node, _by_pair(node, said, nodes), now, lsdb.policy)
    lsdb.elastic.report(node, _by_pair(node, said.elastic or Sent(), nodes), now, lsdb.policy)
    lsdb.loads.report(node, said.links, now + lsdb.policy.expiry)


def _by_pair(node: str, said: Sent | TrafficRates, nodes: Container[str]) -> dict[Pair, float]:
    rates = {Pair(node, k): rate for k, rate in said.rates.items() if k != node}
    rates |= {Pair(INTERNET, k, node): rate for k, rate in said.downloads.items() if k != INTERNET}
    rates |= {Pair(node, INTERNET, k): rate for k, rate in said.uploads.items() if k != INTERNET}
    return {pair: rate for pair, rate in rates.items() if all(end in nodes for end in pair.ends)}


def _weigh(lsdb: LinkStateDatabase, arrival: Arrival, report: inputs.Report) -> None:
    verdict = lsdb.retained.weigh(arrival, report, _replaced(lsdb, report), lsdb.policy.expiry)
    # With nothing to compare it with, a retained message may be of any age.
    is_fresh = not arrival.retained or arrival.topic in lsdb.retained.digests
    lsdb.record(arrival)
    if verdict == "repeat":
        return
    # However old it is, a snapshot is better than none.
    is_first_snapshot = isinstance(report, inputs.Snapshot) and not lsdb.topology.snapshot
    if verdict != "news" and not is_first_snapshot:
        raise RefusedError(verdict, _CAUSES[verdict])
    now, age = arrival.now, arrival.age(report)
    heard = now - age if age > lsdb.policy.expiry else now
    if isinstance(report, inputs.LinkReport):
        word = Word(report.state.up, heard, report.state.time, arrival.retained)
        word.connection, word.digest = lsdb.retained.connection, arrival.digest
        lsdb.apply_link(report, word, now)
    elif isinstance(report, inputs.NodeReport) and not report.cause:
        lsdb.apply_status(report.node, Word(report.online, now, None, arrival.retained))
    elif isinstance(report, inputs.NeighborReport):
        is_up = heard == now and not lsdb.agents.has_left_behind(report.node)
        listing = Listing(is_up, heard, report.neighborhood.time, arrival.retained)
        lsdb.apply_neighbors(report, listing, is_fresh, now)
    elif isinstance(report, inputs.Snapshot):
        lsdb.apply_snapshot(report.network, is_fresh, now)
    elif isinstance(report, inputs.DemandReport):
        lsdb.apply_demands(report.demands)


def _replaced(lsdb: LinkStateDatabase, report: inputs.Report) -> list[Word]:
    words: list[Word | None] = []
    if isinstance(report, inputs.LinkReport):
        names, reporter = lsdb.topology.links_meant(report.link), reporter_of(report)
        words = [lsdb.state.reports.get(name, {}).get(reporter) for name in names]
    elif isinstance(report, inputs.NeighborReport):
        words = [lsdb.state.listings.get(report.node)]
    # A risk's report is a repeat only if every one of its links has had it.
    return [word or Word(True, -inf) for word in words] if any(words) else []
