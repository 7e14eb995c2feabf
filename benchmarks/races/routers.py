"""The outage on routers that have rules and tables of their own, beside that on empty hosts."""

import shutil
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from itertools import permutations, product

from benchmarks.namespaces import PATH, wait_for
from benchmarks.races.common import LEAD, Say, outage, side_by_side, until_quiet
from benchmarks.scenes.aredn import Aredn
from benchmarks.scenes.berlin import Berlin
from benchmarks.scenes.empty import Babeld, Bird
from benchmarks.scenes.scene import RING, Flow, Scene, streams
from benchmarks.traffic import Traffic

SCENES: dict[str, Callable[[], Scene]] = {
    "empty host, babeld": Babeld,
    "empty host, BIRD": Bird,
    "AREDN, babeld": Aredn,
    "Berlin, BIRD": Berlin,
}
Failure = Callable[[Scene, str], AbstractContextManager[None]]
FAILURES: dict[str, Failure] = {
    "silent drop": Scene.silently_dropping,
    "loss of carrier": Scene.without_carrier,
}
LINKS = RING[:3]
"""The fourth link has the broker's address in Berlin's layout, so it stays."""


def _outage(scene: Scene, failure: str, link: str, packets: float, quiet: float) -> float:
    """`packets` is the number that all the flows together send in a second."""
    with Traffic(scene, streams(scene.steered, packets / len(scene.steered)), ports=3) as traffic:
        until_quiet(traffic, LEAD)
        began = time.monotonic()
        with FAILURES[failure](scene, link):
            return outage(traffic, began, quiet)


def _with_wr3(name: str) -> tuple[dict[str, list[float]], list[str]]:
    outages: dict[str, list[float]] = {failure: [] for failure in FAILURES}
    with SCENES[name]() as scene:
        scene.start_all()
        faults = scene.faults() + scene.problems()
        for failure, link in product(FAILURES, LINKS):
            outages[failure].append(_outage(scene, failure, link, packets=1000, quiet=1.5))
            scene.wait_until_armed()
        return outages, list(dict.fromkeys(faults + scene.faults() + scene.problems()))


def _is_in_use(scene: Scene, link: str) -> bool:
    ways = product(permutations(scene.links[link]), scene.versions)
    return all(
        scene.route_of(Flow(f"lan-{a}", f"lan-{b}", version))["dev"] == f"to-{b}"
        for (a, b), version in ways
    )


def _alone(case: tuple[str, str, str]) -> float:
    """Each failure has a fresh mesh, since a daemon is slow to trust a radio link again."""
    name, failure, link = case
    with SCENES[name]() as scene:
        scene.start_babel()
        # A link's cost settles only after several hellos, and until then it may lie unused.
        time.sleep(20)
        wait_for(f"the daemon to use {link}", lambda: _is_in_use(scene, link))
        return _outage(scene, failure, link, packets=100, quiet=6)


def _range(seconds: list[float], digits: int) -> str:
    return f"{min(seconds):.{digits}f} to {max(seconds):.{digits}f} s"


def main(say: Say) -> None:
    if not shutil.which("bird", path=PATH):
        say("routers", "skipped, since it needs bird")
        return
    for name, (outages, faults) in zip(SCENES, side_by_side(_with_wr3, SCENES, 2), strict=True):
        for failure, seconds in outages.items():
            say(f"{name}, with wr3: {failure}", _range(seconds, 3))
        say(f"{name}, with wr3: faults", "; ".join(faults) or "none")
    cases = list(product(SCENES, FAILURES, LINKS))
    alone = dict(zip(cases, side_by_side(_alone, cases, len(cases)), strict=True))
    for name, failure in product(SCENES, FAILURES):
        say(f"{name} alone: {failure}", _range([alone[name, failure, k] for k in LINKS], 1))
