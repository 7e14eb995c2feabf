"""What the loss of a link or a node would do, before any re-solve. A child process runs this."""

import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from controller.daemon.answers.traffic import place, rounded, traffic_of
from controller.network.graph import LinkSet
from controller.network.terms import INTERNET
from controller.protocol.payloads import compact
from controller.routing.rescue import Remains
from controller.routing.solution import Refinement
from controller.routing.state import Routing

NEGLIGIBLE = 1e-3
"""As a share of the largest change in any link's load."""


def effect(before: Routing, links: LinkSet, dead: int | None) -> dict[str, Any]:
    """`dead` is the node whose links these are, if it is a node that is lost."""
    graph, after = before.graph, before.fail(links)
    old, new = traffic_of(before), traffic_of(after)
    moved = np.bincount(graph.links, new.load - old.load)
    moved[abs(moved) <= NEGLIGIBLE * abs(moved).max()] = 0
    utilisation = new.utilisation[new.fullest]
    differs = (moved != 0) | ~np.isclose(utilisation, old.utilisation[old.fullest])
    gone = set() if dead is None else {dead}
    stranded = _served(before) - _served(after) - gone
    apart = {*after.unreachable} - {*before.unreachable, *stranded, *gone}
    return {
        "failed": graph.names(after.down - before.down),
        "peak": after.peak,
        "peak_before": before.peak,
        "peak_at": place(graph, graph.resources[int(new.utilisation.argmax())]),
        "no_gateway": [graph.node_ids[node] for node in sorted(stranded)],
        "apart": [graph.node_ids[node] for node in sorted(apart)],
        "undelivered": rounded(_undeliverable(after) - _undeliverable(before)),
        "links": [
            {
                "id": graph.link_ids[i],
                "moved": rounded(moved[i]),
                "utilisation": rounded(utilisation[i]),
                "airtime": rounded(new.airtime[i]),
            }
            for i in np.flatnonzero(differs).tolist()
            if i not in after.down
        ],
    }


def _served(routing: Routing) -> set[int]:
    """The nodes that reach the internet, or any gateway in a network without that node."""
    graph = routing.graph
    exits = [i for i, node in enumerate(graph.network.nodes) if node.gateway]
    if INTERNET in graph.node_index:
        exits = [graph.node_index[INTERNET]]
    return {i for i, row in enumerate(routing.rows) if i in exits or any(row[e] for e in exits)}


def _undeliverable(routing: Routing) -> float:
    """The Mbit/s of demand that has no path."""
    demand, cuts = routing.graph.demand, Remains(routing.graph, routing.down).cuts
    return float(sum(demand[group][:, list(cut_off)].sum() for cut_off, group in cuts))


class _Copy:
    """The daemon's plan, kept between questions because it is slow to send."""

    def __init__(self) -> None:
        self.received = bytearray()
        self.planned: Routing | None = None


_COPY = _Copy()


def receive(piece: bytes) -> None:
    """The next part of a pickled solution, or of a refinement of the last one."""
    _COPY.received += piece


def adopt() -> None:
    # The daemon and the solver both come first, for the processor and for memory.
    os.nice(19)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    sent, _COPY.received = pickle.loads(_COPY.received), bytearray()
    if isinstance(sent, Refinement):
        assert _COPY.planned is not None, "the process was restarted, and has no plan"
        sent = _COPY.planned.solution.refined(sent)
    # The old tables go first, so that there are never two sets in memory.
    _COPY.planned = None
    _COPY.planned = Routing(sent)


def answer(failed: LinkSet, links: LinkSet, dead: int | None) -> bytes:
    """The `effect` as JSON, for a mesh in which `failed` have failed since the plan was made."""
    assert _COPY.planned is not None, "the process was restarted, and has no plan"
    return compact(effect(_COPY.planned.fail(failed), links, dead)).encode()
