"""What the solver process runs. HiGHS is loaded there, and never in the daemon."""

from dataclasses import replace
from typing import TYPE_CHECKING

from controller.control.jobs import Job
from controller.routing.solution import Refinement, Solution

if TYPE_CHECKING:
    from controller.planning.followup import FollowUp

PLANNER = "controller.planning.methods"
SLICE = 0.5
"""Seconds of refining per job. A re-solve may have to wait for one slice."""
FEW_LINKS = 100
"""So small a network is refined in about one slice, which is better done before it is published."""


class Solver:
    """Keeps the unfinished work on its last solution, so that each slice need not begin again."""

    def __init__(self) -> None:
        self._rest: FollowUp | None = None

    def solve(self, job: Job) -> Solution:
        from controller.planning.gateways import gateway_shares
        from controller.planning.methods import begin_solution

        graph, policy, self._rest = job.graph(), job.policy, None
        how = job.failures, policy.method, policy.time_limit
        solution, self._rest = begin_solution(
            graph, *how, variant=policy.variant, down=graph.named(job.down), prior=job.prior
        )
        solution = replace(solution, gateways=gateway_shares(solution))
        if len(graph.link_ids) > FEW_LINKS:
            return replace(solution, refining=True)
        return solution.refined(self._rest.advance(SLICE))

    def go_on(self) -> Refinement | None:
        """None if there is nothing to go on with, as in a process that is new."""
        return self._rest.advance(SLICE) if self._rest else None

    def take_up(self, job: Job) -> Refinement:
        from controller.planning.followup import FollowUp

        assert job.prior is not None
        self._rest = FollowUp(job.prior.solution, job.policy.time_limit, report=True)
        return self._rest.advance(SLICE)


_SOLVER = Solver()


def solve_job(job: Job) -> Solution:
    return _SOLVER.solve(job)


def refine_job(job: Job | None) -> Refinement | None:
    """With no job, it goes on with the last one."""
    return _SOLVER.take_up(job) if job else _SOLVER.go_on()
