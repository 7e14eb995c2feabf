"""What should be built first in the running mesh? A child process works this out."""

from dataclasses import replace
from typing import Any

from controller.daemon.answers.export import live_network
from controller.daemon.answers.scene import Scene
from controller.daemon.answers.whatif import stand_back
from controller.network.graph import LinkSet
from controller.network.interference import uncounted_interference
from controller.network.model import DemandModel, Network

SECONDS_PER_SOLVE = 30.0
NICENESS = 4
"""It is added to the solver's. At the lowest priority, a busy machine would never give advice."""


def first_advice(whole: Network, down: LinkSet, scene: Scene) -> dict[str, Any]:
    stand_back(NICENESS)
    # HiGHS is loaded in the advice process, and never in the daemon.
    from controller.advice.adviser import Adviser
    from controller.advice.candidates import Offer
    from controller.advice.words import Words

    policy, notes = scene.policy, []
    if isinstance(demand := whole.demand, DemandModel) and demand.measured is not None:
        # Elastic traffic counts in no bound, but it is often most of what a new link would carry.
        flowing = (*demand.measured, *demand.greedy, *demand.sated)
        whole = replace(whole, demand=replace(demand, measured=flowing))
        notes.append(
            "The demand is the measured peaks, with downloads at their present rates and by any "
            "gateway, so the figures can differ from those above."
        )
    network, offer = live_network(whole, down, scene), Offer("link", policy.rates.wired, None)
    method = "contingency" if policy.method == "r3" else policy.method
    advice = Adviser(offer, policy.failures, SECONDS_PER_SOLVE, method).advise(network, 1)
    words = Words(advice, offer)
    if down:
        notes.append(f"Links that are down, and so left out: {len(down)}.")
    if assumed := sum(link.qualities is not None for link in network.links):
        notes.append(f"Links whose rates are assumed, not measured: {assumed}.")
    notes += filter(None, [uncounted_interference(whole)])
    first = [words.title(advice.steps[0]), *words.effect(0)] if advice.steps else []
    return {
        "nodes": [end for step in advice.steps for end in (step.link.source, step.link.target)],
        "text": [*first, *words.outcome(1), *words.robustness()],
        "notes": [*notes, *words.assumptions(), *advice.notes, words.ranking()],
    }
