"""What one solve learnt that the next can use, if the arcs and radios are the same."""

from dataclasses import dataclass

from controller.network.graph import Floats, Graph, LinkSet
from controller.network.model import Network
from controller.planning.reserved.columns import Row
from controller.routing.cuts import count_failures
from controller.routing.guarantee import Budget


@dataclass(frozen=True)
class Hints:
    network: Network
    down: LinkSet
    failures: int
    bound: float
    overload: float
    lost: float
    airtime: float
    undeliverable: float
    """What the last full search reached. Keeping older tables does not move these."""
    costly: bool
    """Whether that took long. A quick search is better done again in full than cut short."""
    rows: list[Row]
    """Those that were binding, or nearly."""
    proof: dict[Row, float]
    """The prices behind the lower bound."""
    guide: Floats | None
    """By arc, the last prices, relative to airtime."""

    def fit(self, graph: Graph) -> bool:
        if self.network == graph.network:
            return True
        old = Graph(self.network)
        return (old.links, old.heads, old.resources) == (graph.links, graph.heads, graph.resources)

    def only_lost_links(self, graph: Graph, down: LinkSet, failures: int) -> bool:
        return self.down <= down and failures == self.failures and self.network == graph.network


def still_valid(row: Row, budget: Budget) -> Row | None:
    """The row as it reads now that other links are down, if the LP still has it."""
    cuts, graph = budget.cuts, budget.graph
    failed = row.failed - cuts.down
    if row.reserves and graph.links[row.subject] not in failed:
        return None
    if count_failures(graph, failed, cuts.down) > budget.size or cuts.splits(failed):
        return None
    return row._replace(failed=failed)


def carried_proof(hints: Hints, budget: Budget) -> dict[Row, float]:
    proof: dict[Row, float] = {}
    for old, price in hints.proof.items():
        if row := still_valid(old, budget):
            proof[row] = proof.get(row, 0.0) + price
    return proof
