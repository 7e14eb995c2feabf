"""What the solver process runs. HiGHS is loaded there, and never in the daemon."""

from controller.control.jobs import Job
from controller.routing.solution import Solution

PLANNER = "controller.planning.methods"


def solve_job(job: Job) -> Solution:
    from controller.planning.methods import find_solution

    graph, policy = job.graph(), job.policy
    down = graph.named(job.down)
    how = job.failures, policy.method, policy.time_limit
    return find_solution(graph, *how, variant=policy.variant, down=down, prior=job.prior)
