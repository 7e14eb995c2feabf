"""Whole plans: their time and memory, and how little a re-solve changes."""

import random
import re
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from copy import deepcopy
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from benchmarks.meshes import Document, generated, named, reference_file
from benchmarks.report import check, duration, header, row, timed
from controller import Plan, solve
from controller.formats.native import read_native
from controller.network.graph import Graph
from controller.network.model import Method
from controller.planning.methods import find_solution
from controller.routing.draft import draft
from controller.routing.state import Routing
from tests.support.checker import Checker
from tests.support.hindsight import Hindsight

RADIOS = {"source_radio": "wlan0", "target_radio": "wlan0"}
REPEATS = 5


def peak_megabytes(pid: int | str = "self") -> float:
    found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    assert found
    return int(found[1]) / 1024


def _whole_plan(document: Document, failures: int) -> tuple[object, ...]:
    seconds, plan = timed(partial(solve, read_native(document), failures))
    memory, stored = peak_megabytes(), plan._routing.solution.contingencies
    check(document, plan)
    entries = sum(len(routes) for entry in stored for routes in entry.routes.values())
    figures = (f"{value:.3f}" for value in (plan.peak, plan.bound, plan.node_bound))
    return duration(seconds), f"{memory:.0f} MB", *figures, f"{len(stored)} / {entries:,}"


def _lp_for_each_failure(document: Document) -> tuple[float, float]:
    """Its time, and W. Each LP starts from the basis of the calm network."""
    checker = Checker(document)
    lp, sets = Hindsight(checker), [{name} for name in checker.links if not checker.splits([name])]
    worst, calm = lp.peak(), lp.lp.getBasis()
    before = lp.lp.getRunTime()
    for down in sets:
        lp.lp.setBasis(calm)
        worst = max(worst, lp.peak(down))
    return lp.lp.getRunTime() - before, worst


def whole_plans() -> None:
    header("Network", "F", "Whole plan", "Memory", "Peak", "Bound", "Node bound", "Sets / entries")
    cases = [(*named(name), 1) for name in ("mesh-100", "berlin")]
    cases += [("1,000 nodes, gateways", generated(1000, gateways=12), 1)]
    cases += [(*named(name), 2) for name in ("mesh-20", "deltacom")]
    for name, document, failures in cases:
        # In a process of its own, so that the memory is this plan's alone.
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            row(name, failures, *pool.submit(_whole_plan, document, failures).result())
    name, document = named("mesh-100")
    seconds, worst = _lp_for_each_failure(document)
    row(f"{name}, a warm LP for each link", 1, duration(seconds), "", "", f"{worst:.3f}", "", "")
    if export := reference_file("exports/bremen.meshviewer.json"):
        command = [sys.executable, "-m", "controller", "verify", "--compare", export]
        with tempfile.TemporaryFile() as output:
            seconds, _ = timed(partial(subprocess.run, command, stdout=output, check=True))
        row("`wr3 verify --compare` on Bremen's map", 1, duration(seconds), *[""] * 5)


def _scaled(document: Document, factor: float) -> Document:
    scaled = deepcopy(document)
    scaled["demand_model"]["scale"] *= factor
    return scaled


def _time(document: Document, method: Method, repeats: int) -> tuple[float, Plan]:
    runs = [timed(partial(solve, read_native(document), 1, method)) for _ in range(repeats)]
    check(document, runs[0][1], samples=2)
    return median(seconds for seconds, _ in runs), runs[0][1]


def sharing() -> None:
    """Every link is put on the air. Overload is extra work, so both get a bound of 0.8."""
    header("Network", "Method", "half-duplex", "channel", "Ratio")
    for name, document in map(named, ("mesh-100", "leipzig", "berlin")):
        document["links"] = [RADIOS | link for link in document["links"]]
        kinds = [document | {"sharing": kind} for kind in ("half-duplex", "channel")]
        kinds = [_scaled(d, 0.8 / solve(read_native(d), 1, "reserved").bound) for d in kinds]
        for method in ("reserved", "contingency"):
            repeats = REPEATS if method == "reserved" else 1
            radios, channel = (_time(each, method, repeats)[0] for each in kinds)
            row(name, method, duration(radios), duration(channel), f"{channel / radios:.1f} ×")


def overload() -> None:
    name, document = named("mesh-100")
    header(f"`reserved` on {name}, demand ×", "Bound", "Solve", "Ratio")
    usual = None
    for factor in (1, 1.3, 1.5, 2, 4):
        seconds, plan = _time(_scaled(document, factor), "reserved", REPEATS)
        usual = usual or seconds
        row(factor, f"{plan.bound:.2f}", duration(seconds), f"{seconds / usual:.1f} ×")


def _changed_share(document: Document, before: Routing, seed: int) -> float:
    """A tenth of the demands move by 20%. As in the daemon, a draft and a solve follow."""
    rng, moved = random.Random(seed), deepcopy(document)
    for demand in rng.sample(moved["demands"], len(moved["demands"]) // 10):
        demand["rate"] *= rng.choice((0.8, 1.2))
    graph = Graph(read_native(moved))
    prior = Routing(draft(graph, frozenset(), 1, before))
    after = Routing(find_solution(graph, 1, "contingency", prior=prior))
    check(moved, Plan(after), samples=1)
    pairs = [
        pair
        for rows in zip(before.rows, after.rows, strict=True)
        for pair in zip(*rows, strict=True)
    ]
    return sum(old != new for old, new in pairs) / sum(bool(old) for old, _ in pairs)


def churn() -> None:
    header("Network", "Entries changed by a re-solve: median", "Most")
    for name, document in map(named, ("mesh-20", "mesh-30", "leipzig", "deltacom", "mesh-100")):
        demand = Checker(document).demand
        del document["demand_model"]
        document["demands"] = [
            {"source": source, "target": target, "rate": rate}
            for target, rates in demand.items()
            for source, rate in rates.items()
        ]
        before = Routing(find_solution(Graph(read_native(document)), 1, "contingency"))
        shares = [_changed_share(document, before, seed) for seed in range(7)]
        row(name, f"{median(shares):.1%}", f"{max(shares):.1%}")
