"""Choose a method, check its arguments, and run it."""

import time
from math import inf
from typing import get_args

from controller.errors import InputError
from controller.network.graph import Graph, LinkSet
from controller.network.model import Method, Network
from controller.planning.reserved.planner import plan_reserved
from controller.planning.reserved.search import Progress
from controller.routing.plan import Plan
from controller.routing.solution import Solution
from controller.routing.state import Routing


def solve(
    network: Network,
    failures: int = 1,
    method: Method = "reserved",
    time_limit: float | None = None,
) -> Plan:
    """Plan for up to `failures` failures at once.

    After `time_limit` seconds the best plan so far is returned, with its own true bound.
    """
    return Plan(Routing(find_solution(Graph(network), failures, method, time_limit)))


def find_solution(
    graph: Graph,
    failures: int,
    method: Method = "reserved",
    time_limit: float | None = None,
    *,
    down: LinkSet = frozenset(),
    prior: Routing | None = None,
    progress: Progress | None = None,
) -> Solution:
    if isinstance(failures, bool) or not isinstance(failures, int) or failures < 0:
        raise InputError(f"failures must be a whole number, 0 or more, not {failures!r}")
    if method not in get_args(Method):
        raise InputError(f"method must be one of {', '.join(get_args(Method))}, not {method!r}")
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit must be 0 seconds or more, not {time_limit!r}")
    deadline = time.monotonic() + (inf if time_limit is None else time_limit)
    return plan_reserved(graph, down, failures, deadline, prior, progress)
