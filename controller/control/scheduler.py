"""The scheduler keeps the routing in force, and decides when to work on it.

There are five kinds of job. A *draft* is quick: it carries the tables in force over to a network
that has gained or changed something. A *solve* runs the LP once things have settled. Then each
*refine* does a slice of the work that is left on that solution. *Documents* writes a routing for
agents, and *entries* does so with each agent's share of every single failure, which takes longer.
Any may return to find the mesh changed, and is then brought up to date before it is published.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import get_args

from controller.control.documents import MAX_WORK, QUICK_WORK, Documents, WrittenPlan, work_of
from controller.control.jobs import Job, JobKind, Result
from controller.control.lsdb.database import LinkStateDatabase
from controller.control.policy import Policy
from controller.network.model import Network
from controller.protocol.status import Cause, ProblemKind, Status
from controller.routing.cuts import count_failures
from controller.routing.solution import Refinement
from controller.routing.state import Routing

CACHED = 3
"""This many earlier solutions are kept for the day that their links return."""
FIRST_RETRY, LAST_RETRY = 1.0, 60.0
_URGENCY: list[Cause] = ["start", "failure", "solve", "recovery"]


@dataclass(frozen=True, eq=False)
class Computed:
    """This is a routing as a draft or a solve computed it, before any further failure."""

    routing: Routing
    network: Network
    absent: frozenset[str]
    solved_for: tuple[int, str] | None
    """A solve sets this to its budget and its method, and a draft leaves it None."""


class Scheduler:
    def __init__(self, lsdb: LinkStateDatabase) -> None:
        self.lsdb = lsdb
        self.routing: Routing | None = None
        self.computed: Computed | None = None
        self.problems: dict[JobKind, str] = {}
        self.running: dict[JobKind, Job] = {}
        self.written: WrittenPlan | None = None
        self._cache: list[Computed] = []
        self._outgrown: Computed | None = None
        """This solve is of a network that has grown since. The next draft starts from it."""
        self._superseded: Job | None = None
        """This draft began before the last solve ended, and so lacks its tables."""
        self._down: frozenset[str] = frozenset()
        """These links are down in `routing`, which may lag behind the database."""
        self._forgotten: set[str] = set()
        self._cause: Cause = "start"
        self._new_epoch = False
        self._wanted: tuple[Network | None, frozenset[str]] = None, frozenset()
        self._unsettled: tuple[float, float] | None = None
        """These are the times of the first and the last change that no solve has seen."""
        self._retry_at: dict[JobKind, float] = dict.fromkeys(get_args(JobKind), 0.0)
        self._retry_delay = FIRST_RETRY

    def jobs(self, now: float) -> list[Job]:
        """The caller starts these jobs now, and must end each with `finished` or `failed`."""
        if self.lsdb.elastic.review(self.routing, bool(self.running), now):
            self.lsdb.planned.outdated = True
        self._update(now)
        network, down = self._wanted
        if network is None:
            return []
        jobs = []
        for kind, due in self._due().items():
            if now >= due:
                starts = {"draft": self._outgrown, "solve": None, "documents": None}
                start = starts.get(kind, self.computed)
                prior = start.routing if start else self.routing
                job = Job(kind, network, down, self._budget(), self.lsdb.policy, prior)
                self.running[kind] = job
                jobs.append(job)
                if kind == "solve":
                    self._unsettled = None
        return jobs

    def _due(self) -> dict[JobKind, float]:
        due: dict[JobKind, float] = {}
        if self._wanted[0] is None:
            return due
        if self._outgrown or not self._covers(self.computed):
            due["draft"] = 0.0
        # A solve waits for the draft, whose tables it should favour, unless drafts never cease.
        if self.routing and not self._is_solved():
            first, last = self._unsettled or (-inf, -inf)
            policy = self.lsdb.policy
            quiet = inf if due else last + policy.settle
            due["solve"] = min(quiet, first + policy.longest_wait)
        elif (
            self.computed
            and self.computed.routing.solution.refining
            and "solve" not in self.running
        ):
            due["refine"] = 0.0
        due |= dict.fromkeys(self._writing(), 0.0)
        return {k: max(at, self._retry_at[k]) for k, at in due.items() if k not in self.running}

    def _writing(self) -> list[JobKind]:
        """Only a solve is worth sending. While the mesh moves, the nodes do better alone."""
        computed, routing, followers = self.computed, self.routing, self.lsdb.agents.followers
        if not (computed and computed.solved_for and routing and followers.take_plans):
            return []
        kinds: list[JobKind] = []
        base, work, written = computed.routing, work_of(routing), self.written
        is_stored = written and written.has_entries and written.routing is base
        if not (is_stored or routing.failed or base.solution.refining) and work <= MAX_WORK:
            kinds.append("entries")
        is_within_budget = not routing.failed or routing.bound is not None
        if is_within_budget and not (kinds and work <= QUICK_WORK) and not self._is_written():
            kinds.append("documents")
        return [] if kinds and followers.need_tables(routing) else kinds

    def _is_written(self) -> bool:
        written, routing = self.written, self.routing
        return bool(written and routing and written.failure_in(routing) is not None)

    @property
    def deadline(self) -> float:
        return min([self.lsdb.elastic.deadline(bool(self.running)), *self._due().values()])

    def finished(self, kind: JobKind, result: Result, now: float) -> None:
        job = self.running.pop(kind)
        self.problems.pop(kind, None)
        self._update(now)
        if isinstance(result, Refinement):
            self._refined(job, result)
        elif isinstance(result, Documents):
            self._has_written(job, result)
        elif job is not self._superseded:
            self._planned(job, result)

    def _has_written(self, job: Job, documents: Documents) -> None:
        assert job.prior is not None
        has_entries = job.kind == "entries"
        is_current = self.computed is not None and self.computed.routing is job.prior
        if is_current if has_entries else not self._is_written():
            self.written = WrittenPlan(job.prior, documents, has_entries)

    def _planned(self, job: Job, routing: Routing) -> None:
        solved_for = _task(job.failures, job.policy, routing) if job.kind == "solve" else None
        computed = Computed(routing, job.network, job.down, solved_for)
        if job.kind == "solve":
            self._retry_delay = FIRST_RETRY
            self._cache = [*(c for c in self._cache if c.absent != job.down), computed]
            # The solution with the fewest links missing is the one most likely to be wanted again.
            if len(self._cache) > CACHED:
                self._cache.remove(max(self._cache[:-1], key=lambda c: len(c.absent)))
            if self._is_solved():
                return
            self._superseded = self.running.get("draft")
            self._outgrown = None if self._covers(computed) else computed
            if not self._outgrown:
                self._adopt(computed, "solve")
        elif self._wanted[0] is not None:
            outgrown, self._outgrown = self._outgrown, None
            self._adopt(computed, "solve" if outgrown else None)

    def _refined(self, job: Job, refinement: Refinement) -> None:
        old = next((c for c in (self.computed, *self._cache) if c and c.routing is job.prior), None)
        if old is None:
            return
        routing = old.routing.refined(refinement)
        new = Computed(routing, old.network, old.absent, _task(job.failures, job.policy, routing))
        self._cache = [new if computed is old else computed for computed in self._cache]
        if old is self.computed and (before := self.routing):
            self._adopt(new, None)
            if self.routing and self.routing.failed and self.routing.rows != before.rows:
                self._cause = self._cause if self._new_epoch else "solve"

    def failed(self, kind: JobKind, why: str, now: float) -> None:
        del self.running[kind]
        self.problems[kind] = why
        self._retry_at[kind] = now + self._retry_delay
        self._retry_delay = min(2 * self._retry_delay, LAST_RETRY)

    def restore(self, computed: Computed, now: float) -> None:
        """The scheduler takes up the plan that an earlier run saved."""
        self._update(now)
        network = self._wanted[0]
        if network is not None and computed.network == network:
            computed = Computed(computed.routing, network, computed.absent, computed.solved_for)
        if self._covers(computed):
            self._cache = [computed]
            self._adopt(computed, None)
        else:
            self._outgrown = computed

    def _covers(self, computed: Computed | None) -> bool:
        """A routing covers the mesh if it is for this network, and knows every link that is up."""
        network, down = self._wanted
        return computed is not None and computed.network is network and computed.absent <= down

    def _is_solved(self) -> bool:
        computed = self.computed
        if computed is None or not self._covers(computed) or computed.absent != self._wanted[1]:
            return False
        return computed.solved_for == _task(self._budget(), self.lsdb.policy, computed.routing)

    def _budget(self) -> int:
        down = self._wanted[1]
        if self.routing is None:
            return self.lsdb.policy.budget(len(down))
        graph = self.routing.graph
        known = frozenset(graph.link_index[name] for name in down if name in graph.link_index)
        return self.lsdb.policy.budget(count_failures(graph, known) + len(down) - len(known))

    def _update(self, now: float) -> None:
        """The routing is brought into line with the mesh, as far as ξ and the cache allow."""
        network, (old_network, old_down) = self.lsdb.planned.network, self._wanted
        if network is old_network and self.lsdb.damping.down == old_down:
            return
        self._wanted = network, frozenset(self.lsdb.damping.down)
        # Elastic traffic has been paced already, and is not there for long.
        is_elastic = self._wanted[1] == old_down and _has_new_elastic(network, old_network)
        if old_network is not None and not is_elastic:
            self._unsettled = (self._unsettled or (now, now))[0], now
        if network is not old_network:
            self._cache.clear()
        if network is None:
            links = self.routing.graph.link_ids if self.routing else ()
            self._cause = "solve" if any(map(self.lsdb.is_up, links)) else "failure"
            self.routing = self.computed = self._outgrown = None
        elif self.computed:
            fitting = [computed for computed in self._cache if self._covers(computed)]
            returned = not old_down <= self._wanted[1]
            best = (
                max(fitting, key=lambda c: len(c.absent)) if returned and fitting else self.computed
            )
            self._adopt(best, None)
            if self._is_solved():
                self._unsettled = None

    def _adopt(self, computed: Computed, cause: Cause | None) -> None:
        graph, before = computed.routing.graph, self.routing
        if computed.network is self._wanted[0]:
            down = self._wanted[1] | computed.absent
        else:
            down = frozenset(name for name in graph.link_ids if not self.lsdb.is_up(name))
            down |= computed.absent
        start = before if before and computed is self.computed else computed.routing
        links = frozenset(graph.link_index[name] for name in down)
        self.routing = (start if start.failed <= links else computed.routing).fail(links)
        self.computed, was_down, self._down = computed, self._down, down
        if before is None:
            cause = "start"
        elif cause is None:
            cause = _cause(before, was_down, self.routing, down, self.lsdb.is_up)
        if cause is None:
            return
        # Changes that share an epoch go by the name of the one that a reader most needs to know of.
        self._cause = min(cause, self._cause, key=_URGENCY.index) if self._new_epoch else cause
        self._new_epoch = True

    def prepare(self) -> bool:
        """An idle moment is spent on failures that may come. False means that none is left."""
        solved = self.computed is not None and self.computed.solved_for is not None
        return solved and self.routing is not None and self.routing.solution.rerouter.prepare()

    def status(self, now: float) -> tuple[Status, bool] | None:
        """The flag says whether the status begins an epoch. There is none before first tables."""
        self._update(now)
        if self.routing is None and self._wanted[0] is not None and "draft" not in self.problems:
            return None
        for kind in self.problems.keys() - self.running.keys() - self._due().keys():
            # The job that failed is no longer needed.
            del self.problems[kind]
        new_epoch, self._new_epoch = self._new_epoch, False
        return self._status(), new_epoch

    def _status(self) -> Status:
        routing, problems = self.routing, dict[ProblemKind, str](self.problems.items())
        # A forgotten link that has returned stays listed until the tables have it.
        known = routing.graph.link_index if routing else {}
        kept = {k for k in self._forgotten if k in self.lsdb.damping.hold_downs and k not in known}
        self._forgotten = self.lsdb.damping.forgotten | kept
        forgotten = sorted(self._forgotten)
        if routing is None:
            status = Status(state="online", cause=self._cause, forgotten=forgotten)
            return status.with_problems(problems)
        graph = routing.graph
        if routing.solution.notes:
            problems["plan"] = " ".join(routing.solution.notes)
        status = Status(
            state="online",
            cause=self._cause,
            down=sorted(self._down),
            failures_remaining=routing.failures,
            bound=routing.bound,
            optimal=routing.solution.finished and self._is_solved(),
            gap=routing.solution.gap,
            unprotected=graph.names(routing.unprotected),
            unreachable=sorted(graph.node_ids[node] for node in routing.unreachable),
            forgotten=forgotten,
            demand=graph.network.demand_source,
            peak=routing.peak,
            node_bound=routing.node_bound,
            greedy=len(graph.network.greedy),
            no_gateway=routing.lost_service[0],
            undelivered=routing.lost_service[1],
        ).with_problems(problems)
        network = self._wanted[0]
        is_outdated = network and self.computed and _asks_more(network, self.computed.network)
        is_draining = any(name in graph.link_index for name in self.lsdb.damping.drained)
        return status.without_figures() if is_outdated or is_draining else status


def _has_new_elastic(new: Network | None, old: Network | None) -> bool:
    """Capacities may have wobbled as well, but the links are the same."""
    if not (new and old and (new.greedy, new.sated) != (old.greedy, old.sated)):
        return False
    return [link.id for link in new.links] == [link.id for link in old.links]


def _asks_more(new: Network, planned: Network) -> bool:
    """A new network asks more if the same tables could give a higher utilisation in it, or fail."""
    if new is planned:
        return False
    new, planned = new.without_elastic_traffic(), planned.without_elastic_traffic()
    links, clients = {k.id: k for k in planned.links}, {n.id: n.clients for n in planned.nodes}
    closed = {node.id for node in new.nodes if not node.transit}
    return (
        (new.demand, new.sharing) != (planned.demand, planned.sharing)
        or not closed.isdisjoint(node.id for node in planned.nodes if node.transit)
        or any(links.get(link.id, link) != link for link in new.links)
        or any(node.clients > clients.get(node.id, node.clients) for node in new.nodes)
    )


def _task(budget: int, policy: Policy, result: Routing) -> tuple[int, str]:
    """A task is what a solve was asked. One that ran out of time answers only for that time."""
    method = f"r3 {policy.variant}" if policy.method == "r3" else policy.method
    in_time = result.solution.finished or result.solution.refining
    return budget, method if in_time else f"{method} in {policy.time_limit:g} s"


def _cause(
    old: Routing,
    was_down: frozenset[str],
    new: Routing,
    down: frozenset[str],
    is_up: Callable[[str], bool],
) -> Cause | None:
    if old.graph is new.graph:
        lost, gained = bool(down - was_down), bool(was_down - down)
    else:
        before, after = old.graph.link_index.keys() - was_down, new.graph.link_index.keys() - down
        lost, gained = not all(map(is_up, before - after)), bool(after - before)
        if before - after and not lost:
            # The links of an agent that has stopped still work.
            return "solve"
    return "failure" if lost else "recovery" if gained else None
