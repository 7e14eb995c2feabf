"""What the controller must not forget, as plain data: version 1 of the state.

A field may be added, with a default, and none may change. Times are ages in seconds, because no
clock can be trusted across a restart; the time that the controller was away counts as none.
"""

from pydantic import BaseModel

from controller.control.core import Basis
from controller.control.damping import Life
from controller.control.evidence import Claim, Evidence, Listing
from controller.control.inventory import Inventory
from controller.control.mesh import Mesh
from controller.control.policy import Policy
from controller.control.retention import Retention
from controller.errors import InputError
from controller.network.model import Demand, Link, Network, Node
from controller.routing.state import Routing
from controller.routing.stored import StoredSolution, revive, store


class StoredInventory(BaseModel):
    file: Network | None
    snapshot: Network | None
    demands: tuple[Demand, ...] | None
    nodes: list[Node]
    links: list[Link]
    declared: list[Link]


class StoredLinkStates(BaseModel):
    lives: dict[str, tuple[bool, bool, float, int, bool, bool]]
    """Up, reported up, the age of that report, flaps, has been up, forgotten."""
    claims: list[tuple[str, str, bool, float, float | None]]
    """Link, reporter, up, age, the reporter's time."""
    listings: dict[str, tuple[list[str], float, float | None, bool]]
    """By node: its links, age, the reporter's time, silent."""
    offline: dict[str, float]
    missing: list[str]
    overtaken: dict[str, str] = {}
    """By topic, the digest of a retained report that is older than these states."""


class StoredPlan(BaseModel):
    network: Network
    solved_for: tuple[int, str] | None
    solution: StoredSolution


class Memory(BaseModel):
    lineage: str
    """Names this state across restarts."""
    epoch: int
    epoch_ceiling: int
    """No epoch above this has been published."""
    inventory: StoredInventory
    link_states: StoredLinkStates
    plan: StoredPlan | None


def store_inventory(inventory: Inventory) -> StoredInventory:
    """Only copies references, so it is quick, and the result is safe to hand to a thread."""
    return StoredInventory.model_construct(
        file=inventory.file,
        snapshot=inventory.snapshot,
        demands=inventory.demands,
        nodes=list(inventory.nodes.values()),
        links=list(inventory.links.values()),
        declared=list(inventory.declared.values()),
    )


def store_link_states(mesh: Mesh, now: float) -> StoredLinkStates:
    evidence = mesh.evidence
    return StoredLinkStates.model_construct(
        lives={
            name: (v.up, v.reported_up, now - v.since, v.flaps, v.has_been_up, v.forgotten)
            for name, v in mesh.lives.items()
        },
        claims=[
            (link, reporter, claim.up, now - claim.heard, claim.stamp)
            for link, claims in evidence.claims.items()
            for reporter, claim in claims.items()
        ],
        listings={
            node: (sorted(v.links), now - v.heard, v.stamp, v.silent)
            for node, v in evidence.listings.items()
        },
        offline={node: now - since for node, since in evidence.offline.items()},
        missing=sorted(evidence.missing),
        overtaken=dict(evidence.retention.overtaken),
    )


def store_plan(basis: Basis) -> StoredPlan:
    solution = store(basis.routing.solution)
    return StoredPlan(network=basis.network, solved_for=basis.solved_for, solution=solution)


def recollect(memory: Memory, policy: Policy, now: float) -> tuple[Mesh, Basis | None]:
    stored, states = memory.inventory, memory.link_states
    inventory = Inventory(
        stored.file,
        stored.snapshot,
        stored.demands,
        {node.id: node for node in stored.nodes},
        {link.id: link for link in stored.links},
        {link.id: link for link in stored.declared},
    )
    if states.lives.keys() != inventory.links.keys():
        raise InputError("its link states are not those of its links")
    lives = {
        name: Life(up, reported_up, now - age, flaps, has_been_up, forgotten)
        for name, (up, reported_up, age, flaps, has_been_up, forgotten) in states.lives.items()
    }
    evidence = Evidence(missing=set(states.missing), retention=Retention(dict(states.overtaken)))
    evidence.offline = {node: now - age for node, age in states.offline.items()}
    for link, reporter, up, age, stamp in states.claims:
        evidence.claim(link, reporter, Claim(up, now - age, stamp))
    for node, (links, age, stamp, silent) in states.listings.items():
        evidence.listings[node] = Listing(frozenset(links), now - age, stamp, silent)

    mesh, plan = Mesh(policy, inventory, evidence, lives), memory.plan
    mesh.resume(plan.network if plan else None, now)
    if plan is None:
        return mesh, None
    routing = Routing(revive(plan.solution, plan.network)).warmed_up()
    return mesh, Basis(routing, plan.network, frozenset(plan.solution.absent), plan.solved_for)
