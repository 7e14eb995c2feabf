"""Whole plans for rooftop meshes on three channels, with lossy links and without."""

import random
import time
from statistics import mean

from benchmarks.meshes import Document, rooftops
from benchmarks.report import check, duration, header, row
from controller import Plan, solve
from controller.formats.native import read_native
from tests.support.checker import Checker
from tests.support.hindsight import Hindsight

SAMPLE = 10


def _planned(document: Document, samples: int) -> tuple[float, Plan]:
    network, start = read_native(document), time.process_time()
    plan = solve(network, 1)
    seconds = time.process_time() - start
    check(document, plan, samples)
    return seconds, plan


def _span(values: list[float], form: str) -> str:
    return f"{min(values):{form}} to {max(values):{form}}"


def small() -> None:
    """The baseline is the same mesh without loss."""
    header("50 nodes, Mbit/s each", "Without loss, s", "With loss, s", "Ratio", "Peak", "Gap")
    for scale in (0.03, 0.06, 0.1):
        clean, lossy = (
            [_planned(rooftops(50, seed, is_lossy, scale), 2) for seed in range(8)]
            for is_lossy in (False, True)
        )
        ratios = [mine / theirs for (mine, _), (theirs, _) in zip(lossy, clean, strict=True)]
        row(
            scale,
            *(_span([seconds for seconds, _ in runs], ".2f") for runs in (clean, lossy)),
            f"{_span(ratios, '.1f')} (mean {mean(ratios):.1f})",
            _span([plan.peak for _, plan in lossy], ".2f"),
            _span([plan.gap or 0 for _, plan in lossy], ".1%"),
        )


def _an_lp_for_each_failure(document: Document) -> float:
    """Seconds for every link and every node, from a sample, each from the calm network's basis.

    A channel counts both directions alike, so the downloads are turned round and added to the
    uploads. That leaves one commodity, and the smallest LP that there is for this job.
    """
    checker = Checker(document)
    rate = 1.25 * document["demand_model"]["scale"]
    checker.demand = {"internet": {node: rate for node in checker.nodes if node != "internet"}}
    sets = [{name} for name in checker.links] + [checker.links_of(n) for n in checker.nodes]
    lp = Hindsight(checker)
    lp.peak()
    calm, before = lp.lp.getBasis(), lp.lp.getRunTime()
    for down in random.Random(0).sample(sets, SAMPLE):
        lp.lp.setBasis(calm)
        lp.peak(down)
    return float(before + (lp.lp.getRunTime() - before) / SAMPLE * len(sets))


def large() -> None:
    header("500 nodes, seed", "Without loss", "With loss", "Gap", "An LP for each failure, no loss")
    for seed in (1, 2, 3):
        documents = [rooftops(500, seed, is_lossy, 0.03) for is_lossy in (False, True)]
        (clean, _), (lossy, plan) = (_planned(document, 0) for document in documents)
        baseline = _an_lp_for_each_failure(documents[0])
        row(seed, duration(clean), duration(lossy), f"{plan.gap:.1%}", duration(baseline))
