"""Is wr3 doing any good here? Today's traffic is put through its tables, and a daemon's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.daemon.answers.scene import Scene
from controller.errors import InputError
from controller.history.queries import reading
from controller.network.graph import Graph, LinkSet, Matrix
from controller.network.model import Demand, DemandModel
from controller.protocol.questions import Benefit, Outlook
from controller.routing.daemons import shortest_path_shares, transmissions
from controller.routing.loads import loads_of
from controller.routing.state import Routing

DAYS = 30
WORTH_A_WORD = 0.95
"""A figure is a gain only below this share of the other's."""
LEAST_LOSS, LIGHT = 0.001, 0.1
"""Nobody notices a smaller difference in loss, or a peak below the second."""


def benefit(routing: Routing, scene: Scene, state_dir: Path | None) -> Benefit:
    own = _outlook("wr3", _today(routing.graph, pinned=True), routing.shares(), routing.down)
    # A daemon pins no host, and sends each node's traffic by its nearest gateway.
    free, down = _today(routing.graph, pinned=False), routing.down
    shortest = [
        _outlook(title, free, shortest_path_shares(free, down, cost=cost), down)
        for title, cost in (
            ("shortest paths by loss (Babel, OLSR)", transmissions(free)),
            ("shortest paths by rate (OSPF)", 1 / free.capacity),
        )
    ]
    beaten = [other for other in shortest if _beats(own, other)]
    source = routing.graph.network.demand_source
    text = [_conclusion(own, shortest, beaten) if free.demand.any() else "There is no traffic."]
    if source == "modelled":
        text.append("That is a guess: no traffic has been measured, so the demand is a model.")
    if any(link.qualities is not None for link in free.network.links):
        text.append("The rates of some links are assumed, not measured.")
    if scene.status.paused:
        text.append("wr3 is paused, so the mesh does not have its routes now.")
    answered, record = _failures_answered(state_dir)
    return Benefit(
        own=own,
        shortest=shortest,
        gains=beaten == shortest,
        demand=source,
        failures_answered=answered,
        text=[*text, record],
    )


def _failures_answered(state_dir: Path | None) -> tuple[int | None, str]:
    if state_dir is None:
        return None, "Failures are not counted, because the controller has no `state_dir`."
    try:
        with reading(state_dir) as history:
            links = history.failures(history.now - DAYS * 86400)
    except InputError as error:
        return None, f"Failures are not counted: {error}."
    failures, answered = (sum(link[key] for link in links) for key in ("flaps", "answered"))
    if not failures:
        return 0, f"No link is known to have failed in the last {DAYS} days."
    return answered, (
        f"Of {failures:,} link failure{'s' * (failures > 1)} in the last {DAYS} days, "
        f"wr3 answered {answered:,} with nobody cut off."
    )


def _today(graph: Graph, pinned: bool) -> Graph:
    """Elastic traffic counts in no bound, but it is often most of what a mesh carries."""
    demand = graph.network.demand
    if not isinstance(demand, DemandModel) or demand.measured is None:
        return graph
    flowing = (*demand.measured, *demand.hopeless, *demand.greedy, *demand.sated)
    if not pinned:
        flowing = tuple(Demand(each.source, each.target, each.rate) for each in flowing)
    return Graph(replace(graph.network, demand=flowing))


def _outlook(title: str, graph: Graph, shares: Matrix, down: LinkSet) -> Outlook:
    load = loads_of(graph, shares) + graph.pinned * graph.live(down)
    lost = min(1.0, float(load @ graph.loss / max(graph.demand.sum(), 1e-12)))
    peak = float(np.max(graph.utilisation(load), initial=0))
    return Outlook(routing=title, peak=round(peak, 6), loss=round(lost, 6))


def _lowers_peak(one: Outlook, other: Outlook) -> bool:
    return other.peak >= LIGHT and one.peak < WORTH_A_WORD * other.peak


def _lowers_loss(one: Outlook, other: Outlook) -> bool:
    return one.loss < min(WORTH_A_WORD * other.loss, other.loss - LEAST_LOSS)


def _beats(one: Outlook, other: Outlook) -> bool:
    """Less loss is worth a higher peak, as long as everything still fits."""
    if _lowers_loss(one, other):
        return one.peak <= max(1, other.peak)
    return _lowers_peak(one, other) and (other.peak > 1 or not _lowers_loss(other, one))


def _conclusion(own: Outlook, shortest: list[Outlook], beaten: list[Outlook]) -> str:
    rivals = [other for other in shortest if other not in beaten] or shortest
    rival = min(rivals, key=lambda other: other.peak)
    figures = f"the peak is {own.peak:.2f} against {rival.peak:.2f}"
    if max(own.loss, rival.loss) >= LEAST_LOSS:
        figures += f", and the loss {own.loss:.1%} against {rival.loss:.1%}"
    if beaten == shortest:
        return f"wr3 does better than shortest paths under today's demand: {figures}."
    if beaten:
        return f"wr3 beats {beaten[0].routing}, but gains nothing over {rival.routing}: {figures}."
    return f"wr3 gains nothing over shortest paths under today's demand: {figures}."
