"""Advice the slow way: every candidate gets an LP in turn. It imports no wr3."""

from tests.support.checker import Checker
from tests.support.hindsight import Hindsight


def with_listed_demand(document):
    demand = Checker(document).demand
    listed = [
        {"source": source, "target": target, "rate": rate}
        for target, rates in demand.items()
        for source, rate in rates.items()
    ]
    return {k: v for k, v in document.items() if k != "demand_model"} | {"demands": listed}


def neighbours(document):
    pairs = {tuple(sorted((link["source"], link["target"]))) for link in document["links"]}
    return sorted(pair for pair in pairs if "internet" not in pair)


def greedy_peaks(document, pairs, steps, capacity):
    """The least peak with nothing down, at the start and after each best link between a pair."""
    document, peaks = with_listed_demand(document), []
    for step in range(steps):
        new = [
            {"id": f"new {step} {i}", "source": a, "target": b, "capacity": capacity}
            for i, (a, b) in enumerate(pairs)
        ]
        unbuilt = {link["id"] for link in new}
        # One model has all the candidates, so each solve goes on from the last one's basis.
        lp = Hindsight(Checker(document | {"links": document["links"] + new}))
        peaks = peaks or [lp.peak(unbuilt)]
        peak, best = min((round(lp.peak(unbuilt - {k["id"]}), 9), i) for i, k in enumerate(new))
        peaks.append(peak)
        document = document | {"links": [*document["links"], new[best]]}
    return peaks
