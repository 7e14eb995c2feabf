"""Jobs are the slow work, which the controller hands to its caller."""

from dataclasses import dataclass
from typing import Literal

from controller.control.documents import Documents, documents_for
from controller.control.policy import Policy
from controller.network.graph import Graph
from controller.network.model import Network
from controller.routing.draft import draft
from controller.routing.solution import Refinement
from controller.routing.state import Routing

Result = Routing | Refinement | Documents
JobKind = Literal["draft", "solve", "refine", "documents", "entries"]


@dataclass(frozen=True, eq=False)
class Job:
    kind: JobKind
    network: Network
    down: frozenset[str]
    failures: int
    policy: Policy
    prior: Routing | None

    def graph(self) -> Graph:
        same = self.prior is not None and self.prior.graph.network == self.network
        return self.prior.graph if self.prior and same else Graph(self.network)


def make_draft(job: Job) -> Routing:
    graph = job.graph()
    return Routing(draft(graph, graph.named(job.down), job.failures, job.prior)).warmed_up()


def make_documents(job: Job) -> Documents:
    assert job.prior is not None
    return documents_for(job.prior, with_entries=job.kind == "entries")
