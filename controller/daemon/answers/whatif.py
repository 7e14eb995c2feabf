"""What the loss of a link or a node would do, before any re-solve. A child process runs this."""

import os
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from controller.daemon.answers.scene import Scene
from controller.daemon.answers.traffic import place, rounded, traffic_of
from controller.errors import InputError
from controller.network.graph import Graph, LinkSet
from controller.protocol.payloads import compact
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
    (unserved, lost), (unserved_after, lost_after) = before.lost_service, after.lost_service
    stranded = {graph.node_index[node] for node in {*unserved_after} - {*unserved}} - gone
    apart = {*after.unreachable} - {*before.unreachable, *stranded, *gone}
    return {
        "failed": graph.names(after.down - before.down),
        "peak": after.peak,
        "peak_before": before.peak,
        "peak_at": place(graph, graph.resources[int(new.utilisation.argmax())]),
        "no_gateway": [graph.node_ids[node] for node in sorted(stranded)],
        "apart": [graph.node_ids[node] for node in sorted(apart)],
        "undelivered": rounded(lost_after - lost),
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


def preview(routing: Routing, _: Scene, link: str | None, node: str | None) -> bytes:
    return compact(effect(routing, *loss_of(routing.graph, link, node))).encode()


def loss_of(graph: Graph, link: str | None, node: str | None) -> tuple[LinkSet, int | None]:
    if link in graph.link_index:
        return frozenset({graph.link_index[link]}), None
    if node in graph.node_index:
        dead = graph.node_index[node]
        arcs = graph.leaving[dead] + graph.entering[dead]
        return frozenset(graph.links[arc] for arc in arcs), dead
    raise InputError("there is no such link or node")


class _Copy:
    """The daemon's plan, kept between questions because it is slow to send."""

    def __init__(self) -> None:
        self.received = bytearray()
        self.planned: Routing | None = None


_COPY = _Copy()


def receive(piece: bytes) -> None:
    """The next part of a pickled solution, or of a refinement of the last one."""
    _COPY.received += piece


def stand_back(niceness: int = 19) -> None:
    """The daemon and the solver both come first, for the processor and for memory."""
    os.nice(niceness)
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def adopt() -> None:
    stand_back()
    sent, _COPY.received = pickle.loads(_COPY.received), bytearray()
    if isinstance(sent, Refinement):
        assert _COPY.planned is not None, "the process was restarted, and has no plan"
        sent = _COPY.planned.solution.refined(sent)
    # The old tables go first, so that there are never two sets in memory.
    _COPY.planned = None
    _COPY.planned = Routing(sent)


def answer(question: Callable[..., object], failed: LinkSet, *arguments: object) -> object:
    """The question is put to a mesh in which `failed` have failed since the plan was made."""
    assert _COPY.planned is not None, "the process was restarted, and has no plan"
    return question(_COPY.planned.fail(failed), *arguments)
