"""Figures, as the rows of a Markdown table."""

import random
import time
from collections.abc import Callable
from typing import TypeVar

from benchmarks.meshes import Document
from controller import Plan
from tests.support.checker import Checker

Result = TypeVar("Result")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|" + "---|" * len(cells))


def timed(function: Callable[[], Result]) -> tuple[float, Result]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def check(document: Document, plan: Plan, samples: int = 5) -> None:
    """Raises unless the tests' checker passes the plan, as it is and under a sample of failures."""
    checker, rng = Checker(document), random.Random(0)
    checker.check(plan.tables(), plan.down, plan.bound)
    live = sorted(checker.links.keys() - plan.down)
    for _ in range(samples):
        after = plan.fail(*rng.sample(live, plan.failures))
        checker.check(after.tables(), after.down, after.bound)
