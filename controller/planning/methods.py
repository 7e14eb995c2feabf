"""Choose a method, check its arguments, and run it."""

import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import get_args

from controller.errors import InputError, OutOfMemoryError
from controller.network.graph import Graph, LinkSet
from controller.network.model import Method, Network, Variant
from controller.planning.contingency.planner import first_plan
from controller.planning.followup import FollowUp
from controller.planning.measured import plan_base
from controller.planning.r3.planner import plan_r3
from controller.planning.reserved.search import Progress
from controller.routing.plan import Plan
from controller.routing.solution import Refinement, Solution
from controller.routing.state import Routing


def solve(
    network: Network,
    failures: int = 1,
    method: Method = "contingency",
    time_limit: float | None = None,
    *,
    variant: Variant = "restricted",
) -> Plan:
    """Plan for up to `failures` failures at once.

    After `time_limit` seconds the best plan so far is returned, with its own true bound.
    `variant` is the kind of routing that the method "r3" asks for.
    """
    if not isinstance(network, Network):
        raise TypeError(f"solve() takes what load_network() returns, not {type(network).__name__}")
    with suppress(MemoryError):
        graph = Graph(network)
        return Plan(Routing(find_solution(graph, failures, method, time_limit, variant=variant)))
    # Out here, the error holds on to none of the memory that the solve had taken.
    raise OutOfMemoryError(f"a plan of {len(network.nodes):,} nodes")


def find_solution(
    graph: Graph,
    failures: int,
    method: Method,
    time_limit: float | None = None,
    *,
    variant: Variant = "restricted",
    down: LinkSet = frozenset(),
    prior: Routing | None = None,
    progress: Callable[[str], None] | None = None,
    report: bool = False,
) -> Solution:
    """The whole solve. With `report`, it also works out the figures that no table depends on."""
    say = progress or (lambda _: None)
    say("the routing for the calm network" if method == "contingency" else "the linear program")
    solution, rest = begin_solution(
        *(graph, failures, method, time_limit),
        variant=variant,
        down=down,
        prior=prior,
        progress=lambda bound, floor: say(_standing(bound, floor)),
        report=report,
    )

    def show(refinement: Refinement) -> None:
        say(f"{rest.activity}; {_standing(refinement.mu, refinement.lower_bound)}")

    return solution.refined(rest.advance(show=show if progress else None))


def _standing(bound: float, floor: float | None) -> str:
    if not bound < inf:
        return "no bound yet"
    return f"bound {bound:.3g}" + (f", and the optimum is at least {floor:.3g}" if floor else "")


def begin_solution(
    graph: Graph,
    failures: int,
    method: Method,
    time_limit: float | None = None,
    *,
    variant: Variant = "restricted",
    down: LinkSet = frozenset(),
    prior: Routing | None = None,
    progress: Progress | None = None,
    report: bool = True,
) -> tuple[Solution, FollowUp]:
    """A solution that can be used at once, and the rest of the work."""
    if isinstance(failures, bool) or not isinstance(failures, int) or failures < 0:
        raise InputError(f"failures must be a whole number, 0 or more, not {failures!r}")
    for name, value, choices in (("method", method, Method), ("variant", variant, Variant)):
        if value not in get_args(choices):
            raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit must be 0 seconds or more, not {time_limit!r}")
    deadline = time.monotonic() + (inf if time_limit is None else time_limit)
    refinery = None
    if method == "contingency":
        solution, refinery = first_plan(graph, down, failures, deadline, prior)
    elif method == "reserved":
        solution = plan_base(graph, down, failures, deadline, prior, progress)
    else:
        solution = plan_r3(graph, down, failures, deadline, prior, variant)
    return solution, FollowUp(solution, deadline - time.monotonic(), report, refinery)
